"""Progress bars and result tables."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from cli.labels import COUNT_FORM, COUNTS, INDICATORS, format_change, provenance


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
    table = Table("")
    for heading in [run["controller"] for run in runs] + ["change"] * (len(runs) - 1):
        table.add_column(escape(heading), justify="right")
    for key, (label, form) in INDICATORS.items():
        cells = [format(run[key], form) for run in runs]
        if baseline is not None:
            cells.append(format_change(summary[key] - baseline[key], baseline[key], form))
        table.add_row(label, *cells)
    for key, label in COUNTS.items():
        table.add_row(label, *(format(run[key], COUNT_FORM) for run in runs))
    table.add_row(
        "Step time, mean / max (s)",
        *("{mean:.2f} / {max:.2f}".format(**run["step_time_s"]) for run in runs),
    )
    console = Console(highlight=False)
    console.print(summary["scenario"], style="bold", markup=False)
    console.print(f"{provenance(summary)}: {summary['disturbance']}, seed {summary['seed']}")
    console.print(table)
