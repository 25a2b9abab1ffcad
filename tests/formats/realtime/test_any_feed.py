"""Random feeds, with every field absent, right or wrong."""

import random
from collections import Counter

import pytest
from google.transit import gtfs_realtime_pb2 as pb

from tests.formats.realtime.line import FREQUENCIES, STOPS, Line, every, stamp

RUNS = [*every(10), ("T", "06:00", "ABCD"), ("D0703", "07:03", "FEDCBA"), ("O", "07:06", "ABCA")]
KINDS = [None] * 12 + list(pb.TripDescriptor.ScheduleRelationship.keys())


def entity(pick, now):
    def maybe(*values):
        return pick([None, *values])

    def stop_id():
        return pick([*STOPS * 3, "C2", "PC", "nowhere", None])

    def event():
        return maybe({"time": now + pick(range(-300, 900))}, {"delay": pick([-200, 0, 90, 900])})

    def stop(name):
        kind = pick([None] * 5 + ["SKIPPED", "NO_DATA"])
        return {
            "stop_id": name,
            "arrival": event(),
            "departure": event(),
            "schedule_relationship": kind,
        }

    start = maybe("07:00:00", "07:10:12", "7:04:00", "99:00:00", "soon")
    about = {
        "trip": {
            "trip_id": maybe("U0700", "U0710", "U0720", "T", "D0703", "O", "X", "Y"),
            "route_id": maybe("R", "R", "bus"),
            "direction_id": maybe(None, 0, 1, 7),
            "start_time": start,
            "start_date": maybe(None, "20260304", "20260304", "20260305", "00010101"),
            "schedule_relationship": pick(KINDS),
        },
        "vehicle": maybe({"id": pick("uvw")}),
        "timestamp": maybe(now, now - 100, now - 900, now + 500, now * 1000),
    }
    if pick([True, False]):
        place = {"latitude": 40 + pick(range(-9, 60)) / 1000, "longitude": -74}
        where = {
            "stop_id": stop_id(),
            "current_stop_sequence": maybe(0, 2, 4),
            "position": maybe(place),
        }
        return {"vehicle": about | where | {"current_status": pick([0, 1, 2])}}
    names = pick([STOPS[pick(range(6)) :], STOPS[: pick(range(6))], [stop_id(), stop_id()]])
    copy = maybe({"trip_id": maybe("X", "U0710"), "start_time": start})
    said = {"stop_time_update": map(stop, names), "delay": maybe(0, 400), "trip_properties": copy}
    return {"trip_update": about | said}


def feed_at_random(line, seed):
    pick, line.state = random.Random(seed).choice, None
    for now in range(stamp("07:00"), stamp("07:25"), 150):
        plan = line.post(now, *(entity(pick, now) for _ in range(pick(range(8)))))
        assert (plan.source, plan.detail) == ("optimised", None)
        assert max(Counter((c.trip_id, c.stop_sequence) for c in plan.departures).values()) == 1
        published = pb.FeedMessage.FromString(line.published()).entity
        assert len({one.id for one in published}) == len(published)
        yield plan


@pytest.mark.parametrize("seed", range(6))
def test_any_feed_gets_a_plan_that_names_each_call_once_and_can_be_published(tmp_path, seed):
    line = Line(tmp_path, RUNS, frequencies=FREQUENCIES + "T,06:32:00,09:00:00,600,0\n")
    assert len(list(feed_at_random(line, seed))) == 10
