"""What a release stored still opens, and what it offered is still there."""

import base64
import csv
import json
import shutil
from pathlib import Path

import pytest
import redis

from metrompc.models.railway.clock import parse_clock
from metrompc.service.app import bare_app
from metrompc.service.config import Config
from tests.release import blockage, surface
from tests.release.record import NEXT, SHUTTLE, SHUTTLE_STEPS, STEPS
from tests.service.rig import NETWORK, ok, service_in_thread
from tests.service.tiny import call, warned, zipped


def releases_with(name):
    """Runs a test on each release that has this fixture."""
    found = sorted(path.parent for path in Path(__file__).parent.glob(f"*/{name}"))
    assert found, name
    return pytest.mark.parametrize("release", found, ids=lambda path: path.name)


every_release = releases_with("offered.json")
mid_blockage = releases_with("blockage")


def recorded(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


@pytest.fixture(params=["sqlite", "redis"])
def kind(request):
    return request.param


@pytest.fixture
def restore(kind, request, tmp_path):
    """Returns the URL of a copy of the store that is kept in a folder."""

    def copy(folder):
        if kind == "sqlite":
            return f"sqlite:///{shutil.copy(folder / 'store.db', tmp_path)}"
        url = request.getfixturevalue("redis_server").url
        with redis.Redis.from_url(url) as client:
            for command in recorded(folder, "redis"):
                client.execute_command(*map(base64.b64decode, command))
        return url

    return copy


@pytest.fixture
def api(release, restore):
    config = Config(scenario=release / "tiny/scenario.toml", store=restore(release))
    with service_in_thread(config) as api:
        yield api


@pytest.fixture
def blocked(release, restore):
    folder = release / "blockage"
    with service_in_thread(Config(scenario=folder / "scenario.toml", store=restore(folder))) as api:
        yield api


@pytest.fixture
def shown(release, kind):
    """What the release showed of the blockage when it stored it."""
    return recorded(release / "blockage", f"shown-{kind}")


def lost(old, new, path=""):
    """Where `new` lacks or changes what `old` has."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            fault
            for key, value in old.items()
            for fault in (
                lost(value, new[key], f"{path}.{key}") if key in new else [f"{path}.{key}"]
            )
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [
            f
            for k, pair in enumerate(zip(old, new, strict=True))
            for f in lost(*pair, f"{path}[{k}]")
        ]
    return [] if old == new else [f"{path}: {old!r} became {new!r}"]


@every_release
def test_a_stored_network_goes_on_as_the_release_would_have(release, api):
    assert [record["step"] for record in api.history()] == [1, 2, 3]
    kinds = [kept["order"]["kind"] for kept in api.orders()]
    assert kinds == ["cancel", "hold", "speed", "block", "surge", "mode"]
    last = ok(api.get(f"{NETWORK}/plan"))
    assert api.step(STEPS[-1]) == last
    assert api.get(f"{NETWORK}/gtfs-rt").is_success
    assert api.get("/console/networks/default/view").is_success

    plan = api.step(NEXT)
    assert lost(recorded(release, "replies")["next"], plan) == []
    # The forecast alone has 300 from A and 36 at B. The rest is the crowd that was counted.
    assert call(plan, "R0715", "B")["expected_load"] > 450


@every_release
def test_an_uploaded_network_goes_on(release, api):
    assert [n["id"] for n in ok(api.get("/v1/networks"))["networks"]] == ["default", "shuttle"]
    assert lost(recorded(release, "replies")["shuttle"], api.step(SHUTTLE_STEPS[-1], SHUTTLE)) == []


@every_release
def test_a_stored_history_replays(release, restore, command):
    status, output, _ = command(
        "replay", release / "tiny/scenario.toml", "--store", restore(release)
    )
    assert status == 0
    assert [line.split()[-2] for line in output.splitlines() if "Same as" in line] == ["3"]


def stops_of(plan, trip_id):
    return "".join(c["stop_id"] for c in plan["departures"] if c["trip_id"] == trip_id)


def leaving(plan, stop_id):
    """In direction 0, soonest first. A trip's last call has no run."""
    return [
        c
        for c in plan["departures"]
        if (c["stop_id"], c["direction_id"]) == (stop_id, 0) and c["run_s"] is not None
    ]


def changes_in(plan):
    return {change["trip_id"]: change for change in plan["changes"]}


@mid_blockage
def test_a_stored_blockage_opens_whole_and_its_proposal_can_be_accepted(blocked, shown):
    plan = ok(blocked.get(f"{NETWORK}/plan"))
    history = blockage.abridged(blocked.history())
    assert lost(shown, {"history": history, "orders": blocked.orders(), "plan": plan}) == []
    assert blocked.step(shown["history"][-1]["measurement"]) == plan
    for view in (f"{NETWORK}/trains", f"{NETWORK}/gtfs-rt", "/console/networks/default/view"):
        assert blocked.get(view).is_success, view

    def accept(proposal_id):
        return ok(blocked.post(f"{NETWORK}/proposals/{proposal_id}/accept"))["orders"]

    turns = [kept for kept in shown["orders"] if kept["order"]["kind"] == "short_turn"]
    assert lost(turns, accept(*turns[0]["proposal_ids"])) == []
    (pending,) = shown["plan"]["proposals"]
    assert lost(pending["orders"], [kept["order"] for kept in accept(pending["id"])]) == []
    changes = changes_in(blocked.step(blockage.NEXT))
    assert changes["1-U15"]["ends_at"] == changes["1-U15-turned"]["begins_at"] == "C"


@mid_blockage
def test_a_stored_blockage_carries_on(blocked, shown):
    """Its trains may be timed and ordered otherwise than the release would have."""
    plan = blocked.step(blockage.NEXT)
    assert (plan["step"], plan["source"]) == (shown["plan"]["step"] + 1, "optimised")
    assert plan.keys() >= shown["plan"].keys()
    assert "order_ignored" not in dict(warned(plan))

    # The orders: a block that nothing is planned to pass for long, two turns, an extra and a skip.
    assert all(c["departure"] > blockage.at("07:20") for c in leaving(plan, "C"))
    was, now = changes_in(shown["plan"]), changes_in(plan)
    assert lost(was["1-U13-turned"], now["1-U13-turned"]) == []
    assert now["1-U14-turned"]["after_trip_id"] == "1-U14"
    assert (now["relief"]["begins_at"], now["1-D16"]["passes"]) == ("A", ["D"])
    # The positions: one turned train has left C, and the other has not.
    assert [stops_of(plan, f"1-U{n}-turned") for n in (13, 14)] == ["BA", "CBA"]
    # What was learned: the scenario's longest run from A to B is 131 s.
    assert "slow_zone" in dict(warned(plan))
    assert leaving(plan, "A")[0]["run_s"] > 140
    # What was counted: the forecast alone puts under 300 on this train.
    assert leaving(plan, "A")[0]["expected_load"] > 500


@mid_blockage
def test_a_stored_blockage_replays(release, restore, shown, command, tmp_path):
    folder = release / "blockage"
    options = "--store", restore(folder), "--out", tmp_path / "out"
    assert command("replay", folder / "scenario.toml", *options)[0] == 0
    plans = list(map(json.loads, (tmp_path / "out/plans.jsonl").read_text().splitlines()))
    assert [plan["time"] for plan in plans] == [old["plan"]["time"] for old in shown["history"]]
    assert stops_of(plans[-1], "1-U13-turned") == "BA"
    assert "slow_zone" in dict(warned(plans[-1]))


def as_written(folder, tmp_path):
    """A copy of the scenario, with its archives made again."""
    copy = shutil.copytree(folder, tmp_path / folder.name)
    for members in copy.glob("*.unzipped"):
        members.with_suffix(".zip").write_bytes(zipped(members))
    return copy / "scenario.toml"


def calls_in(table):
    with table.open() as file:
        return {(row["trip_id"], row["stop_id"]): row for row in csv.DictReader(file)}


@releases_with("retime")
def test_a_retimed_scenario_runs_to_its_new_times(release, command, tmp_path):
    scenario = as_written(release / "retime", tmp_path)
    assert command("run", scenario, "--out", tmp_path / "out")[0] == 0
    ran = calls_in(tmp_path / "out/events.csv")
    new, old = (
        calls_in(release / f"retime/{n}.unzipped/stop_times.txt") for n in ("gtfs", "original")
    )
    for place in [(trip_id, stop_id) for trip_id in ("R0705", "R0710") for stop_id in "AB"]:
        assert new[place]["departure_time"] != old[place]["departure_time"]
        assert float(ran[place]["departure"]) == parse_clock(new[place]["departure_time"])
    assert "original.zip" in command("check", scenario, "--json")[1]


@releases_with("calibrate")
@pytest.mark.parametrize(("disturbance", "runs_s"), [("calm", {150}), ("recorded", {150, 170})])
def test_a_calibrated_scenario_runs_as_was_measured(
    release, disturbance, runs_s, command, tmp_path
):
    scenario = as_written(release / "calibrate", tmp_path)
    assert command("run", scenario, "--disturbance", disturbance, "--out", tmp_path / "out")[0] == 0
    ran = calls_in(tmp_path / "out/events.csv")
    took_s = {
        float(ran[trip_id, "C"]["arrival"]) - float(row["departure"])
        for (trip_id, stop_id), row in ran.items()
        if stop_id == "B" and (trip_id, "C") in ran
    }
    assert {min(took_s), max(took_s)} == runs_s


@every_release
def test_no_metric_has_gone(release, api):
    api.step(NEXT)
    api.step(SHUTTLE_STEPS[-1], SHUTTLE)
    assert set(recorded(release, "offered")["metrics"]) <= set(
        surface.metrics_of(api.get("/metrics").text)
    )


@every_release
def test_no_setting_has_gone(release):
    read_by_the_solver = {"METROMPC_CBC"}
    settings = {f"METROMPC_{name.upper()}" for name in Config.model_fields} | read_by_the_solver
    assert set(recorded(release, "offered")["settings"]) <= settings


@every_release
def test_no_command_or_flag_has_gone(release, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    now = surface.commands_and_flags(lambda *words: command(*words, "--help")[1])
    for name, flags in recorded(release, "offered")["commands"].items():
        assert set(flags) <= set(now[name]), name


@every_release
def test_no_result_file_column_or_key_has_gone(release, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario, offered = release / "tiny/scenario.toml", recorded(release, "offered")
    with service_in_thread(Config(scenario=scenario, store="sqlite:///served.db")) as api:
        for name, words in surface.runs(release, api.url, tmp_path).items():
            if any(path.startswith(f"{name}/") for path in offered["results"]):
                assert command(*words)[0] == 0, name
    now = surface.result_files(tmp_path)
    for name, keys in offered["results"].items():
        if name.endswith(".csv"):
            assert now[name][: len(keys)] == keys
        assert set(keys) <= set(now[name]), name
    checked = json.loads(command("check", scenario, "--json")[1])
    assert set(offered["check"]) <= set(surface.keys_of(checked))


def offers(description):
    """Every route, parameter, status, field and choice of an OpenAPI file, and apart from them
    whatever a request must give."""
    offered, demanded = set(), set()

    def walk(schema, path, sent):
        if "$ref" in schema:
            schema = description["components"]["schemas"][schema["$ref"].rsplit("/", 1)[1]]
        if kind := schema.get("properties", {}).get("kind", {}).get("const"):
            path += f"({kind})"
        offered.update(f"{path}={choice}" for choice in schema.get("enum", ()))
        if "type" in schema:
            offered.add(f"{path}: {schema['type']}")
        for name in schema.get("required", ()):
            if sent:
                demanded.add((f"{path}: object", name))
            elif ".measurement" not in path and ".order" not in path:
                offered.add(f"{path}.{name} is always there")
        for name, field in schema.get("properties", {}).items():
            walk(field, f"{path}.{name}", sent)
        for other in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
            walk(other, path, sent)
        if "items" in schema:
            walk(schema["items"], f"{path}[]", sent)

    for route, methods in description["paths"].items():
        for method, operation in methods.items():
            where = f"{method} {route}"
            offered.add(where)
            for parameter in operation.get("parameters", ()):
                walk(parameter["schema"], f"{where}?{parameter['name']}", True)
                if parameter["required"]:
                    demanded.add((where, parameter["name"]))
            for status, body in (
                {"body": operation.get("requestBody", {})} | operation["responses"]
            ).items():
                for kind, content in body.get("content", {}).items():
                    walk(content.get("schema", {}), f"{where} {status} {kind}", status == "body")
    return offered, demanded


@every_release
def test_no_route_or_field_has_gone_and_no_request_needs_more(release):
    (offered, demanded), (now, demands) = map(
        offers, (recorded(release, "openapi"), bare_app().openapi())
    )
    assert len(offered) > 500
    assert offered - now == set()
    assert {(where, name) for where, name in demands - demanded if where in offered} == set()
