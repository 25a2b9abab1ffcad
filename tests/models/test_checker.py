"""The checker finds who holds each resource from the times alone."""

import numpy as np
import pytest

from metrompc.models.railway.checker import find_idling, find_meetings, find_violations
from tests.networks import scenario_of, service, trip


def faults(scenario, times_s):
    times_s = np.array(times_s, float)
    found = find_violations(scenario.timetable, times_s, times_s >= 0, upper_limits=False)
    return [(v.limit, scenario.timetable.trip_id(v.call), v.by) for v in found]


def test_trains_may_run_in_any_order_but_not_pass_in_a_section():
    scenario = scenario_of(service("AB", 2))
    assert faults(scenario, [600, 640, 740, 780, 360, 400, 500, 540]) == []
    passed = [60, 100, 700, 740, 360, 400, 500, 540]
    assert faults(scenario, passed) == [("overtaking", "L1", 200)]


def test_two_trains_at_a_platform_are_found_whichever_leaves_first():
    scenario = scenario_of([trip("L0", "ACD", 100), trip("M0", "BCD", 400, route="M")])
    within = [60, 100, 200, 700, 800, 840, 360, 400, 500, 540, 640, 680]
    assert faults(scenario, within) == [("min_headway", "M0", 700 + 60 - 500)]


def test_a_long_dwell_may_end_at_the_instant_that_the_train_beside_it_leaves():
    # The timetable has both leave B at 500, and M0 is 20 s late.
    trips = [trip("L0", "ABC", 200, dwell=200), trip("M0", "ABD", 360, route="M")]
    timetable = scenario_of(trips).timetable
    times_s = np.array([0, 200, 300, 520, 620, 820, 320, 360, 460, 520, 620, 660.0])
    assert not find_violations(timetable, times_s, times_s >= 0)
    times_s[3:6] += 100
    assert [v.limit for v in find_violations(timetable, times_s, times_s >= 0)] == ["max_dwell"]


def test_opposing_trains_on_a_single_track_are_found():
    trips = [trip("U", "ABC", 100), trip("D", "CBA", 300, direction=1)]
    timetable = scenario_of(trips, single_track=[{"between": ["A", "C"]}]).timetable
    # U is on the stretch until it reaches C at 340.
    assert [(timetable.trip_id(v.call), v.by) for v in find_meetings(timetable)] == [("D", 40)]
    assert not find_meetings(scenario_of(trips, single_track=[{"between": ["A", "B"]}]).timetable)


@pytest.mark.parametrize(
    ("ahead_leaves_s", "load", "excused_s", "idle_s"),
    [
        (380, 100, 0, [1460]),
        (1400, 100, 0, [600]),
        (1800, 100, 0, []),
        (380, 0, 0, []),
        (380, 100, 1900, []),
    ],
)
def test_a_loaded_train_that_stands_needs_a_cause(ahead_leaves_s, load, excused_s, idle_s):
    """L1 is due to leave B at 540, and does at 2000. L0 is at C from 340."""
    timetable = scenario_of(service("ABC", 2)).timetable
    times_s = np.array([60, 100, 200, 240, 340, ahead_leaves_s, 360, 400, 500, 2000, 2100, 2140.0])
    found = find_idling(timetable, times_s, np.full(6, load), np.full(12, excused_s))
    assert [(v.call, v.by) for v in found] == [(4, by_s) for by_s in idle_s]
