"""What routes ask for, the console's among them.

    router = APIRouter(dependencies=[MayRead])

    @router.get("/console/{network_id}/now")
    def now(view: View) -> ...:
        view.scenario, view.state, view.plan, view.orders, view.history(after=0)

A route that takes a `View` must be a plain `def`, so that it runs in a thread. An unknown network
gives 404 and a store that is down 503, with no code in the route.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from fastapi import Depends, Path, Request, Security
from fastapi.security import HTTPBearer

from controller.state import State
from models.plan import Plan
from models.scenario import Scenario
from service.access import Right, require
from service.networks import Network
from service.order_book import in_force
from service.records import StepRecord, StoredOrder, read_history
from service.runtime import Runtime
from service.stepping import stored_state
from service.store import Store

NETWORK_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"

# The gate has read the key. This only states the scheme in the OpenAPI file.
_BEARER = Security(HTTPBearer(auto_error=False, scheme_name="key"))


async def _may_read(request: Request, _: Annotated[object, _BEARER]) -> None:
    require(request.state.right, Right.READ)


async def _may_write(request: Request, _: Annotated[object, _BEARER]) -> None:
    require(request.state.right, Right.WRITE)


async def _runtime(request: Request) -> Runtime:
    return request.app.state.runtime


MayRead = Depends(_may_read)
MayWrite = Depends(_may_write)
Service = Annotated[Runtime, Depends(_runtime)]
NetworkId = Annotated[str, Path(pattern=NETWORK_ID_PATTERN, examples=["default"])]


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
    def scenario(self) -> Scenario:
        """For the last step's service day. It is the same object for as long as that day lasts."""
        return self.network.day.scenario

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


def _view(network_id: NetworkId, service: Service) -> NetworkView:
    return NetworkView(service.networks.find(network_id, "state", "plan", "orders"), service.store)


View = Annotated[NetworkView, Depends(_view)]
