"""The working day as TripUpdates, read back and put to a public validator."""

import shutil

import pytest
from google.transit import gtfs_realtime_pb2 as pb
from gtfs_rt_validator.api import Mode, Request, resolve, validate

from tests.formats.realtime.line import (
    FREQUENCIES,
    STOPS,
    Line,
    calls,
    heading,
    marked,
    stamp,
    standing,
    stops_of,
    trip,
    update,
)

TRIP, STOP = pb.TripDescriptor.ScheduleRelationship, pb.TripUpdate.StopTimeUpdate


def updates(line):
    feed = pb.FeedMessage.FromString(line.published())
    return {(u.trip.trip_id, u.trip.start_time): u for u in (e.trip_update for e in feed.entity)}


def in_brief(one):
    """Its kind, and its stops with those that are skipped in lower case."""
    stops = (
        stop.stop_id.lower() if stop.schedule_relationship == STOP.SKIPPED else stop.stop_id
        for stop in one.stop_time_update
    )
    return TRIP.Name(one.trip.schedule_relationship), "".join(stops)


def errors(line):
    folder = line.path.parent
    (folder / "feed.pb").write_bytes(line.published())
    static = shutil.make_archive(folder / "gtfs", "zip", folder / "feed")
    inputs = resolve(str(folder / "feed.pb"))
    request = Request(mode=Mode.MODERN, gtfs=folder / static, inputs=inputs, at=line.plan.time)
    return validate(request).error_ids()


def test_vehicles_skips_short_turns_and_cancellations_are_published(line):
    line.post(
        "07:02:30",
        heading("U0700", "C", car="v1"),
        update("U0700", *marked("CF")),
        update("U0710", *marked("AB")),
        update(trip("U0720", "CANCELED")),
        update(trip("U0730", "DELETED")),
    )
    found = {trip_id: one for (trip_id, _), one in updates(line).items()}
    assert [in_brief(found[t]) for t in ("U0700", "U0710", "U0720", "U0730")] == [
        ("SCHEDULED", "cDEf"),
        ("SCHEDULED", "abCDEF"),
        ("CANCELED", ""),
        ("DELETED", "a"),
    ]
    assert (found["U0700"].vehicle.id, found["U0710"].HasField("vehicle")) == ("v1", False)
    assert errors(line) == ()


def test_an_extra_is_new_and_another_controller_can_read_it(line, tmp_path):
    line.post("07:01", update(trip("X", "ADDED", route_id="R"), *calls("BCD", "07:07")))
    extra = updates(line)["X", "07:07:00"]
    assert (in_brief(extra), extra.trip.route_id) == (("NEW", "BCD"), "R")
    assert errors(line) == ("E003",)
    other = Line(tmp_path / "other")
    assert stops_of(other.step(other.read(line.published())), "X") == "BCD"


def test_an_early_trains_passed_stop_is_kept_until_its_scheduled_time(line):
    line.post("07:03", heading("U0700", "D"), update("U0700", *calls("CDEF", "07:02:50")))
    early = updates(line)["U0700", ""]
    assert in_brief(early) == ("SCHEDULED", "CDEF")
    assert early.stop_time_update[0].departure.time == stamp("07:02:50")
    assert errors(line) == ()
    line.post("07:04:01", heading("U0700", "D"))
    assert in_brief(updates(line)["U0700", ""]) == ("SCHEDULED", "DEF")


@pytest.mark.parametrize(
    ("exact_times", "start", "kind"), [(0, "07:10:12", "UNSCHEDULED"), (1, "07:10:00", "SCHEDULED")]
)
def test_a_frequency_trip_keeps_the_start_that_its_train_gave(tmp_path, exact_times, start, kind):
    often = f"{FREQUENCIES}T,06:30:00,09:00:00,600,{exact_times}\n"
    line = Line(tmp_path, [("T", "06:00", STOPS)], frequencies=often)
    gone = update(trip("T", "CANCELED", start_time="07:20:00"))
    line.post("07:14", standing(trip("T", start_time=start), "C", car="v"), gone)
    found = updates(line)
    assert (in_brief(found["T", start]), in_brief(found["T", "07:30:00"])[0]) == (
        (kind, "CDEF"),
        kind,
    )
    stops = {stop.schedule_relationship for stop in found["T", start].stop_time_update}
    assert (stops, ("T", "07:20:00") in found) == ({getattr(STOP, kind)}, bool(exact_times))
    assert errors(line) == ()
