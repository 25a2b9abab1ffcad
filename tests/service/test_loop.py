"""`metrompc plant` against the service, and what the service's commands refuse."""

import json
import socket
import time
from functools import partial

import pytest

from metrompc.cli.simulating import plant as plant_command
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.messages.measurement import Measurement
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.dispatch import client
from metrompc.service import server
from tests.service import tiny
from tests.service.rig import free_port
from tests.service.tiny import AT_0710, at


def test_the_loop_over_http_gives_the_same_events_as_in_one_process(
    serve, store_url, scenario, command, tmp_path, monkeypatch
):
    api = serve(store=store_url, controller="journey", api_key="writer")
    monkeypatch.setenv("METROMPC_API_KEY", "writer")
    conditions = (scenario, "--disturbance", "incident", "--seed", 3, "--out")
    assert command("plant", *conditions, tmp_path / "http", "--url", api.url)[0] == 0
    assert command("run", *conditions, tmp_path / "local", "--controller", "journey")[0] == 0
    assert (tmp_path / "http/events.csv").read_text() == (tmp_path / "local/events.csv").read_text()
    summary = json.loads((tmp_path / "http/summary.json").read_text())
    assert (summary["passengers"], summary["stranded"], summary["violations"]) == (1440, 0, 0)
    assert (summary["controller"], summary["fallback_steps"]) == ("journey", 0)


def test_a_refusal_tells_the_plants_user_the_cure(serve, scenario, command, monkeypatch, tmp_path):
    api = serve(api_key="writer")
    plant = partial(command, "plant", scenario, "--url", api.url, "--step", 600)

    def complaint(*options):
        status, _, errors = plant(*options)
        assert (status, errors.count("\n")) == (2, 1)
        return errors

    assert "set METROMPC_API_KEY" in complaint()
    monkeypatch.setenv("METROMPC_API_KEY", "writer")
    assert "--network" in complaint("--network", "other")
    assert "http://127.0.0.1:8000" in complaint("--url", "localhost:8000")
    assert "pace" in complaint("--pace", 0)
    other = tiny.write_scenario(tmp_path / "other", starts_s=[start + 60 for start in tiny.MORNING])
    api.put("/v1/networks/other", content=tiny.zipped(other.parent))
    assert "the same scenario" in complaint("--network", "other")
    assert plant()[0] == 0
    assert plant()[0] == 0, "the very same run gets its stored replies"
    assert "--reset" in complaint("--step", 300)
    before = api.history()
    for disturbance in ("blockage", "recorded"):
        assert disturbance in complaint("--reset", "--disturbance", disturbance)
    assert api.history() == before, "a run that is refused erases nothing"
    assert plant("--reset")[0] == 0
    assert [record["measurement"]["time"] for record in api.history()[:2]] == [
        at("07:00"),
        at("07:10"),
    ]


def test_with_no_answer_the_plant_says_so_and_keeps_to_the_timetable(scenario, capsys):
    loaded = load_scenario(scenario)
    with client.connect([f"http://127.0.0.1:{free_port()}"], "default") as service:
        service.wait_until_ready(0)
        ask = partial(service.ask, loaded.network)
        run = run_bench(loaded, load_actual_demand(scenario, loaded), ask, Conditions())
    assert run.summary["unanswered_steps"] == run.summary["steps"] > 10
    assert (run.made.departure == loaded.timetable.departure_s[run.made.calls]).all()
    assert "no answer at 07:02:00" in capsys.readouterr().err


def test_the_plant_repeats_a_request_while_the_store_is_down(
    serve, scenario, redis_server, monkeypatch
):
    api = serve(store=redis_server.url)
    redis_server.kill()
    monkeypatch.setattr(client, "time", _Clock(lambda _: redis_server.start()))
    with client.connect([api.url], "default") as service:
        plan = service.ask(load_scenario(scenario).network, Measurement.model_validate(AT_0710))
    assert (plan.step, api.metric("requests_total", status="503")) == (1, 1)


class _Clock:
    """Stands still but for sleeping, which `on_sleep` hears of."""

    def __init__(self, on_sleep):
        self._now, self._on_sleep = time.monotonic(), on_sleep

    def monotonic(self):
        return self._now

    def sleep(self, seconds):
        self._now += seconds
        self._on_sleep(seconds)


def test_a_paced_plant_waits_between_steps(api, scenario, command, monkeypatch):
    waits_s = []
    monkeypatch.setattr(plant_command, "time", _Clock(waits_s.append))
    assert command("plant", scenario, "--url", api.url, "--step", 600, "--pace", 60)[0] == 0
    assert waits_s[:2] == pytest.approx([10, 10])


def test_a_port_that_is_taken_while_the_service_starts_gets_one_message(
    scenario, sqlite_url, command, monkeypatch
):
    with socket.socket() as rival:
        # Two services that start together can both bind; only the first to listen keeps the port.
        rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        rival.bind(("127.0.0.1", 0))
        monkeypatch.setattr(server, "log_as_json", rival.listen)
        port = rival.getsockname()[1]
        status, _, errors = command("serve", scenario, "--store", sqlite_url, "--port", port)
    assert (status, errors.count("\n"), "cannot listen" in errors) == (2, 1, True)


def test_bad_input_to_serve_and_replay_gets_one_message(scenario, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "junk").write_text("neither a database nor a history\n" * 9)
    serve = ("serve", scenario, "--port", 0)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, cause in [
            ((*serve, "--port", taken.getsockname()[1]), "cannot listen"),
            ((*serve, "--store", "postgres://x"), "sqlite:///FILE"),
            ((*serve, "--store", "redis://127.0.0.1:port"), "redis://"),
            ((*serve, "--store", "sqlite:///junk"), "cannot be used as a store"),
            ((*serve, "--controller", "magic"), "choose from"),
            ((*serve, "--deadline", 0), "deadline"),
            ((*serve, "--feed", "nowhere"), "feed's URL"),
            (("replay", scenario), "no such store"),
            (
                ("replay", scenario, "--store", f"redis://127.0.0.1:{free_port()}"),
                "does not answer",
            ),
            (("replay", scenario, "--file", "junk"), "junk, line 1"),
        ]:
            status, _, errors = command(*arguments)
            assert (status, errors.count("metrompc: "), cause in errors) == (2, 1, True), errors
    monkeypatch.setenv("METROMPC_HISTORY_STEPS", "many")
    assert "METROMPC_HISTORY_STEPS" in command(*serve)[2]
