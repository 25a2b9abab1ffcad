"""Proposals and the orders that change trips, over HTTP. C to D is blocked from 07:02."""

import json

import pytest

from metrompc.cli.simulating.trials import Trial, run_trial
from metrompc.formats.scenario.loading import load_scenario
from metrompc.plant.bench import Conditions
from metrompc.plant.trouble.disturbances import Disturbance
from metrompc.service.networks import stepping
from tests.service.console.metros import write_turning_line
from tests.service.rig import NETWORK, ok, refusal


def at(clock):
    return f"2026-03-04T{clock}:00Z"


BLOCK = {"route_id": "1", "direction_id": 0, "stop_id": "C", "place": "section"}


@pytest.fixture
def scenario(tmp_path):
    return write_turning_line(tmp_path)


def blocked(api):
    """Returns the first plan under the block."""
    api.step({"time": at("07:02")})
    api.order("block", **BLOCK, expected_until=at("07:27"))
    return api.step({"time": at("07:04")})


def accept(api, proposal):
    return api.post(f"{NETWORK}/proposals/{proposal['id']}/accept")


def test_a_proposal_is_accepted_once_on_any_replica(serve, store_url):
    api, replica = serve(store=store_url), serve(store=store_url)
    plan = blocked(api)
    (proposal,) = plan["proposals"]
    assert (plan["changes"], len(api.orders())) == ([], 1)
    assert proposal["saves_passenger_hours"] > 0

    given = ok(accept(replica, proposal))["orders"]
    assert [kept["order"] for kept in given] == proposal["orders"]
    assert ok(accept(api, proposal))["orders"] == given == api.orders()[1:]
    changes = {c["trip_id"]: c for c in api.step({"time": at("07:06")})["changes"]}
    turned = proposal["orders"][0]["trip_id"]
    assert changes[turned]["ends_at"] == changes[f"{turned}-turned"]["begins_at"] == "C"
    assert ok(accept(replica, proposal))["orders"] == given == api.orders()[1:]


def test_proposals_that_share_an_order_can_each_be_accepted_again(api, monkeypatch):
    """A step that is under way when one is accepted offers its turn again, with the next."""
    api.step({"time": at("07:02")})
    api.order("block", **BLOCK, expected_until=at("07:27"))
    (first,) = api.step({"time": at("07:03")})["proposals"]
    given, step = [], stepping.step

    def overtaken(*arguments, **options):
        given.extend(ok(accept(api, first))["orders"])
        return step(*arguments, **options)

    monkeypatch.setattr(stepping, "step", overtaken)
    (second,) = api.step({"time": at("07:04")})["proposals"]
    shared, other = ok(accept(api, second))["orders"]
    assert [shared["id"]] == [kept["id"] for kept in given]
    assert ok(accept(api, first))["orders"] == [shared]
    assert ok(accept(api, second))["orders"] == [shared, other] == api.orders()[1:]


def test_a_proposal_that_is_no_longer_offered_is_refused_and_changes_nothing(api):
    (proposal,) = blocked(api)["proposals"]
    ok(api.delete(f"{NETWORK}/orders/{api.orders()[0]['id']}"))
    assert api.step({"time": at("07:06")})["proposals"] == []
    assert "does not offer" in refusal(accept(api, proposal), 409)
    assert api.orders() == []


def test_automatic_recovery_gives_its_own_orders(serve, scenario):
    scenario.write_text('control.recovery = "automatic"\n' + scenario.read_text())
    api = serve()
    (proposal,) = blocked(api)["proposals"]
    assert proposal["accepted"]
    assert [kept["order"] for kept in api.orders()[1:]] == proposal["orders"]


def test_a_block_with_no_end_outlasts_its_guess(api):
    blocked(api)
    plan = api.step({"time": at("07:40")})
    leaving = [c for c in plan["departures"] if (c["stop_id"], c["direction_id"]) == ("C", 0)]
    assert min(call["departure"] for call in leaving) > at("07:44")


def test_what_if_works_for_each_order_that_changes_trips(api):
    plan = api.step({"time": at("07:02")})
    trip_id = next(
        c["trip_id"] for c in plan["departures"] if (c["stop_id"], c["direction_id"]) == ("A", 0)
    )
    line = {"route_id": "1", "direction_id": 0}
    for order, sign in [
        ({"kind": "block", **BLOCK, "place": "platform", "expected_until": at("07:20")}, 1),
        ({"kind": "short_turn", "trip_id": trip_id, "stop_id": "C"}, 0),
        ({"kind": "skip", "stop_id": "B"}, 1),
        (
            {
                "kind": "extra",
                **line,
                "stop_id": "A",
                "departure": at("07:12").replace(":00Z", ":30Z"),
            },
            -1,
        ),
    ]:
        found = ok(api.post(f"{NETWORK}/what-if", json=order))
        assert bool(found["with_order"]["plan"]["changes"]) == (order["kind"] != "block")
        assert found["without_order"]["plan"]["changes"] == []
        assert found["change"]["waiting_s"] * sign > 0 or not sign
    assert api.orders() == []


def test_an_order_that_cannot_be_carried_out_is_refused_with_its_cause(api):
    plan = api.step({"time": at("07:02")})
    trip_id = next(
        c["trip_id"] for c in plan["departures"] if (c["stop_id"], c["direction_id"]) == ("A", 0)
    )
    gone = next(
        c["trip_id"] for c in plan["departures"] if (c["stop_id"], c["direction_id"]) == ("E", 0)
    )
    extra = {"kind": "extra", "route_id": "1", "direction_id": 0, "departure": at("07:20")}
    for order, cause in [
        ({"kind": "short_turn", "trip_id": trip_id, "stop_id": "B"}, "under [turnbacks]"),
        ({"kind": "short_turn", "trip_id": gone, "stop_id": "C"}, "already passed"),
        ({"kind": "skip", "stop_id": "Z"}, 'no such train calls at "Z"'),
        ({"kind": "skip", "stop_id": "B", "trip_id": trip_id, "until": at("08:00")}, "leave out"),
        (extra | {"stop_id": "B"}, "cannot start from"),
        (extra | {"stop_id": "A", "trip_id": trip_id}, "choose another id"),
        (extra | {"stop_id": "A", "departure": at("06:50")}, "departure: it has passed"),
    ]:
        assert cause in refusal(api.post(f"{NETWORK}/orders", json=order), 422)


def test_the_plant_dispatches_a_blockage_over_http_as_it_does_in_one_process(
    api, scenario, command, tmp_path
):
    arguments = "--url", api.url, "--disturbance", "blockage", "--out", tmp_path / "out"
    assert command("plant", scenario, *arguments)[0] == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    loaded, trial = load_scenario(scenario), Trial("journey", Conditions(Disturbance.BLOCKAGE))
    assert (
        summary["mean_journey_s"]
        == run_trial(loaded, loaded.forecast, trial).summary["mean_journey_s"]
    )
    assert "-turned," in (tmp_path / "out" / "events.csv").read_text()
    assert "block" not in {kept["order"]["kind"] for kept in api.orders()}
    assert (
        command(
            "export", scenario, tmp_path / "out" / "events.csv", "--out", tmp_path / "feed.zip"
        )[0]
        == 0
    )
