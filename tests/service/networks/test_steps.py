"""Real measurements, through the step route."""

import asyncio
import json
import time
from contextlib import closing

import pytest

from metrompc.models.messages.measurement import MAX_TRAINS, Measurement
from metrompc.service.config import Config
from metrompc.service.networks.stepping import Arrival
from metrompc.service.runtime import Runtime
from tests.service import tiny
from tests.service.rig import NETWORK, InThread, ok, refusal
from tests.service.tiny import AT_0710, AT_0712, AT_0714, at, call, heading, seen, standing, warned

STEPS = f"{NETWORK}/steps"
JSON = {"Content-Type": "application/json"}


def test_a_service_that_starts_in_mid_day_plans_from_where_the_trains_are(api):
    assert "no plan yet" in refusal(api.get(f"{NETWORK}/plan"), 404)
    plan = api.step(AT_0710)
    assert (plan["step"], plan["source"], plan["feed"]) == (1, "optimised", "live")
    assert call(plan, "R0710", "A")["departure"] == at("07:10")
    # One person a second has come since the last train left at 07:05.
    assert call(plan, "R0710", "A")["expected_load"] == 300
    assert ok(api.get(f"{NETWORK}/plan")) == plan


def test_a_repeated_request_gets_the_same_reply_and_makes_no_step(serve, store_url):
    api = serve(store=store_url)
    first = api.post(STEPS, json=AT_0710)
    api.order("cancel", trip_id="R0720")
    again = api.post(STEPS, content=json.dumps(AT_0710, indent=3, sort_keys=True), headers=JSON)
    assert again.content == first.content
    assert api.step(AT_0712)["step"] == 2


def test_an_older_or_a_rival_measurement_cannot_rewind_the_state(api):
    api.step(AT_0710)
    last = api.step(AT_0712)
    assert "older than step 2" in refusal(api.post(STEPS, json=AT_0710 | {"trains": []}), 409)
    assert "already made step 2" in refusal(api.post(STEPS, json=AT_0712 | {"trains": []}), 409)
    assert ok(api.get(f"{NETWORK}/plan")) == last


def test_a_mistyped_year_does_not_shut_out_later_measurements(api):
    api.step(AT_0710)
    assert "future" in refusal(api.post(STEPS, json={"time": "2926-03-04T07:11:00+08:00"}), 422)
    assert api.step(AT_0712)["step"] == 2


def test_a_malformed_measurement_names_its_field_and_changes_nothing(api):
    last = api.step(AT_0710)
    train = AT_0712["trains"][0]
    for body, field in [
        ({"trains": []}, "time"),
        ({"time": "2026-03-04T07:11:30"}, "time"),
        ({"time": 1772579490}, "time"),
        (AT_0712 | {"trians": []}, "trians"),
        (AT_0712 | {"trains": [train, train | {"status": "flying"}]}, "trains[1].status"),
        (AT_0712 | {"trains": [train | {"load": -1}]}, "trains[0].load"),
        (AT_0712 | {"trains": [train | {"load": float("nan")}]}, "trains[0].load"),
        (AT_0712 | {"trains": [train | {"trip_id": "\ud800"}]}, "trains[0].trip_id"),
        (AT_0712 | {"trains": [train] * (MAX_TRAINS + 1)}, "trains"),
        (AT_0712 | {"platforms": [{"stop_id": "A", "direction_id": 0}]}, "platforms[0].route_id"),
        ([], "body"),
    ]:
        reply = api.post(STEPS, content=json.dumps(body), headers=JSON)
        assert refusal(reply, 422).startswith(f"{field}: ")
    assert "not valid JSON" in refusal(api.post(STEPS, content="{", headers=JSON), 422)
    assert "Content-Type" in refusal(api.post(STEPS, content=json.dumps(AT_0712)), 422)
    assert api.post(STEPS, content="[" * 100_000, headers=JSON).status_code in (400, 422)
    assert [record["plan"] for record in api.history()] == [last]


def test_a_missing_train_is_predicted_and_marked_stale(api):
    api.step(AT_0710)
    plan = api.step(seen("07:11:30", heading("R0705", "D", "07:11")))
    assert warned(plan) == {("stale_train", "R0710")}
    assert call(plan, "R0710", "B")["stale"]
    assert call(plan, "R0710", "B")["arrival"] == at("07:12")
    assert api.metric("stale_trains") == 1


