"""Single-track working over HTTP, on `tests.formats.metro` with a stop for each platform."""

from datetime import datetime

import pytest
from google.transit import gtfs_realtime_pb2 as pb

from metrompc.models.railway.clock import format_clock
from tests.formats import metro
from tests.service.rig import NETWORK, ok, refusal

BLOCK = {"route_id": "R", "direction_id": 0, "stop_id": "B", "place": "section"}
WORKING = {"kind": "single_track", "route_id": "R", "between": ["D", "A"]}


def at(clock):
    return f"2026-03-04T{clock}+01:00"


@pytest.fixture
def scenario(tmp_path):
    """north6 leaves A at 07:00, and south6 leaves D at 07:07. Each takes 330 s."""
    stops = "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    for km, name in enumerate("ABCD"):
        place = f"{name},{40 + km * metro.DEGREES_PER_KM},-3.7"
        stops += f"{name},{place},1,\n{name}n,{place},0,{name}\n{name}s,{place},0,{name}\n"
    ways = ("north", 0, ["An", "Bn", "Cn", "Dn"]), ("south", 420, ["Ds", "Cs", "Bs", "As"])
    trips = [
        (f"{way}{n}", format_clock(6 * 3600 + 600 * n + later_s), calls)
        for n in range(20)
        for way, later_s, calls in ways
    ]
    rest = '[control]\ncontroller = "timetable"'
    return metro.write_scenario(tmp_path, rest, stops=stops, **metro.service(*trips))


def test_what_if_and_both_feeds_follow_it(api):
    api.step({"time": at("06:56:00")})
    api.order("block", **BLOCK, until=at("07:40:00"))
    api.step({"time": at("06:58:00")})
    assert ok(api.post(f"{NETWORK}/what-if", json=WORKING))["change"]["max_delay_s"] < -1200
    api.order(**WORKING)
    api.step({"time": at("06:59:00")})

    # The train reports from the other direction's platform.
    stamp = int(datetime.fromisoformat(at("07:01:50")).timestamp())
    train = {"trip": {"trip_id": "north6"}, "stop_id": "Bs", "current_status": "STOPPED_AT"}
    header = {"gtfs_realtime_version": "2.0", "timestamp": stamp}
    message = pb.FeedMessage(header=header, entity=[{"id": "1", "vehicle": train}])
    plan = ok(api.post(f"{NETWORK}/gtfs-rt", content=message.SerializeToString()))
    assert "north6" not in {warning["trip_id"] for warning in plan["warnings"]}
    assert {c["trip_id"]: c["wrong_track"] for c in plan["changes"]}["north6"] == [["An", "Dn"]]

    published = pb.FeedMessage.FromString(api.get(f"{NETWORK}/gtfs-rt").content)
    updates = {e.trip_update.trip.trip_id: e.trip_update.stop_time_update for e in published.entity}
    stops = [(s.stop_id, s.stop_time_properties.assigned_stop_id) for s in updates["north6"]]
    assert stops == [("", "Bs"), ("", "Cs"), ("Dn", "")]
    assert updates["north6"][-1].arrival.time < stamp + 300


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"between": ["A", "Z"]}, 'between: route "R" does not call at "Z"'),
        ({"between": ["B", "Bs"]}, 'trains do not run both ways between "B" and "Bs"'),
        ({"route_id": "Q"}, 'no route has the id "Q"'),
    ],
)
def test_a_stretch_that_the_line_lacks_is_refused(api, fields, words):
    assert words in refusal(api.post(f"{NETWORK}/orders", json=WORKING | fields), 422)
