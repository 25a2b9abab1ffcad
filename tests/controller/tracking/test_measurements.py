from pathlib import Path

import pytest

from metrompc.controller.local import LocalController
from metrompc.controller.state import State
from metrompc.controller.step import step
from metrompc.models.errors import InputError
from tests.networks import (
    DAY,
    at,
    codes,
    crossing,
    entry,
    heading,
    scenario_of,
    service,
    stopped,
    times,
    waiting,
)

EVERY_CONTROLLER = pytest.mark.parametrize("name", ["journey", "liu2023", "headway", "timetable"])


def line(name="timetable", demand=None):
    """Trains leave A at 100, 400, ...; each later stop 140 s on, after a dwell of 40 s."""
    scenario = scenario_of(service("ABCDE", 8), demand, period=(0, 3000))
    return LocalController(scenario.with_control(controller=name))


def test_the_timetable_controller_hurries_a_late_train_until_it_is_on_time():
    plan = line()(at(170, heading("L0", "B", 160)))
    assert [times(plan, "L0", stop) for stop in "BCD"] == [(240, 260), (340, 380), (480, 520)]
    assert entry(plan, "L0", "B").delay_s == 20


@EVERY_CONTROLLER
def test_a_train_twenty_minutes_late_still_gets_a_plan(name):
    ask = LocalController(crossing().with_control(controller=name))
    plan = ask(at(1440, stopped("L0", "B", 1400)))
    assert plan.source == "optimised"
    assert times(plan, "L0", "B")[1] >= 1440
    assert times(plan, "L1", "B")[0] >= times(plan, "L0", "B")[1] + 60


@EVERY_CONTROLLER
def test_trains_already_closer_than_the_headway_still_get_a_plan(name):
    ask = LocalController(crossing().with_control(controller=name))
    plan = ask(at(520, heading("L0", "C", 500), stopped("L1", "B", 510)))
    assert plan.source == "optimised"
    assert times(plan, "L1", "C")[0] >= times(plan, "L0", "C")[1] + 60


def test_a_missing_train_is_predicted_and_marked_stale():
    ask = line()
    ask(at(120, heading("L0", "B", 100)))
    plan = ask(at(420, heading("L1", "B", 400)))
    assert codes(plan) == {("stale_train", "L0")}
    assert [d.stop_id for d in plan.departures if d.trip_id == "L0" and d.stale] == ["D", "E"]


def test_a_train_that_ends_its_trip_at_the_moment_of_the_measurement_is_not_missed():
    ask = line()
    ask(at(640, stopped("L0", "E", 620), stopped("L1", "B", 500)))
    assert ("stale_train", "L0") not in codes(ask(at(660, heading("L1", "C", 645))))


def test_a_train_that_turns_up_behind_its_prediction_is_believed():
    ask = line()
    ask(at(120, heading("L0", "B", 100)))
    ask(at(300))
    plan = ask(at(320, stopped("L0", "B", 200)))
    assert not plan.warnings
    assert times(plan, "L0", "B") == (200, 320)


def test_an_empty_feed_and_a_frozen_one_are_named():
    assert line()(at(0)).feed == "live"
    assert line()(at(200)).feed == "empty"
    old = [heading("L0", "E", 520), heading("L1", "C", 540), stopped("L2", "A", 660)]
    plan = line()(at(1100, *old))
    assert plan.feed == "stale"
    assert times(plan, "L3", "B") == (1100, 1140)


@pytest.mark.parametrize(
    ("report", "code"),
    [
        (stopped("ghost", "B", 0), "unknown_trip"),
        (stopped("L1", "Z", 0), "unknown_stop"),
        (stopped("L1", "A", 0, stop_sequence=4), "unknown_stop"),
        (stopped("L0", "C", 150), "duplicate_train"),
        (waiting("Z", 5), "unknown_platform"),
    ],
)
def test_a_bad_report_is_set_aside_and_the_rest_is_used(report, code):
    plan = line()(at(170, heading("L0", "B", 160), report))
    assert [warning.code for warning in plan.warnings] == [code]
    assert times(plan, "L0", "B") == (240, 260)


