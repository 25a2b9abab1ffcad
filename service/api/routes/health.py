"""What a supervisor and a monitor ask."""

from fastapi import APIRouter, Response
from prometheus_client import generate_latest
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel

from metrompc.service.api.dependencies import MayRead, Service
from metrompc.service.api.errors import RETRY_SOON, refusals
from metrompc.service.monitoring.readiness import Ready

router = APIRouter(tags=["health"])


class Alive(BaseModel):
    alive: bool


@router.get("/healthz")
async def alive() -> Alive:
    """The process answers. Needs no key."""
    return Alive(alive=True)


@router.get(
    "/readyz",
    response_model_exclude_defaults=True,
    responses={503: {"model": Ready, "description": "Not ready."}},
)
def ready(response: Response, service: Service) -> Ready:
    """The store takes a write, and the solver gets a tiny integer program right. Needs no key."""
    verdict = service.ready()
    if not verdict.ready:
        response.status_code = 503
        response.headers.update(RETRY_SOON)
    return verdict


@router.get(
    "/metrics",
    dependencies=[MayRead],
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}}
    | refusals(401, 429),
)
def metrics(service: Service) -> Response:
    """In Prometheus's text format."""
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)
