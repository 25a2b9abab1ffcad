"""GTFS-Realtime in and out."""

from datetime import datetime

import pytest
from google.transit import gtfs_realtime_pb2 as pb
from gtfs_rt_validator.api import Mode, Request, resolve, validate

from metrompc.models.railway.clock import parse_clock
from tests.service import tiny
from tests.service.agency import serving
from tests.service.rig import NETWORK, eventually, ok, refusal
from tests.service.tiny import AT_0710, at, call, moment, seen, standing, warned

FEED = f"{NETWORK}/gtfs-rt"


def stamp(clock):
    return int(moment(clock).timestamp())


def feed(clock, *entities, **header):
    return pb.FeedMessage(
        header={"gtfs_realtime_version": "2.0", "timestamp": stamp(clock)} | header,
        entity=[{"id": str(number), **entity} for number, entity in enumerate(entities)],
    ).SerializeToString()


def vehicle(trip, **fields):
    return {"vehicle": {"trip": {"trip_id": trip} if isinstance(trip, str) else trip, **fields}}


def update(trip_id, *stops, **fields):
    return {"trip_update": {"trip": {"trip_id": trip_id}, "stop_time_update": stops, **fields}}


def understood(api):
    """The last measurement's trains."""
    return {
        train["trip_id"]: (train["status"], train["stop_id"], train["since"], train["load"])
        for train in api.history()[-1]["measurement"]["trains"]
    }


def test_vehicle_positions_make_a_step(api):
    message = feed(
        "07:14",
        vehicle(
            "R0710", current_stop_sequence=2, current_status="STOPPED_AT", occupancy_percentage=80
        ),
        vehicle({"route_id": "R", "direction_id": 0, "start_time": "07:05:00"}, stop_id="D"),
        vehicle("R0715", stop_id="A", current_stop_sequence=0, current_status="INCOMING_AT"),
        vehicle("R0700", stop_id="B", timestamp=stamp("03:02")),
        vehicle({"trip_id": "R0720", "schedule_relationship": "CANCELED"}, stop_id="A"),
        vehicle({"trip_id": "R0725", "start_date": "20260210"}, stop_id="A"),
        vehicle("R0730", position={"latitude": 41, "longitude": 116}),
        {"vehicle": {"vehicle": {"id": "in the depot"}}},
    )
    plan = ok(api.post(FEED, content=message))
    assert understood(api) == {
        "R0710": ("stopped_at", "B", None, 400),
        "R0705": ("in_transit_to", "D", None, None),
        "R0715": ("in_transit_to", "A", None, None),
        "R0725": ("in_transit_to", "A", None, None),
        "R0730": ("in_transit_to", "(none)", None, None),
    }
    assert warned(plan) == {("unknown_trip", "R0725@2026-02-10"), ("unknown_stop", "R0730")}
    assert (plan["time"], call(plan, "R0710", "B")["departure"]) == (at("07:14"), at("07:14"))
    assert ok(api.post(FEED, content=message)) == plan


def test_a_vehicle_that_names_no_stop_is_placed_by_its_coordinates(api):
    # B is at 40.0135 degrees north and C at 40.0270. A thousandth of a degree is 111 m.
    latitudes = {"R0705": 40.0290, "R0710": 40.0140, "R0715": float("nan")}
    trains = (vehicle(t, position={"latitude": n, "longitude": 116}) for t, n in latitudes.items())
    assert warned(ok(api.post(FEED, content=feed("07:12:30", *trains)))) == {
        ("unknown_stop", "R0715")
    }
    assert understood(api)["R0705"][:2] == ("in_transit_to", "D")
    assert understood(api)["R0710"][:2] == ("stopped_at", "B")


