"""Beijing's incident, simulated twice on each seed: once in silence, and once announced.

The dispatcher has no foresight. At the first step at which the train has overstayed, they block
the section ahead of it until the time at which the fault will be cleared, which they know.

Run `python -m benchmarks.announced_incident [SEED ...]`. Each run has its own service process.
"""

import sys
import tempfile
from datetime import timedelta
from itertools import product
from pathlib import Path

import numpy as np

from metrompc.formats.examples import BEIJING
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Plan
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.dispatch.client import connect
from metrompc.plant.trouble.disturbances import Disturbance, Draws
from tests.service.rig import ServiceProcess

_FIGURES = (
    "mean_journey_s",
    "mean_wait_s",
    "left_behind",
    "energy_kwh",
    "fallback_steps",
    "violations",
)


def _run(seed: int, announce: bool) -> list[float]:
    scenario = load_scenario(BEIJING)
    incident, timetable = scenario.settings.incident, scenario.timetable
    (platform,) = timetable.find_platforms(incident.station, incident.route, incident.direction)
    draws = Draws(scenario, Disturbance.INCIDENT, seed)
    stuck = max(np.flatnonzero(timetable.platform == platform), key=draws.slip_s)
    where = timetable.trip_id(stuck), timetable.stop_id(stuck)
    due = None

    def ask(measurement: Measurement) -> Plan | None:
        nonlocal announce, due
        standing = [(t.trip_id, t.stop_id) for t in measurement.trains if t.status == "stopped_at"]
        if announce and where in standing and due and due < measurement.time:
            until = due + timedelta(seconds=incident.duration_s)
            line = {"route_id": incident.route, "direction_id": incident.direction}
            service.api.order(
                "block", **line, stop_id=where[1], place="section", until=until.isoformat()
            )
            announce = False
        plan = client.ask(scenario.network, measurement)
        due = next((c.departure for c in plan.departures if (c.trip_id, c.stop_id) == where), None)
        return plan

    with tempfile.TemporaryDirectory() as folder:
        service = ServiceProcess(Path(folder), BEIJING)
        try:
            with connect([service.api.url], "default") as client:
                actual = load_actual_demand(BEIJING, scenario)
                run = run_bench(scenario, actual, ask, Conditions(Disturbance.INCIDENT, seed))
        finally:
            service.kill()
    if announce:
        raise RuntimeError("the train was never seen to overstay")
    return [run.summary[figure] for figure in _FIGURES]


def main() -> None:
    seeds = [int(seed) for seed in sys.argv[1:]] or [1, 2, 3]
    cases = list(product(seeds, (False, True)))
    results = np.array([_run(*case) for case in cases])
    print(f"{'':<18}", *(f"{figure:>15}" for figure in _FIGURES))
    for (seed, announce), row in zip(cases, results, strict=True):
        label = f"seed {seed}, {'announced' if announce else 'silent'}"
        print(f"{label:<18}", *(f"{value:>15,.1f}" for value in row))
    change = results[1::2, :4].mean(axis=0) / results[::2, :4].mean(axis=0) - 1
    print(f"{'change in the mean':<18}", *(f"{value:>+15.1%}" for value in change))


if __name__ == "__main__":
    main()
