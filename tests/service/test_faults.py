"""Faults, with real processes and a real Redis."""

import json
import signal
import subprocess
from datetime import datetime
from functools import partial
from itertools import pairwise

import httpx
import pytest

from tests.service import tiny
from tests.service.rig import METROMPC, NETWORK, environment, eventually, ok, refusal
from tests.service.solver_stand_in import alive
from tests.service.tiny import AT_0710, AT_0712, AT_0714, heading, seen, standing

STEPS = f"{NETWORK}/steps"
REPLACED = "the step process is replaced"
TIMES = ("arrival", "departure")


@pytest.fixture
def replica(later, launch, scenario, solver, redis_server):
    def start(store=redis_server.url, **variables):
        options = ("--store", store, "--controller", "journey")
        return launch(scenario, *options, METROMPC_CBC=solver.path, **variables)

    return start


def assert_keeps_the_limits(plan):
    """The default limits, judged from the reply alone."""
    calls = [
        (c["trip_id"], c["stop_id"], *(datetime.fromisoformat(c[key]).timestamp() for key in TIMES))
        for c in plan["departures"]
    ]
    assert calls
    assert all(departure - arrival >= 30 for _, _, arrival, departure in calls)
    for one, following in pairwise(sorted(calls)):
        assert one[0] != following[0] or following[2] - one[3] >= 0.95 * 120
    for one, following in pairwise(sorted(calls, key=lambda call: (call[1], call[3]))):
        assert one[1] != following[1] or following[2] - one[3] >= 90


def assert_nothing_is_left(solver, *services):
    eventually(lambda: not solver.running())
    assert [path for service in services for path in service.temporary.iterdir()] == []


def test_a_solver_that_crashes_lies_or_hangs_gives_a_checked_fallback(replica, solver, tmp_path):
    service = replica()
    api, plans = service.api, []
    stuck = standing("R0705", "B", "07:07"), standing("R0710", "A", "07:09")
    for second, (mood, reason) in enumerate(
        [("crash", "solver_failed"), ("garbage", "rejected"), ("lie", "rejected"), ("solve", None)]
    ):
        solver.will(mood)
        plans.append(api.step(seen(f"07:12:0{second}", *stuck)))
        assert (plans[-1]["source"] == "fallback", plans[-1]["reason"]) == (bool(reason), reason)
    assert [record["plan"] for record in api.history()] == plans
    assert api.metric("fallbacks_total", reason="rejected") == 2

    hurried = tiny.write_scenario(tmp_path / "hurried", deadline_s=1)
    ok(api.put("/v1/networks/hurried", content=tiny.zipped(hurried.parent)))
    solver.will("hang")
    plans.append(api.step(seen("07:12", *stuck), "/v1/networks/hurried"))
    assert (plans[-1]["source"], plans[-1]["reason"]) == ("fallback", "deadline")
    for plan in plans:
        assert_keeps_the_limits(plan)
    assert_nothing_is_left(solver, service)


def test_a_step_process_that_dies_or_freezes_costs_a_fallback_and_never_outlives_the_server(
    replica, solver, later
):
    service = replica(METROMPC_DEADLINE_S=6)
    api, first = service.api, service.step_process()
    stuck = standing("R0705", "B", "07:07"), standing("R0710", "A", "07:09")
    predict = partial(api.post, f"{NETWORK}/what-if", json={"kind": "cancel", "trip_id": "R0725"})
    plans = [api.step(seen("07:12:00", *stuck))]
    solver.will("hang")
    step = later(api.step, seen("07:12:10", *stuck))
    what_if = later(predict)
    eventually(lambda: len(solver.running()) == 4)  # Each hangs as a shell and its sleep.
    first.kill()
    plans.append(step.result())
    assert "step process ended" in refusal(what_if.result(), 503)

    solver.will("solve")
    eventually(lambda: predict().is_success)
    plans.append(api.step(seen("07:12:20", *stuck)))
    (second := service.step_process()).suspend()
    plans.append(api.step(seen("07:12:30", *stuck)))
    assert ok(api.get(f"{NETWORK}/trains"))["step"] == 4
    second.resume()  # It now makes that step too, which must not be stored.
    ok(predict())
    plans.append(api.step(seen("31:10")))  # That process reads the next day's files.
    assert plans[-1]["departures"][0]["departure"].startswith("2026-03-05T07:1")

    assert [(plan["reason"], plan["detail"]) for plan in plans] == [
        (None, None),
        ("solver_failed", "the step process ended"),
        (None, None),
        ("deadline", "the step process did not answer"),
        (None, None),
    ]
    for plan in plans:
        assert_keeps_the_limits(plan)
    assert [(r["step"], r["plan"]) for r in api.history()] == list(enumerate(plans, 1))
    assert api.metric("fallbacks_total") == 2
    assert [line["status"] for line in service.logged(REPLACED)] == [-signal.SIGKILL]
    assert_nothing_is_left(solver, service)
    second.suspend()
    service.kill()
    eventually(lambda: not alive(second.pid))


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_a_service_killed_in_mid_step_resumes_from_the_last_reply(
    replica, serve, solver, later, store, sqlite_url, redis_server, tmp_path
):
    url = sqlite_url if store == "sqlite" else redis_server.url
    doomed = replica(url)
    first = doomed.api.step(AT_0710)
    order = doomed.api.order("cancel", trip_id="R0725")
    solver.will("hang")
    unanswered = later(doomed.api.step, AT_0712)
    eventually(solver.running)
    child = doomed.step_process()
    doomed.kill()
    assert isinstance(unanswered.exception(), httpx.TransportError)
    eventually(lambda: not alive(child.pid))
    assert_nothing_is_left(solver, doomed)

    restarted = serve(store=url, controller="journey")
    assert (ok(restarted.get(f"{NETWORK}/plan")), restarted.orders()) == (first, [order])
    unbroken = serve(store=f"sqlite:///{tmp_path}/unbroken", controller="journey")
    unbroken.step(AT_0710)
    unbroken.order("cancel", trip_id="R0725")
    assert restarted.step(AT_0712) == unbroken.step(AT_0712)


