"""What the console's page reads. These routes are private, and may change in any release."""

from functools import partial

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from metrompc.service.api.access import Right
from metrompc.service.api.dependencies import MayRead, NetworkId, Service
from metrompc.service.api.encoding import respond
from metrompc.service.api.routes.orders import AnOrder
from metrompc.service.config import DEFAULT_NETWORK
from metrompc.service.console import answers
from metrompc.service.console.figure import Json
from metrompc.service.networks.orders import in_force
from metrompc.service.networks.replies import Reply
from metrompc.service.networks.status import is_silent, status_of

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
async def view(
    network_id: NetworkId,
    request: Request,
    service: Service,
    route: str | None = None,
    direction: str = "0",
) -> Response:
    """An unknown route or direction, as from an old bookmark, gives the first."""
    network = await run_in_threadpool(service.view, network_id)
    work = partial(answers.view, network, route, direction)
    return await respond(request, Reply(await run_in_threadpool(service.process.do, work)))


@router.post("/networks/{network_id}/preview")
async def preview(network_id: NetworkId, order: AnOrder, service: Service, route: str) -> Response:
    work = partial(answers.preview, route=route, orders=[order])
    return Response(await service.predict(network_id, work), media_type="application/json")


@router.post("/networks/{network_id}/proposals/{proposal_id}/preview")
async def preview_proposal(
    network_id: NetworkId, proposal_id: str, service: Service, route: str
) -> Response:
    work = partial(answers.preview_proposal, route=route, proposal_id=proposal_id)
    return Response(await service.predict(network_id, work), media_type="application/json")
