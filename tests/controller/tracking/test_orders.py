import pytest

from metrompc.controller.local import LocalController
from metrompc.controller.step import step
from metrompc.models.messages.orders import Block, Cancel, Hold, Mode, SpeedRestriction, Surge
from tests.networks import (
    DAY,
    at,
    closed_loop,
    codes,
    crossing,
    entry,
    scenario_of,
    service,
    stopped,
    times,
)

pytestmark = pytest.mark.parametrize("name", ["journey", "liu2023", "timetable"])
AT_C = {"route_id": "L", "direction_id": 0, "stop_id": "C"}


def plan_with(name, *orders):
    scenario = crossing().with_control(controller=name)
    plan = step(scenario, None, at(210, stopped("L0", "B", 200)), orders)[1]
    assert plan.source == "optimised"
    return plan


def test_a_held_train_leaves_no_sooner_and_says_why(name):
    plan = plan_with(name, Hold(trip_id="L0", until=DAY.moment(700)))
    assert times(plan, "L0", "B")[1] == 700
    assert entry(plan, "L0", "B").hold_reason == "order"
    assert times(plan, "L1", "B")[0] >= 760


def test_no_train_uses_a_blocked_platform(name):
    plan = plan_with(name, Block(**AT_C, start=DAY.moment(600), until=DAY.moment(1100)))
    used = [time for k in range(4) for time in times(plan, f"L{k}", "C")]
    assert min(used) < 600
    assert not [time for time in used if 600 <= time < 1100]


def test_a_train_waits_at_the_platform_before_a_blocked_section(name):
    plan = plan_with(name, Block(**AT_C, place="section", until=DAY.moment(900)))
    arrival, departure = times(plan, "L0", "C")
    assert arrival < 600
    assert departure == 900


def test_a_speed_restriction_lengthens_the_run(name):
    plan = plan_with(name, SpeedRestriction(**AT_C, max_speed_kmh=18, until=DAY.moment(600)))
    # 1000 m at 5 m/s, and 6.25 s lost in starting and stopping.
    assert times(plan, "L0", "D")[0] - times(plan, "L0", "C")[1] == 207
    assert times(plan, "L3", "D")[0] - times(plan, "L3", "C")[1] <= 130


def test_a_cancelled_trip_is_gone_and_the_next_takes_its_riders(name):
    plan = plan_with(name, Cancel(trip_id="L0"))
    assert plan.cancelled == ["L0"]
    assert "L0" not in {departure.trip_id for departure in plan.departures}
    assert (
        entry(plan, "L1", "B").expected_load > entry(plan_with(name), "L1", "B").expected_load + 150
    )


def test_a_surge_is_expected_on_the_trains(name):
    surge = Surge(stop_id="B", passengers=600, start=DAY.moment(350), until=DAY.moment(400))
    extra = entry(plan_with(name, surge), "L1", "B").expected_load
    assert extra - entry(plan_with(name), "L1", "B").expected_load == pytest.approx(600, abs=200)


def test_lines_can_be_regulated_differently(name):
    plan = plan_with(
        name, Mode(route_id="M", mode="timetable"), Mode(route_id="L", mode="optimised")
    )
    off_timetable = {d.trip_id[0] for d in plan.departures if d.delay_s}
    assert off_timetable == {"L"}


def test_an_order_for_an_unknown_trip_is_reported(name):
    assert ("order_ignored", None) in codes(plan_with(name, Cancel(trip_id="ghost")))


def test_the_plant_obeys_a_cancellation_and_still_gets_everyone_home(name):
    scenario = crossing().with_control(controller=name)
    controller = LocalController(scenario)

    def ask(measurement):
        if DAY.seconds(measurement.time) >= 600:
            controller.orders = [Cancel(trip_id="L1")]
        return controller(measurement)

    run = closed_loop(scenario, name, "noisy", ask=ask)
    assert (run.summary["stranded"], run.summary["violations"]) == (0, 0)
    assert scenario.timetable.find_call("L1", 5) not in run.made.calls


def _run_with(name, order, revoked_s):
    """The order is given at 1200 s. Returns the run's summary and its plans by time."""
    demand = {"AE": 1, "BD": 0.5, "CE": 0.5}
    scenario = scenario_of(service("ABCDE", 26), demand, period=(0, 4800))
    controller, plans = LocalController(scenario.with_control(controller=name)), {}

    def ask(measurement):
        now = DAY.seconds(measurement.time)
        controller.orders = [order] if 1200 <= now < revoked_s else []
        plans[now] = controller(measurement)
        return plans[now]

    return closed_loop(scenario, name, ask=ask).summary, plans


def test_a_revoked_order_lets_the_trains_go_at_the_next_step(name):
    summary, plans = _run_with(name, Hold(trip_id="L4", until=DAY.moment(3000)), revoked_s=1320)
    assert max(departure.delay_s for departure in plans[1200].departures) > 1500
    assert max(departure.delay_s for departure in plans[1320].departures) < 400
    assert (summary["stranded"], summary["left_behind"]) == (0, 0)


def test_a_line_starts_again_after_a_long_closure_of_its_first_stop(name):
    order = Block(route_id="L", direction_id=0, stop_id="A", until=DAY.moment(3900))
    summary, _ = _run_with(name, order, revoked_s=3900)
    assert (summary["stranded"], summary["violations"]) == (0, 0)
