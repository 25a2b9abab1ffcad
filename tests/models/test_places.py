"""Each route's own train, and each place's own limits."""

import numpy as np
import pytest

from metrompc.models.errors import InputError
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.settings import Trains
from tests.networks import INSTANT_BOARDING, call, closed_loop, played, scenario_of, service, trip


def two_routes(trains, **sections):
    """On each, 300 people come between two trains."""
    trips = service("ABC", 6) + service("FGH", 6, route="M")
    return scenario_of(trips, {"AC": 1.0, "FH": 1.0}, period=(100, 1000), trains=trains, **sections)


@pytest.mark.parametrize("controller", ["timetable", "headway", "journey", "liu2023"])
def test_each_route_fills_its_own_trains(controller):
    scenario = two_routes({"capacity": 1000, "routes": {"M": {"capacity": 200}}})
    run = closed_loop(scenario, controller)
    on_m = run.made.timetable.route[run.made.calls] == 1
    assert run.made.load[on_m].max() == pytest.approx(200)
    assert run.made.load[~on_m].max() > 250 and not run.made.left_behind[~on_m].any()
    assert run.summary["violations"] == run.summary["fallback_steps"] == 0


def test_a_route_takes_what_it_leaves_out_from_the_other_trains():
    light = {"mass_kg": 100_000, "resistance": (0.02, 0, 5), "doors": 8}
    scenario = two_routes({"recovery": 0.1, "routes": {"M": light}})
    calls = np.array([call(scenario, "L0", 1), call(scenario, "M0", 1)])
    alone = [run_energy_kwh(Trains(recovery=0.1, **own), 1000, 100, 50) for own in ({}, light)]
    assert run_energy_kwh(scenario.trains(calls), 1000, 100, 50) == pytest.approx(alone)
    assert alone[1] < 0.8 * alone[0]


def test_a_place_s_own_least_times_hold_where_the_timetable_allows_less():
    limits = {
        "platforms": [{"station": "B", "route": "L", "min_dwell_s": 70}],
        "sections": [{"from": "B", "to": "C", "min_run_s": 140}],
    }
    trips = [trip("out", "ABC", 100), trip("back", "CBA", 100, route="M", direction=1)]
    scenario = scenario_of(trips, {"AC": 0.1}, trains=INSTANT_BOARDING, limits=limits)
    assert played(scenario).times_s.tolist() == [
        *(60, 100, 200, 270, 410, 430),
        *(60, 100, 200, 240, 340, 380),
    ]
    run = closed_loop(scenario, "journey")
    assert run.made.arrival[2] - run.made.arrival[1] == pytest.approx(210)
    assert run.summary["violations"] == run.summary["fallback_steps"] == 0


def test_a_station_has_its_own_headway_and_turnaround():
    own = [{"station": "B", "min_headway_s": 200}, {"station": "C", "min_turnaround_s": 250}]
    trips = [
        trip("first", "ABC", 100, block="b"),
        trip("second", "ABC", 400),
        trip("back", "CBA", 720, direction=1, block="b"),
    ]
    scenario = scenario_of(trips, trains=INSTANT_BOARDING, limits={"platforms": own})
    times_s = played(scenario, {call(scenario, "first", 2): 200}).times_s
    # The first leaves B at 440, and C at 540.
    assert times_s[2 * call(scenario, "second", 2)] == 440 + 200
    assert times_s[2 * call(scenario, "back", 1)] == 540 + 250


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"trains": {"routes": {"X": {}}}}, 'trains.routes: no route has the id "X"'),
        (
            {"limits": {"platforms": [{"station": "Z"}]}},
            r'platforms\[0\]: no station has the id "Z"',
        ),
        ({"limits": {"platforms": [{"station": "A", "route": "M"}]}}, 'train calls at "A"'),
        ({"limits": {"sections": [{"from": "A", "to": "C"}]}}, 'straight between "A", "C"'),
    ],
)
def test_a_place_that_is_not_there_is_named(sections, cause):
    scenario = two_routes(**{"trains": {}} | sections)
    with pytest.raises(InputError, match=cause):
        scenario.timetable.places.check(scenario.settings)
