"""Replies that are the same for every reader until the next step, and so are made once."""

import asyncio
import gzip
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, WeakValueDictionary

from starlette.concurrency import run_in_threadpool

from metrompc.service.networks.days import Days
from metrompc.service.networks.registry import Network, Networks

Made = TypeVar("Made")


class Reply:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self._gzipped: bytes | None = None
        self._compressing = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Reply, (self.data,)

    async def gzipped(self) -> bytes:
        return self._gzipped or await asyncio.to_thread(self._compress)

    def _compress(self) -> bytes:
        """A step's reply waits for this, so it is the quickest level."""
        with self._compressing:
            self._gzipped = self._gzipped or gzip.compress(self.data, 1, mtime=0)
            return self._gzipped


class _Slot:
    def __init__(self) -> None:
        self.making = threading.Lock()
        self.kept: tuple[bytes | None, Any] = b"", None


class Latest:
    """Each read asks the store for the head alone, so it sees any replica's step at once."""

    def __init__(self, networks: Networks) -> None:
        self._networks = networks
        self._slots: WeakKeyDictionary[Days, defaultdict[str, _Slot]] = WeakKeyDictionary()
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._next: dict[str, asyncio.Task[Reply]] = {}

    def get(self, network_id: str, name: str, make: Callable[[Network], Made], *needs: str) -> Made:
        """`make` gets the network, found with the values that it `needs`."""
        network = self._networks.find(network_id)
        slot = self._slot(network, name)
        if (kept := slot.kept)[0] != network.values["head"]:
            with slot.making:
                if (kept := slot.kept)[0] != network.values["head"]:
                    network = self._networks.find(network_id, *needs)
                    kept = self._slot(network, name).kept = network.values["head"], make(network)
        return kept[1]

    async def plan(self, network_id: str) -> Reply:
        """Readers that come while the store is being asked share the next answer, which is still
        newer than their requests. So a backlog costs less for each read, and clears."""
        if network_id not in self._next:
            self._next[network_id] = asyncio.create_task(self._read_plan(network_id))
        return await asyncio.shield(self._next[network_id])

    def keep_plan(self, network: Network, head: bytes, reply: Reply) -> None:
        self._slot(network, "plan").kept = head, reply

    async def _read_plan(self, network_id: str) -> Reply:
        async with self._turns.setdefault(network_id, asyncio.Lock()):
            del self._next[network_id]
            return await run_in_threadpool(
                self.get, network_id, "plan", lambda found: Reply(found.current_reply()), "plan"
            )

    def _slot(self, network: Network, name: str) -> _Slot:
        return self._slots.setdefault(network.days, defaultdict(_Slot))[name]
