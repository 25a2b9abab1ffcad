"""What the service adds to a step, how reads fare while it solves, and what a whole day costs.

Run `python -m benchmarks.service`. It starts its own service and Redis, on loopback.
"""

import http.client
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import takewhile
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import redis

from controller.local import LocalController
from controller.step import deadline_s
from formats.examples import BEIJING
from formats.scenario.loading import load_actual_demand, load_scenario
from models.messages.measurement import Measurement
from models.messages.plan import Plan
from plant.bench import Ask, Conditions, run_bench
from plant.trouble.disturbances import Disturbance
from tests.service.rig import NETWORK, RedisServer, ServiceProcess
from tests.service.solver_stand_in import SolverStandIn

_READS_PER_S, _READERS, _READING_S = 200, 8, 6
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


def _post(service: ServiceProcess, measurement: Measurement) -> tuple[float, bytes]:
    api, body = service.api, measurement.model_dump_json()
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
            served_s.append(_post(service, measurement)[0])
            started = time.perf_counter()
            control(measurement)
            alone_s.append(time.perf_counter() - started)
    median, p95 = np.percentile(1000 * np.subtract(served_s, alone_s), (50, 95))
    return f"median {median:.0f} ms, p95 {p95:.0f} ms, to {1000 * np.median(alone_s):.0f} ms alone"


def _read_plans(port: int) -> list[float]:
    """Each read is timed from when it was due, so a stall counts against all that it delays."""
    start = time.monotonic() + 0.2

    def read(reader: int) -> list[float]:
        connection, took_s = http.client.HTTPConnection("127.0.0.1", port), []
        for number in range(reader, _READS_PER_S * _READING_S, _READERS):
            due = start + number / _READS_PER_S
            time.sleep(max(due - time.monotonic(), 0))
            connection.request("GET", f"{NETWORK}/plan")
            reply = connection.getresponse()
            if not (reply.read() and reply.status == 200):
                raise RuntimeError(f"a read got {reply.status}")
            took_s.append(time.monotonic() - due)
        return took_s

    with ThreadPoolExecutor(_READERS) as pool:
        return [took for part in pool.map(read, range(_READERS)) for took in part]


def _reads(store: str, measurements: list[Measurement]) -> str:
    with (
        _serving(BEIJING, "--store", store) as service,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        service.api.delete(f"{NETWORK}/state")
        _post(service, measurements[0])
        reading = pool.submit(_read_plans, service.api.base_url.port)
        while_reading = takewhile(lambda _: not reading.done(), measurements[1:])
        steps_s = [_post(service, measurement)[0] for measurement in while_reading]
        if not reading.done():
            raise RuntimeError("the steps ended before the reads; shorten _READING_S")
        p50, p99 = np.percentile(reading.result(), (50, 99)) * 1000
    during = f"{len(steps_s)} steps of up to {max(steps_s):.1f} s"
    return f"p50 {p50:.0f} ms, p99 {p99:.0f} ms, during {during}"


def _lateness(measurements: list[Measurement], limit_s: float, *options: str, **variables) -> str:
    with _serving(BEIJING, "--deadline", limit_s, *options, **variables) as service:
        replies = [_post(service, measurement) for measurement in measurements]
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
            _post(other, measurement)
            plan = Plan.model_validate_json(_post(service, measurement)[1])
            on_disk = sum(file.stat().st_size for file in folder.glob("day.sqlite*"))
            in_redis = sum(map(client.memory_usage, client.keys()))
            samples.append(
                (psutil.Process(service.process.pid).memory_info().rss, on_disk, in_redis)
            )
            return plan

        _run(path, ask, Disturbance.NOISY)
    quarters = np.array([samples[len(samples) * part // 4 - 1] for part in (1, 2, 3, 4)]) / 1e6
    for label, sizes_mb in zip(("Memory", "SQLite", "Redis"), quarters.T, strict=True):
        yield f"{label} by quarter of a day", f"{', '.join(f'{mb:.1f}' for mb in sizes_mb)} MB"
    yield "Steps in that day", f"{len(samples)}, of which {_KEPT_STEPS} are kept"


def _rows(folder: Path, server: RedisServer) -> Iterator[tuple[str, str]]:
    measurements = _measurements()
    for name, store in (("SQLite", f"sqlite:///{folder}/store"), ("Redis", server.url)):
        yield f"Added to a step, {name}", _overhead(store, measurements)
        yield f"Reads at {_READS_PER_S}/s, {name}", _reads(store, measurements)
    incident, solver = measurements[13:21], SolverStandIn(folder / "solver")
    solver.will("hang")
    usual_s = deadline_s(load_scenario(BEIJING))
    yield "Latest reply, hung solver", _lateness(incident[:2], usual_s, METROMPC_CBC=solver.path)
    for name in ("journey", "liu2023"):
        yield f"Latest reply, {name}", _lateness(incident, 0.3, "--controller", name)
    yield from _whole_day(folder, server)


def main() -> None:
    with tempfile.TemporaryDirectory() as name, suppress(KeyboardInterrupt):
        server = RedisServer(Path(name) / "redis")
        try:
            for label, result in _rows(Path(name), server):
                print(f"{label:<30}{result}", flush=True)
        finally:
            server.kill()


if __name__ == "__main__":
    main()