def test_the_service_rides_out_a_crash_and_a_freeze_of_redis(replica, solver, later, redis_server):
    service = replica()
    api = service.api
    plans = [api.step(AT_0710)]
    solver.will("wait")
    in_flight = later(api.post, STEPS, json=AT_0712)
    eventually(solver.running)
    redis_server.kill()
    solver.will("solve")
    for reply in (in_flight.result(), api.post(STEPS, json=AT_0712), api.get(f"{NETWORK}/plan")):
        assert "store" in refusal(reply, 503)
        assert reply.headers["Retry-After"] == "1"
    assert (api.get("/healthz").status_code, api.get("/readyz").status_code) == (200, 503)
    assert api.metric("store_up") == 0

    redis_server.start()
    assert ok(api.get(f"{NETWORK}/plan")) == plans[0]
    plans.append(api.step(AT_0712))

    redis_server.process.send_signal(signal.SIGSTOP)
    assert api.post(STEPS, json=AT_0714).status_code == 503
    redis_server.process.send_signal(signal.SIGCONT)
    plans.append(api.step(AT_0714))
    assert [(r["step"], r["plan"]) for r in api.history()] == list(enumerate(plans, 1))
    assert_nothing_is_left(solver, service)


def test_two_replicas_that_race_neither_lose_nor_double_a_step(replica, solver, later):
    services = replica(), replica()
    one, other = (service.api for service in services)

    def race(first, second):
        """Both have read the same state before either may finish."""
        solver.will("wait")
        replies = later(one.post, STEPS, json=first), later(other.post, STEPS, json=second)
        eventually(lambda: len(solver.running()) == 2)
        solver.will("solve")
        return [reply.result() for reply in replies]

    twins = race(AT_0710, AT_0710)
    assert twins[0].content == twins[1].content
    rivals = race(AT_0712, seen("07:11:30", heading("R0710", "B", "07:10:20")))
    assert sorted(reply.status_code for reply in rivals) == [200, 409]
    older, newer = race(AT_0714, AT_0714 | {"time": tiny.at("07:13:40")})
    assert (older.status_code, ok(newer)["step"]) in ((200, 4), (409, 3))

    answered = [reply.json() for reply in (twins[0], *rivals, older, newer) if reply.is_success]
    assert [record["plan"] for record in one.history()] == answered
    assert [plan["step"] for plan in answered] == list(range(1, len(answered) + 1))
    assert_nothing_is_left(solver, *services)


def test_requests_that_race_in_one_process_make_one_step(api, later):
    replies = [later(api.post, STEPS, json=AT_0710) for _ in range(4)]
    assert len({reply.result().content for reply in replies}) == len(api.history()) == 1


def test_a_plant_run_is_the_same_when_one_of_two_replicas_dies(
    replica, solver, scenario, command, tmp_path
):
    doomed, survivor = replica(), replica()
    urls = ("--url", doomed.api.url, "--url", survivor.api.url)
    conditions = (str(scenario), "--disturbance", "incident", "--out")
    solver.will("wait", after=8)
    with subprocess.Popen(
        [*METROMPC, "plant", *conditions, tmp_path / "http", *urls],
        env=environment(),
        stdout=subprocess.DEVNULL,
    ) as plant:
        eventually(solver.running)
        doomed.kill()
        solver.will("solve")
    assert plant.returncode == 0

    assert command("run", *conditions, tmp_path / "local", "--controller", "journey")[0] == 0
    assert (tmp_path / "http/events.csv").read_text() == (tmp_path / "local/events.csv").read_text()
    summary = json.loads((tmp_path / "http/summary.json").read_text())
    assert (summary["unanswered_steps"], summary["fallback_steps"]) == (0, 0)
    assert [r["step"] for r in survivor.api.history()] == list(range(1, summary["steps"] + 1))
    assert doomed.logged("step")
    assert survivor.logged("step")
    assert_nothing_is_left(solver, doomed, survivor)


def test_reads_go_on_during_a_solve_and_a_stop_waits_for_it(
    replica, solver, later, serve, redis_server
):
    service = replica(METROMPC_API_KEY="the-write-key", METROMPC_READ_KEY="the-read-key")
    api = service.api
    first = api.step(AT_0710)
    solver.will("wait")
    in_flight = later(api.step, AT_0712)
    eventually(solver.running)
    assert ok(api.get(f"{NETWORK}/plan")) == first
    api.get("/v1/networks?key=the-read-key", headers={"Authorization": "Bearer the-write-key-"})

    for process in (child := service.step_process(), service.process):  # As systemd does.
        process.terminate()
    eventually(lambda: isinstance(later(httpx.get, api.url).exception(), httpx.ConnectError))
    solver.will("solve")
    assert (in_flight.result()["source"], service.process.wait()) == ("optimised", 0)
    assert not alive(child.pid)
    assert ok(serve(store=redis_server.url).get(f"{NETWORK}/plan")) == in_flight.result()
    assert_nothing_is_left(solver, service)

    assert [line["step"] for line in service.logged("step")] == [1, 2]
    assert 401 in [line["status"] for line in service.logged("request")]
    assert service.logged("stopped")
    assert "-key" not in service.log_text
