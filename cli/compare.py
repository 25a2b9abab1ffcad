"""`metrompc compare`: controllers side by side on the same seeds."""

import json
from collections.abc import Mapping
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table

from cli.labels import INDICATORS, count_rows, format_change, provenance
from cli.options import (
    ComplianceOption,
    CountsOption,
    DeadlineOption,
    DemandFactorOption,
    DisturbanceOption,
    OutOption,
    ScenarioArgument,
    SchedulerOption,
    SolverOption,
    UntidyOption,
    WalkFactorOption,
    WorkersOption,
)
from cli.terminal import progress
from plant.disturbances import Disturbance

_BASELINE = "timetable"
_ROWS = INDICATORS | count_rows("advice_changes") | {"step_time_s": ("Step time (s)", ".2f")}
_TOTALS = count_rows("stranded", "violations", "fallback_steps")


def compare(
    scenario_file: ScenarioArgument,
    controllers: Annotated[
        str, typer.Option(help="Separated by commas. The timetable is always the baseline.")
    ] = "headway,journey",
    disturbance: DisturbanceOption = Disturbance.NOISY,
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="How many seeds.")] = 3,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 1,
    out: OutOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    solver: SolverOption = None,
    deadline: DeadlineOption = None,
    compliance: ComplianceOption = 1.0,
    counts: CountsOption = True,
    demand_factor: DemandFactorOption = 1.0,
    untidy: UntidyOption = False,
    walk_factor: WalkFactorOption = 1.0,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Run controllers on the same seeds, in parallel, and show what each gains."""
    from cli.report import write_report
    from cli.trials import Trial, paired, run_trial
    from controller.regulation.catalogue import find_controller
    from controller.solving.workers import Workers
    from formats.results.folders import make_folder, writing
    from formats.scenario.loading import load_actual_demand, load_scenario
    from plant.bench import Conditions

    names = list(dict.fromkeys([_BASELINE, *controllers.replace(",", " ").split()]))
    for name in names:
        find_controller(name)
    scenario = load_scenario(scenario_file).with_control(solver=solver, deadline_s=deadline)
    actual = load_actual_demand(scenario_file, scenario)
    if out is not None:
        make_folder(out)
    # Nothing is drawn on a calm day when all advice is followed, so every seed gives the same run.
    alike = disturbance is Disturbance.CALM and compliance == 1 and not untidy
    chosen = list(range(seed, seed + (1 if alike else seeds)))
    trials = [
        Trial(
            name,
            Conditions(disturbance, each, compliance, counts, demand_factor, untidy, walk_factor),
        )
        for name in reversed(names)
        for each in chosen
    ]
    runs = {}
    with Workers(workers, scheduler) as pool, progress(f"{len(trials)} runs") as advance:
        for index, run in pool.each(run_trial, (scenario, actual), trials):
            runs[trials[index].controller, trials[index].conditions.seed] = run
            advance(len(runs) / len(trials))

    summaries = {name: [runs[name, each].summary for each in chosen] for name in names}
    comparison = {
        "scenario": scenario.name,
        "synthetic_demand": actual.synthetic,
        "disturbance": disturbance.value,
        "untidy": untidy,
        "walk_factor": walk_factor,
        "seeds": chosen,
        "baseline": _BASELINE,
        "controllers": {name: paired(summaries[name], summaries[_BASELINE]) for name in names},
        "runs": [summary for name in names for summary in summaries[name]],
    }
    text = json.dumps(comparison, indent=2, ensure_ascii=False)
    if out is not None:
        with writing(out):
            (out / "comparison.json").write_text(text + "\n", encoding="utf-8")
        first = [runs[name, seed] for name in names]
        write_report(out / "report.html", scenario, first, comparison=comparison)
    if as_json:
        print(text)
    else:
        _print_table(comparison)


def _print_table(comparison: Mapping[str, Any]) -> None:
    results, seeds = comparison["controllers"], comparison["seeds"]
    table = Table("", show_lines=True)
    for name in results:
        table.add_column(name, justify="right")
    for key, (label, form) in _ROWS.items():
        base = results[_BASELINE][key]["mean"] if key in INDICATORS else 0
        cells = [
            format(result[key]["mean"], form)
            + (name != _BASELINE) * _change(result[key], base, form)
            for name, result in results.items()
        ]
        table.add_row(label, *cells)
    for key, (label, form) in _TOTALS.items():
        table.add_row(label, *(format(r[key]["mean"] * len(seeds), form) for r in results.values()))
    console = Console(highlight=False)
    console.print(comparison["scenario"], style="bold", markup=False)
    which = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"
    console.print(f"{provenance(comparison)}: {comparison['disturbance']}, {which}")
    console.print(table)
    if len(seeds) > 1:
        console.print("Under each mean: the paired change from the timetable, ± its 95% interval.")


def _change(result: Mapping[str, Any], base: float, form: str) -> str:
    text = "\n" + format_change(result["difference"], base, form)
    if result["high"] is not None:
        text += " ± " + format_change(result["high"] - result["difference"], base, form, sign="")
    return text
