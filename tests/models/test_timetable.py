from datetime import date

import numpy as np
import pytest

from metrompc.models.railway.checker import find_overloads, find_violations
from metrompc.models.railway.clock import ServiceDay
from tests.networks import call, random_scenario, scenario_of, service, trip


def test_directions_and_crossing_lines_get_platforms_of_their_own():
    trips = [trip("a", "ABC", 100), trip("b", "CBA", 100, direction=1), trip("c", "DBE", 100)]
    assert len(scenario_of(trips).timetable.platforms) == 9


def test_routes_on_the_same_track_share_platforms():
    timetable = scenario_of([trip("a", "ABC", 100), trip("b", "ABD", 300, route="M")]).timetable
    assert timetable.find_platforms("B", "L", 0) == timetable.find_platforms("B", "M", 0)
    assert len(timetable.platforms) == 4


def test_the_timetables_own_value_is_the_limit_where_it_is_tighter():
    scenario = scenario_of([trip("a", "AB", 100, dwell=10), trip("b", "AB", 140, dwell=10)])
    second = call(scenario, "b", 1)
    assert scenario.timetable.min_dwell_s[second] == 10
    assert scenario.timetable.succession.headway_s[second] == 30


def test_two_trains_in_a_station_at_once_keep_only_their_order_of_leaving():
    scenario = scenario_of(service("AB", 3, first=300, every=150, dwell=200))
    order, third = scenario.timetable.succession, call(scenario, "L2", 1)
    assert order.before[third] == call(scenario, "L1", 1)
    assert order.ahead[third] == call(scenario, "L0", 1)


@pytest.mark.parametrize(("every", "early"), [(600, 60), (601, 0)])
def test_trains_more_than_ten_minutes_apart_may_not_leave_early(every, early):
    scenario = scenario_of(service("AB", 3, every=every))
    timetable, middle = scenario.timetable, call(scenario, "L1", 1)
    assert timetable.departure_s[middle] - timetable.earliest_departure_s[middle] == early


def test_service_days_count_from_noon_less_twelve_hours():
    spring = ServiceDay(date(2026, 3, 8), "America/New_York")
    assert spring.moment(8 * 3600).isoformat() == "2026-03-08T08:00:00-04:00"
    assert spring.moment(0).isoformat() == "2026-03-07T23:00:00-05:00"


@pytest.mark.parametrize("seed", range(10))
def test_a_timetable_passes_its_own_limits(seed):
    timetable = random_scenario(seed).timetable
    assert not find_violations(timetable, timetable.times_s, np.ones(2 * len(timetable), bool))


# a: A 60-100, B 200-240. b: A 260-300, B 400-440. r, a's return: B 400-440, A 540-580.
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({1: 75}, {"min_dwell": 5}),
        ({2: 170, 3: 200}, {"min_run": 10}),
        ({4: 150}, {"min_headway": 10}),
        ({3: 290}, {"min_turnaround": 10}),
        ({0: 0, 1: 30, 2: 150}, {"max_early": 10}),
        ({7: 562}, {"max_dwell": 10}),
        ({6: 441, 7: 470}, {"max_run": 10}),
        ({7: np.nan}, {"missing_time": 1}),
    ],
)
def test_the_checker_names_each_broken_limit(changes, expected):
    trips = [
        trip("a", "AB", 100, block="x"),
        trip("b", "AB", 300),
        trip("r", "BA", 440, direction=1, block="x"),
    ]
    timetable = scenario_of(trips, limits={"never_early_above_s": 1e9}).timetable
    times = timetable.times_s.copy()
    times[list(changes)] = list(changes.values())
    found = find_violations(timetable, times, np.ones(len(times), bool))
    assert {v.limit: v.by for v in found} == pytest.approx(expected)


def test_the_checker_excuses_a_long_dwell_only_while_the_way_is_blocked():
    timetable = scenario_of([trip("a", "AB", 100), trip("b", "AB", 300)]).timetable
    judged = np.arange(8) >= 4
    # a leaves B at 900, so b may arrive at 960 and, at its slowest, must not leave A before 830.
    blocked = np.array([60, 100, 200, 900, 260, 830, 960, 980.0])
    assert not find_violations(timetable, blocked, judged)
    clear = timetable.times_s.copy()
    clear[4:] = blocked[4:]
    assert [v.limit for v in find_violations(timetable, clear, judged)] == ["max_dwell"]


def test_a_load_above_capacity_is_a_violation():
    assert [(v.call, v.by) for v in find_overloads(np.array([100.0, 130]), 100)] == [(1, 30)]