def test_an_empty_and_a_frozen_feed_are_named(api):
    assert api.step(seen("07:09:30"))["feed"] == "empty"
    frozen = [heading(trip, "B", "07:10") for trip in ("R0710", "R0715", "R0720")]
    assert api.step(seen("07:21", *frozen))["feed"] == "stale"
    assert api.metric("feed_state", state="stale") == 1


def test_bad_reports_are_set_aside_with_a_warning_and_the_rest_is_used(api):
    api.step(AT_0710)
    plan = api.step(
        seen(
            "07:11:30",
            standing("R0710", "A", "07:09", load=900),
            standing("R0705", "A", "07:11"),
            standing("ghost", "A", "07:11"),
            standing("R0715", "Z", "07:11"),
        )
    )
    assert warned(plan) >= {
        ("over_capacity", "R0710"),
        ("impossible_jump", "R0705"),
        ("unknown_trip", "ghost"),
        ("unknown_stop", "R0715"),
    }
    assert call(plan, "R0710", "A")["departure"] >= at("07:11:30")
    assert api.metric("warnings_total", code="unknown_trip") == 1


def test_trains_out_of_order_are_planned_in_their_real_order(api):
    plan = api.step(seen("07:16", standing("R0705", "B", "07:07"), heading("R0710", "C", "07:15")))
    assert ("out_of_order", "R0710") in warned(plan)
    assert call(plan, "R0710", "C")["departure"] < call(plan, "R0705", "C")["arrival"]


@pytest.mark.parametrize("controller", ["journey", "liu2023"])
def test_a_train_twenty_minutes_late_with_another_on_its_tail_still_gets_a_plan(serve, controller):
    plan = serve(controller=controller).step(
        seen(
            "07:33:20",
            heading("R0710", "C", "07:33"),
            standing("R0715", "B", "07:33:15"),
            standing("R0720", "A", "07:19"),
        )
    )
    assert plan["source"] == "optimised"
    assert (
        at("07:34:50") <= call(plan, "R0710", "C")["arrival"] < call(plan, "R0715", "C")["arrival"]
    )


def test_the_deadline_counts_from_when_the_request_came(scenario, sqlite_url):
    long_ago = Arrival(started=time.monotonic() - 60)
    with closing(
        Runtime(Config(scenario=scenario, store=sqlite_url, controller="journey"), InThread)
    ) as runtime:
        reply = asyncio.run(runtime.step("default", Measurement(**AT_0710), None, long_ago))
    assert json.loads(reply.data)["reason"] == "deadline"


def test_the_history_is_paged_and_bounded(serve, store_url):
    api = serve(store=store_url, history_steps=5)
    plans = [api.step(seen(f"07:1{minute}")) for minute in range(8)]
    pages, after = [], 0
    while after is not None:
        page = ok(api.get(STEPS, params={"after": after, "limit": 2}))
        pages.append(page["steps"])
        after = page["next"]
    assert [[record["step"] for record in page] for page in pages] == [[4, 5], [6, 7], [8]]
    assert (pages[0][0]["measurement"]["time"], pages[0][0]["plan"]) == (at("07:13"), plans[3])


def test_a_reset_forgets_the_state_the_orders_and_the_history(api):
    api.step(AT_0714)
    api.order("cancel", trip_id="R0720")
    ok(api.delete(f"{NETWORK}/state"))
    assert (api.history(), api.orders()) == ([], [])
    assert api.step(AT_0710)["step"] == 1


def test_a_store_left_by_another_scenario_does_not_hold_this_one_back(serve, tmp_path):
    serve().step(AT_0714)
    other = serve(scenario=tiny.write_scenario(tmp_path / "other", starts_s=tiny.MORNING[1:]))
    assert call(other.step(AT_0710), "R0710", "A")["departure"] == at("07:10")


def test_the_service_never_reads_the_actual_demand(serve, scenario):
    (scenario.parent / "actual.csv").unlink()
    assert serve().step(AT_0710)["step"] == 1
