"""What a reader sees of a network."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from controller.state import State
from models.messages.plan import Plan
from service.networks.orders import in_force
from service.networks.registry import Network, Networks
from service.networks.stepping import stored_state
from service.store import Store
from service.store.records import StepRecord, StoredOrder, read_history


@dataclass(frozen=True)
class NetworkView:
    """One network as its last step left it. Each part is decoded when it is first used."""

    network: Network
    _store: Store

    @property
    def step(self) -> int:
        """The last step's number; 0 before the first, and when the timetable has been replaced."""
        return self.network.last.step if self.network.last else 0

    @cached_property
    def state(self) -> State | None:
        return stored_state(self.network) if self.step else None

    @cached_property
    def plan(self) -> Plan | None:
        data = self.network.values["plan"]
        return Plan.model_validate_json(data) if data and self.step else None

    @cached_property
    def orders(self) -> list[StoredOrder]:
        return in_force(self.network)

    def history(self, after: int = 0) -> Iterator[StepRecord]:
        """The retained steps after that one, oldest first. Old ones may be of other days."""
        return read_history(self._store, self.network.id, after)


def read_view(networks: Networks, store: Store, network_id: str) -> NetworkView:
    return NetworkView(networks.find(network_id, "state", "plan", "orders"), store)
