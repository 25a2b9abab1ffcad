import numpy as np
import pytest

from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import Withdraw
from metrompc.models.working_day.layout import lay_out
from metrompc.plant.scoring.journeys import sample_journeys
from metrompc.plant.scoring.punctuality import missed_connections, on_time, regular
from tests.networks import (
    INSTANT_BOARDING,
    call,
    closed_loop,
    played,
    random_scenario,
    scenario_of,
    service,
    trip,
)


def test_a_departure_is_on_time_from_a_minute_early_to_two_late():
    scenario = scenario_of(service("AB", 5), period=(0, 1500))
    timetable = scenario.timetable
    late_s = np.repeat([-61, -60, 0, 120, 121], 2)
    assert on_time(scenario, timetable, timetable.departure_s + late_s) == 3 / 5


def test_a_dropped_trip_is_late_and_leaves_a_long_gap():
    scenario = scenario_of(service("AB", 5), period=(0, 1500))
    day = lay_out(WorkingDay(scenario).edited([Withdraw(scenario.network.runs[2])]))
    departure_s = played(day).times_s[1::2]
    assert on_time(day, day.timetable, departure_s) == 4 / 5
    assert regular(day, day.timetable, departure_s) == 2 / 3


def test_a_gap_is_regular_up_to_a_quarter_over_the_timetables():
    scenario = scenario_of(service("AB", 5), period=(0, 1500))
    timetable = scenario.timetable
    # Gaps of 375, 225, 376 and 224 s, against 300.
    late_s = np.repeat([0, 75, 0, 76, 0], 2)
    assert regular(scenario, timetable, timetable.departure_s + late_s) == 3 / 4


@pytest.mark.parametrize(("leaves", "missed"), [(410, 50), (440, 150), (480, 50), (500, 0)])
def test_a_connection_is_missed_by_those_who_come_within_half_a_minute(leaves, missed):
    # 300 people reach M's platform evenly from 430 to 490.
    trips = [trip("a", "AB", 300), *service("BC", 2, route="M", first=leaves, every=600)]
    scenario = scenario_of(trips, {"AC": 1}, period=(0, 300), trains=INSTANT_BOARDING)
    assert missed_connections(played(scenario)) == pytest.approx(missed)


def test_the_95th_percentile_of_even_waits_and_one_ride():
    scenario = scenario_of(service("AB", 3, first=300), {"AB": 1})
    summary = closed_loop(scenario, "timetable").summary
    assert summary["p95_journey_s"] == pytest.approx(0.95 * 300 + 100, abs=0.5)


@pytest.mark.parametrize("seed", [0, 2])
def test_sampled_journeys_have_the_fluids_mean_with_changes_and_full_trains(seed):
    scenario = random_scenario(seed, trains=14)
    model = played(scenario, {call(scenario, "L1", 2): 300})
    model.passengers.advance_all(model.now_s)
    totals = model.passengers.totals
    assert model.flows.left_behind.sum() > 0
    assert sample_journeys(model).duration_s.mean() == pytest.approx(
        (totals.waiting_s + totals.walking_s + model.riding_s) / totals.delivered, rel=0.01
    )
