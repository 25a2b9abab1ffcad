"""GTFS-Realtime, in and out."""

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from metrompc.models.messages.plan import Plan
from metrompc.service.api.dependencies import MayRead, MayWrite, NetworkId, Service
from metrompc.service.api.encoding import respond
from metrompc.service.api.errors import refusals
from metrompc.service.networks.trains import trip_updates_of

router = APIRouter(tags=["GTFS-Realtime"])

_PROTOBUF = "application/x-protobuf"
_BYTES = {"schema": {"type": "string", "format": "binary"}}


@router.post(
    "/{network_id}/gtfs-rt",
    response_model=Plan,
    dependencies=[MayWrite],
    openapi_extra={
        "requestBody": {"required": True, "content": {"application/octet-stream": _BYTES}}
    },
    responses=refusals(403, 404, 409, 413),
)
async def post_feed(network_id: NetworkId, request: Request, service: Service) -> Response:
    """Make a step from VehiclePositions, TripUpdates or both. Several messages may be joined. A
    train that can be matched to no trip or route gives an `unknown_trip` warning."""
    measurement = await service.read_feed(network_id, [await request.body()])
    reply = await service.step(network_id, measurement, None, request.state.arrival)
    return await respond(request, reply)


@router.get(
    "/{network_id}/gtfs-rt",
    response_class=Response,
    dependencies=[MayRead],
    responses={200: {"content": {_PROTOBUF: _BYTES}}} | refusals(404),
)
async def get_trip_updates(network_id: NetworkId, request: Request, service: Service) -> Response:
    """The last plan as TripUpdates."""
    feed = await run_in_threadpool(service.of_last_step, network_id, trip_updates_of)
    return await respond(request, feed, _PROTOBUF)
