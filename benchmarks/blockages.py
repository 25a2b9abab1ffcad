"""Passenger-hours lost to a blockage, in simulation: waiting it out, turning every train, and
`journey` with and without its proposals. Lost is against the same controller's `noisy` run.

python -m benchmarks.blockages [SCENARIO ...] [--seeds 3] [--ways timetable journey]

With no scenario, it runs Beijing's three blockages. The ways `run-through` and `start-empty` add a
scripted rule for the blocked station to `journey`, once the line is clear. `single-track` works the
open track of a one-way blockage between the stations of `--between`, or else its own two.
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
from metrompc.models.messages.orders import Block, ShortTurn, Skip
from metrompc.models.messages.plan import Plan
from metrompc.models.people.demand import Demand
from metrompc.models.railway.turnbacks import entering
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.results import Run
from metrompc.plant.trouble.disturbances import Disturbance

_WAYS = {
    "timetable": ("timetable", "off"),
    "turn-all": ("timetable", "off"),
    "timing": ("journey", "off"),
    "journey": ("journey", "propose"),
    "run-through": ("journey", "propose"),
    "start-empty": ("journey", "propose"),
    "single-track": ("journey", "propose"),
}
_USUAL_WAYS = ["timetable", "turn-all", "timing", "journey"]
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


def _relieve(scenario: Scenario, desk: LocalController, plan: Plan, way: str) -> None:
    """For an hour after the clearing, every third train either runs through the first station of
    the blockage, or turns there so as to start empty towards the other."""
    blockage, timetable = scenario.settings.blockages[0], scenario.timetable
    if not 0 <= scenario.day.seconds(plan.time) - blockage.at - blockage.duration_s < 3600:
        return
    station, onward = map(scenario.network.station_of, blockage.between)
    for train in plan.departures:
        call = timetable.find_call(train.trip_id, train.stop_sequence)
        if call is None or timetable.station[call] != station or timetable.trip[call] % 3:
            continue
        soon = 240 < (train.arrival - plan.time).total_seconds() < 600
        if soon and (timetable.station[call + 1] == onward) == (way == "run-through"):
            kind = Skip if way == "run-through" else ShortTurn
            desk.give(kind(trip_id=train.trip_id, stop_id=train.stop_id))


def _least_lost_h(scenario: Scenario, usual: Run) -> float:
    """What those who cross the blocked section on a usual day must lose, if full trains take them
    through from the moment that it clears, at the least headway and dwell. Nobody else counts."""
    blockage, made, limits = scenario.settings.blockages[0], usual.made, scenario.settings.limits
    capacity, lost_s = scenario.settings.trains.capacity, 0.0
    for calls in entering(made.timetable, blockage, "blockages").values():
        rows = np.flatnonzero(np.isin(made.calls, calls) & (made.departure >= blockage.at))
        rows = rows[np.argsort(made.departure[rows])]
        due_s = made.departure[rows].repeat(made.load[rows].round().astype(int))
        train = np.arange(len(due_s)) // capacity
        leaves_s = blockage.at + blockage.duration_s
        leaves_s += train * (limits.min_headway_s + limits.min_dwell_s)
        lost_s += np.maximum(leaves_s - due_s, 0).sum()
    return lost_s / 3600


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
        if way in ("run-through", "start-empty"):
            _relieve(scenario, desk, plan, way)
        return plan

    run = run_bench(scenario, actual, ask, conditions, desk=desk)
    hours = run.summary["mean_journey_s"] * run.summary["passengers"] / 3600
    turns = len(run.made.timetable.succession.turned)
    found = {"hours": hours, "turns": turns, "back": _back_after_min(scenario, run)}
    return (
        run.summary | found | {"run": run if conditions.disturbance is Disturbance.NOISY else None}
    )


def _worked_singly(scenario: Scenario, between: list[str] | None) -> Scenario:
    blockages = tuple(
        each.model_copy(update={"single_track": tuple(between or each.between)})
        for each in scenario.settings.blockages
    )
    return replace(scenario, settings=scenario.settings.model_copy(update={"blockages": blockages}))


def _without_blockages(scenario: Scenario) -> tuple[str, str]:
    """Scenarios that differ only in their blockages share their `noisy` runs."""
    settings = scenario.settings.model_dump_json(exclude={"blockages"})
    return scenario.timetable.fingerprint + scenario.timetable.edition, settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", type=Path, nargs="*")
    parser.add_argument("--ways", nargs="+", choices=_WAYS, default=_USUAL_WAYS)
    parser.add_argument("--between", nargs=2)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    usual: dict[tuple[object, ...], np.ndarray] = {}
    for path in options.scenarios or sorted(BEIJING.parent.glob("blocked-*.toml")):
        scenario, actual = load(path)
        key, waited = _without_blockages(scenario), None
        for way in options.ways:
            controller = _WAYS[way][0]
            tasks = [(way, Conditions(Disturbance.BLOCKAGE, seed)) for seed in seeds]
            if (key, controller) not in usual:
                tasks += [(controller, replace(c, disturbance=Disturbance.NOISY)) for _, c in tasks]
            played = (
                _worked_singly(scenario, options.between) if way == "single-track" else scenario
            )
            with Workers(options.workers) as pool:
                done = dict(pool.each(_run, (played, actual), tasks))
            runs, noisy = np.split(np.array([done[i] for i in sorted(done)]), [len(seeds)])
            if len(noisy):
                usual[key, controller] = noisy

            def mean(name: str, runs: np.ndarray = runs) -> float:
                return float(np.mean([run[name] for run in runs]))

            lost = mean("hours") - mean("hours", usual[key, controller])
            least = np.mean([_least_lost_h(scenario, run["run"]) for run in usual[key, controller]])
            waited = waited or lost
            print(
                f"{path.stem:22}{way:10} lost {lost:6.0f} h {lost / waited - 1:+5.0%}  "
                f"least {least:5.0f} h  "
                f"journey {mean('mean_journey_s'):5.0f} s  "
                f"energy {mean('energy_kwh'):5.0f} kWh  "
                f"stopped {mean('mean_stopped_s'):3.0f} s  "
                f"turns {mean('turns'):4.1f}  back in {max(r['back'] for r in runs):3.0f} min  "
                f"violations {mean('violations'):.1f}  stranded {mean('stranded'):.0f}  "
                f"fallbacks {mean('fallback_steps'):.1f}  "
                f"slowest step {max(r['step_time_s']['max'] for r in runs):.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
