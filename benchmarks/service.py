"""What the service adds to a step, how reads fare while it solves, and what a whole day costs.

Run `python -m benchmarks.service`. It starts its own service and Redis, on loopback. With
`--reads` it measures only the reads, in about two minutes.
"""

import argparse
import http.client
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import redis
from loky import cpu_count

from metrompc.controller.local import LocalController
from metrompc.controller.solving.tether import Tether
from metrompc.controller.step import deadline_s
from metrompc.formats.examples import BEIJING
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Plan
from metrompc.plant.bench import Ask, Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance
from tests.service.rig import NETWORK, Api, RedisServer, ServiceProcess
from tests.service.solver_stand_in import SolverStandIn

_READS_PER_S, _READERS, _READING_S = 200, 8, 12
_KEPT_STEPS = 100
_WHOLE_DAY = """\
[line]
stations = ["A", "B", "C", "D", "E", "F"]
distances_m = [1200, 900, 1500, 1100, 1300]
headways_s = { "05:00" = 420 }
last_departure = "24:00"
[period]
start = "05:00"
end = "24:00"
"""


@contextmanager
def _serving(*arguments: object, **variables: object) -> Iterator[ServiceProcess]:
    with tempfile.TemporaryDirectory() as folder:
        service = ServiceProcess(Path(folder), *arguments, **variables)
        try:
            yield service
        finally:
            service.kill()


def _post(api: Api, measurement: Measurement) -> tuple[float, bytes]:
    body = measurement.model_dump_json()
    started = time.perf_counter()
    reply = api.post(f"{NETWORK}/steps", content=body, headers={"Content-Type": "application/json"})
    return time.perf_counter() - started, reply.raise_for_status().content


def _run(path: Path, ask: Ask, disturbance: Disturbance) -> None:
    scenario = load_scenario(path)
    run_bench(scenario, load_actual_demand(path, scenario), ask, Conditions(disturbance))


def _by_timetable() -> LocalController:
    return LocalController(load_scenario(BEIJING).with_control(controller="timetable"))


def _measurements() -> list[Measurement]:
    """A run of Beijing under the incident."""
    control, seen = _by_timetable(), []
    _run(BEIJING, lambda new: seen.append(new) or control(new), Disturbance.INCIDENT)
    return seen


def _overhead(store: str, measurements: list[Measurement]) -> str:
    """Each step is made here and then over HTTP, under the controller whose time varies least."""
    control, alone_s, served_s = _by_timetable(), [], []
    with _serving(BEIJING, "--store", store, "--controller", "timetable") as service:
        service.api.delete(f"{NETWORK}/state")
        for measurement in measurements:
            served_s.append(_post(service.api, measurement)[0])
            started = time.perf_counter()
            control(measurement)
            alone_s.append(time.perf_counter() - started)
    median, p95 = np.percentile(1000 * np.subtract(served_s, alone_s), (50, 95))
    return f"median {median:.0f} ms, p95 {p95:.0f} ms, to {1000 * np.median(alone_s):.0f} ms alone"


def _read_plans(port: int, over: Callable[[], bool]) -> list[float]:
    """Each read is timed from when it was due, so a stall counts against all that it delays. None
    asks for compression."""
    start = time.monotonic() + 0.05

    def read(reader: int) -> list[float]:
        connection, took_s = http.client.HTTPConnection("127.0.0.1", port), []
        while not over():
            due = start + (reader + _READERS * len(took_s)) / _READS_PER_S
            time.sleep(max(due - time.monotonic(), 0))
            connection.request("GET", f"{NETWORK}/plan")
            reply = connection.getresponse()
            if not (reply.read() and reply.status == 200):
                raise RuntimeError(f"a read got {reply.status}")
            took_s.append(time.monotonic() - due)
        return took_s

    with ThreadPoolExecutor(_READERS) as pool:
        return list(chain(*pool.map(read, range(_READERS))))


def _keep_stepping(url: str, measurements: list[Measurement], until: float) -> list[float]:
    with Api(url) as api:
        return [_post(api, new)[0] for new in measurements if time.monotonic() < until]


def _spread(took_s: list[float]) -> str:
    p50, p99, most = np.percentile(took_s, (50, 99, 100)) * 1000
    return f"p50 {p50:.0f} ms, p99 {p99:.0f} ms, longest {most:.0f} ms, of {len(took_s)} reads"


