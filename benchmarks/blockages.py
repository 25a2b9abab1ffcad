"""Passenger-hours lost to a blockage, in simulation: waiting it out, turning every train, and
`journey` with and without its proposals. Lost is against the same controller's `noisy` run.

python -m benchmarks.blockages [SCENARIO ...] [--seeds 3] [--ways timetable journey]

With no scenario, it runs Beijing's three blockages.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import load
from metrompc.controller.local import LocalController
from metrompc.controller.recovery.sites import find_sides
from metrompc.controller.solving.workers import Workers
from metrompc.controller.tracking.orders.restrictions import Obstacle
from metrompc.formats.examples import BEIJING
from metrompc.models.arrays import NONE
from metrompc.models.delays import Stoppage
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Block, ShortTurn
from metrompc.models.messages.plan import Plan
from metrompc.models.people.demand import Demand
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.results import Run
from metrompc.plant.trouble.disturbances import Disturbance

_WAYS = {
    "timetable": ("timetable", "off"),
    "turn-all": ("timetable", "off"),
    "timing": ("journey", "off"),
    "journey": ("journey", "propose"),
}
_BACK_S, _BACK_SHARE, _QUARTER_S = 300.0, 0.95, 900.0
"""A line is back once, in every quarter of an hour, this share of its departures are timetabled
ones and no more than this late."""


def _turn_all(scenario: Scenario, desk: LocalController, measurement: Measurement) -> None:
    """The obvious rule: while a block stands, every train turns at the last turnback before it."""
    timetable, blocks = scenario.timetable, [o for o in desk.orders if isinstance(o, Block)]
    obstacles = [
        Obstacle(platform, False, Stoppage(0))
        for order in blocks
        for platform in timetable.find_platforms(order.stop_id, order.route_id, order.direction_id)
    ]
    nearest = {side[0].platform: side[0] for side in find_sides(scenario, obstacles)}
    for train in measurement.trains:
        at = timetable.find_call(train.trip_id or "", train.stop_sequence or 0)
        for call in () if at is None else range(at, min(at + 2, len(timetable))):
            turnback = nearest.get(timetable.platform.item(call))
            if turnback and turnback.call_back(scenario, call) != NONE:
                desk.give(ShortTurn(trip_id=train.trip_id, stop_id=timetable.stop_id(call)))


def _back_after_min(scenario: Scenario, run: Run) -> float:
    """From the clearing. Infinite if the run ends first."""
    blockages, made, timetable = scenario.settings.blockages, run.made, run.made.timetable
    routes, trips = {blockage.route for blockage in blockages}, timetable.network.trips
    ours = np.array([trip.route_id in routes for trip in trips])[timetable.trip[made.calls]]
    ours &= ~timetable.is_last[made.calls]
    calls, left_s = made.calls[ours], made.departure[ours]
    kept = timetable.on_slot[calls] & (left_s - timetable.departure_s[calls] <= _BACK_S)
    clear_s = max(blockage.at + blockage.duration_s for blockage in blockages)
    starts_s = np.arange(clear_s, left_s.max() - _QUARTER_S, 60)
    shares = np.array([kept[(left_s >= s) & (left_s < s + _QUARTER_S)].mean() for s in starts_s])
    off = np.flatnonzero(~(shares >= _BACK_SHARE))
    return np.inf if len(shares) - 1 in off else float(off.max(initial=-1) + 1)


def _run(scenario: Scenario, actual: Demand, task: tuple[str, Conditions]) -> dict[str, Any]:
    way, conditions = task
    scenario = scenario.with_control(controller=_WAYS[way][0], recovery=_WAYS[way][1])
    desk = LocalController(scenario)

    def ask(measurement: Measurement) -> Plan:
        plan = desk(measurement)
        if way == "turn-all":
            _turn_all(scenario, desk, measurement)
        return plan

    run = run_bench(scenario, actual, ask, conditions, desk=desk)
    hours = run.summary["mean_journey_s"] * run.summary["passengers"] / 3600
    turns = len(run.made.timetable.succession.turned)
    return run.summary | {"hours": hours, "turns": turns, "back": _back_after_min(scenario, run)}


def _without_blockages(scenario: Scenario) -> tuple[str, str]:
    """Scenarios that differ only in their blockages share their `noisy` runs."""
    settings = scenario.settings.model_dump_json(exclude={"blockages"})
    return scenario.timetable.fingerprint + scenario.timetable.edition, settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", type=Path, nargs="*")
    parser.add_argument("--ways", nargs="+", choices=_WAYS, default=list(_WAYS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    usual: dict[tuple[object, ...], float] = {}
    for path in options.scenarios or sorted(BEIJING.parent.glob("blocked-*.toml")):
        scenario, actual = load(path)
        key, waited = _without_blockages(scenario), None
        for way in options.ways:
            controller = _WAYS[way][0]
            tasks = [(way, Conditions(Disturbance.BLOCKAGE, seed)) for seed in seeds]
            if (key, controller) not in usual:
                tasks += [(controller, replace(c, disturbance=Disturbance.NOISY)) for _, c in tasks]
            with Workers(options.workers) as pool:
                done = dict(pool.each(_run, (scenario, actual), tasks))
            runs, noisy = np.split(np.array([done[i] for i in sorted(done)]), [len(seeds)])
            if len(noisy):
                usual[key, controller] = float(np.mean([run["hours"] for run in noisy]))

            def mean(name: str, runs: np.ndarray = runs) -> float:
                return float(np.mean([run[name] for run in runs]))

            lost = mean("hours") - usual[key, controller]
            waited = waited or lost
            print(
                f"{path.stem:22}{way:10} lost {lost:6.0f} h {lost / waited - 1:+5.0%}  "
                f"journey {mean('mean_journey_s'):5.0f} s  "
                f"stopped {mean('mean_stopped_s'):3.0f} s  "
                f"turns {mean('turns'):4.1f}  back in {max(r['back'] for r in runs):3.0f} min  "
                f"violations {mean('violations'):.1f}  stranded {mean('stranded'):.0f}  "
                f"fallbacks {mean('fallback_steps'):.1f}  "
                f"slowest step {max(r['step_time_s']['max'] for r in runs):.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
