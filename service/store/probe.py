"""Proof that a store takes writes, by the same path that a step takes."""

from collections.abc import Iterator
from contextlib import contextmanager

from metrompc.service.store.contract import Change, Store, StoreDownError

_NETWORK = ":probe"
"""No network can have this id."""


class WriteProbe:
    """A store that is nearly full takes a byte and refuses a step. So once a step has been refused,
    only a write of its size is proof."""

    def __init__(self) -> None:
        self._refused_bytes = 0

    @contextmanager
    def watching(self, change: Change) -> Iterator[None]:
        try:
            yield
        except StoreDownError:
            if change.append is not None:
                parts = (*change.values.values(), change.append.data)
                self._refused_bytes = sum(len(part or b"") for part in parts)
            raise
        if change.append is not None:
            self._refused_bytes = 0

    def prove(self, store: Store) -> None:
        """Raises StoreDownError, or leaves the store as it was."""
        store.write(_NETWORK, Change({"probe": bytes(self._refused_bytes + 1)}))
        store.write(_NETWORK, Change({"probe": None}))
        self._refused_bytes = 0
