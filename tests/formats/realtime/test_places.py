"""Where a train is, and whether to believe the feed."""

import pytest

from tests.formats import metro
from tests.formats.realtime.line import (
    Line,
    calls,
    every,
    heading,
    marked,
    message,
    next_call,
    stamp,
    standing,
    stops_of,
    trip,
    update,
    warned,
)


def places(measurement):
    return {t.trip_id: (t.status.split("_")[0], t.stop_id) for t in measurement.trains}


def late(stop, delay_s):
    return {"stop_id": stop, "arrival": {"delay": delay_s}}


@pytest.mark.parametrize("seen_before", [True, False])
@pytest.mark.parametrize(
    ("stops", "fields"),
    [
        (calls("DEF", "07:16"), {}),
        (calls("DEF", "07:16"), {"delay": 600}),
        ([late("D", 600)], {}),
        ([{"stop_sequence": 4, "departure": {"delay": 600}}], {}),
    ],
)
def test_a_delay_says_nothing_of_the_stops_before_it(line, seen_before, stops, fields):
    if seen_before:
        line.post("07:04:30", update("U0700", *calls("DEF", "07:06")))
    plan = line.post("07:10:30", update("U0700", *stops, **fields))
    assert (stops_of(plan, "U0700"), warned(plan, "impossible_jump")) == ("DEF", set())


def test_a_growing_delay_of_the_whole_trip_does_not_move_the_train_back(line):
    line.post("07:04:30", update("U0700", delay=0))
    for clock, delay_s in (("07:06", 300), ("07:12", 660), ("07:20", 1200)):
        plan = line.post(clock, update("U0700", delay=delay_s))
        assert (stops_of(plan, "U0700"), next_call(plan, "U0700")[2:]) == ("DEF", ())


def test_an_update_for_a_later_stop_does_not_carry_the_train_there(line):
    read = line.read(
        message("07:01", update("U0700", late("E", 60)), update("U0710", late("E", 0)))
    )
    assert places(read) == {"U0700": ("in", "B")}


def test_no_data_ends_a_delay_and_a_skipped_stop_does_not(line):
    def at_0709(*later):
        return places(line.read(message("07:09", update("U0700", late("B", 120), *later))))

    assert at_0709(*marked("C")) == {"U0700": ("in", "E")}
    assert at_0709(*marked("C", "NO_DATA")) == {}
    assert at_0709(*marked("C", "NO_DATA"), late("D", 200)) == {"U0700": ("stopped", "D")}


def test_an_absent_field_is_not_zero(tmp_path):
    from_zero = "".join(f"Z,07:0{2 * n}:00,07:0{2 * n}:00,{s},{n}\n" for n, s in enumerate("ABC"))
    header = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
    line = Line(tmp_path, [("Z", "07:00", "ABC")], stop_times=header + from_zero)
    (report,) = line.read(message("07:01", heading("Z", None))).trains
    assert (report.stop_id, report.load, report.direction_id) == ("(none)", None, None)
    empty = update("Z", {"stop_id": "B", "arrival": {"uncertainty": 30}})
    assert places(line.read(message("07:01", empty))) == {}
    no_direction = heading(trip(None, route_id="R", start_time="07:00:00"), "B")
    assert "Z" not in places(line.read(message("07:01", no_direction)))


def test_a_train_at_a_spare_platform_is_at_that_station(line):
    plan = line.post("07:07", standing("U0700", "C2"))
    assert (next_call(plan, "U0700"), plan.warnings) == (("C", "07:07:00"), [])


def test_a_position_holds_for_its_own_timestamp(line):
    plan = line.post("07:08", standing("U0700", "C", seen="07:06:10"))
    call = next(call for call in plan.departures if call.trip_id == "U0700")
    assert (call.stop_id, call.arrival.timestamp()) == ("C", stamp("07:06:10"))


def test_a_train_that_is_first_seen_late_has_not_stalled(line):
    assert not warned(line.post("07:12", standing("U0700", "C")), "train_stalled")


@pytest.mark.parametrize("report", [standing, heading])
def test_a_train_that_is_still_listed_is_still_there(line, report):
    for clock in ("07:03:50", "07:07:50", "07:13:50"):
        plan = line.post(clock, report("U0700", "C", seen="07:03:30"))
    assert (stops_of(plan, "U0700"), plan.feed) == ("CDEF", "live")
    assert warned(plan, "train_stalled") == {"U0700"}


@pytest.mark.parametrize("seen_before", [True, False])
@pytest.mark.parametrize("report", [standing, heading])
def test_a_follower_at_or_beyond_it_shows_a_dead_radio(line, report, seen_before):
    silent = report("U0700", "C", seen="07:03:30")
    if seen_before:
        line.post("07:03:50", silent)
        queued = line.post("07:12:30", silent, heading("U0710", "C"))
        assert (stops_of(queued, "U0700"), warned(queued, "stale_train")) == ("CDEF", set())
    for clock, follower in (("07:13:50", standing("U0710", "C")), ("07:15", heading("U0710", "D"))):
        plan = line.post(clock, silent, follower)
        assert (warned(plan, "stale_train"), warned(plan, "train_stalled")) == ({"U0700"}, set())
        assert all(call.stale for call in plan.departures if call.trip_id == "U0700")
    assert next(call.delay_s for call in plan.departures if call.trip_id == "U0710") < 120


