"""How a step grows with the network, on generated metros with synthetic demand.

python -m benchmarks.scale
"""

import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context

import numpy as np
import psutil

from benchmarks.measuring import peak_memory_mb
from metrompc.controller.regulation.journey.partition import find_parts
from metrompc.controller.solving.workers import Workers
from metrompc.controller.step import step
from metrompc.models.event_driven import EventModel
from metrompc.models.messages.plan import WarningCode
from metrompc.models.people.demand import Demand
from metrompc.models.people.routing import build_routing
from metrompc.models.railway.clock import ServiceDay
from metrompc.models.railway.network import Network, Route, Station, Trip
from metrompc.models.railway.timetable import build_timetable
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Settings
from metrompc.plant.dispatch.drivers import Drivers
from metrompc.plant.dispatch.sensors import measure
from metrompc.plant.trouble.disturbances import Disturbance, Draws

_LINES = (3, 8, 15, 30)
"""Three lines have as many stations as Bengaluru."""
_STOPS = 24
_WARM_STEPS, _TIMED_STEPS = 4, 12


def generate(lines: int) -> Scenario:
    """Each line meets the next at its 8th stop and the third next at its 14th."""
    stops = [[f"{line}.{k}" for k in range(_STOPS)] for line in range(lines)]
    for line in range(lines):
        stops[(line + 1) % lines][17] = stops[line][7]
        stops[(line + 3) % lines][10] = stops[line][13]
    trips = []
    for line, names in enumerate(stops):
        for start in range(5 * 3600 + 37 * line, 11 * 3600, 200 + 10 * (line % 5)):
            leaves = tuple(range(start, start + 130 * _STOPS, 130))
            times = (tuple(range(_STOPS)), tuple(t - 40 for t in leaves), leaves)
            distances_m = (1000.0,) * (_STOPS - 1)
            for way, called in enumerate((names, names[::-1])):
                name = f"{line}-{way}-{start}"
                trips.append(Trip(name, str(line), way, tuple(called), *times, distances_m))
    ids = sorted({name for names in stops for name in names})
    network = Network(
        ServiceDay(date(2026, 3, 4), "UTC"),
        tuple(Station(name, name) for name in ids),
        {name: name for name in ids},
        tuple(Route(str(line), str(line)) for line in range(lines)),
        tuple(trips),
        {},
    )
    settings = Settings()
    timetable = build_timetable(network, settings.limits, settings.trains)
    routing = build_routing(timetable, settings)
    pull = np.exp(-routing.journey_s / 900)
    # 0.7 passengers a second enter at every station.
    passengers = 0.7 * 7200 * pull / pull.sum(axis=1, keepdims=True)
    edges_s = np.array([settings.period.start, settings.period.end], float)
    forecast = Demand(edges_s, passengers[None], synthetic=True)
    return Scenario("generated", settings, timetable, routing, forecast)


def _measure(lines: int) -> str:
    """Both pools take every timed step in turn, so that a change in the machine's speed hits both.
    The deadline is lifted, or it would cut the work of one worker short."""
    with Workers(2) as two, Workers(1) as one:
        scenario, state = generate(lines), None
        draws = Draws(scenario, Disturbance.NOISY, 1)
        model = EventModel(scenario, scenario.forecast_inflow, 7 * 3600, draws.slip_s)
        drivers = Drivers(model, draws, 1)

        def advance(number: int, *pools: Workers) -> list[float]:
            nonlocal state
            model.run_until(7.75 * 3600 + 120 * number)
            before, measurement = state, measure(model, draws, True)
            took_s, plans = [], []
            for pool in pools:
                started = time.perf_counter()
                state, plan = step(scenario, before, measurement, spent_s=-600, workers=pool)
                took_s.append(time.perf_counter() - started)
                plans.append(plan)
            if plan.reason or any(w.code is WarningCode.PART_FELL_BACK for w in plan.warnings):
                raise SystemExit(f"{lines} lines: a step, or a part of one, fell back")
            if plan != plans[0]:
                raise SystemExit(f"{lines} lines: one worker and two gave different plans")
            drivers.receive(plan)
            return took_s

        with peak_memory_mb() as peak:
            for number in range(_WARM_STEPS - 1):
                advance(number, two)
        advance(_WARM_STEPS - 1, one)
        steps = range(_WARM_STEPS, _WARM_STEPS + _TIMED_STEPS)
        psutil.cpu_times_percent()
        one_s, two_s = np.mean([advance(number, one, two) for number in steps], axis=0)
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
    return (
        f"{lines:2} lines in {len(find_parts(scenario)):2} parts: one worker {one_s:.2f} s "
        f"({one_s / lines:.3f} a line); two {two_s:.2f} s, {peak[0]:.0f} MB; "
        f"{one_s / two_s:.2f} times as fast; {stolen:.0f}% stolen by the host"
    )


def main() -> None:
    for lines in _LINES:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            print(fresh.submit(_measure, lines).result(), flush=True)


if __name__ == "__main__":
    main()
