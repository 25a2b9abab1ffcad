import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from metrompc.controller.solving.workers import Workers
from metrompc.controller.step import step
from metrompc.models.errors import InputError
from tests.networks import at, codes, crossing
from tests.service.rig import eventually, free_port


@pytest.fixture(scope="module")
def metro():
    """Each line has about 27 calls in a horizon, so each is a part."""
    return crossing(trains=12, period=(0, 2400), control={"part_calls": 40})


def _pool_processes():
    return [p for p in psutil.Process().children() if "popen_loky" in " ".join(p.cmdline())]


def test_a_pool_gives_the_same_plan_and_outlives_dead_and_stalled_workers(metro):
    alone = step(metro, None, at(0))[1]
    with Workers(2) as workers:
        # Start the processes first, so that a busy machine cannot make the step late.
        workers.within(time.monotonic() + 120, min, [1, 2])
        assert step(metro, None, at(0), spent_s=-60, workers=workers)[1] == alone
        _pool_processes()[0].kill()
        assert step(metro, None, at(0), spent_s=-60, workers=workers)[1] == alone
        stalled = _pool_processes()
        for process in stalled:
            process.suspend()
        plan = step(metro, None, at(0), spent_s=3, workers=workers)[1]
        assert (plan.source, plan.reason) == ("fallback", "deadline")
        assert not any(process.is_running() for process in stalled)
        assert step(metro, None, at(0), spent_s=-60, workers=workers)[1] == alone
    assert not _pool_processes()


def test_a_job_that_waited_its_turn_is_given_only_the_time_that_is_left():
    def nap(seconds, left_s):
        time.sleep(seconds)
        return left_s

    with Workers(1) as workers:
        left_s, _ = workers.within(time.monotonic() + 600, nap, [0.3, 0])
    assert left_s[1] <= left_s[0] - 0.3


def test_ctrl_c_is_left_to_the_parent_from_a_workers_first_moment():
    # In a new process, since only the first pool starts multiprocessing's own helpers.
    script = """
from signal import SIG_BLOCK, pthread_sigmask
from metrompc.controller.solving.workers import Workers
with Workers(1) as workers:
    [(_, blocked)] = workers.each(pthread_sigmask, (SIG_BLOCK,), [()])
print([number.name for number in blocked], pthread_sigmask(SIG_BLOCK, ()))
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ran.stdout == "['SIGINT'] set()\n"


class Dask:
    """A real scheduler and worker, on loopback."""

    def __init__(self, folder):
        self._folder, self._port, self._processes = folder, str(free_port()), []
        self.address = f"tcp://127.0.0.1:{self._port}"

    def start(self):
        quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        for words in (
            ["scheduler", "--port", self._port],
            ["worker", self.address, "--nthreads", "1", "--no-nanny"],
        ):
            command = [sys.executable, "-m", "dask", *words, *quiet]
            self._processes.append(
                subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
            )
        self.scheduler, self.worker = self._processes[-2:]

    def kill(self):
        for process in self._processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setattr("metrompc.controller.solving.cluster._CONNECT_S", 3)
    dask, workers = Dask(tmp_path), None
    try:
        dask.start()
        for _ in range(40):
            with suppress(InputError):
                workers = Workers(1, dask.address)
                break
        with workers:
            yield workers, dask
    finally:
        dask.kill()


def where_it_runs(workers):
    return dict(workers.each(lambda job: os.getpid(), (), [0]))[0]


def test_a_cluster_does_the_work_until_it_stalls_or_is_lost(metro, cluster, monkeypatch, caplog):
    workers, dask = cluster
    alone = step(metro, None, at(0))[1]
    assert step(metro, None, at(0), spent_s=-60, workers=workers)[1] == alone
    ran_on = dict(workers.each(lambda shared, job: (shared, job, os.getpid()), ("once",), [7, 8]))
    assert ran_on == {0: ("once", 7, dask.worker.pid), 1: ("once", 8, dask.worker.pid)}

    # A job may outlast the longest silence, as long as its worker is heard from.
    monkeypatch.setattr("metrompc.controller.solving.cluster._SILENT_S", 3)
    slow = dict(workers.each(lambda job: time.sleep(job) or os.getpid(), (), [4]))
    assert slow == {0: dask.worker.pid}

    remote = dask.worker.pid

    def only_here(job):
        if os.getpid() == remote:
            raise ModuleNotFoundError("metrompc")
        return job

    assert dict(workers.each(only_here, (), [7])) == {0: 7}
    assert "ran on this machine: ModuleNotFoundError: metrompc" in caplog.text

    dask.worker.send_signal(signal.SIGSTOP)
    assert where_it_runs(workers) != dask.worker.pid
    stalled = step(metro, None, at(0), spent_s=-60, workers=workers)[1]
    dask.kill()
    lost = step(metro, None, at(0), spent_s=-60, workers=workers)[1]
    for plan in (stalled, lost):
        assert codes(plan) == {("scheduler_lost", None)}
        assert plan.departures == alone.departures


def test_a_scheduler_that_was_long_gone_is_used_again(cluster):
    workers, dask = cluster
    dask.kill()
    for _ in range(600):
        if workers._cluster._client.status == "closed":
            break
        time.sleep(0.1)
    else:
        pytest.fail("Dask's own client was expected to give up")
    dask.start()
    assert any(where_it_runs(workers) == dask.worker.pid or time.sleep(0.5) for _ in range(100))


def test_a_cluster_that_is_down_at_the_start_is_taken_up_when_it_comes(tmp_path, monkeypatch):
    monkeypatch.setattr("metrompc.controller.solving.cluster._GLANCE_S", 0)
    dask = Dask(tmp_path)
    with Workers(1, dask.address, may_be_down=True) as workers:
        done, lost = workers.within(time.monotonic() + 120, min, [1])
        assert (done, "has not answered yet" in lost) == ({0: 1}, True)
        try:
            dask.start()
            eventually(lambda: not workers.cluster_is_down)
            eventually(lambda: where_it_runs(workers) == dask.worker.pid)
        finally:
            dask.kill()


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("metrompc.controller.solving.cluster._CONNECT_S", 1)
    with pytest.raises(InputError, match="no Dask scheduler answers at tcp://127"):
        Workers(scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_a_server_that_is_no_scheduler_is_not_waited_for(monkeypatch):
    monkeypatch.setattr("metrompc.controller.solving.cluster._CONNECT_S", 1)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(InputError, match="no Dask"),
    ):
        Workers(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize("address", ["http://127.0.0.1:1", "tcp://127.0.0.1:abc", "127.0.0.1"])
def test_a_mistyped_address_is_refused_with_an_example(address):
    with pytest.raises(InputError, match="write it like tcp://HOST:8786"):
        Workers(scheduler=address)
