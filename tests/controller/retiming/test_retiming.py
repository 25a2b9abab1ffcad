from dataclasses import replace

import numpy as np
import pytest

from metrompc.cli.planning.better_timetable import retimed
from metrompc.controller.retiming.delays import Sampler
from metrompc.controller.retiming.search import retime
from metrompc.controller.retiming.stretch import open_stretch
from metrompc.models.errors import InputError
from metrompc.models.railway.checker import find_violations
from tests.networks import call, closed_loop, crossing, random_scenario, scenario_of, service


def unadvised(scenario, seeds=(1, 2, 3), **conditions):
    runs = [
        closed_loop(scenario, "timetable", "noisy", s, lambda m: None, **conditions) for s in seeds
    ]
    keys = ("mean_journey_s", "energy_kwh", "on_time", "left_behind", "violations", "stranded")
    return {key: np.mean([run.summary[key] for run in runs]) for key in keys}


@pytest.fixture(scope="module")
def metro():
    return crossing(trains=20, period=(600, 3600))


@pytest.fixture(scope="module")
def better(metro):
    return retimed(metro)


def test_the_new_timetable_alone_shortens_journeys_on_time_and_for_no_more_energy(metro, better):
    ours, theirs = unadvised(better), unadvised(metro)
    assert ours["mean_journey_s"] < 0.92 * theirs["mean_journey_s"]
    assert ours["energy_kwh"] <= theirs["energy_kwh"]
    assert (ours["on_time"] > 0.95, ours["violations"], ours["stranded"]) == (True, 0, 0)


def test_a_second_retiming_does_not_find_the_same_slack_again(metro, better):
    again = retimed(better)
    assert again.timetable.min_run_s == pytest.approx(np.where(metro.timetable.is_last, 0, 80))
    once, twice = unadvised(better), unadvised(again)
    assert twice["mean_journey_s"] == pytest.approx(once["mean_journey_s"], rel=0.01)
    assert twice["energy_kwh"] <= unadvised(metro)["energy_kwh"]


@pytest.mark.parametrize(("seed", "part_calls"), [(0, 1000), (1, 20)])
def test_every_limit_train_and_earlier_time_is_kept(seed, part_calls):
    control = {"part_calls": part_calls}
    scenario = random_scenario(seed, trains=14, period=(900, 2700), control=control)
    old, new, period = scenario.timetable, retimed(scenario).timetable, scenario.settings.period
    assert (new.times_s != old.times_s).sum() > 100
    unbound = replace(old, earliest_departure_s=np.full(len(old), -np.inf))
    assert find_violations(unbound, new.times_s, np.ones(2 * len(old), bool)) == []
    assert (new.times_s == old.times_s)[old.times_s < period.start].all()
    for platform in range(len(old.platforms)):
        was, now = (t.departure_s[(t.platform == platform) & ~t.is_last] for t in (old, new))
        assert abs(period.holds(now).sum() - period.holds(was).sum()) <= 1
        assert now.max(initial=0) == was.max(initial=0)


def test_opposing_trains_stay_apart_on_single_track():
    # A train from B reaches A 10 s before the next leaves it, and slow runs would save energy.
    trips = service("ABC", 12) + service("CBA", 12, first=150, direction=1)
    sections = {"period": (300, 3000), "control": {"energy_price": 1e4}}
    single = [{"between": ["A", "B"]}]
    scenario = scenario_of(trips, {"AC": 0.1, "CA": 0.1}, single_track=single, **sections)

    def meetings(new):
        found = find_violations(scenario.timetable, new.times_s, np.isfinite(new.times_s))
        return [violation for violation in found if violation.limit == "single_track"]

    assert not meetings(retimed(scenario).timetable)
    assert meetings(retimed(scenario_of(trips, {"AC": 0.1, "CA": 0.1}, **sections)).timetable)
    with pytest.raises(InputError, match="single_track: in the timetable"):
        retimed(scenario_of(trips, single_track=[{"between": ["A", "C"]}], **sections))


def test_a_route_with_no_blocks_needs_no_more_trains_at_once():
    # Each trip ends as the next but one starts. Slow runs would need a third train.
    scenario = scenario_of(
        service("ABCDE", 16), {"AB": 0.01}, period=(300, 3600), control={"energy_price": 1e4}
    )
    trips = retimed(scenario).network.trips
    assert trips != scenario.network.trips
    assert all(
        a.departures_s[-1] <= b.arrivals_s[0] for a, b in zip(trips, trips[2:], strict=False)
    )


def test_a_slip_is_made_up_by_the_time_to_spare_and_costs_each_stop_that_it_reaches():
    # Runs of 100 s may take 80, and dwells of 40 s may take 20. Every departure slips by 50 s.
    scenario = scenario_of(service("ABC", 3, every=900), period=(0, 2400))
    period = scenario.settings.period
    window = open_stretch(scenario, period, period).situation.window
    sampler = Sampler(window, np.array([50.0]))
    days = sampler.play(window.scheduled_s, np.zeros(len(window.calls)))
    assert (days.times_s[:6, 0] - window.scheduled_s[:6]).tolist() == [0, 50, 30, 60, 40, 70]
    knock_on = sampler.with_knock_on(days, np.ones_like(days.times_s))
    assert knock_on[:6, 0].tolist() == [1, 5, 4, 3, 2, 1]


def test_recovery_time_goes_in_when_the_sampled_delays_need_it():
    demand = {"AH": 0.3, "BG": 0.3, "CF": 0.3, "DH": 0.3, "EH": 0.3}
    control = {"energy_price": 500}
    scenario = scenario_of(service("ABCDEFGH", 14), demand, period=(300, 2400), control=control)

    def trip_s(slips_s):
        timetable, first = retime(scenario, np.array(slips_s)).timetable, call(scenario, "L4", 1)
        return timetable.arrival_s[first + 7] - timetable.departure_s[first]

    # With no slips, seven runs of 80 s and six dwells of 20 s.
    assert trip_s([0.0]) == pytest.approx(680, abs=5)
    assert trip_s([0.0, 20.0]) > 700


def test_with_nobody_about_nothing_changes():
    scenario = scenario_of(service("ABC", 8))
    assert retimed(scenario).network.trips == scenario.network.trips


def test_journey_keeps_to_the_new_timetable_within_the_originals_energy(metro, better):
    ours, theirs = closed_loop(better, "journey", "noisy").summary, unadvised(metro, [1])
    assert (ours["on_time"] > 0.95, ours["violations"], ours["fallback_steps"]) == (True, 0, 0)
    assert 0.93 < ours["energy_kwh"] / theirs["energy_kwh"] <= 1
    assert ours["mean_journey_s"] < 1.002 * unadvised(better, [1])["mean_journey_s"]
