"""What a store does. It keeps named values and a numbered history for each network, all as bytes.

There are no locks, so a process that dies blocks nobody. A writer states the values on which its
change rests, and the store makes the whole change only if they still hold.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

TIMEOUT_S = 2.0


class StoreDownError(Exception):
    """The store did not answer, or refused. A write may or may not have been made."""

    def __init__(self, cause: str, state: str = "does not answer") -> None:
        super().__init__(cause)
        self.state = state
        """Follows "the store". Unlike the cause it names no address, so anyone may be told."""


class Entry(NamedTuple):
    number: int
    data: bytes
    keep: int
    """How many entries stay in the history, counting back from this one."""


@dataclass(frozen=True)
class Change:
    """None stands for an absent value."""

    values: Mapping[str, bytes | None]
    provided: Mapping[str, bytes | None] = field(default_factory=dict)
    append: Entry | None = None
    clear_history: bool = False


class Store(Protocol):
    def networks(self) -> list[str]:
        """Those that have any value, in order."""

    def read(self, network: str, *names: str) -> list[bytes | None]:
        """The values as they were at one moment."""

    def write(self, network: str, change: Change) -> bool:
        """Make all of the change durable, or none of it if `provided` no longer holds."""

    def history(self, network: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        """The number and data of the first entries above `after`."""

    def check(self) -> list[str]:
        """Raise StoreDownError unless it takes a write. Returns the risks in its settings."""

    def close(self) -> None: ...
