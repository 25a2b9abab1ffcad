"""Trains that the timetable lacks, or that are not where it has them.

L0, L1, ... leave A at 100, 400, ... for E, and L0r, L1r, ... leave E at 200, 500, ... for A. Each
later stop is left 140 s on, after a dwell of 40 s.
"""

import pytest

from metrompc.controller.local import LocalController
from metrompc.models.messages.orders import Cancel, Hold
from tests.networks import (
    DAY,
    at,
    codes,
    entry,
    heading,
    scenario_of,
    service,
    stopped,
    times,
    trip,
)

UP, DOWN = ({"route_id": "L", "direction_id": way} for way in (0, 1))
BOTH = pytest.mark.parametrize("name", ["timetable", "journey"])


def line(name="timetable", demand=None, trips=None):
    trips = trips or service("ABCDE", 30) + service("EDCBA", 30, first=200, direction=1)
    scenario = scenario_of(trips, demand, period=(0, 6000))
    return LocalController(scenario.with_control(controller=name))


def trips_in(plan):
    return {call.trip_id for call in plan.departures}


def stops_of(plan, trip_id):
    return "".join(call.stop_id for call in plan.departures if call.trip_id == trip_id)


def complete(time, *reports):
    return at(time, *reports).model_copy(update={"complete": True})


def on_time(time, but=()):
    """Every train of direction 0, as the timetable has it."""
    for k in range(30):
        stop, into = divmod(time - 60 - 300 * k, 140)
        if f"L{k}" not in but and 0 <= stop < 4 + (into < 40):
            since = time - into
            if into < 40:
                yield stopped(f"L{k}", "ABCDE"[stop], since)
            else:
                yield heading(f"L{k}", "ABCDE"[stop + 1], since + 40)


def test_an_unknown_id_takes_the_nearest_free_slot_and_keeps_its_name():
    plan = line()(at(170, heading("X", "B", 130, vehicle_id="v", **UP)))
    call = entry(plan, "X", "B")
    assert (call.vehicle_id, call.route_id, call.direction_id) == ("v", "L", 0)
    # It left 30 s after L0's time, and makes up 20 s on the run and the rest at the stop.
    assert (times(plan, "X", "B"), call.run_s, call.stale) == ((210, 240), 100, False)
    assert "L0" not in trips_in(plan)
    assert codes(plan) == {("stale_train", "L0r")}


def test_a_train_with_no_trip_id_goes_by_its_slots_id_or_gets_one():
    first, second = (heading(None, "B", t, vehicle_id=f"v{t}", **UP) for t in (105, 165))
    plan = line(trips=service("ABCDE", 3, every=1200))(at(170, second, first))
    names = {call.vehicle_id: call.trip_id for call in plan.departures if call.vehicle_id}
    assert names == {"v105": "L0", "v165": "extra-L-0-000245"}
    assert times(plan, names["v165"], "B")[0] == times(plan, "L0", "B")[1] + 60


def test_a_start_time_or_the_end_of_an_id_outweighs_the_position():
    late = {"stop": "B", "since": 390}
    plan = line()(at(420, heading("X", **late, start_time="00:01:40", **UP)))
    assert ("L0" in trips_in(plan), "L1" in trips_in(plan)) == (False, True)
    long_ids = [trip(f"SAT_{k}_N", "ABCDE", 100 + 300 * k) for k in range(3)]
    plan = line(trips=long_ids)(at(420, heading("0_N", **late)))
    assert trips_in(plan) == {"0_N", "SAT_1_N", "SAT_2_N"}


@BOTH
@pytest.mark.parametrize(("trip_id", "delay_s"), [("L22", -3600), ("L0", 3000)])
def test_a_train_far_from_the_slot_of_its_id_runs_where_it_is(name, trip_id, delay_s):
    ask = line(name)
    ask.orders = [Hold(trip_id=trip_id, stop_id="D", until=DAY.moment(3560))]
    plan = ask(at(3150, *on_time(3150, but={"L10"}), heading(trip_id, "B", 3100)))
    assert times(plan, trip_id, "B")[1] == pytest.approx(3240, abs=45)
    assert entry(plan, trip_id, "B").delay_s == pytest.approx(delay_s, abs=45)
    assert times(plan, trip_id, "D")[1] == 3560
    assert "L10" not in trips_in(plan)


def test_a_timetabled_train_keeps_its_times_when_a_stranger_has_taken_its_slot():
    ask = line()
    ask(at(330, heading("X", "B", 300, vehicle_id="x", **UP)))
    plan = ask(at(450, heading("X", "B", 300, vehicle_id="x", **UP), heading("L1", "B", 400)))
    assert times(plan, "L1", "B")[0] == times(plan, "X", "B")[1] + 60
    assert (entry(plan, "L1", "E").delay_s < 120, entry(plan, "L2", "B").delay_s) == (True, 0)


def test_a_cancellation_finds_a_train_by_the_id_that_it_reports():
    ask, report = line(), heading("X", "B", 100, vehicle_id="v", **UP)
    ask(at(120, report))
    ask.orders = [Cancel(trip_id="X")]
    plan = ask(at(150, report))
    assert (plan.cancelled, {"X", "L0"} & trips_in(plan)) == (["X"], set())


def test_a_trip_with_no_train_is_dropped_after_a_grace_and_comes_back_with_it():
    ask = line()
    plans = {t: ask(complete(t, *on_time(t, but={"L2"}))) for t in range(600, 1000, 60)}
    # L2 should have left at 700 s.
    assert [t for t, plan in plans.items() if "L2" in trips_in(plan)] == [600, 660, 720, 780, 840]
    assert ("trip_dropped", "L2") in codes(plans[900])
    assert not any(call.stale for call in plans[840].departures)
    back = ask(complete(1020, *on_time(1020, but={"L2"}), stopped("L2", "C", 1000)))
    assert (stops_of(back, "L2"), entry(back, "L2", "C").stale) == ("CDE", False)


