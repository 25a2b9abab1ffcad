"""What a supervisor, a monitor and an integrator meet."""

import json
import re
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from metrompc.formats.examples import BEIJING
from metrompc.service.app import bare_app
from metrompc.service.store import Change, open_store
from metrompc.service.store.records import Head
from tests.service.rig import NETWORK, ROOT, environment, free_port, ok
from tests.service.tiny import AT_0710, AT_0712, heading, moment, seen, standing


@pytest.mark.parametrize("solver_name", ["cbc", "highs"])
def test_readiness_solves_a_real_program(serve, solver_name):
    assert ok(serve(solver=solver_name).get("/readyz")) == {
        "ready": True,
        "store": "ok",
        "solver": "ok",
    }


def test_a_service_with_a_broken_solver_is_alive_but_not_ready(api, solver, monkeypatch):
    monkeypatch.setenv("METROMPC_CBC", str(solver.path))
    solver.will("crash")
    reply = api.get("/readyz")
    assert (reply.status_code, api.get("/healthz").status_code) == (503, 200)
    assert "CBC ended" in reply.json()["solver"]


def test_the_service_starts_and_steps_while_its_cluster_is_down(launch, scenario):
    service = launch(scenario, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert (service.api.step(AT_0710)["step"], service.api.get("/readyz").status_code) == (1, 200)
    assert "no Dask scheduler answers" in service.log_text
    service.process.terminate()
    assert service.process.wait() == 0


def test_metrics_give_step_time_feed_age_and_lateness(api):
    api.step(seen("07:11:30", standing("R0710", "A", "07:09"), heading("R0705", "D", "07:11")))
    assert api.metric("step_seconds_count", network="default") == 1
    assert api.metric("steps_total", source="optimised") == api.metric("store_up") == 1
    assert api.metric("lateness_seconds", statistic="max") == 90
    assert api.metric("lateness_seconds", statistic="mean") == 45
    assert api.metric("feed_timestamp_seconds") == moment("07:11:30").timestamp()
    assert 0 < api.metric("feed_age_seconds") < api.metric("feed_age_seconds")


@pytest.mark.parametrize("last_feed", ["live", "stale"])
def test_a_feed_is_silent_and_stale_after_three_steps_time(api, sqlite_url, last_feed):
    frozen = [heading(trip, "B", "07:10") for trip in ("R0710", "R0715", "R0720")]
    api.step(seen("07:09:30"))
    assert api.step(AT_0712 if last_feed == "live" else seen("07:21", *frozen))["feed"] == last_feed

    def after(silence_s):
        received = datetime.now(UTC) - timedelta(seconds=silence_s)
        with closing(open_store(sqlite_url)) as store:
            head = Head.model_validate_json(store.read("default", "head")[0])
            aged = head.model_copy(update={"received": received})
            store.write("default", Change({"head": aged.to_bytes()}))
        return ok(api.get(NETWORK))["last_step"]["feed"], ok(api.get("/console/pulse"))["silent"]

    assert [after(120), after(361)] == [(last_feed, False), ("stale", True)]


def test_the_committed_openapi_file_describes_the_code():
    committed = json.loads((ROOT / "docs/openapi.json").read_text())
    assert committed == bare_app().openapi(), "run: make openapi"


def test_the_api_page_loads_nothing_from_another_host(api):
    links = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert links
    assert all(link.startswith("/") and api.get(link).is_success for link in links)


def test_schemathesis_finds_no_server_error(serve, tmp_path):
    api = serve(api_key="writer", requests_per_s=1e6)
    api.step(AT_0710)
    (tmp_path / "schemathesis.toml").write_text('[parameters]\nnetwork_id = "default"\n')
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"]
    command += ["run", str(ROOT / "docs/openapi.json"), "--url", api.url, "--checks", checks]
    command += ["--phases", "examples,fuzzing", "--max-examples", "15", "--seed", "1"]
    command += ["--suppress-health-check", "all", "--header", "Authorization: Bearer writer"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-4000:]
    assert api.metric("requests_total") > 100


def test_the_integrators_examples_run(serve, tmp_path):
    api = serve(scenario=BEIJING, controller="timetable", api_key="writer")
    page = (ROOT / "docs/integration.md").read_text()
    variables = environment(URL=api.url, METROMPC_API_KEY="writer")

    def run(language, *interpreter):
        code = "".join(re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL))
        done = subprocess.run(
            [*interpreter, "-c", code], env=variables, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert '"step":1' in run("sh", "sh", "-e")
    assert "9-U21 leaves FTDDJ at" in run("python", sys.executable)
    assert not re.search(r'requests_total{status="[45]', api.get("/metrics").text)
