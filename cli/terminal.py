"""Progress bars and result tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from metrompc.cli.labels import (
    COUNT_FORM,
    COUNTS,
    INDICATORS,
    baseline_words,
    count_rows,
    format_change,
    provenance,
    split_sentence,
)

_ROWS = INDICATORS | count_rows("advice_changes") | {"step_time_s": ("Step time (s)", ".2f")}
_MAIN = ("mean_journey_s", "left_behind", "on_time", "energy_kwh")
_TOTALS = count_rows("stranded", "violations", "fallback_steps")


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share of the work done. Draws on standard error."""
    console = Console(stderr=True)
    columns = (TextColumn(escape(label)), BarColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1)
        yield lambda done: bar.update(task, completed=done)


def print_summary(summary: Mapping[str, Any], baseline: Mapping[str, Any] | None = None) -> None:
    """One run, beside the timetable's if that is given."""
    runs = [summary] if baseline is None else [baseline, summary]
    table = _side_by_side([(run["controller"], run) for run in runs], INDICATORS)
    for key, label in COUNTS.items():
        table.add_row(label, *(format(run[key], COUNT_FORM) for run in runs))
    table.add_row(
        "Step time, mean / max (s)",
        *("{mean:.2f} / {max:.2f}".format(**run["step_time_s"]) for run in runs),
    )
    console = Console(highlight=False)
    _warn_of_stranded({run["controller"]: run["stranded"] for run in runs})
    console.print(summary["scenario"], style="bold", markup=False)
    console.print(f"{provenance(summary)}: {summary['disturbance']}, seed {summary['seed']}")
    console.print(table)


def _warn_of_stranded(by_controller: Mapping[str, float]) -> None:
    for name, people in by_controller.items():
        if people >= 1:
            say(
                f"Under {name}, {people:,.0f} people never got home. Their journeys count until "
                "the run ends.",
                style="bold red",
            )


def print_pair(summaries: Mapping[str, Mapping[str, Any]]) -> None:
    """The main indicators of two runs, each under its heading, and the second's change."""
    Console(highlight=False).print(_side_by_side(list(summaries.items()), _MAIN))


def _side_by_side(runs: Sequence[tuple[str, Mapping[str, Any]]], keys: Iterable[str]) -> Table:
    """One summary or two, each with its heading. Two are followed by the change."""
    table = Table("")
    for heading in [heading for heading, _ in runs] + ["change"] * (len(runs) - 1):
        table.add_column(escape(heading), justify="right")
    for key in keys:
        label, form = INDICATORS[key]
        first, *rest = values = [summary[key] for _, summary in runs]
        changes = [format_change(value - first, first, form) for value in rest]
        table.add_row(label, *(format(value, form) for value in values), *changes)
    return table


def say(text: str, style: str | None = None) -> None:
    """Wrapped to the terminal's width."""
    Console(highlight=False).print(text, style=style, markup=False)


def print_comparison(comparison: Mapping[str, Any]) -> None:
    results, seeds = comparison["controllers"], comparison["seeds"]
    baseline, table = comparison["baseline"], Table("", show_lines=True)
    for name in results:
        table.add_column(name, justify="right", overflow="fold")
    for key, (label, form) in _ROWS.items():
        if key not in results[baseline]:
            continue
        base = results[baseline][key]["mean"] if key in INDICATORS else 0
        cells = [
            format(result[key]["mean"], form)
            + (name != baseline) * _change(result[key], base, form)
            for name, result in results.items()
        ]
        table.add_row(label, *cells)
    for key, (label, form) in _TOTALS.items():
        if key in results[baseline]:
            totals = (result[key]["mean"] * len(seeds) for result in results.values())
            table.add_row(label, *(format(total, form) for total in totals))
    console = Console(highlight=False)
    _warn_of_stranded(
        {name: each["stranded"]["mean"] for name, each in results.items() if "stranded" in each}
    )
    console.print(comparison["scenario"], style="bold", markup=False)
    which = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"
    console.print(f"{provenance(comparison)}: {comparison['disturbance']}, {which}")
    console.print(table)
    if len(seeds) > 1:
        against = baseline_words(baseline)
        console.print(f"Under each mean: the paired change from {against}, ± its 95% interval.")
    if split := split_sentence(comparison):
        console.print(split, markup=False)


def _change(result: Mapping[str, Any], base: float, form: str) -> str:
    text = "\n" + format_change(result["difference"], base, form)
    if result["high"] is not None:
        text += " ± " + format_change(result["high"] - result["difference"], base, form, sign="")
    return text
