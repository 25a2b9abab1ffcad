import numpy as np
import pytest

from metrompc.models.people.changing import ChangeTimes
from metrompc.models.people.groups import Groups
from metrompc.models.people.passengers import Passengers
from metrompc.models.people.projection import project
from tests.networks import played, random_scenario, scenario_of, service


def test_a_full_train_leaves_the_rest_for_the_next():
    scenario = scenario_of(service("AB", 3), {"AB": 1.0}, trains={"capacity": 250})
    people = Passengers(scenario, scenario.forecast_inflow, 0)
    flows = project(people, np.arange(6), scenario.timetable.times_s)
    # Trains leave A at 100, 400 and 700 s, and one person a second comes until 600 s.
    assert flows.boarded[::2] == pytest.approx([100, 250, 250])
    assert flows.left_behind[::2] == pytest.approx([0, 50, 0])
    assert flows.alighted[1::2] == pytest.approx([100, 250, 250])


@pytest.mark.parametrize("seed", range(12))
def test_waves_give_the_flows_of_one_event_at_a_time(seed):
    scenario, random = random_scenario(seed), np.random.default_rng(seed)
    calls = np.arange(len(scenario.timetable))
    slips = dict(zip(calls.tolist(), random.exponential(30, len(calls)).round(), strict=True))
    times_s = np.array(played(scenario, slips).times_s)
    now_s = random.uniform(300, 800)
    people = Passengers(scenario, scenario.forecast_inflow, 0)
    people.follow(calls, np.where(times_s < now_s, times_s, np.nan))
    people.demand_factor = random.uniform(0.5, 2, len(people.queues))
    walking = [group for groups in people.walking for group in groups]
    people.change_times = ChangeTimes(*random.uniform(0.5, 2, (2, len(people.queues))))
    coming_s = np.where(times_s < now_s, np.nan, times_s)

    # The projection goes first, so any change that it made to the people would show.
    ours, exact = project(people, calls, coming_s), people.follow(calls, coming_s)
    for name in ("alighted", "boarded", "load", "left_behind", "crowd"):
        assert getattr(ours, name) == pytest.approx(getattr(exact, name), abs=1e-6)
    assert exact.groups
    expected = Groups.of([*walking, *exact.groups], people.queues.shape[1])
    assert rows_of(ours.groups) == pytest.approx(rows_of(expected), abs=1e-6)


def rows_of(groups):
    people = np.zeros((len(groups.size), groups.destination.max() + 1))
    np.add.at(people, (groups.group, groups.destination), groups.people)
    names = ("platform", "feeder", "start_s", "end_s", "size", "last_s", "alighting_s")
    return np.column_stack([*(getattr(groups, name) for name in names), people])
