"""GTFS-Realtime, in and out."""

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from formats.realtime.reading import read_measurement
from formats.realtime.writing import trip_updates
from models.messages.plan import Plan
from service.api.dependencies import MayRead, MayWrite, NetworkId, Service, View
from service.api.errors import refusals
from service.api.routes.steps import json_reply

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
    message = await request.body()
    network = await run_in_threadpool(service.networks.find, network_id)
    measurement = await run_in_threadpool(read_measurement, network.days.at, [message])
    return json_reply(await service.step(network_id, measurement, None, request.state.arrival))


@router.get(
    "/{network_id}/gtfs-rt",
    response_class=Response,
    dependencies=[MayRead],
    responses={200: {"content": {_PROTOBUF: _BYTES}}} | refusals(404),
)
def get_trip_updates(view: View) -> Response:
    """The last plan as TripUpdates."""
    left = view.progress
    feed = trip_updates(left.day, left.timetable, left.next_event, left.times_s, view.memory.time_s)
    return Response(feed, media_type=_PROTOBUF)
