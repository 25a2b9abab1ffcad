"""Small made-up metros of many shapes, each on a bad day with orders of every kind."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import get_args

import numpy as np
import pytest

from metrompc.models.messages import orders
from tests.controller.recovery.scripted import Scripted
from tests.networks import DAY, closed_loop, scenario_of, trip

SHAPES = {
    "line": [("L", "ABCDEF")],
    "short workings": [("L", "ABCDEF"), ("L", "BCDE")],
    "branch": [("L", "ABCDE"), ("L", "ABCDG")],
    "shared trunk": [("L", "ABCDE"), ("M", "GBCDH")],
    "ring": [("L", "ABCDEA")],
}
KINDS = get_args(get_args(orders.Order)[0])


def random_metro(shape, random):
    """Each vehicle takes the next trip of its route that leaves from where it stands."""
    patterns, run = SHAPES[shape], int(random.integers(80, 130))
    every, trips = int(random.choice([300, 360])) * len(patterns), []
    for number, (route, stops) in enumerate(patterns):
        for way, stations in enumerate((stops, stops[::-1])):
            first = 900 + number * every // 2 - stations.index("BD"[way]) * (run + 40)
            trips += [
                trip(
                    f"{route}{number}-{way}-{k}",
                    stations,
                    leaves,
                    route=route,
                    direction=way,
                    run=run,
                )
                for k, leaves in enumerate(range(first, 12_000, every))
            ]
    standing, worked = defaultdict(list), []
    for each in sorted(trips, key=lambda each: each.departures_s[0]):
        ring = each.direction_id if shape == "ring" else None
        here = standing[each.route_id, each.stop_ids[0], ring]
        block = here.pop(0)[1] if here and here[0][0] + 150 <= each.arrivals_s[0] else each.id
        standing[each.route_id, each.stop_ids[-1], ring].append((each.departures_s[-1], block))
        worked.append(replace(each, block_id=block))
    between, minutes = list(str(random.choice(["BC", "CD"]))), int(random.choice([6, 12, 20]))
    places = sorted({stop for _, stops in patterns for stop in stops})
    return scenario_of(
        worked if random.random() < 0.7 else trips,
        {a + b: random.uniform(0, 0.08) for a in places for b in places if a != b},
        period=(1800, 3600),
        limits={"section_trains": int(random.integers(1, 3))},
        turnbacks={"stations": {route: ["C", "D"] for route, _ in patterns}},
        single_track=[{"between": ["A", "B"]}] * (shape != "branch" and random.random() < 0.4),
        incident={
            "route": "L",
            "direction": 0,
            "station": "C",
            "at": "00:35",
            "duration_s": 60 * minutes,
        },
        blockages=[{"route": "L", "between": between, "at": "00:35", "duration_s": 60 * minutes}],
    )


def giving(kind, random):
    """Gives an order of that kind about a call of the last plan."""

    def give(desk):
        now_s, plan = max(desk.plans.items())
        soon = [c for c in plan.departures if c.stop_id in "CD" and c.run_s is not None]
        call = soon[random.integers(min(len(soon), 8))]
        until = DAY.moment(now_s + int(random.choice([360, 900])))
        fields = call.model_dump() | {"until": until, "departure": until, "start": plan.time}
        fields |= {"max_speed_kmh": 25, "passengers": 300, "mode": "headway"}
        fields |= {"place": str(random.choice(["platform", "section"])), "between": ("C", "D")}
        if kind is orders.Skip:
            kept = [("trip_id", "stop_id"), ("stop_id", "until")][random.integers(2)]
            fields = {key: fields[key] for key in kept}
        if kind is orders.Extra:
            del fields["trip_id"]
        desk.give(kind(**{key: fields[key] for key in kind.model_fields if key in fields}))

    return give


@pytest.mark.parametrize("seed", range(20))
def test_advice_is_sound_on_any_metro_under_any_orders(seed, caplog):
    random, shape = np.random.default_rng(seed), list(SHAPES)[seed % len(SHAPES)]
    controller = ["journey", "timetable", "timetable", "headway"][seed % 4]
    scenario = random_metro(shape, random).with_control(controller=controller, solver="highs")
    times_s = random.choice(np.arange(1900, 3600, 7), len(KINDS), replace=False).tolist()
    desk = Scripted(
        scenario, {t: giving(kind, random) for t, kind in zip(times_s, KINDS, strict=True)}
    )
    run = closed_loop(scenario, controller, ["blockage", "incident"][seed % 3 == 0], seed, ask=desk)

    assert (run.summary["stranded"], run.summary["first_violations"]) == (0, [])
    assert not caplog.records
    said = {warning.code.value for plan in desk.plans.values() for warning in plan.warnings}
    assert "track_overfull" not in said
    calls = (call for plan in desk.plans.values() for call in plan.departures)
    for call in (call for call in calls if call.hold_s > 180):
        assert call.hold_reason in ("order", "overdue", "timetable") or call.waits_for, call
    # No vehicle is in two places at once.
    made, stays = run.made, defaultdict(list)
    for call, *stay in zip(made.calls, made.arrival, made.departure, strict=True):
        stays[made.vehicle_ids[made.timetable.trip[call]]].append(stay)
    assert all(a[1] <= b[0] for each in stays.values() for a, b in pairwise(sorted(each)))
