"""The trains that really run, through the routes."""

from google.transit import gtfs_realtime_pb2 as pb

from tests.service import tiny
from tests.service.rig import NETWORK, ok, refusal
from tests.service.tiny import AT_0710, at, call, heading, seen, standing, warned

LINE = {"route_id": "R", "direction_id": 0}


def test_each_train_has_its_place_and_its_next_instruction(api):
    assert "no plan yet" in refusal(api.get(f"{NETWORK}/trains"), 404)
    stranger = heading("X", "C", "07:08", vehicle_id="v1", **LINE)
    api.step(seen("07:09:30", standing("R0710", "A", "07:09"), stranger))
    assert ok(api.get(f"{NETWORK}/trains")) == {
        "step": 1,
        "time": at("07:09:30"),
        "trains": [
            {"trip_id": "R0710", **LINE, "status": "stopped_at", "stop_id": "A"}
            | {"departure": at("07:10"), "run_s": 120, "delay_s": 0}
            | {"hold_s": 30, "hold_reason": "timetable"},
            {"trip_id": "X", "vehicle_id": "v1", **LINE, "status": "in_transit_to", "stop_id": "C"}
            | {"arrival": at("07:10"), "departure": at("07:11"), "run_s": 120, "delay_s": 0}
            | {"hold_s": 30, "hold_reason": "timetable"},
        ],
    }
    assert ok(api.get(f"{NETWORK}/trains", params={"route_id": "Q"}))["trains"] == []


def test_an_order_and_the_console_know_a_train_by_the_id_that_it_reports(api):
    api.step(seen("07:09:30", heading("X", "C", "07:08", vehicle_id="v1", **LINE)))
    api.order("hold", trip_id="X", until=at("07:15"))
    plan = api.step(seen("07:10:30", standing("X", "C", "07:10", vehicle_id="v1")))
    assert call(plan, "X", "C")["departure"] == at("07:15")
    view = ok(api.get("/console/networks/default/view"))
    assert view["departures"][0]["trip_id"] == "X"


def test_a_report_must_say_which_train_it_is(api):
    report = {"vehicle_id": "v1", "stop_id": "A", "status": "stopped_at"}
    reply = api.post(f"{NETWORK}/steps", json=seen("07:09:30", report))
    assert "give trip_id, or else" in refusal(reply, 422)
    assert call(api.step(seen("07:09:30", report | LINE)), "R0710", "A")["vehicle_id"] == "v1"


def test_any_platform_of_the_right_station_will_do_on_both_routes(serve, scenario):
    stops = scenario.parent / "gtfs/stops.txt"
    header, *rows = stops.read_text().splitlines()
    rows = [row + (",P," if row[0] == "B" else ",,") for row in rows]
    more = ["P,P,40.0135,116,,1", "B2,B,40.0135,116,P,"]
    stops.write_text("\n".join([f"{header},parent_station,location_type", *rows, *more]))
    api = serve()
    plan = api.step(seen("07:14", standing("R0710", "B2", "07:13:45")))
    assert call(plan, "R0710", "B")["departure"] == at("07:14:15")
    train = {"trip": {"trip_id": "R0715"}, "stop_id": "B2", "current_status": "STOPPED_AT"}
    header = {"gtfs_realtime_version": "2.0", "timestamp": int(tiny.moment("07:19").timestamp())}
    feed = pb.FeedMessage(header=header, entity=[{"id": "1", "vehicle": train}])
    plan = ok(api.post(f"{NETWORK}/gtfs-rt", content=feed.SerializeToString()))
    assert (call(plan, "R0715", "B")["stale"], ("unknown_stop", "R0715") in warned(plan)) == (0, 0)


def test_any_step_that_the_history_keeps_can_be_repeated(serve, store_url):
    api = serve(store=store_url, history_steps=6)
    measurements = [seen(f"07:1{minute}") for minute in range(9)]
    replies = [api.post(f"{NETWORK}/steps", json=one).content for one in measurements]
    again = [api.post(f"{NETWORK}/steps", json=one) for one in measurements]
    assert [reply.status_code for reply in again] == [409] * 3 + [200] * 6
    assert [reply.content for reply in again[3:]] == replies[3:]
    assert api.history()[-1]["step"] == 9


def test_a_plan_is_not_current_once_its_timetable_is_replaced(serve, tmp_path):
    api, other = serve(), "/v1/networks/other"

    def upload(name, later_s):
        starts_s = [start_s + later_s for start_s in tiny.MORNING]
        folder = tiny.write_scenario(tmp_path / name, starts_s=starts_s).parent
        ok(api.put(other, content=tiny.zipped(folder)))

    upload("first", 0)
    plan = api.step(AT_0710, other)
    upload("same", 0)
    assert ok(api.get(f"{other}/plan")) == plan
    for name, later_s in (("same ids", 20), ("other ids", 60)):
        upload(name, later_s)
        for route in ("plan", "trains", "gtfs-rt"):
            assert "has replaced" in refusal(api.get(f"{other}/{route}"), 404)
    assert api.step(seen("07:09"), other)["step"] == ok(api.get(f"{other}/plan"))["step"] == 2
