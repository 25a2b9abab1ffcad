"""Whatever is reported and ordered, a step answers with a checked plan."""

import numpy as np
import pytest

from metrompc.controller.local import LocalController
from metrompc.models.messages.orders import Block, Cancel, Hold, Mode, SpeedRestriction, Surge
from tests.networks import DAY, at, heading, random_scenario, stopped, waiting


def wild_reports(random, scenario, now):
    for trip in scenario.network.trips:
        if abs(trip.departures_s[0] - now) < 1500 and random.random() < 0.4:
            report = random.choice([stopped, heading])
            since = now - random.exponential(random.choice([30, 600]))
            load = float(random.choice([0, 100, 5000]))
            yield report(trip.id, str(random.choice(trip.stop_ids)), since, load=load)
    for stop in "ABCD":
        yield waiting(stop, float(random.choice([0, 50, 90_000])))


def wild_orders(random, scenario, now):
    def trip_id():
        return scenario.network.trips[random.integers(len(scenario.network.trips))].id

    start = now + random.uniform(-300, 600)
    span = {"start": DAY.moment(start), "until": DAY.moment(start + random.uniform(1, 3000))}
    place = {"route_id": "L", "direction_id": 0, "stop_id": str(random.choice([*"ABCD"]))}
    orders = [
        Hold(trip_id=trip_id(), until=span["until"]),
        Block(**place, **span, place=random.choice(["platform", "section"]).item()),
        SpeedRestriction(**place, **span, max_speed_kmh=random.uniform(5, 80)),
        Cancel(trip_id=trip_id()),
        Cancel(trip_id=trip_id()),
        Surge(stop_id=place["stop_id"], passengers=3000, **span),
        Mode(route_id="N", mode=random.choice(["optimised", "timetable", "headway"]).item()),
    ]
    return [order for order in orders if random.random() < 0.3]


@pytest.mark.parametrize("seed", range(24))
def test_wild_reports_and_orders_never_cost_the_plan(seed):
    random = np.random.default_rng(seed)
    name = ["journey", "timetable", "headway"][seed % 3]
    scenario = random_scenario(seed, trains=20, period=(0, 5000)).with_control(controller=name)
    ask, now = LocalController(scenario), 0.0
    for number in range(1, 13):
        now += random.choice([0.5, 30, 120, 400, 2000], p=[0.1, 0.3, 0.3, 0.2, 0.1])
        ask.orders = wild_orders(random, scenario, now)
        plan = ask(at(now, *wild_reports(random, scenario, now)))
        assert (plan.step, plan.source, plan.detail) == (number, "optimised", None)
        assert all(DAY.seconds(d.departure) >= now - 1e-3 for d in plan.departures)