def test_without_complete_or_on_another_route_a_missing_trip_is_predicted():
    for claim in (False, ["M"]):
        measurement = at(960, *on_time(960, but={"L2"})).model_copy(update={"complete": claim})
        assert entry(line()(measurement), "L2", "D").stale


def test_the_gap_of_a_dropped_trip_is_regulated():
    def leaves_g(*missing):
        ask = line("journey", {"GH": 0.5}, service("ABCDEFGH", 30))
        ahead = [heading("L0", "H", 940), heading("L1", "E", 820), heading("L2", "C", 840)]
        plan = ask(complete(945, *(train for train in ahead if train.trip_id not in missing)))
        assert trips_in(plan).isdisjoint(missing)
        return times(plan, "L1", "G")[1]

    # With L2 gone, the train ahead stays on for people who would otherwise wait for L3.
    assert leaves_g("L2") > leaves_g() + 30


def test_one_lost_report_drops_nothing_and_a_train_that_stays_lost_is_dropped():
    ask = line(demand={"AE": 1})
    ask(complete(120, heading("L0", "B", 100)))
    assert entry(ask(complete(240)), "L0", "C").stale
    assert "L0" not in trips_in(ask(complete(360)))
    # Its 100 riders wait at the stop where it was last thought to be, with 260 more at A.
    assert ask.state.memory.crowds.queues.sum() == pytest.approx(360)


@BOTH
@pytest.mark.parametrize("new_id", ["L0", "other", None, "L0r"])
def test_a_train_that_turns_short_is_followed_and_its_riders_are_put_on_the_platform(name, new_id):
    ask = line(name, {"AE": 1})
    ask(at(300, heading("L0", "C", 240, vehicle_id="v", **UP)))
    plan = ask(at(520, heading(new_id, "B", 490, vehicle_id="v", **DOWN)))
    turned = [call for call in plan.departures if call.vehicle_id == "v"]
    assert [(call.stop_id, call.direction_id) for call in turned] == [("B", 1), ("A", 1)]
    assert {call.trip_id for call in turned} == {new_id or "L0r"}
    assert ("trip_cut_short", "L0") in codes(plan)
    crowds = ask.state.memory.crowds
    at_c = crowds.platforms.index(("C", (("L", 0),)))
    assert (crowds.queues[at_c].sum(), turned[0].expected_load) == (pytest.approx(100), 0)


def test_a_train_that_takes_its_next_trip_at_the_terminus_has_finished_the_last():
    ask = line(demand={"AE": 1})
    ask(at(560, heading("L0", "E", 520, vehicle_id="v")))
    plan = ask(at(700, heading("L2r", "E", 690, vehicle_id="v")))
    assert not {code for code, trip_id in codes(plan) if trip_id == "L0"}
    assert (entry(plan, "L2r", "E").vehicle_id, times(plan, "L2r", "E")) == ("v", (760, 800))
    assert "L0" not in trips_in(plan)


def test_a_new_id_on_the_same_way_keeps_the_riders_aboard():
    ask = line(demand={"AE": 1})
    ask(at(120, heading("L0", "B", 100, vehicle_id="v")))
    plan = ask(at(260, heading("new", "C", 240, vehicle_id="v")))
    assert (entry(plan, "new", "C").expected_load, "L0" in trips_in(plan)) == (100, False)


def test_a_stranger_that_takes_the_other_branch_is_followed_there():
    trips = service("ABCD", 9, every=600) + [trip(f"Y{k}", "ABEF", 400 + 600 * k) for k in range(9)]
    ask = line(trips=trips)
    assert stops_of(ask(at(120, heading("X", "B", 100, vehicle_id="v", **UP))), "X") == "BCD"
    assert stops_of(ask(at(260, heading("X", "E", 240, vehicle_id="v", **UP))), "X") == "EF"


@BOTH
def test_a_stalled_train_is_named_and_keeps_its_follower_out_until_the_next_step(name):
    ask = line(name, {"AE": 0.2})
    for now in range(360, 961, 120):
        behind = [stopped("L1", "B", 500)] * (now > 500)
        plan = ask(at(now, stopped("L0", "C", 340), *behind))
        stalled = {trip_id for code, trip_id in codes(plan) if code == "train_stalled"}
        assert stalled == ({"L0"} if now > 340 + 300 else set())
    assert times(plan, "L0", "C")[1] == 960
    assert times(plan, "L1", "C")[0] >= 960 + 120 + 60
    assert entry(plan, "L1", "B").hold_reason in ("train_ahead", "overdue")


def test_a_layover_or_a_hold_is_no_stall():
    ask = line()
    ask.orders = [Hold(trip_id="L0", until=DAY.moment(1500))]
    for now in range(360, 1200, 120):
        plan = ask(at(now, stopped("L0", "C", 340), stopped("L5r", "E", 300)))
        assert "train_stalled" not in {code for code, _ in codes(plan)}


def test_a_very_late_train_loses_its_turn_at_a_junction():
    trips = service("ACD", 9, every=600) + service("BCD", 9, first=400, every=600, route="M")

    def first_at_c(now):
        plan = line(trips=trips)(at(now, stopped("L0", "A", 60), heading("M0", "C", 400)))
        return next(call.trip_id for call in plan.departures if call.stop_id == "C")

    assert (first_at_c(450), first_at_c(1100)) == ("L0", "M0")
