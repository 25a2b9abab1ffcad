"""What a reader sees of a network."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from fastapi import HTTPException

from metrompc.controller.state import Memory
from metrompc.controller.tracking.progress import Progress, as_left
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Plan
from metrompc.service.networks.orders import AHEAD_S, in_force
from metrompc.service.networks.registry import Network
from metrompc.service.store import Store
from metrompc.service.store.records import StepRecord, StoredOrder, measurement_of, read_history

VIEWED = ("state", "plan", "orders")
"""The values with which a view's network must have been found."""


@dataclass(frozen=True)
class NetworkView:
    """One network as its last step left it. Each part is decoded when it is first used, and raises
    a 404 if there is no current plan."""

    network: Network
    _store: Store

    @cached_property
    def plan(self) -> Plan:
        return Plan.model_validate_json(self.network.current_reply())

    @cached_property
    def memory(self) -> Memory:
        self.network.current_reply()
        if (state := self.network.state) is None or state.memory is None:
            raise HTTPException(404, "the last step's timetable is gone; post a measurement")
        return state.memory.on_day_of(self.network.scenario)

    @cached_property
    def progress(self) -> Progress:
        return as_left(self.network.scenario, self.memory, AHEAD_S)

    @cached_property
    def orders(self) -> list[StoredOrder]:
        return in_force(self.network)

    def history(self, after: int = 0) -> Iterator[StepRecord]:
        """The retained steps after that one, oldest first. Old ones may be of other days."""
        return read_history(self._store, self.network.id, after)

    def measurement(self) -> Measurement | None:
        """The last step's."""
        last = self.network.last
        return measurement_of(self._store, self.network.id, last.step) if last else None
