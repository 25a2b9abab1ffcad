"""What a release stored still opens, and what it offered is still there."""

import base64
import json
import shutil
from pathlib import Path

import pytest
import redis

from metrompc.service.app import bare_app
from metrompc.service.config import Config
from tests.release import surface
from tests.release.record import NEXT, SHUTTLE, SHUTTLE_STEPS, STEPS
from tests.service.rig import NETWORK, ok, service_in_thread
from tests.service.tiny import call

RELEASE = Path(__file__).parent / "f6df99f"
SCENARIO = RELEASE / "tiny" / "scenario.toml"


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


@pytest.fixture(params=["sqlite", "redis"])
def store(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{shutil.copy(RELEASE / 'store.db', tmp_path)}"
    url = request.getfixturevalue("redis_server").url
    with redis.Redis.from_url(url) as client:
        for command in recorded("redis"):
            client.execute_command(*map(base64.b64decode, command))
    return url


@pytest.fixture
def api(store):
    with service_in_thread(Config(scenario=SCENARIO, store=store)) as api:
        yield api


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


def test_a_stored_network_goes_on_as_the_release_would_have(api):
    assert [record["step"] for record in api.history()] == [1, 2, 3]
    kinds = [kept["order"]["kind"] for kept in api.orders()]
    assert kinds == ["cancel", "hold", "speed", "block", "surge", "mode"]
    last = ok(api.get(f"{NETWORK}/plan"))
    assert api.step(STEPS[-1]) == last
    assert api.get(f"{NETWORK}/gtfs-rt").is_success
    assert api.get("/console/networks/default/view").is_success

    plan = api.step(NEXT)
    assert lost(recorded("replies")["next"], plan) == []
    # The forecast alone has 300 from A and 36 at B. The rest is the crowd that was counted.
    assert call(plan, "R0715", "B")["expected_load"] > 450


def test_an_uploaded_network_goes_on(api):
    assert [n["id"] for n in ok(api.get("/v1/networks"))["networks"]] == ["default", "shuttle"]
    assert lost(recorded("replies")["shuttle"], api.step(SHUTTLE_STEPS[-1], SHUTTLE)) == []


def test_a_stored_history_replays(store, command):
    status, output, _ = command("replay", SCENARIO, "--store", store)
    assert status == 0
    assert [line.split()[-2] for line in output.splitlines() if "Same as" in line] == ["3"]


def test_no_metric_has_gone(api):
    api.step(NEXT)
    api.step(SHUTTLE_STEPS[-1], SHUTTLE)
    assert set(recorded("offered")["metrics"]) <= set(surface.metrics_of(api.get("/metrics").text))


def test_no_setting_has_gone():
    read_by_the_solver = {"METROMPC_CBC"}
    settings = {f"METROMPC_{name.upper()}" for name in Config.model_fields} | read_by_the_solver
    assert set(recorded("offered")["settings"]) <= settings


def test_no_command_or_flag_has_gone(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    now = surface.commands_and_flags(lambda *words: command(*words, "--help")[1])
    for name, flags in recorded("offered")["commands"].items():
        assert set(flags) <= set(now[name]), name


def test_no_result_file_column_or_key_has_gone(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, *flags in surface.SCENARIO_RUNS:
        assert command(name, SCENARIO, *flags)[0] == 0
    now = surface.result_files(tmp_path)
    for name, keys in recorded("offered")["results"].items():
        if name.endswith(".csv"):
            assert now[name][: len(keys)] == keys
        assert set(keys) <= set(now[name]), name
    checked = json.loads(command("check", SCENARIO, "--json")[1])
    assert set(recorded("offered")["check"]) <= set(surface.keys_of(checked))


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


def test_no_route_or_field_has_gone_and_no_request_needs_more():
    (offered, demanded), (now, demands) = map(offers, (recorded("openapi"), bare_app().openapi()))
    assert len(offered) > 500
    assert offered - now == set()
    assert {(where, name) for where, name in demands - demanded if where in offered} == set()
