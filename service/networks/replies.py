"""Replies that are the same for every reader until the next step, and so are made once."""

import gzip
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from service.networks.days import Days
from service.networks.registry import Network, Networks

Made = TypeVar("Made")


class Reply:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self._gzipped: bytes | None = None
        self._compressing = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Reply, (self.data,)

    def gzipped(self) -> bytes:
        """A step's reply waits for this, so it is the quickest level. Call it from a thread."""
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

    def plan(self, network_id: str) -> Reply:
        return self.get(network_id, "plan", lambda found: Reply(found.current_reply()), "plan")

    def keep_plan(self, network: Network, head: bytes, reply: Reply) -> None:
        self._slot(network, "plan").kept = head, reply

    def _slot(self, network: Network, name: str) -> _Slot:
        return self._slots.setdefault(network.days, defaultdict(_Slot))[name]