def _reads(store: str, measurements: list[Measurement]) -> Iterator[tuple[str, str]]:
    """Steps follow each other with no pause, from another process. To make the cores busy, as many
    processes as there are cores spin besides."""
    with (
        _serving(BEIJING, "--store", store) as service,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        api, port = service.api, service.api.base_url.port or 0

        def begin() -> None:
            api.delete(f"{NETWORK}/state")
            pool.submit(_keep_stepping, api.url, measurements[:1], np.inf).result()

        def during_steps() -> str:
            reads_s, steps_s, until = [], [], time.monotonic() + _READING_S
            while time.monotonic() < until:
                begin()
                stepping = pool.submit(_keep_stepping, api.url, measurements[1:], until)
                reads_s += _read_plans(port, stepping.done)
                steps_s += stepping.result()
            return f"{_spread(reads_s)}; {len(steps_s)} steps of up to {max(steps_s):.1f} s"

        begin()
        end = time.monotonic() + _READING_S
        yield "idle", _spread(_read_plans(port, lambda: time.monotonic() > end))
        yield "steps", during_steps()
        with Tether() as tether:
            for _ in range(cpu_count()):
                tether.start([sys.executable, "-c", "while True: pass"])
            yield "steps, busy", during_steps()


def _lateness(measurements: list[Measurement], limit_s: float, *options: str, **variables) -> str:
    with _serving(BEIJING, "--deadline", limit_s, *options, **variables) as service:
        replies = [_post(service.api, measurement) for measurement in measurements]
    fallbacks = sum(Plan.model_validate_json(plan).source == "fallback" for _, plan in replies)
    worst_s = max(took_s for took_s, _ in replies) - limit_s
    return f"{worst_s:+.2f} s on {limit_s:g} s; {fallbacks} of {len(replies)} fell back"


def _whole_day(folder: Path, server: RedisServer) -> Iterator[tuple[str, str]]:
    """The service on SQLite drives the plant. One on Redis gets the same measurements."""
    path, samples = folder / "day.toml", []
    path.write_text(_WHOLE_DAY)
    client = redis.Redis.from_url(server.url)
    client.flushall()
    keep = {"METROMPC_HISTORY_STEPS": _KEPT_STEPS}
    with (
        _serving(path, "--store", f"sqlite:///{folder}/day.sqlite", **keep) as service,
        _serving(path, "--store", server.url, "--controller", "timetable", **keep) as other,
    ):

        def ask(measurement: Measurement) -> Plan:
            _post(other.api, measurement)
            plan = Plan.model_validate_json(_post(service.api, measurement)[1])
            on_disk = sum(file.stat().st_size for file in folder.glob("day.sqlite*"))
            in_redis = sum(client.memory_usage(key) or 0 for key in client.scan_iter())
            processes = psutil.Process(service.process.pid), service.step_process()
            memory = sum(process.memory_info().rss for process in processes)
            samples.append((memory, on_disk, in_redis))
            return plan

        _run(path, ask, Disturbance.NOISY)
    quarters = np.array([samples[len(samples) * part // 4 - 1] for part in (1, 2, 3, 4)]) / 1e6
    for label, sizes_mb in zip(("Memory", "SQLite", "Redis"), quarters.T, strict=True):
        yield f"{label} by quarter of a day", f"{', '.join(f'{mb:.1f}' for mb in sizes_mb)} MB"
    yield "Steps in that day", f"{len(samples)}, of which {_KEPT_STEPS} are kept"


def _rows(folder: Path, server: RedisServer, only_reads: bool) -> Iterator[tuple[str, str]]:
    measurements = _measurements()
    for name, store in (("SQLite", f"sqlite:///{folder}/store"), ("Redis", server.url)):
        for load, result in _reads(store, measurements):
            yield f"Reads, {name}, {load}", result
        if not only_reads:
            yield f"Added to a step, {name}", _overhead(store, measurements)
    if only_reads:
        return
    incident, solver = measurements[13:21], SolverStandIn(folder / "solver")
    solver.will("hang")
    usual_s = deadline_s(load_scenario(BEIJING))
    yield "Latest reply, hung solver", _lateness(incident[:2], usual_s, METROMPC_CBC=solver.path)
    for name in ("journey", "liu2023"):
        yield f"Latest reply, {name}", _lateness(incident, 0.3, "--controller", name)
    yield from _whole_day(folder, server)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reads", action="store_true", help="measure only the reads")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, suppress(KeyboardInterrupt):
        server = RedisServer(Path(name) / "redis")
        try:
            for label, result in _rows(Path(name), server, options.reads):
                print(f"{label:<30}{result}", flush=True)
        finally:
            server.kill()


if __name__ == "__main__":
    main()