def test_the_hour_that_the_clocks_repeat_is_no_different(serve, scenario):
    agency = scenario.parent / "gtfs/agency.txt"
    agency.write_text(agency.read_text().replace("Asia/Shanghai", "Europe/Madrid"))
    api, first = serve(), int(datetime.fromisoformat("2026-10-25T02:30+02:00").timestamp())
    ok(api.post(FEED, content=feed("00:00", timestamp=first)))
    assert api.post(FEED, content=feed("00:00", vehicle("x"), timestamp=first)).status_code == 409
    again = ok(api.post(FEED, content=feed("00:00", timestamp=first + 3600)))
    assert (again["step"], again["time"]) == (2, "2026-10-25T02:30:00+01:00")


def test_trip_updates_place_each_train_by_its_delay(api):
    times = {"arrival": {"time": stamp("07:15:30")}, "departure": {"time": stamp("07:17")}}
    message = feed(
        "07:16",
        update("R0700", {"stop_id": "D", "arrival": {"delay": 0}}),
        update("R0705", {"stop_id": "D", **times}),
        update("R0710", {"stop_sequence": 1, "departure": {"delay": 130}}),
        update("R0715", delay=150),
        update("R0720", {"stop_id": "A", "departure": {"delay": 0}}),
    )
    assert warned(ok(api.post(FEED, content=message))) == set()
    assert understood(api) == {
        "R0705": ("stopped_at", "D", at("07:15:30"), None),
        "R0710": ("in_transit_to", "C", at("07:15:10"), None),
        "R0715": ("in_transit_to", "A", None, None),
    }


def test_a_position_outranks_an_update_but_takes_its_time_where_they_agree(api):
    positions = feed(
        "07:11:30", vehicle("R0710", stop_id="B"), vehicle("R0705", stop_id="C", current_status=1)
    )
    ok(
        api.post(
            FEED,
            content=positions
            + feed("07:11:30", *(update(t, delay=20) for t in ("R0710", "R0705"))),
        )
    )
    assert understood(api) == {
        "R0710": ("in_transit_to", "B", at("07:10:20"), None),
        "R0705": ("stopped_at", "C", None, None),
    }


def test_a_message_that_cannot_be_used_is_refused(api):
    for message, cause in [
        (b"", "not a GTFS-Realtime"),
        (b'{"header": {}}', "not a GTFS-Realtime"),
        (feed("07:10", vehicle("R0710", stop_id="B"))[:-2], "not a GTFS-Realtime"),
        (feed("07:10", incrementality="DIFFERENTIAL"), "incrementality"),
        (feed("07:10", timestamp=1000 * stamp("07:10")), "timestamp"),
        (feed("07:10", *(vehicle(str(number)) for number in range(5001))), "limit"),
    ]:
        assert cause in refusal(api.post(FEED, content=message), 422)
    assert "no plan" in refusal(api.get(FEED), 404)
    garbled = feed(
        "07:10", vehicle("??"), update("R0710", {"stop_id": "A", "arrival": {"time": 2**62}})
    )
    plan = ok(api.post(FEED, content=garbled.replace(b"??", b"\xff\xfe")))
    assert ("unknown_trip", "\ufffd\ufffd") in warned(plan)


def test_new_yorks_captures_parse_and_their_unmatched_trips_are_reported(
    data_folder, serve, tmp_path
):
    api, captures = serve(), data_folder / "realtime"
    for path in [*sorted(captures.glob("*.gtfs")), captures / "a_division.nyct.gtfsrt"]:
        plan = ok(api.post(FEED, content=path.read_bytes()))
        entities = pb.FeedMessage.FromString(path.read_bytes()).entity
        trips = {e.trip_update.trip.trip_id for e in entities if e.HasField("trip_update")}
        assert len(trips) > 20
        assert {("unknown_trip", trip) for trip in trips} <= warned(plan)

    weekdays = tiny.write_scenario(tmp_path / "weekdays", weekdays="0,1,1,1,0,0,0")
    reply = serve(scenario=weekdays).post(FEED, content=path.read_bytes())
    assert "no train runs on Saturday 2021-11-27" in refusal(reply, 422)
    assert "trips unmatched: " in refusal(reply, 422)


