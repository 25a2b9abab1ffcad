"""Uploading, listing, replacing and deleting networks."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from metrompc.service.api.dependencies import MayRead, MayWrite, NetworkId, Service
from metrompc.service.api.errors import refusals
from metrompc.service.networks.status import NetworkStatus, read_statuses, status_of

router = APIRouter(tags=["networks"])

_LINE = """\
[line]
stations = ["North", "Centre", "South"]
distances_m = [1200, 900]
headways_s = { "06:00" = 300 }
"""
_UPLOAD = {
    "required": True,
    "content": {
        "application/zip": {"schema": {"type": "string", "format": "binary"}},
        "text/plain": {"schema": {"type": "string"}, "example": _LINE},
    },
}


class NetworkList(BaseModel):
    networks: list[NetworkStatus]


@router.get("", dependencies=[MayRead])
def list_networks(request: Request, service: Service) -> NetworkList:
    return NetworkList(networks=read_statuses(service.networks, request.state.arrival.received))


@router.get("/{network_id}", dependencies=[MayRead], responses=refusals(404))
def get_network(network_id: NetworkId, request: Request, service: Service) -> NetworkStatus:
    return status_of(service.networks.find(network_id), request.state.arrival.received)


@router.put(
    "/{network_id}",
    dependencies=[MayWrite],
    openapi_extra={"requestBody": _UPLOAD},
    response_description="The network was replaced.",
    responses={201: {"model": NetworkStatus, "description": "The network is new."}}
    | refusals(403, 409, 413),
)
async def put_network(
    network_id: NetworkId, request: Request, response: Response, service: Service
) -> NetworkStatus:
    """Upload a zip archive that holds a scenario.toml and every file that it names, or the TOML
    alone if it names none. A replaced network keeps its orders, its history and its step number,
    and also its state if the timetable is the same."""
    if await run_in_threadpool(service.put, network_id, await request.body()):
        response.status_code = 201
    return await run_in_threadpool(get_network, network_id, request, service)


@router.delete(
    "/{network_id}", status_code=204, dependencies=[MayWrite], responses=refusals(403, 404, 409)
)
def delete_network(network_id: NetworkId, service: Service) -> None:
    """Delete an uploaded network, with its state, orders and history."""
    service.networks.delete(network_id)


@router.delete(
    "/{network_id}/state", status_code=204, dependencies=[MayWrite], responses=refusals(403, 404)
)
def reset_network(network_id: NetworkId, service: Service) -> None:
    """Forget the state, orders and history. The next measurement, of any time, makes step 1."""
    service.networks.reset(network_id)
