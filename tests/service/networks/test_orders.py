"""A dispatcher's orders, through the routes."""

import pytest

from metrompc.service.networks.orders import MAX_ORDERS
from tests.service.rig import NETWORK, ok, refusal
from tests.service.tiny import AT_0710, AT_0712, at, call, heading, moment, seen, trips_in

ORDERS, WHAT_IF = f"{NETWORK}/orders", f"{NETWORK}/what-if"
AT_B = {"route_id": "R", "direction_id": 0, "stop_id": "B"}


def test_an_order_is_listed_respected_and_revoked(serve, store_url):
    api = serve(store=store_url)
    hold = api.order("hold", trip_id="R0710", stop_id="B", until=at("07:17"))
    assert api.orders() == [hold]
    held = call(api.step(AT_0710), "R0710", "B")
    assert (held["departure"], held["hold_reason"]) == (at("07:17"), "order")

    ok(api.delete(f"{ORDERS}/{hold['id']}"))
    assert api.orders() == []
    assert call(api.step(AT_0712), "R0710", "B")["departure"] == at("07:13")
    assert "no order" in refusal(api.delete(f"{ORDERS}/{hold['id']}"), 404)
    assert [record["orders"] for record in api.history()] == [[hold], []]


@pytest.mark.parametrize("controller", ["timetable", "journey", "liu2023"])
def test_every_controller_respects_blocks_restrictions_and_cancellations(serve, controller):
    api = serve(controller=controller)
    api.order("block", **AT_B, place="section", until=at("07:16"))
    api.order("block", **AT_B | {"stop_id": "A"}, start=at("07:22"), until=at("07:27"))
    api.order("speed", **AT_B | {"stop_id": "C"}, max_speed_kmh=27, until=at("08:00"))
    api.order("cancel", trip_id="R0720")
    plan = api.step(AT_0710)
    assert plan["source"] == "optimised"
    assert call(plan, "R0710", "B")["departure"] >= at("07:16")
    assert call(plan, "R0725", "A")["arrival"] >= at("07:27")
    left, arrives = call(plan, "R0705", "C")["departure"], call(plan, "R0705", "D")["arrival"]
    # 1,500 m at 7.5 m/s.
    assert (moment(arrives[11:19]) - moment(left[11:19])).total_seconds() >= 200
    assert plan["cancelled"] == ["R0720"]
    assert "R0720" not in trips_in(plan)


def test_a_surge_fills_the_trains(api):
    api.order("surge", stop_id="A", passengers=150, start=at("07:11"), until=at("07:14"))
    assert call(api.step(AT_0710), "R0715", "A")["expected_load"] == 300 + 150


def test_a_line_switches_between_kinds_of_control(api):
    def leader_leaves(clock):
        return call(api.step(seen(clock, heading("R0710", "B", "07:10"))), "R0715", "A")[
            "departure"
        ]

    api.order("hold", trip_id="R0720", stop_id="A", until=at("07:24"))
    api.order("mode", route_id="R", mode="headway")
    # The middle of 07:10 and 07:24 is two minutes late, and a hold is capped at one.
    assert leader_leaves("07:11:30") == at("07:16")
    api.order("mode", route_id="R", mode="timetable")
    assert leader_leaves("07:11:35") == at("07:15")
    assert [kept["order"].get("mode") for kept in api.orders()] == [None, "timetable"]


def test_an_order_runs_out_by_the_measurements_clock(api):
    api.step(AT_0710)
    api.order("hold", trip_id="R0710", until=at("07:11"))
    api.step(AT_0712)
    assert api.orders() == []
    api.step(seen("08:30"))
    assert api.history()[-1]["orders"] == []


