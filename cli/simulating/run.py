"""`metrompc run`: the closed loop in one process."""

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
    SeedOption,
    SolverOption,
    UntidyOption,
    WalkFactorOption,
    WorkersOption,
)
from metrompc.cli.terminal import print_summary, progress
from metrompc.plant.trouble.disturbances import Disturbance


def run(
    scenario_file: ScenarioArgument,
    controller: Annotated[
        str | None,
        typer.Option(
            help="journey (the default), retimed, retimed+journey, liu2023, timetable, headway, "
            "observe, sqp or smilp."
        ),
    ] = None,
    disturbance: DisturbanceOption = Disturbance.CALM,
    seed: SeedOption = 1,
    out: OutOption = None,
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
    """Run a controller against the plant, with no service, and show it beside the timetable."""
    from metrompc.cli.report import write_report
    from metrompc.cli.simulating.trials import make_trials, require_controller, run_trial
    from metrompc.controller.solving.workers import Workers
    from metrompc.formats.results.folders import make_folder
    from metrompc.formats.scenario.calibrated import load_movements
    from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
    from metrompc.plant.bench import Conditions
    from metrompc.plant.scoring.results import write_results

    scenario = load_scenario(scenario_file).with_control(
        controller=controller, solver=solver, deadline_s=deadline
    )
    name = scenario.settings.control.controller
    require_controller(name)
    actual = load_actual_demand(scenario_file, scenario)
    conditions = Conditions(
        disturbance, seed, compliance, counts, demand_factor, untidy, walk_factor
    )
    drawn = out is not None and disturbance is Disturbance.RECORDED
    real = load_movements(scenario_file, scenario) if drawn else None
    if out is not None:
        make_folder(out)
    runs = []
    with Workers(workers, scheduler) as pool:
        for trial in make_trials(
            scenario, list(dict.fromkeys((baseline_under(disturbance), name))), [conditions]
        ):
            with progress(trial.controller) as advance:
                runs.append(run_trial(scenario, actual, trial, pool, advance))
    if out is not None:
        write_results(out, runs[-1])
        write_report(out / "report.html", scenario, runs, real=real)
    print_summary(runs[-1].summary, runs[0].summary if len(runs) > 1 else None)
