"""What the console's page reads. These routes are private, and may change in any release."""

from collections.abc import Sequence

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool

from models.messages.orders import Order
from service.api.access import Right
from service.api.dependencies import MayRead, Service, View
from service.api.routes.orders import AnOrder
from service.config import DEFAULT_NETWORK
from service.console.figure import Json
from service.console.preview import preview_of
from service.console.snapshot import Snapshot, take_snapshot
from service.console.view import view_of
from service.networks.orders import find_proposal, in_force
from service.networks.status import is_silent, status_of
from service.networks.view import NetworkView

router = APIRouter(prefix="/console", dependencies=[MayRead])


@router.get("/pulse")
def pulse(request: Request, service: Service, network: str | None = None) -> Json:
    """Cheap enough to ask for every second. `version` changes whenever the view would."""
    ids = service.networks.ids()
    name = network or (DEFAULT_NETWORK if DEFAULT_NETWORK in ids else min(ids, default=None))
    reply: Json = {
        "networks": ids,
        "network": name,
        "may_write": request.state.right is Right.WRITE,
        "version": None,
    }
    if name not in ids:
        return reply
    found = service.networks.find(name, "orders")
    head, last = found.last, status_of(found, request.state.arrival.received).last_step
    if head is None or last is None or not found.is_current:
        return reply
    orders = [kept.id for kept in in_force(found)]
    return reply | {
        "version": f"{head.received.isoformat()} {found.values['upload']!r} {orders}",
        "age_s": last.age_s,
        "silent": is_silent(found, last.age_s),
    }


@router.get("/networks/{network_id}/view")
def view(network: View, route: str | None = None, direction: str = "0") -> JSONResponse:
    """An unknown route or direction, as from an old bookmark, gives the first."""
    return JSONResponse(view_of(_snapshot(network), route, direction))


@router.post("/networks/{network_id}/preview")
async def preview(order: AnOrder, network: View, service: Service, route: str) -> JSONResponse:
    return await _preview([order], network, service, route)


@router.post("/networks/{network_id}/proposals/{proposal_id}/preview")
async def preview_proposal(
    proposal_id: str, network: View, service: Service, route: str
) -> JSONResponse:
    proposals = await run_in_threadpool(lambda: network.plan.proposals)
    return await _preview(find_proposal(proposals, proposal_id).orders, network, service, route)


async def _preview(
    orders: Sequence[Order], network: NetworkView, service: Service, route: str
) -> JSONResponse:
    prediction = await service.what_if(network.network.id, *orders)
    return await run_in_threadpool(
        lambda: JSONResponse(preview_of(_snapshot(network), route, prediction))
    )


def _snapshot(network: NetworkView) -> Snapshot:
    snapshot = take_snapshot(network)
    if snapshot is None:
        raise HTTPException(409, "there is nothing to show yet; post a measurement first")
    return snapshot