def test_an_order_that_could_have_no_effect_is_refused(api):
    api.step(AT_0710)
    for order, field in [
        ({"kind": "cancel", "trip_id": "ghost"}, "trip_id"),
        ({"kind": "hold", "trip_id": "R0710", "stop_id": "Z", "until": at("07:20")}, "stop_id"),
        ({"kind": "hold", "trip_id": "R0710", "until": at("07:00")}, "until"),
        ({"kind": "hold", "trip_id": "R0710", "until": at("31:20")}, "until"),
        ({"kind": "block", **AT_B, "direction_id": 1, "until": at("07:20")}, "stop_id"),
        ({"kind": "mode", "route_id": "Q", "mode": "headway"}, "route_id"),
        ({"kind": "speed", **AT_B, "max_speed_kmh": 0, "until": at("07:20")}, "max_speed_kmh"),
        ({"kind": "teleport"}, "kind"),
        ({"trip_id": "R0720"}, "kind: Field required"),
    ]:
        for route in (ORDERS, WHAT_IF):
            assert field in refusal(api.post(route, json=order), 422)
    assert api.orders() == []


def test_orders_are_not_doubled_by_a_retry_and_their_number_is_bounded(api):
    def give(number):
        surge = {"stop_id": "A", "passengers": number, "start": at("07:00"), "until": at("07:30")}
        return api.post(ORDERS, json={"kind": "surge", **surge})

    given = [ok(give(number + 1)) for number in range(MAX_ORDERS)]
    assert ok(give(1)) == given[0]
    assert "limit" in refusal(give(MAX_ORDERS + 1), 409)


@pytest.mark.parametrize(
    ("order", "why"),
    [
        ({"kind": "hold", "trip_id": "R0705", "stop_id": "A"}, 'has already passed "A"'),
        ({"kind": "hold", "trip_id": "R0710", "stop_id": "C"}, 'at "C" until 07:15:00'),
        ({"kind": "hold", "trip_id": "R0650"}, 'trip "R0650" has ended'),
        ({"kind": "block", **AT_B}, "from 07:09:30 to 07:11:30; the next is at 07:12:00"),
        ({"kind": "speed", **AT_B, "max_speed_kmh": 20}, "no train is expected there"),
        ({"kind": "skip", "stop_id": "B"}, "no train is expected there"),
    ],
)
def test_an_order_that_can_have_no_effect_is_taken_with_a_warning(api, order, why):
    api.step(AT_0710)
    order = order | {"until": at("07:11:30")}
    (predicted,) = ok(api.post(WHAT_IF, json=order))["warnings"]
    assert why in predicted
    assert api.order(**order)["warnings"] == [predicted]
    assert len(api.orders()) == 1


@pytest.mark.parametrize(
    ("order", "clock"),
    [
        ({"kind": "block", **AT_B, "start": at("07:40")}, "07:40:00"),
        ({"kind": "cancel", "trip_id": "R0750"}, "07:49:00"),
        ({"kind": "skip", "trip_id": "R0735", "stop_id": "C"}, "07:40:00"),
    ],
)
def test_what_if_says_when_an_order_lies_beyond_the_horizon(api, order, clock):
    api.step(AT_0710)
    said = refusal(api.post(WHAT_IF, json=order), 422)
    assert f"first act at {clock}, beyond the horizon of 25 min" in said
    assert "warnings" not in api.order(**order)


def test_what_if_predicts_an_orders_cost_and_stores_nothing(api):
    cancel = {"kind": "cancel", "trip_id": "R0715"}
    assert "post a measurement first" in refusal(api.post(WHAT_IF, json=cancel), 409)
    last = api.step(AT_0710)
    answer = ok(api.post(WHAT_IF, json=cancel))

    assert answer["without_order"]["plan"]["departures"] == last["departures"]
    assert "R0715" not in trips_in(answer["with_order"]["plan"])
    # At A, 300 people wait 300 s more, and R0720 leaves 100 of 600 behind for another 300 s.
    # At B it is full. The 30 for R0715 wait 600 s more, and the 12 for R0720 300 s.
    assert answer["change"]["waiting_s"] == pytest.approx(400 * 300 + 30 * 600 + 12 * 300)
    assert answer["change"]["left_behind"] == pytest.approx(100 + 42)

    hold = {"kind": "hold", "trip_id": "R0710", "until": at("07:11")}
    assert ok(api.post(WHAT_IF, json=hold))["change"]["max_delay_s"] == 60
    assert (api.orders(), [record["plan"] for record in api.history()]) == ([], [last])