def test_neither_a_slow_leader_nor_a_train_on_the_other_platform_is_a_follower(line):
    ahead, siding = standing("U0650", "D"), standing("U0700", "C2", seen="07:03:30")
    assert not warned(line.post("07:08", ahead, standing("U0700", "C", "07:03:30")), "stale_train")
    assert not warned(line.post("07:15", siding, heading("U0710", "D")), "stale_train") - {"U0650"}


def test_a_layover_at_a_terminus_is_no_stall(line):
    for clock in ("06:50", "06:58", "07:08"):
        plan = line.post(clock, standing("U0710", "A", seen="06:49"))
        assert (stops_of(plan, "U0710"), warned(plan, "train_stalled")) == ("ABCDEF", set())
        assert next_call(plan, "U0710")[1] >= "07:09:00"


def test_joined_messages_take_the_newest_time_and_keep_their_own(line):
    new, old = message("07:05", heading("U0700", "D")), message("07:04", standing("U0650", "F"))
    ancient = message("06:55", heading("U0640", "F"))
    for bodies in ([new + old + ancient], [ancient + old + new], [new, old, ancient]):
        read = line.read(*bodies)
        assert read.time.timestamp() == stamp("07:05")
        seen = {t.trip_id: t.seen_at and t.seen_at.timestamp() for t in read.trains}
        assert seen == {"U0700": None, "U0650": stamp("07:04")}


def test_an_update_that_has_measured_the_train_since_outranks_its_position(line):
    old, gone_on = standing("U0700", "B", seen="07:01:30"), calls("CDEF", "07:04")
    guessed, measured = update("U0700", *gone_on), update("U0700", *gone_on, seen="07:04:20")
    assert places(line.read(message("07:04:30", old, guessed))) == {"U0700": ("stopped", "B")}
    assert places(line.read(message("07:04:30", old, measured))) == {"U0700": ("in", "D")}


@pytest.mark.parametrize("report", [heading, standing])
@pytest.mark.parametrize("stamped", [None, "07:04"])
def test_a_feed_whose_trains_all_freeze_is_stale_and_drops_no_trip(tmp_path, report, stamped):
    line = Line(tmp_path, every(2))
    ids = ("U0656", "U0658", "U0700", "U0702")
    trains = [report(trip_id, stop, stamped) for trip_id, stop in zip(ids, "EDCB", strict=True)]
    assert line.post("07:04", *trains).feed == "live"
    for minute in (6, 8, 10, 24, 45, 59):
        plan = line.post(f"07:{minute:02}", *trains)
        assert not warned(plan, "trip_dropped")
        assert plan.feed == "stale" or minute < 10


def test_a_feed_that_loses_most_trains_is_stale_and_drops_no_trip(tmp_path):
    line = Line(tmp_path, every(1))
    trains = [heading(f"U070{8 - n}", "BBCCDD"[n]) for n in range(6)]
    assert line.post("07:08:20", *trains).feed == "live"
    for clock, stop in (("07:09", "B"), ("07:11:40", "C")):
        plan = line.post(clock, heading("U0708", stop))
        assert (plan.feed, warned(plan, "trip_dropped")) == ("stale", set())
    assert next_call(plan, "U0707")[2:] == ("stale",)
    assert next_call(plan, "U0708")[2:] == ()
    # Long after the lost trains would have ended their trips, one train still shows nothing.
    for minute in range(14, 38, 4):
        plan = line.post(f"07:{minute}:20", heading(f"U07{minute}", "B"))
        assert (plan.feed, warned(plan, "trip_dropped")) == ("stale", set())
    back = [heading(f"U07{40 - n}", "BBCCDDEEFF"[n]) for n in range(10)]
    assert line.post("07:40:20", *back).feed == "live"


def test_a_train_at_a_stop_that_is_closed_to_passengers_is_heading_for_the_next(tmp_path):
    rows = metro.calls("U0700", "07:00", "ABCDEF").splitlines()
    types = ("1,1", ",", "1,1", ",", ",", ",")
    stop_times = metro.STOP_TIMES.replace("\n", ",pickup_type,drop_off_type\n")
    stop_times += "".join(f"{row},{pair}\n" for row, pair in zip(rows, types, strict=True))
    line = Line(tmp_path, [("U0700", "07:00", "AB")], stop_times=stop_times)
    by_start = trip(None, route_id="R", direction_id=0, start_time="07:00:00")
    for clock, entity, stop in [
        ("07:00", standing(by_start, "A"), "B"),
        ("07:04", heading("U0700", None, current_stop_sequence=3), "D"),
        ("07:07", update("U0700", late("C", 200)), "D"),
    ]:
        assert places(line.read(message(clock, entity))) == {"U0700": ("in", stop)}


def test_a_prediction_is_no_sign_of_a_dead_radio(line):
    plan = line.post("07:15", standing("U0700", "C", seen="07:03:30"), update("U0710", delay=0))
    assert (stops_of(plan, "U0700"), warned(plan, "stale_train")) == ("CDEF", set())


def test_an_update_for_a_stop_that_comes_twice_means_the_visit_that_fits(tmp_path):
    line = Line(tmp_path, [("O", "07:00", "ABCDA")])
    for clock, stops, leaves, number in (
        ("07:00:50", "AB", "07:01", 1),
        ("07:08", "A", "07:09", 5),
    ):
        (report,) = line.read(message(clock, update("O", *calls(stops, leaves)))).trains
        assert (report.stop_id, report.stop_sequence) == ("A", number)
