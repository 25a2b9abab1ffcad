"""`metrompc compare`: controllers side by side on the same seeds."""

from typing import Annotated

import typer

from metrompc.cli.labels import baseline_under
from metrompc.cli.options import (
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
from metrompc.cli.terminal import print_comparison, progress
from metrompc.plant.trouble.disturbances import Disturbance


def compare(
    scenario_file: ScenarioArgument,
    controllers: Annotated[
        str | None,
        typer.Option(
            help="Separated by commas. The baseline is timetable, or observe for recorded days. "
            "Default: timetable, headway and journey, with retimed and retimed+journey except on "
            "recorded days."
        ),
    ] = None,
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
    from metrompc.cli.report import write_report
    from metrompc.cli.simulating.trials import compared, make_trials, require_controller, run_trial
    from metrompc.controller.solving.workers import Workers
    from metrompc.formats.results.folders import json_text, make_folder, write_json
    from metrompc.formats.scenario.calibrated import load_movements
    from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
    from metrompc.plant.bench import Conditions

    scenario = load_scenario(scenario_file).with_control(solver=solver, deadline_s=deadline)
    recorded = disturbance is Disturbance.RECORDED
    if controllers is None:
        retimes = not recorded and not scenario.timetable.too_tight.any()
        controllers = "timetable,headway,journey" + ",retimed,retimed+journey" * retimes
    names = [baseline_under(disturbance), *controllers.replace(",", " ").split()]
    for name in (names := list(dict.fromkeys(names))):
        require_controller(name)
    actual = load_actual_demand(scenario_file, scenario)
    real = load_movements(scenario_file, scenario) if recorded and out else None
    if out is not None:
        make_folder(out)
    # Nothing is drawn on a calm day when all advice is followed, so every seed gives the same run.
    alike = disturbance is Disturbance.CALM and compliance == 1 and not untidy
    chosen = list(range(seed, seed + (1 if alike else seeds)))
    conditions = [
        Conditions(disturbance, each, compliance, counts, demand_factor, untidy, walk_factor)
        for each in chosen
    ]
    trials = make_trials(scenario, names[::-1], conditions)
    runs = {}
    with Workers(workers, scheduler) as pool, progress(f"{len(trials)} runs") as advance:
        for index, run in pool.each(run_trial, (scenario, actual), trials):
            runs[trials[index].controller, trials[index].conditions.seed] = run
            advance(len(runs) / len(trials))

    comparison = compared(scenario, [runs[name, each].summary for name in names for each in chosen])
    if out is not None:
        write_json(out / "comparison.json", comparison)
        first = [runs[name, seed] for name in names]
        write_report(
            out / "report.html",
            scenario,
            first,
            comparison=comparison,
            real=real,
            baselines=[runs[names[0], each] for each in chosen],
        )
    if as_json:
        print(json_text(comparison))
    else:
        print_comparison(comparison)
