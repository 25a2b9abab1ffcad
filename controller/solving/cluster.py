"""A Dask cluster that may hang or vanish at any moment, and may come back.

Any call to Dask can block, so they are made in threads that nobody waits for without a limit.
"""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from metrompc.models.errors import InputError

_CONNECT_S = 10
_GLANCE_S = 2
"""The wait for a cluster that may be down, so that one that is up gets the first jobs."""
_POLL_S = 0.02
_WATCH_S = 0.5
_SILENT_S = 60.0
"""Jobs are given up when no worker that has any has been heard from for this long."""

_Answer = tuple[int, Any]


class ClusterError(Exception):
    """Why some jobs were not returned."""


class Cluster:
    def __init__(self, address: str, may_be_down: bool = False) -> None:
        _check_address(address)
        self._address = address
        # Dask reports a lost connection with pages of traceback; we report it in a line.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._client: Any = None
        self._reached, self._closed = threading.Event(), threading.Event()
        threading.Thread(target=self._stay_connected, daemon=True).start()
        self._reached.wait(_GLANCE_S if may_be_down else _CONNECT_S)
        if not may_be_down and (fault := self._why_unusable()):
            self.close()
            raise InputError(fault)

    @property
    def connected(self) -> bool:
        return self._client is not None and self._client.status == "running"

    def close(self) -> None:
        self._closed.set()
        with suppress(Exception):
            self._client.close(timeout=2)

    def results(
        self,
        function: Callable[..., Any],
        jobs: Sequence[Any],
        shared: tuple[Any, ...] = (),
        until: float = math.inf,
    ) -> Iterator[_Answer]:
        """`function(*shared, job)` for each job, with its index, as each ends. `shared` goes to
        each worker once. Raises ClusterError if any is missing at `until`, on `time.monotonic`, or
        can no longer come."""
        news: SimpleQueue[_Answer | Exception | None] = SimpleQueue()
        stop = threading.Event()

        def collect() -> None:
            try:
                for answer in _run(self._client, function, jobs, shared, stop):
                    news.put(answer)
            except Exception as error:
                news.put(error)

        threading.Thread(target=collect, daemon=True).start()
        missing = len(jobs)
        try:
            while missing:
                item = news.get(timeout=min(max(until - time.monotonic(), 0), _SILENT_S))
                if isinstance(item, ClusterError):
                    raise item
                if isinstance(item, Exception):
                    raise ClusterError(_describe(item)) from item
                if item is not None:
                    missing -= 1
                    yield item
        except Empty:
            raise ClusterError("it did not answer in time") from None
        finally:
            stop.set()

    def _why_unusable(self) -> str | None:
        address = self._address
        if self._client is None:
            return (
                f"no Dask scheduler answers at {address}; start one with `dask scheduler`, "
                "or leave out --scheduler to work on this machine"
            )
        try:
            self._client.wait_for_workers(1, timeout=_CONNECT_S)
        except (TimeoutError, OSError):
            cure = f"start one with `dask worker {address}`"
            return f"the scheduler at {address} has no workers; {cure}"
        return None

    def _connect(self) -> Any:
        """A client, or None."""
        from distributed import Client

        with suppress(Exception):
            # A client that fails to start is slow and noisy to be rid of, and one that meets some
            # other server waits for ever. So first see that a scheduler answers.
            asyncio.run(asyncio.wait_for(self._knock(), _CONNECT_S))
            return Client(self._address, timeout=_CONNECT_S, set_as_default=False)
        return None

    async def _knock(self) -> None:
        from distributed import Security, rpc

        arguments = Security().get_connection_args("client")
        async with rpc(self._address, timeout=_CONNECT_S, connection_args=arguments) as scheduler:
            await scheduler.echo(data=None)

    def _stay_connected(self) -> None:
        """A client looks for its lost scheduler only briefly, and then closes for good."""
        while not self._closed.is_set():
            lost = self._client is None or self._client.status == "closed"
            if lost and (client := self._connect()) is not None:
                self._client = client
                self._reached.set()
                if self._closed.is_set():
                    self.close()
            self._closed.wait(_WATCH_S)


def _check_address(address: str) -> None:
    try:
        from distributed.comm import get_address_host_port
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask; install metrompc with its `cluster` extra"
        ) from error
    with suppress(ValueError, NotImplementedError):
        host, port = get_address_host_port(address)
        if host and 0 < port < 2**16:
            return
    raise InputError(f'scheduler: "{address}" is no address; write it like tcp://HOST:8786')


def _run(
    client: Any,
    function: Callable[..., Any],
    jobs: Sequence[Any],
    shared: tuple[Any, ...],
    stop: threading.Event,
) -> Iterator[_Answer | None]:
    """The answers, and None whenever a worker that has jobs shows a sign of life."""
    heard, looked, failure = _heartbeats(client), time.monotonic(), None
    sent = [client.scatter([item], broadcast=True, hash=False)[0] for item in shared]
    # A future that is dropped is cancelled, so nothing is left running when this ends.
    pending = {i: client.submit(function, *sent, job, pure=False) for i, job in enumerate(jobs)}
    while pending and not stop.wait(_POLL_S):
        for index in [index for index, future in pending.items() if future.done()]:
            try:
                yield index, pending.pop(index).result(timeout=_CONNECT_S)
            except Exception as error:
                failure = failure or error
        if time.monotonic() > looked + _WATCH_S:
            before, heard, looked = heard, _heartbeats(client), time.monotonic()
            if heard - before:
                yield None
    if failure is not None:
        _heartbeats(client)  # If the cluster itself is gone, that is the cause to report.
        raise failure


def _heartbeats(client: Any) -> set[float]:
    """When each worker that has jobs was last heard from. Raises if there is nobody to work."""
    if client is None:
        raise ClusterError("its scheduler has not answered yet")
    if client.status != "running":
        raise ClusterError("its scheduler is gone")
    workers = client.run_on_scheduler(
        lambda dask_scheduler: [
            (worker.last_seen, len(worker.processing)) for worker in dask_scheduler.workers.values()
        ]
    )
    if not workers:
        raise ClusterError("it has no workers")
    return {last_seen for last_seen, jobs in workers if jobs}


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
