"""Matching on a synthetic line with branches, expresses and overtaking, where 40% of the trains
carry an id that the timetable lacks. The trains run by a few lines here, not by the plant."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from metrompc.controller.local import LocalController
from metrompc.models.messages.measurement import Measurement, TrainReport
from metrompc.models.railway.events import by_event
from tests.networks import DAY, scenario_of, service

PATTERNS = ("ABCDEFGH", "ABCDEXYZ", "ACEFGH")


def timetable():
    trips = []
    for number, stops in enumerate(PATTERNS):
        for way, run in ((0, stops), (1, stops[::-1])):
            times = {"first": 100 + 160 * number, "every": 480, "direction": way}
            trips += [replace(trip, id=f"{number}-{trip.id}") for trip in service(run, 12, **times)]
    return trips


def real_day(random, trips):
    """A tenth of the trips do not run. The rest start up to 4 minutes late and lose time as they
    go, and one in six stands for minutes somewhere, while others pass it."""
    for number, trip in enumerate(trips):
        lost_s = random.exponential(5, 2 * len(trip.stop_ids))
        lost_s[0] = random.uniform(0, 240)
        if random.random() < 1 / 6:
            lost_s[2 * random.integers(1, len(trip.stop_ids) - 1) + 1] += random.uniform(200, 500)
        times_s = by_event(trip.arrivals_s, trip.departures_s) + lost_s.cumsum().round()
        if random.random() > 0.1:
            yield trip, f"other-{number}" if random.random() < 0.4 else trip.id, times_s


def follow(seed, vehicles, since, controller="timetable", step_s=120):
    trips = timetable()
    ask = LocalController(scenario_of(trips, period=(0, 6000)).with_control(controller=controller))
    day, count = list(real_day(np.random.default_rng(seed), trips)), Counter()
    for now_s in range(900, 4200, step_s):
        reports = []
        for trip, name, times_s in day:
            if 0 < (made := int(np.searchsorted(times_s, now_s, side="right"))) < len(times_s):
                report = TrainReport(
                    trip_id=name,
                    vehicle_id=f"car of {name}" if vehicles else None,
                    route_id="L",
                    direction_id=trip.direction_id,
                    stop_id=trip.stop_ids[made // 2],
                    status="stopped_at" if made % 2 else "in_transit_to",
                    since=DAY.moment(times_s[made - 1]) if since else None,
                )
                reports.append(report)
        plan = ask(Measurement(time=DAY.moment(now_s), trains=reports, complete=True))
        calls = Counter((call.trip_id, call.stop_id) for call in plan.departures)
        first = {call.trip_id: call for call in reversed(plan.departures)}
        for report in reports:
            call = first.get(report.trip_id)
            count["followed"] += bool(call and not call.stale and call.stop_id == report.stop_id)
        count["trains"] += len(reports)
        count["ghosts"] += sum(call.stale for call in first.values())
        count["planned twice"] += max(calls.values()) > 1
        count["not live"] += plan.feed != "live" or plan.source != "optimised"
        count.update(warning.code.value for warning in plan.warnings)
    return count


@pytest.mark.parametrize(("seed", "vehicles", "since"), [(1, True, True), (2, False, False)])
def test_every_train_is_planned_once_from_where_it_is(seed, vehicles, since):
    count = follow(seed, vehicles, since)
    assert count["followed"] == count["trains"] > 300
    assert (count["planned twice"], count["not live"], count["out_of_order"] > 5) == (0, 0, True)
    assert count["ghosts"] < 0.02 * count["trains"]