def findings(api, scenario, folder):
    """What the validator says of the published feed."""
    (folder / "gtfs.zip").write_bytes(tiny.zipped(scenario.parent / "gtfs"))
    (folder / "feed.pb").write_bytes(api.get(FEED).content)
    inputs = resolve(str(folder / "feed.pb"))
    now = moment(ok(api.get(f"{NETWORK}/plan"))["time"][11:19])
    return validate(Request(mode=Mode.MODERN, gtfs=folder / "gtfs.zip", inputs=inputs, at=now))


def test_the_published_plan_passes_a_public_validator(serve, scenario, tmp_path):
    api = serve(controller="journey")
    api.order("cancel", trip_id="R0720")
    plan = api.step(AT_0710)
    assert findings(api, scenario, tmp_path).error_ids() == ()
    other = tiny.write_scenario(tmp_path / "other", starts_s=tiny.MORNING[:2])
    assert "E003" in findings(api, other, tmp_path).error_ids()

    updates = [
        entity.trip_update for entity in pb.FeedMessage.FromString(api.get(FEED).content).entity
    ]
    assert {
        (one.trip.trip_id, stop.stop_id, stop.departure.time)
        for one in updates
        for stop in one.stop_time_update
    } == {(c["trip_id"], c["stop_id"], stamp(c["departure"][11:19])) for c in plan["departures"]}
    assert (updates[-1].trip.trip_id, updates[-1].trip.schedule_relationship) == ("R0720", 3)


@pytest.mark.parametrize("exact_times", "01")
def test_trips_of_frequencies_go_by_their_start_time(serve, tmp_path, exact_times):
    frequencies = f"R0700,07:00:00,08:00:00,300,{exact_times}"
    scenario = tiny.write_scenario(tmp_path / "often", starts_s=[25_200], frequencies=frequencies)
    api = serve(scenario=scenario)
    train = vehicle({"trip_id": "R0700", "start_time": "07:05:00"}, stop_id="B")
    assert not call(ok(api.post(FEED, content=feed("07:06", train))), "R0700@07:05:00", "B")[
        "stale"
    ]
    assert findings(api, scenario, tmp_path).error_ids() == ()


def test_after_midnight_each_published_trip_has_its_own_service_date(serve, tmp_path):
    starts_s = [*tiny.MORNING, parse_clock("23:55"), parse_clock("00:10")]
    api = serve(scenario=tiny.write_scenario(tmp_path / "night", starts_s=starts_s))
    api.step(seen("24:03:30", standing("R2355", "D", "24:03")))
    trips = [e.trip_update.trip for e in pb.FeedMessage.FromString(api.get(FEED).content).entity]
    assert {t.trip_id: t.start_date for t in trips} == {"R2355": "20260304", "R0010": "20260305"}


@pytest.fixture
def agency():
    with serving() as server:
        yield server


def test_replicas_poll_a_feed_through_its_faults_and_step_once_for_each_message(
    agency, serve, caplog
):
    settings = {
        "feeds": {"default": [agency.url]},
        "feed_headers": {"X-Key": "agency-key"},
        "poll_s": 0.05,
    }
    api, _ = serve(**settings), serve(**settings)
    eventually(lambda: api.metric("polls_total", outcome="failed"))
    for steps, clock in enumerate(("07:10:30", "07:11"), 1):
        agency.message = feed(clock, vehicle("R0710", stop_id="B"))
        eventually(lambda steps=steps: len(api.history()) == steps)
        unchanged = api.metric("polls_total", outcome="unchanged")
        eventually(lambda n=unchanged: api.metric("polls_total", outcome="unchanged") > n)
    assert [record["plan"]["time"] for record in api.history()] == [at("07:10:30"), at("07:11")]
    causes = {record.cause for record in caplog.records if record.message == "poll failed"}
    assert "127.0.0.1 answered 500" in causes
    assert "secret" not in str(causes)
