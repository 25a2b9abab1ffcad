import time

import numpy as np
import pytest

from metrompc.controller.local import LocalController
from metrompc.controller.regulation.journey.forecast import extend_last_plan, forecast
from metrompc.controller.regulation.journey.formulation import formulate
from metrompc.controller.solving.outcome import Effort
from metrompc.controller.solving.solve import solve
from metrompc.controller.step import step, take_stock
from metrompc.models.messages.orders import Hold
from tests.networks import (
    DAY,
    at,
    closed_loop,
    crossing,
    entry,
    heading,
    scenario_of,
    service,
    stopped,
    times,
    trip,
)


@pytest.fixture(scope="module")
def metro():
    return crossing(trains=12, period=(0, 2400))


@pytest.mark.parametrize("disturbance", ["calm", "noisy"])
def test_journeys_are_shorter_for_no_more_energy(metro, disturbance):
    ours, theirs = (closed_loop(metro, c, disturbance).summary for c in ("journey", "timetable"))
    assert ours["mean_journey_s"] < 0.95 * theirs["mean_journey_s"]
    assert ours["energy_kwh"] <= theirs["energy_kwh"]
    assert ours["advice_change_s"] < 5


@pytest.mark.parametrize(
    "conditions",
    [{"demand_factor": 1.3}, {"demand_factor": 0.7}, {"counts": False}, {"compliance": 0.5}],
)
def test_it_is_no_worse_than_the_timetable_when_misinformed_or_ignored(metro, conditions):
    ours, theirs = (
        closed_loop(metro, c, "noisy", **conditions).summary for c in ("journey", "timetable")
    )
    assert ours["mean_journey_s"] < theirs["mean_journey_s"]


def test_a_smaller_budget_is_kept_and_a_price_replaces_it(metro):
    usual = closed_loop(metro, "timetable").summary["energy_kwh"]

    def energy(**control):
        return closed_loop(metro.with_control(**control), "journey").summary["energy_kwh"] / usual

    assert 0.75 < energy(energy_budget=0.85) <= 0.85
    assert energy(energy_price=1e5) < 0.75 < 1.2 < energy(energy_price=1)


def test_the_forecast_learns_the_demand_from_the_counts(metro):
    controller = LocalController(metro.with_control(controller="timetable"))
    closed_loop(metro, "timetable", "noisy", ask=controller, demand_factor=1.5)
    (platform,) = metro.timetable.find_platforms("A", "L", 0)
    assert controller.state.memory.crowds.demand_factor[platform] == pytest.approx(1.5, abs=0.15)


def test_both_solvers_find_the_same_optimum(metro):
    situation = take_stock(metro, None, at(600)).situation(60, time.monotonic() + 60)
    expected = forecast(situation, extend_last_plan(situation))
    [(program, _)] = formulate(expected, [expected.free], 4)
    assert program.integer.any()
    cbc, highs = (solve(program, solver, Effort(60)).cost for solver in ("cbc", "highs"))
    assert cbc == pytest.approx(highs, rel=1e-5)
    assert cbc < 0


def test_a_train_is_held_for_a_crowd_that_would_just_miss_it():
    # 300 people reach M's platform from 430 to 490. M0 is due out at 400, and the next at 1000.
    trips = [trip("a", "AB", 300), *service("DBC", 3, route="M", first=260, every=600)]
    scenario = scenario_of(trips, {"AC": 1}, period=(0, 300), control={"deadline_s": 60})
    reports = heading("a", "B", 300), heading("M0", "B", 260)
    plan = step(scenario, None, at(310, *reports))[1]
    # Nothing has been counted yet, so it gives them a margin.
    assert 495 < times(plan, "M0", "B")[1] < 520
    assert entry(plan, "M0", "B").hold_reason == "connection"
    assert entry(plan, "M0", "B").expected_load == 300


def _with_a_stuck_train(name, now, **control):
    """L2 reaches B at 800 and does not leave."""
    demand = {"BH": 0.3, "CH": 0.3, "EF": 1, "FG": 1, "GH": 1}
    scenario = scenario_of(service("ABCDEFGH", 10), demand, period=(0, 3000))
    ask = LocalController(scenario.with_control(controller=name, **control))
    ask(at(810, stopped("L2", "B", 800)))
    return ask(at(now, stopped("L2", "B", 800)))


@pytest.mark.parametrize("name", ["journey", "headway"])
def test_the_train_ahead_of_a_stuck_one_is_held_to_share_the_gap(name):
    plan = _with_a_stuck_train(name, 1000)
    held = [d for d in plan.departures if d.trip_id == "L1" and d.hold_reason == "gap_behind"]
    assert max(d.delay_s for d in plan.departures if d.trip_id == "L1") > 30
    assert held
    assert entry(plan, "L2", "B").hold_reason == "overdue"
    assert times(plan, "L2", "B")[1] == 1000


