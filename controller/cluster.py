"""A Dask cluster that may vanish at any moment. Whatever it does not return is done elsewhere."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from models.errors import InputError

_CONNECT_S = 10
_POLL_S = 0.02


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask; install metrompc with its `cluster` extra"
            ) from error
        # Dask reports a lost connection with pages of traceback; we report it in a line.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address}; start one with `dask scheduler`, "
                "or leave out --scheduler to work on this machine"
            ) from error
        try:
            self._client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError as error:
            self.close()
            raise InputError(
                f"the scheduler at {address} has no workers; start one with `dask worker {address}`"
            ) from error

    def results(
        self,
        function: Callable[..., Any],
        jobs: Sequence[Any],
        shared: tuple[Any, ...] = (),
        stop: threading.Event | None = None,
    ) -> Iterator[tuple[int, Any]]:
        """`function(*shared, job)` for as many jobs as succeed, each with its index.

        `shared` goes to each worker once. This can block, and ends early when `stop` is set or the
        cluster is lost.
        """
        stop = stop or threading.Event()
        with suppress(Exception):
            if not self._has_workers():
                return
            sent = [self._client.scatter([item], broadcast=True, hash=False)[0] for item in shared]
            # A future that is dropped is cancelled, so nothing is left running when this ends.
            pending = {
                index: self._client.submit(function, *sent, job, pure=False)
                for index, job in enumerate(jobs)
            }
            while pending and not stop.wait(_POLL_S):
                done = [index for index, future in pending.items() if future.done()]
                for index in done:
                    if (future := pending.pop(index)).status == "finished":
                        yield index, future.result(timeout=_CONNECT_S)
                if not done and not self._has_workers():
                    return

    def _has_workers(self) -> bool:
        return self._client.status == "running" and bool(self._client.nthreads())

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)
