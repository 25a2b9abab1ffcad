"""A dispatcher's orders, and what one would do."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body, Path, Request, Response
from fastapi.openapi.models import Example
from pydantic import BaseModel

from metrompc.models.messages.orders import Order
from metrompc.service.api.dependencies import MayRead, MayWrite, NetworkId, Service
from metrompc.service.api.encoding import respond
from metrompc.service.api.errors import refusals
from metrompc.service.networks.orders import IdleOrder, in_force
from metrompc.service.networks.replies import Reply
from metrompc.service.networks.what_if import WhatIf, what_if_json
from metrompc.service.store.records import StoredOrder

router = APIRouter(tags=["orders"])

_PLATFORM = {"route_id": "9", "direction_id": 0, "stop_id": "FTDDJ"}
_START, _UNTIL = "2026-03-04T07:30:00+08:00", "2026-03-04T07:38:00+08:00"
_EXAMPLES = {
    "hold": {"trip_id": "9-U21", "until": _UNTIL},
    "block": _PLATFORM | {"place": "section", "until": _UNTIL},
    "speed": _PLATFORM | {"max_speed_kmh": 25, "until": _UNTIL},
    "cancel": {"trip_id": "9-U24"},
    "surge": {"stop_id": "QLZ", "passengers": 3000, "start": _START, "until": _UNTIL},
    "mode": {"route_id": "9", "mode": "headway"},
    "short_turn": {"trip_id": "9-U21", "stop_id": "QLZ"},
    "skip": {"stop_id": "KYL", "until": _UNTIL},
    "extra": _PLATFORM | {"stop_id": "GGZ", "departure": _UNTIL},
    "single_track": {"route_id": "9", "between": ["FTNL", "QLZ"], "until": _UNTIL},
    "reallocate": {"route_id": "9", "until": _UNTIL},
}
AnOrder = Annotated[
    Order,
    Body(
        discriminator="kind",
        openapi_examples={
            kind: Example(value={"kind": kind, **fields}) for kind, fields in _EXAMPLES.items()
        },
    ),
]


class Orders(BaseModel):
    orders: list[StoredOrder]


@router.get("/{network_id}/orders", dependencies=[MayRead], responses=refusals(404))
def list_orders(network_id: NetworkId, service: Service) -> Orders:
    """Those that had not run out at the last step, oldest first."""
    return Orders(orders=in_force(service.networks.find(network_id, "orders")))


@router.post(
    "/{network_id}/orders",
    status_code=201,
    dependencies=[MayWrite],
    responses=refusals(400, 403, 404, 409, 413),
)
def give_order(network_id: NetworkId, order: AnOrder, service: Service) -> IdleOrder | StoredOrder:
    """Every step that starts after this reply respects the order. Giving an order that is already
    in force returns that one. One that is not expected to have any effect also gets `warnings`."""
    return service.orders.add(network_id, order)


@router.delete(
    "/{network_id}/orders/{order_id}",
    status_code=204,
    dependencies=[MayWrite],
    responses=refusals(403, 404),
)
def revoke_order(
    network_id: NetworkId, order_id: Annotated[str, Path(max_length=64)], service: Service
) -> None:
    service.orders.revoke(network_id, order_id)


@router.post(
    "/{network_id}/proposals/{proposal_id}/accept",
    dependencies=[MayWrite],
    responses=refusals(403, 404, 409),
)
def accept_proposal(
    network_id: NetworkId, proposal_id: Annotated[str, Path(max_length=64)], service: Service
) -> Orders:
    """Give the orders of one of the last plan's proposals. Accepting it again returns the same
    orders. One that the last plan no longer offers is refused with 409, and changes nothing."""
    return Orders(orders=service.orders.accept(network_id, proposal_id))


@router.post(
    "/{network_id}/what-if",
    response_model=WhatIf,
    dependencies=[MayRead],
    responses=refusals(400, 404, 409, 413),
)
async def what_if(
    network_id: NetworkId, order: AnOrder, request: Request, service: Service
) -> Response:
    """Plan from the last step twice, without the order and with it, and store nothing. This can
    take two steps' time. The read key is enough. An order that would only begin to act beyond
    the horizon is refused with 422."""
    prediction = await service.predict(network_id, partial(what_if_json, new=[order]))
    return await respond(request, Reply(prediction))
