"""Which run a train is, and what the feed changes of the working day."""

import pytest

from tests.formats import metro
from tests.formats.realtime.line import (
    FREQUENCIES,
    STOPS,
    Line,
    calls,
    every,
    heading,
    marked,
    next_call,
    stamp,
    standing,
    stops_of,
    trip,
    update,
    warned,
)

NIGHT = [
    *every(10),
    ("U0002", "00:02", STOPS),
    ("U2352", "23:52", STOPS),
    ("U2530", "25:30", STOPS),
]
OFTEN = FREQUENCIES + "T,06:30:00,09:00:00,600,0\n"


def delay_s(plan, trip_id):
    return next(call.delay_s for call in plan.departures if call.trip_id == trip_id)


def often(start, **fields):
    return trip("T", "UNSCHEDULED", start_time=start, **fields)


def test_before_midnight_a_train_may_stand_ready_for_tomorrows_run(tmp_path):
    ready = standing(trip("U0002", start_date="20260305"), "A")
    plan = Line(tmp_path, NIGHT).post("23:58", standing("U2352", "D"), ready)
    assert (next_call(plan, "U0002"), delay_s(plan, "U0002")) == (("A", "00:02:00"), 0)


@pytest.mark.parametrize(
    "day", ["2026-03-04", "2026-03-07", "2026-03-08", "2026-10-31", "2026-11-01"]
)
@pytest.mark.parametrize("trip_id", ["U2530", "other"])
def test_a_run_keeps_its_date_through_midnight_and_both_clock_changes(tmp_path, day, trip_id):
    line, line_of = Line(tmp_path, NIGHT), {"route_id": "R", "direction_id": 0}
    named = trip(trip_id, start_date=day.replace("-", ""), start_time="25:30:00", **line_of)
    plan = line.post(stamp("25:36", day), standing(named, "C"))
    assert (stops_of(plan, trip_id), delay_s(plan, trip_id)) == ("CDEF", 120)


@pytest.mark.parametrize("other_day", ["20260303", "20260305"])
def test_what_is_said_of_another_days_run_leaves_todays_alone(line, other_day):
    def dated(trip_id, kind=None):
        return trip(trip_id, kind, start_date=other_day)

    said = update(dated("U0710", "CANCELED")), update(dated("U0720"), *marked("B"), delay=0)
    plan = line.post("07:05", heading("U0700", "D"), standing(dated("U0700"), "A"), *said)
    assert [stops_of(plan, t) for t in ("U0700", "U0710", "U0720")] == ["DEF", STOPS, STOPS]


def test_an_unknown_id_is_the_trip_that_has_its_start(line):
    named = trip("X991", route_id="R", direction_id=0, start_time="07:00:00", start_date="20260304")
    plan = line.post("07:13", standing(named, "C"))
    assert (delay_s(plan, "X991"), stops_of(plan, "U0700")) == (540, "")


def test_new_yorks_short_ids_are_found_with_no_direction_and_their_own_numbering(tmp_path):
    line = Line(tmp_path, every(10, prefix="WEEKDAY_"))
    short = trip("0700", route_id="R", start_date="20260304")
    skipping = update(short, *calls("CD", "07:05"), *marked("E"))
    gone = update(trip("0710", "CANCELED", route_id="R"))
    plan = line.post("07:05", standing(short, "C", current_stop_sequence=1), skipping, gone)
    assert (stops_of(plan, "0700"), delay_s(plan, "0700")) == ("CDF", 60)
    assert plan.cancelled == ["WEEKDAY_0710"]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("cars", [("v1", "v2"), (None, None)])
def test_of_two_vehicles_on_one_trip_the_newer_wins(line, order, cars):
    both = standing("U0700", "D", "07:05:45", cars[0]), standing("U0700", "A", "07:01:30", cars[1])
    plan = line.post("07:05:50", *both[::order])
    assert (next_call(plan, "U0700"), warned(plan, "duplicate_train")) == (
        ("D", "07:06:00"),
        {"U0700"},
    )


def test_a_vehicle_that_is_named_on_its_next_trip_stays_on_this_one(line):
    coming = update("U0710", *calls(STOPS, "07:14"), car="v")
    plan = line.post("07:10", coming, heading("U0700", "E", car="v"))
    assert {call.trip_id for call in plan.departures if call.vehicle_id} == {"U0700"}
    assert not plan.warnings


def test_a_frequency_trip_may_start_at_any_second_and_each_train_keeps_its_name(tmp_path):
    line = Line(tmp_path, [("T", "06:00", STOPS)], frequencies=OFTEN)
    first, second = often("07:07:40"), often("07:10:12", start_date="20260304")
    assert stops_of(line.post("07:09", heading(first, "B")), "T@07:10:00") == "BCDEF"
    plan = line.post("07:12", heading(second, "B"), heading(first, "D"))
    assert (stops_of(plan, "T@07:10:00"), stops_of(plan, "T@07:10:12")) == ("DEF", "BCDEF")
    plan = line.post(
        "07:13",
        heading(second, "C"),
        update(often("07:20:31") | {"schedule_relationship": "CANCELED"}),
    )
    assert (stops_of(plan, "T@07:10:12"), plan.cancelled) == ("CDEF", ["T@07:20:00"])


def test_frequency_trains_that_give_no_start_are_told_apart_by_where_they_are(tmp_path):
    line = Line(tmp_path, [("T", "06:00", STOPS)], frequencies=OFTEN)
    plan = line.post("07:10:20", heading("T", "B"), heading("T", "F"))
    assert (stops_of(plan, "T@07:10:00"), stops_of(plan, "T@07:00:00")) == ("BCDEF", "F")
    assert not plan.warnings


