"""The closed loop with SUMO as the plant."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import libsumo

from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Ask, Bench, Conditions
from metrompc.plant.dispatch.dispatcher import Desk
from metrompc.plant.scoring.results import Run
from metrompc.plant.sumo import outputs
from metrompc.plant.sumo.railway import SumoRailway, warm_up_s
from metrompc.plant.sumo.scoring import describe_sumo, read_calls, summarise
from metrompc.plant.sumo.tracks import STEP_S, Tracks, kinds_of
from metrompc.plant.sumo.travellers import draw_travellers, write_travellers
from metrompc.plant.trouble.disturbances import Disturbance
from metrompc.plant.trouble.untidiness import TrueDay

_FEWEST_PLACES = 10


def run_sumo(
    scenario: Scenario,
    actual: Demand,
    ask: Ask,
    conditions: Conditions,
    on_step: Callable[[float], None] = lambda done: None,
    truth: TrueDay | None = None,
    desk: Desk | None = None,
    scale: float = 1.0,
) -> Run:
    """As `run_bench`. SUMO gets this share of the people, and of the places on a train."""
    check_scale(scenario, scale)
    blockages = scenario.settings.blockages * (conditions.disturbance is Disturbance.BLOCKAGE)
    if any(blockage.single_track for blockage in blockages):
        raise InputError("blockages.single_track: SUMO's tracks have no crossovers; leave it out")
    bench = Bench(scenario, actual, conditions, truth)
    scenario, inflow = bench.scenario, bench.inflow
    travellers = draw_travellers(scenario, inflow, scale, conditions.walk_factor, conditions.seed)
    tracks = Tracks(scenario.origin.timetable)
    with tempfile.TemporaryDirectory(prefix="metrompc-sumo-") as name:
        folder = Path(name)
        inputs = {
            "net-file": tracks.write_network(folder),
            "additional-files": tracks.write_trains(folder, scenario.settings.trains, scale),
            "route-files": write_travellers(folder, travellers, warm_up_s(scenario)),
        }
        with _simulation(folder, inputs):
            model = SumoRailway(scenario, tracks, scale, bench.draws.slip_s)
            bench.close_loop(model, len(travellers) / scale, ask, on_step, desk)
        written = outputs.read_outputs(folder)
    flows = read_calls(model, written, scale)
    scores = summarise(scenario, model, flows, written, travellers, inflow, scale)
    as_run = model.timetable.in_order(model.times_s)
    run = bench.finish(model, as_run, flows, scores, resolution_s=2 * STEP_S)
    run.summary["sumo"] = describe_sumo(written, scale)
    return run


def check_scale(scenario: Scenario, scale: float) -> None:
    smallest = min(train.capacity for train in kinds_of(scenario.settings.trains))
    least = min(_FEWEST_PLACES / smallest, 1)
    if not least <= scale <= 1:
        raise InputError(
            f"scale: give the share of the people to simulate, like 0.1 for one in ten. It is at "
            f"most 1, and must leave {_FEWEST_PLACES} places on a train"
        )


@contextmanager
def _simulation(folder: Path, inputs: dict[str, Path]) -> Iterator[None]:
    options = inputs | {
        "stop-output": folder / outputs.STOPS,
        "tripinfo-output": folder / outputs.TRIPS,
        "statistic-output": folder / outputs.TOTALS,
        "error-log": folder / outputs.LOG,
        "step-length": STEP_S,
        # Trains keep a braking distance apart. With no signals, SUMO would otherwise take a whole
        # line as one block, and let no train onto it while another is there.
        "railsignal.default-classes": "",
        # A train that is held for long is not stuck.
        "time-to-teleport": -1,
        "xml-validation": "never",
        "no-step-log": "true",
    }
    try:
        libsumo.start(["sumo", *(f"--{key}={value}" for key, value in options.items())])
        yield
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        raise InputError(f"SUMO stopped: {error}") from error
    finally:
        libsumo.close()