@pytest.mark.parametrize("report", [stopped("L0", "E", 125), stopped("L0", "A", 60)])
def test_a_train_cannot_leap_ahead_or_go_back(report):
    ask = line()
    ask(at(120, heading("L0", "B", 100)))
    plan = ask(at(130, report))
    assert ("impossible_jump", "L0") in codes(plan)
    assert times(plan, "L0", "B") == (200, 240)


def test_a_time_in_the_future_is_ignored_but_the_position_is_not():
    plan = line()(at(210, stopped("L0", "B", 900)))
    assert codes(plan) == {("impossible_time", "L0")}
    assert times(plan, "L0", "B") == (200, 240)


@EVERY_CONTROLLER
def test_a_train_that_has_passed_another_is_planned_ahead_of_it(name):
    ask = line(name, {"AE": 0.5})
    reports = (stopped("L0", "B", 200), heading("L1", "C", 540))
    plan = ask(at(560, *reports))
    assert (plan.source, codes(plan)) == ("optimised", {("out_of_order", "L1")})
    assert times(plan, "L0", "D")[0] >= times(plan, "L1", "D")[1] + 60
    assert not ask(at(570, *reports)).warnings


def test_a_count_above_capacity_is_accepted_as_a_full_train():
    plan = line()(at(120, heading("L0", "B", 100, load=9000)))
    assert codes(plan) == {("over_capacity", "L0")}
    # With no forecast, a quarter are taken to be bound for each of the four stops ahead.
    assert entry(plan, "L0", "B").expected_load == 1500 * 3 / 4


def test_a_stop_visited_twice_is_settled_by_its_sequence():
    ask = LocalController(scenario_of(service("ABCAD", 1)).with_control(controller="timetable"))
    plan = ask(at(490, stopped("L0", "A", 480, stop_sequence=4)))
    assert [d.stop_sequence for d in plan.departures] == [4, 5]


def test_a_count_pulls_the_estimate_halfway_and_a_late_one_is_brought_up_to_date():
    def queue(*reports):
        ask = line(demand={"AE": 1})
        ask(at(80, *reports))
        return ask.state.memory.crowds.queues.sum()

    assert queue() == pytest.approx(80)
    assert queue(waiting("A", 120)) == pytest.approx(100)
    assert queue(waiting("A", 90, counted_at=DAY.moment(50))) == pytest.approx(100)


def test_a_late_count_of_people_who_have_since_left_is_not_used():
    ask = line(demand={"AE": 1})
    ask(at(130, heading("L0", "B", 100), waiting("A", 500, counted_at=DAY.moment(90))))
    assert ask.state.memory.crowds.queues.sum() == pytest.approx(30)


def test_an_older_measurement_cannot_rewind_the_state():
    ask = line()
    ask(at(200))
    with pytest.raises(InputError, match="older than the last step"):
        ask(at(100))


def test_a_stored_state_gives_the_same_next_plan_and_is_not_changed_by_a_step():
    scenario = crossing()
    state, _ = step(scenario, None, at(400, stopped("L0", "C", 350, load=200)))
    stored = state.to_bytes()
    later = at(520, heading("L0", "D", 450), waiting("B", 77))
    assert (
        step(scenario, state, later)[1]
        == step(scenario, State.from_bytes(stored, scenario), later)[1]
    )
    assert step(scenario, state, later)[1].step == 2
    assert (
        State.from_bytes(stored, scenario).memory.crowds.queues == state.memory.crowds.queues
    ).all()


def test_a_state_stored_in_format_1_is_carried_on():
    # Stored at 400 s, after a count of 850 at A, where the forecast alone would have 450.
    stored = State.from_bytes(
        (Path(__file__).parent / "state-format-1.npz").read_bytes(), crossing()
    )
    state, plan = step(crossing().with_control(controller="timetable"), stored, at(400))
    assert plan.step == 2
    assert state.memory.crowds.queues.sum() == pytest.approx(stored.memory.crowds.queues.sum())
    assert state.memory.crowds.queues.sum() > 850


def test_a_damaged_state_is_refused():
    with pytest.raises(InputError, match="damaged"):
        State.from_bytes(b"not an archive", crossing())
