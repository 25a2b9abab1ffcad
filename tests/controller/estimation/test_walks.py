import numpy as np
import pytest

from metrompc.controller.estimation.walks import change_times_from
from metrompc.controller.local import LocalController
from metrompc.controller.state import State
from metrompc.controller.step import take_stock
from metrompc.models.people.changing import DOORS, STRETCH, Change, ChangeTimes
from tests.networks import (
    at,
    call,
    closed_loop,
    heading,
    scenario_of,
    service,
    stopped,
    trip,
    waiting,
)


def interchange(trains=14, **sections):
    """M reaches C at 200, 500, ... with 300 people, who reach L's platform 30 to 90 s later."""
    trips = service("FC", trains, route="M") + service("CE", trains + 2, first=300)
    return scenario_of(trips, {"FE": 1}, period=(0, 300 * trains - 300), **sections)


def learnt(scenario, **conditions):
    controller = LocalController(scenario.with_control(controller="timetable"))

    def ask(measurement):
        if controller.state:
            controller.state = State.from_bytes(controller.state.to_bytes(), scenario)
        return controller(measurement)

    closed_loop(scenario, "timetable", ask=ask, **conditions)
    platform = scenario.timetable.platform[call(scenario, "L0", 1)]
    return change_times_from(controller.state.memory.crowds.evidence), np.array([platform])


def test_the_walk_factor_stretches_a_change_and_nothing_else():
    usual, slow = (closed_loop(interchange(), "timetable", walk_factor=f).summary for f in (1, 1.5))
    assert (usual["mean_walk_s"], slow["mean_walk_s"]) == pytest.approx((60, 90))
    # They now come from 45 to 135 s after M, and L leaves at 100 s: 35 in 90 wait another 300 s.
    assert usual["journey_parts_s"]["changing"] == pytest.approx(100, abs=0.5)
    assert slow["journey_parts_s"]["changing"] == pytest.approx(100 + 300 * 35 / 90, abs=0.5)
    assert slow["mean_on_board_s"] == pytest.approx(usual["mean_on_board_s"])


@pytest.mark.parametrize("factor", [0.8, 1, 1.5])
def test_counts_show_how_long_the_walk_takes_and_the_doubt_goes(factor):
    times, platform = learnt(interchange(), walk_factor=factor)
    assert times.span_s(platform[0], *Change(30, 90, 14)) == pytest.approx(
        (30 * factor, 90 * factor)
    )
    group = platform, np.array([90.0]), np.array([14.0]), np.zeros(1)
    before, after = (
        np.prod(p.overrun(*group)) for p in (ChangeTimes.unseen(platform[0] + 1), times)
    )
    assert after < 5 < 10 < before


def test_loads_alone_show_that_people_miss_their_train():
    # M feeds every other L, or those who miss one would make up the next one's load.
    trips = service("FC", 7, route="M", every=600) + service("CE", 16, first=300)
    scenario = scenario_of(trips, {"FE": 0.5}, period=(0, 3600), control={"step_s": 50})
    controller = LocalController(scenario.with_control(controller="timetable"))

    def ask(measurement):
        return controller(measurement.model_copy(update={"platforms": []}))

    closed_loop(scenario, "timetable", ask=ask, walk_factor=1.5)
    times = change_times_from(controller.state.memory.crowds.evidence)
    platform = scenario.timetable.platform[call(scenario, "L0", 1)]
    assert times.span_s(platform, *Change(30, 90, 14))[1] == pytest.approx(135, abs=12)


def test_a_larger_crowd_gets_a_larger_margin():
    chances = 0.5 * ((STRETCH == 1) & (DOORS == 0)) + 0.5 * ((STRETCH == 1.1) & (DOORS == 1))
    times, platform = ChangeTimes.likeliest(chances[None]), np.zeros(2, int)
    chance, late_s = times.overrun(platform, np.full(2, 90.0), np.array([5, 50.0]), np.zeros(2))
    assert (chance.tolist(), late_s.tolist()) == ([0.5, 0.5], pytest.approx([9 + 5, 9 + 50]))


def test_journey_holds_for_walks_that_are_longer_than_it_was_told():
    def missed(counts):
        run = closed_loop(interchange(), "journey", walk_factor=1.5, counts=counts)
        return run.summary["missed_connections"]

    assert missed(counts=True) < missed(counts=False) / 2


def test_people_who_board_while_the_train_stands_are_not_taken_for_a_change_in_demand():
    scenario = scenario_of([trip("L0", "ABC", 100), trip("L1", "ABC", 400)], {"BC": 1})
    controller = LocalController(scenario)
    controller(at(150, heading("L0", "B", 100, load=0), waiting("B", 150)))

    def estimated(load, count):
        now = at(230, stopped("L0", "B", 200, load=load), waiting("B", count))
        people = take_stock(scenario, controller.state, now).estimate.passengers
        return people.queues.sum(), people.load(0), people.demand_factor.min()

    assert estimated(load=220, count=10) == pytest.approx((230, 0, 1))
    assert estimated(load=0, count=10)[0] == pytest.approx(120)
