"""`metrompc run`: the closed loop in one process."""

from cli.options import (
    ComplianceOption,
    ControllerOption,
    CountsOption,
    DeadlineOption,
    DemandFactorOption,
    DisturbanceOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SolverOption,
)
from cli.terminal import print_summary, progress
from controller.local import LocalController
from models.reading import load_actual_demand, load_scenario
from plant.bench import Conditions, run_bench
from plant.disturbances import Disturbance
from plant.results import make_folder, write_results


def run(
    scenario_file: ScenarioArgument,
    controller: ControllerOption = None,
    disturbance: DisturbanceOption = Disturbance.CALM,
    seed: SeedOption = 1,
    out: OutOption = None,
    solver: SolverOption = None,
    deadline: DeadlineOption = None,
    compliance: ComplianceOption = 1.0,
    counts: CountsOption = True,
    demand_factor: DemandFactorOption = 1.0,
) -> None:
    """Run a controller against the plant, in one process."""
    scenario = load_scenario(scenario_file).with_control(
        controller=controller, solver=solver, deadline_s=deadline
    )
    actual = load_actual_demand(scenario_file, scenario)
    ask = LocalController(scenario)
    conditions = Conditions(disturbance, seed, compliance, counts, demand_factor)
    if out is not None:
        make_folder(out)
    with progress(scenario.settings.control.controller) as advance:
        result = run_bench(scenario, actual, ask, conditions, advance)
    if out is not None:
        write_results(out, scenario.timetable, result)
    print_summary(result.summary)
