"""`metrompc plant`: the test bench against a running service."""

import sys
import time
from collections.abc import Callable, Mapping
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

from metrompc.cli.options import (
    ComplianceOption,
    CountsOption,
    DemandFactorOption,
    DisturbanceOption,
    NetworkOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    UntidyOption,
    WalkFactorOption,
)
from metrompc.cli.terminal import print_summary, progress
from metrompc.models.errors import InputError
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Conditions, require_playable, run_bench
from metrompc.plant.scoring.results import Run, write_results
from metrompc.plant.trouble.disturbances import Disturbance


class Simulator(StrEnum):
    EVENTS = "events"
    SUMO = "sumo"


def plant(
    scenario_file: ScenarioArgument,
    url: Annotated[list[str], typer.Option(help="The service. Repeat it for replicas.")],
    disturbance: DisturbanceOption = Disturbance.CALM,
    seed: SeedOption = 1,
    out: OutOption = None,
    network: NetworkOption = "default",
    reset: Annotated[
        bool, typer.Option("--reset", help="First clear the network's state, orders and history.")
    ] = False,
    pace: Annotated[
        float | None, typer.Option(help="Simulated seconds to a real one. Default: flat out.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Simulated time between measurements.")
    ] = None,
    compliance: ComplianceOption = 1.0,
    counts: CountsOption = True,
    demand_factor: DemandFactorOption = 1.0,
    untidy: UntidyOption = False,
    walk_factor: WalkFactorOption = 1.0,
    simulator: Annotated[
        Simulator, typer.Option(help="Our event-driven model, or Eclipse SUMO.")
    ] = Simulator.EVENTS,
    scale: Annotated[
        float, typer.Option(help="The share of the people that SUMO gets: 0.1 is one in ten.")
    ] = 1.0,
) -> None:
    """Play the dispatch system against a running service. The key comes from METROMPC_API_KEY."""
    from metrompc.formats.results.folders import make_folder
    from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
    from metrompc.plant.dispatch.client import connect

    if pace is not None and not pace >= 0.01:
        raise InputError("pace: give at least 0.01; 1 is real time")
    scenario = load_scenario(scenario_file).with_control(step_s=step)
    run_loop = _choose(simulator, scenario, scale)
    actual = load_actual_demand(scenario_file, scenario)
    conditions = Conditions(
        disturbance, seed, compliance, counts, demand_factor, untidy, walk_factor
    )
    require_playable(scenario, conditions)  # Before --reset has erased anything.
    if out is not None:
        make_folder(out)
    with connect(url, network) as service, progress("plant") as advance:
        service.wait_until_ready()
        if reset:
            service.reset()
        on_step = _paced(advance, scenario.settings.control.step_s / pace if pace else 0)
        ask = partial(service.ask, scenario.network)
        result = run_loop(scenario, actual, ask, conditions, on_step, desk=service)
    if out is not None:
        write_results(out, result)
    print_summary(result.summary)
    if simulator is Simulator.SUMO:
        _judge_sumo(result.summary)


def _choose(simulator: Simulator, scenario: Scenario, scale: float) -> Callable[..., Run]:
    if simulator is Simulator.EVENTS:
        if scale != 1:
            raise InputError("scale: only SUMO has single people; add --simulator sumo")
        return run_bench
    try:
        from metrompc.plant.sumo.bench import check_scale, run_sumo
    except ModuleNotFoundError:
        raise InputError(
            "--simulator sumo needs the `sumo` extra: pip install '.[sumo]' in a checkout, "
            "or pipx inject metrompc eclipse-sumo libsumo"
        ) from None
    except ImportError as error:
        raise InputError(f"SUMO is installed but cannot load: {error}") from None
    check_scale(scenario, scale)
    return partial(run_sumo, scale=scale)


def _judge_sumo(summary: Mapping[str, Any]) -> None:
    """A run in which SUMO had to cheat, or complained, has failed, though its files are kept."""
    sumo = summary["sumo"]
    if sumo["teleports"] or sumo["warnings"]:
        print(
            f"metrompc: SUMO made {sumo['teleports']} teleports and gave {sumo['warnings']} "
            "warnings, so this run's figures cannot be trusted",
            file=sys.stderr,
        )
        raise typer.Exit(1)


def _paced(advance: Callable[[float], None], interval_s: float) -> Callable[[float], None]:
    """Waits between steps, so that the wait is no part of a step's measured time."""
    due = time.monotonic()

    def on_step(done: float) -> None:
        nonlocal due
        advance(done)
        due = max(due + interval_s, time.monotonic())
        if done < 1:
            time.sleep(max(due - time.monotonic(), 0))

    return on_step
