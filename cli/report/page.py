"""Puts the report's parts into its template."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from metrompc.cli.labels import provenance, split_sentence
from metrompc.cli.report.assumptions import assumptions
from metrompc.cli.report.changes import Changes
from metrompc.cli.report.charts import hours_to_show, line_diagrams, time_charts
from metrompc.cli.report.findings import cautions, headline, indicator_rows, scores
from metrompc.cli.report.likeness import caption, likeness
from metrompc.models.errors import InputError
from metrompc.models.recorded.visits import Visits
from metrompc.models.scenario import Scenario
from metrompc.plant.scoring.results import Run
from metrompc.service.console.figure import LOAD_BANDS, STATIC, plotly_script


def write_report(
    path: Path,
    scenario: Scenario,
    runs: Sequence[Run],
    *,
    comparison: Mapping[str, Any] | None = None,
    changes: Changes | None = None,
    real: Visits | None = None,
    baselines: Sequence[Run] = (),
) -> None:
    """`runs[0]` is the timetable's run, and the others are set beside it.

    With `comparison`, the output of `metrompc compare`, the headline and the indicators are its
    means over the seeds, the cautions cover every seed, and `runs` are those of the first.
    With `changes`, it is the report of a retiming, and `runs` are calm days before and after.
    `real` trains are drawn first, and set against `baselines`: `runs[0]` on every seed.
    """
    environment = Environment(
        loader=FileSystemLoader([Path(__file__).parent, STATIC]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    results = scores(runs, comparison)
    summary = comparison["runs"][-1] if comparison else runs[-1].summary
    seeds = [summary["seed"]] if comparison is None else comparison["seeds"]
    summaries = [run.summary for run in runs] if comparison is None else comparison["runs"]
    page = environment.get_template("retiming.html" if changes else "report.html").render(
        scenario=scenario.name,
        provenance=provenance(summary),
        disturbance=summary["disturbance"],
        seeds=seeds,
        headline=headline(results, "controller" if len(runs[-1].steps) > 1 else "plan"),
        split=comparison and split_sentence(comparison),
        changes=changes,
        cautions=cautions(summaries),
        scored=[name for name, _ in results],
        indicators=indicator_rows(results),
        controllers=([caption(real)] if real else []) + [run.summary["controller"] for run in runs],
        likeness=real and likeness(real, baselines or runs[:1], scenario.settings.period),
        load_bands=LOAD_BANDS,
        lines=line_diagrams(scenario, runs, real),
        hours=hours_to_show(scenario),
        charts=[] if changes else time_charts(scenario, runs),
        assumptions=assumptions(scenario, summary),
        plotly=plotly_script().read_text(encoding="utf-8"),
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}") from error