def test_a_headway_hold_is_capped():
    plan = _with_a_stuck_train("headway", 1000, max_hold_s=25)
    dwells = [DAY.seconds(d.departure) - DAY.seconds(d.arrival) for d in plan.departures]
    ahead = [dwell for d, dwell in zip(plan.departures, dwells, strict=True) if d.trip_id == "L1"]
    assert max(ahead) == 40 + 25


@pytest.mark.parametrize("name", ["journey", "liu2023", "headway"])
def test_a_train_waits_between_stations_only_to_let_the_next_one_in(name):
    def plan_for(scenario, *reports):
        hold = Hold(trip_id="L0", until=DAY.moment(1500))
        return step(scenario.with_control(controller=name), None, at(670, *reports), [hold])[1]

    reports = stopped("L0", "C", 340), stopped("L1", "B", 500)
    followed = plan_for(crossing(), *reports, stopped("L2", "A", 660))
    assert times(followed, "L2", "B")[0] < 1000 < 1500 < times(followed, "L1", "C")[0]
    plan = plan_for(crossing(trains=2), *reports)
    assert times(plan, "L1", "C")[0] - times(plan, "L1", "B")[1] <= 130
    assert entry(plan, "L1", "B").hold_reason == "train_ahead"


def test_no_train_leaves_early_where_trains_are_far_apart():
    scenario = scenario_of(service("ABCDE", 5, every=900), {"AE": 0.5}, period=(0, 2400))
    made = closed_loop(scenario, "journey").made
    leaving = ~scenario.timetable.is_last[made.calls]
    assert np.all((made.departure >= scenario.timetable.departure_s[made.calls])[leaving])


def test_with_nobody_about_the_trains_keep_near_the_timetable():
    plan = step(scenario_of(service("ABCDE", 8)), None, at(0))[1]
    assert max(abs(d.delay_s) for d in plan.departures) <= 60


def test_a_timetables_own_overtaking_is_no_deadlock_when_boarding_is_slow():
    # The fast train leaves B after the slow one, and C ten seconds before it comes. It needs 35 s
    # more at B than it is given, which the slow one cannot make room for by waiting at B.
    trips = [trip("slow", "ABC", 100, run=230, dwell=20), trip("fast", "ABCD", 330, dwell=20)]
    limits = {"min_headway_s": 80, "run_time_factor": [1, 1]}
    scenario = scenario_of(trips, {"BD": 2.5}, period=(0, 400), limits=limits)
    summary = closed_loop(scenario, "journey").summary
    assert (summary["fallback_steps"], summary["violations"], summary["stranded"]) == (0, 0, 0)


def test_max_late_bounds_the_lateness_and_earliness_that_are_chosen():
    def delays_s(**limits):
        trips, demand = service("ABCDEFGHI", 12, dwell=60), {"AI": 1, "BH": 1}
        scenario = scenario_of(trips, demand, period=(0, 2400), limits={"max_early_s": 90} | limits)
        made = closed_loop(scenario, "journey").made
        return made.departure - scenario.timetable.departure_s[made.calls]

    free, bound = delays_s(), delays_s(max_late_s=45)
    assert (free.min(), free.max() > 120) == (-90, True)
    assert (bound.min(), bound.max()) == (-60, 45)


@pytest.mark.parametrize(("compliance", "least", "most"), [(1, 0, 0), (0.5, 0.25, 0.75)])
def test_the_share_of_advice_that_is_ignored_is_learned(metro, compliance, least, most):
    controller, shares = LocalController(metro), []

    def ask(measurement):
        plan = controller(measurement)
        shares.append(controller.state.memory.account.ignored)
        return plan

    closed_loop(metro, "journey", "noisy", ask=ask, compliance=compliance)
    assert least <= max(shares) <= most


def test_with_no_counts_trains_are_not_planned_to_be_just_full():
    # By the forecast, each train leaves B with 540 of its 600 places taken. 8% more people come.
    trips = service("ABCDE", 10, dwell=60)
    demand = {"AE": 0.9, "BE": 0.9}
    scenario = scenario_of(trips, demand, period=(100, 2200), trains={"capacity": 600})
    ours, theirs = (
        closed_loop(scenario, name, counts=False, demand_factor=1.08).summary["left_behind"]
        for name in ("journey", "timetable")
    )
    assert ours <= theirs + 1
