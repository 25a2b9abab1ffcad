"""The control step, its last reply and its history."""

from datetime import date
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Plan
from metrompc.service.api.dependencies import MayRead, MayWrite, NetworkId, Service
from metrompc.service.api.encoding import respond
from metrompc.service.api.errors import refusals
from metrompc.service.networks.replies import Reply
from metrompc.service.networks.trains import Trains, trains_of
from metrompc.service.store.records import StepPage, history_json

router = APIRouter(tags=["steps"])

_PAGE_BYTES = 8_000_000
_PLAN_EXAMPLE = {
    "step": 16,
    "time": "2026-03-04T07:30:00+08:00",
    "source": "optimised",
    "controller": "journey",
    "feed": "live",
    "warnings": [],
    "departures": [
        {
            "trip_id": "9-U21",
            "stop_id": "FTDDJ",
            "stop_sequence": 5,
            "arrival": "2026-03-04T07:30:25+08:00",
            "departure": "2026-03-04T07:31:01+08:00",
        }
    ],
}
_A_PLAN: dict[int | str, dict] = {
    200: {"content": {"application/json": {"example": _PLAN_EXAMPLE}}}
}


@router.post(
    "/{network_id}/steps",
    response_model=Plan,
    dependencies=[MayWrite],
    responses=_A_PLAN | refusals(400, 403, 404, 409, 413),
)
async def post_step(
    network_id: NetworkId,
    measurement: Measurement,
    request: Request,
    service: Service,
    service_date: Annotated[
        date | None,
        Query(
            ge=date(1971, 1, 1),
            le=date(2999, 12, 31),
            description="For test benches: keeps to this day's timetable, whatever the time.",
        ),
    ] = None,
) -> Response:
    """Post a measurement and get the next arrivals and departures. The step is stored before it is
    answered. Repeating a request gives the same reply for as long as the history keeps its step;
    any other measurement that is not the newest gets 409."""
    reply = await service.step(network_id, measurement, service_date, request.state.arrival)
    return await respond(request, reply)


@router.get(
    "/{network_id}/plan",
    response_model=Plan,
    dependencies=[MayRead],
    responses=_A_PLAN | refusals(404),
)
async def get_plan(network_id: NetworkId, request: Request, service: Service) -> Response:
    """The last step's reply. Once the timetable has been replaced, there is none until the next."""
    return await respond(request, await service.latest.plan(network_id))


@router.get(
    "/{network_id}/trains",
    response_model_exclude_defaults=True,
    dependencies=[MayRead],
    responses=refusals(404),
)
def list_trains(
    network_id: NetworkId,
    service: Service,
    route_id: Annotated[str | None, Query(max_length=256, description="Only this route's.")] = None,
) -> Trains:
    """Each train's place and next instruction, as of the last step."""
    found = service.of_last_step(network_id, trains_of)
    trains = [train for train in found.trains if route_id in (None, train.route_id)]
    return found.model_copy(update={"trains": trains})


@router.get(
    "/{network_id}/steps", response_model=StepPage, dependencies=[MayRead], responses=refusals(404)
)
async def list_steps(
    network_id: NetworkId,
    request: Request,
    service: Service,
    after: Annotated[int, Query(ge=0, le=10**12, description="A step's number.")] = 0,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> Response:
    """The retained steps, oldest first. A page of large steps may hold fewer than `limit`."""
    page = await run_in_threadpool(_page, service, network_id, after, limit)
    return await respond(request, Reply(page))


def _page(service: Service, network_id: str, after: int, limit: int) -> bytes:
    service.networks.read(network_id)
    page: list[bytes] = []
    following = b"null"
    for number, data in islice(history_json(service.store, network_id, after), limit + 1):
        if len(page) == limit or sum(map(len, page)) > _PAGE_BYTES:
            following = b"%d" % after
            break
        page.append(data)
        after = number
    return b'{"steps":[%s],"next":%s}' % (b",".join(page), following)