def test_a_duplicate_is_a_train_of_its_own_and_leaves_the_original_alone(line):
    copy = {"trip_id": "EXTRA", "start_date": "20260304", "start_time": "07:04:00"}
    extra = update(trip("U0700", "DUPLICATED"), trip_properties=copy)
    plan = line.post("07:01", extra, update("U0700", delay=0))
    assert (next_call(plan, "U0700"), next_call(plan, "EXTRA")) == (
        ("B", "07:02:00"),
        ("A", "07:04:00"),
    )
    its_train = heading(trip("EXTRA", "DUPLICATED"), None, current_stop_sequence=2)
    plan = line.post("07:05", extra, its_train, heading("U0700", "D"))
    assert [next_call(plan, t) for t in ("U0700", "EXTRA", "U0710")] == [
        ("D", "07:06:00"),
        ("B", "07:06:00"),
        ("A", "07:10:00"),
    ]


@pytest.mark.parametrize("kind", ["ADDED", "NEW"])
def test_an_added_trip_makes_the_stops_that_it_lists_and_takes_no_other_trips_place(line, kind):
    named = trip("X", kind, route_id="R")
    plan = line.post("07:05", update(named, *calls("BCE", "07:15")))
    assert (stops_of(plan, "X"), next_call(plan, "X")) == ("BCE", ("B", "07:15:00"))
    assert stops_of(line.post("07:06", update("U0700", delay=0)), "X") == "BCE"
    plan = line.post("07:10:30", heading(trip("Y", kind, route_id="R", direction_id=0), "B"))
    assert (stops_of(plan, "Y"), stops_of(plan, "U0710")) == ("BCDEF", STOPS)


@pytest.mark.parametrize("kind", ["CANCELED", "DELETED"])
def test_a_cancelled_trip_leaves_the_plan_until_the_feed_takes_that_back(line, kind):
    off = [update(trip(trip_id, kind)) for trip_id in ("U0700", "U0710", "U0720")]
    plan = line.post("07:01", heading("U0700", "B"), *off)
    assert (plan.cancelled, stops_of(plan, "U0700")) == (["U0700", "U0710", "U0720"], "")
    assert len(line.post("07:02").cancelled) == 3
    plan = line.post("07:03", update("U0710", delay=0))
    assert (plan.cancelled, stops_of(plan, "U0720")) == (["U0700"], STOPS)
    assert stops_of(line.post("07:04", standing("U0700", "C")), "U0700") == "CDEF"


def test_a_stranger_does_not_revive_or_go_down_with_a_cancelled_trip(line):
    stranger = trip("X", route_id="R", direction_id=0)
    line.post("07:00:30", heading(stranger, "B", car="v"))
    plan = line.post("07:02:30", heading(stranger, "C", car="v"), update(trip("U0700", "CANCELED")))
    assert (stops_of(plan, "X"), plan.cancelled) == ("CDEF", ["U0700"])


def test_skipped_stops_are_passed_and_those_at_either_end_shorten_the_trip(line):
    skipping = update("U0700", *marked("ACF"))
    assert stops_of(line.post("06:59:40", standing("U0700", "A"), skipping), "U0700") == "BDE"
    plan = line.post("07:02:30", heading("U0700", "C"), update("U0700", *marked("CF")))
    assert stops_of(plan, "U0700") == "DE"
    plan = line.post("07:04:30", heading("U0700", "D"), update("U0700", *marked("EF")))
    assert stops_of(plan, "U0700") == "D"
    plan = line.post("07:07", heading("U0700", "E"), update("U0700", *marked("EF")))
    assert ({call.trip_id[0] for call in plan.departures}, stops_of(plan, "U0700")) == ({"U"}, "")


def test_a_skip_that_is_taken_back_is_served(line):
    line.post("07:01", update("U0700", *marked("D"), delay=0))
    assert stops_of(line.post("07:03", update("U0700", delay=0)), "U0700") == "CDEF"


def test_only_vehicles_make_a_route_complete(tmp_path):
    tables = metro.service(*every(10), *every(10, "06:33", prefix="S"))
    tables["trips"] = tables["trips"].replace("R,week,S", "S,week,S")
    routes = "route_id,route_short_name,route_type\nR,R,1\nS,S,1\n"
    tables["routes"] = routes
    line = Line(tmp_path, **tables)
    plan = line.post("07:07", update("S0703", delay=0))
    assert (next_call(plan, "U0700")[2:], warned(plan, "trip_dropped")) == (("stale",), set())
    plan = Line(tmp_path, **tables).post("07:07", standing("U0710", "A"))
    assert (next_call(plan, "S0703")[2:], warned(plan, "trip_dropped")) == (("stale",), {"U0700"})


@pytest.mark.parametrize(("stops", "slot"), [("BCDEF", "U0700"), ("BCE", "S0703"), ("BD", "U0700")])
def test_an_unknown_id_takes_a_trip_that_makes_the_stops_listed_for_it(tmp_path, stops, slot):
    line, named = Line(tmp_path, [*every(10), ("S0703", "07:03", "ABCE")]), trip("X", route_id="R")
    plan = line.post("07:02:20", heading(named, "B"), update(named, *calls(stops, "07:03:30")))
    assert (stops_of(plan, "X"), stops_of(plan, slot)) == ("BCE" if "S" in slot else "BCDEF", "")


def test_a_train_with_no_id_gives_up_its_slots_name_to_the_train_that_carries_it(line):
    nameless = heading(trip(None, route_id="R"), "B", car="v")
    assert stops_of(line.post("07:00:30", nameless), "U0700") == "BCDEF"
    plan = line.post("07:01:30", nameless, standing("U0700", "A", car="w"))
    names = {call.vehicle_id: call.trip_id for call in plan.departures if call.vehicle_id}
    assert names == {"v": "extra-R-v", "w": "U0700"}
