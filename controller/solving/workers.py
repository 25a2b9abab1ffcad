"""Runs independent jobs on a pool of local processes, or first on a Dask cluster."""

import logging
import os
import secrets
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, as_completed, wait
from functools import partial
from multiprocessing import resource_tracker
from typing import Any, Self, TypeVar

from loky import ProcessPoolExecutor, cpu_count

from metrompc.controller.solving import solve, tether
from metrompc.controller.solving.cluster import Cluster, ClusterError

_CLUSTER_SHARE = 0.5
"""The cluster gets this share of the time, which leaves the rest to do its jobs here instead."""
_RETURN_S = 0.1
"""A job must end this long before the deadline, so that its worker is not taken to have stalled."""

Job = TypeVar("Job")
Result = TypeVar("Result")
_Noted = tuple[Result, dict[str, str]]

_log = logging.getLogger(__name__)
_shared: tuple[Any, ...] = ()
"""In a worker process: what `Workers.each` sent it once."""


class _Pool(ProcessPoolExecutor):
    def __init__(self, processes: int, shared: tuple[Any, ...] = ()) -> None:
        self.family = secrets.token_hex(4)
        super().__init__(
            processes,
            initializer=_start_worker,
            initargs=(os.getpid(), self.family, shared),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )


class Workers:
    """Local processes start when they are first needed, and end with this one. Unless the cluster
    `may_be_down`, one that cannot work at the start is an InputError."""

    def __init__(
        self, processes: int | None = None, scheduler: str | None = None, may_be_down: bool = False
    ) -> None:
        self._processes = processes or cpu_count()
        self._cluster = None if scheduler is None else Cluster(scheduler, may_be_down)
        self._pool: _Pool | None = None
        self._lock = threading.Lock()
        self._lost: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def cluster_is_down(self) -> bool:
        return self._cluster is not None and not self._cluster.connected

    def close(self) -> None:
        self._discard(self._pool)
        if self._cluster is not None:
            self._cluster.close()

    def within(
        self, deadline: float, function: Callable[[Job, float], Result], jobs: Sequence[Job]
    ) -> tuple[dict[int, Result], str | None]:
        """The results of `function(job, seconds left)` that are ready by a deadline on
        `time.monotonic`, by the job's index; and how the cluster let us down, if it did."""
        results: dict[int, Result] = {}
        # A job that the cluster cut short would not be tried here, so it is told of all the time.
        left_s, lost = deadline - time.monotonic(), None
        if self._cluster is not None and jobs and left_s > 0:
            until = deadline - (1 - _CLUSTER_SHARE) * left_s
            try:
                answers = self._cluster.results(lambda j: function(j, left_s), jobs, until=until)
                for index, result in answers:
                    results[index] = result
                self._lost = None
            except ClusterError as error:
                lost = self._report(error)
        # One dead process breaks the whole pool, so its jobs get a second try on a new one.
        for _ in range(2):
            if len(results) == len(jobs) or time.monotonic() >= deadline:
                break
            with self._lock:
                pool = self._pool = self._pool or _Pool(self._processes)
            left = {index: job for index, job in enumerate(jobs) if index not in results}
            try:
                futures = _submit(pool, partial(_until, deadline - _RETURN_S, function), left)
            except (BrokenExecutor, RuntimeError):
                futures = {}
            done, _ = wait(futures, max(deadline - time.monotonic(), 0))
            results |= {futures[f]: _result(f) for f in done if f.exception() is None}
            if len(results) < len(jobs):
                self._discard(pool)
        return results, lost

    def each(
        self, function: Callable[..., Result], shared: tuple[Any, ...], jobs: Sequence[Job]
    ) -> Iterator[tuple[int, Result]]:
        """`function(*shared, job)` for every job, with its index, as each ends. `shared` goes to
        each worker once."""
        left = dict(enumerate(jobs))
        if self._cluster is not None:
            try:
                for index, result in self._cluster.results(function, jobs, shared):
                    del left[index]
                    yield index, result
            except ClusterError as error:
                self._report(error)
        if not left:
            return
        pool = _Pool(min(self._processes, len(left)), shared)
        try:
            futures = _submit(pool, partial(_with_shared, function), left)
            for future in as_completed(futures):
                yield futures[future], _result(future)
        finally:
            self._discard(pool)

    def _report(self, error: ClusterError) -> str:
        """Logs a fault once, however many steps it lasts."""
        message = f"the Dask cluster left jobs undone, so they ran on this machine: {error}"
        if message != self._lost:
            _log.warning(message)
        self._lost = message
        return message

    def _discard(self, pool: _Pool | None) -> None:
        with self._lock:
            if pool is self._pool:
                self._pool = None
        if pool is not None:
            pool.shutdown(wait=True, kill_workers=True)
            tether.sweep(pool.family)


def _submit(
    pool: _Pool, function: Callable[[Job], Result], jobs: dict[int, Job]
) -> dict[Future[_Noted[Result]], int]:
    """Submitting starts the processes. A thread that is deaf to Ctrl-C does it, so that they
    inherit that and are never left half started; it is for this process to end them."""

    def submit() -> dict[Future[_Noted[Result]], int]:
        # Were the first process to start this helper, that would undo the mask.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        return {pool.submit(_noting, function, job): index for index, job in jobs.items()}

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(submit).result()


def _noting(function: Callable[[Job], Result], job: Job) -> _Noted[Result]:
    """A worker leaves it to this process to say that CBC cannot run, so that it is said once."""
    return function(job), solve.stand_ins()


def _result(future: Future[_Noted[Result]]) -> Result:
    result, stand_ins = future.result()
    solve.note_stand_ins(stand_ins)
    return result


def _start_worker(parent: int, family: str, shared: tuple[Any, ...]) -> None:
    global _shared
    _shared = shared
    tether.join_family(family)
    logging.getLogger(solve.__name__).disabled = True

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _with_shared(function: Callable[..., Result], job: object) -> Result:
    return function(*_shared, job)


def _until(deadline: float, function: Callable[[Job, float], Result], job: Job) -> Result:
    """A job may wait its turn, and the processes of one machine share the monotonic clock."""
    return function(job, deadline - time.monotonic())
