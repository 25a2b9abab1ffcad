"""How a network stands, in brief."""

import logging
from datetime import date, datetime

from fastapi import HTTPException
from pydantic import AwareDatetime, BaseModel, Field

from metrompc.controller.step import deadline_s
from metrompc.models.errors import InputError
from metrompc.models.messages.plan import FeedState
from metrompc.service.networks.registry import Network, Networks

_MISSED_STEPS = 3

_log = logging.getLogger(__name__)


class LastStep(BaseModel):
    step: int
    time: AwareDatetime
    age_s: float = Field(description="Since its measurement arrived, by the service's clock.")
    feed: FeedState = Field(description="Also `stale` once three steps' time has passed.")
    stale_trains: int
    mean_late_s: float = Field(description="Of running trains, at their next departure.")
    max_late_s: float
    forecast_error_s: dict[int, float] = Field(description="As in the plan.")


class NetworkStatus(BaseModel):
    id: str
    name: str
    uploaded: bool = Field(description="False for the scenario that the service was started with.")
    service_date: date
    timezone: str
    routes: list[str]
    stations: int
    controller: str
    step_s: float = Field(description="How often a measurement is expected.")
    deadline_s: float = Field(description="How long a step may take.")
    last_step: LastStep | None


def is_silent(network: Network, age_s: float) -> bool:
    """Whether a last measurement of that age shows that no more are coming."""
    return age_s > _MISSED_STEPS * network.days.own.settings.control.step_s


def status_of(network: Network, now: datetime) -> NetworkStatus:
    scenario, head, last_step = network.days.own, network.last, None
    control = scenario.settings.control
    if head is not None:
        age_s = max((now - head.received).total_seconds(), 0)
        feed = FeedState.STALE if is_silent(network, age_s) else head.feed
        last_step = LastStep.model_validate(head.model_dump() | {"age_s": age_s, "feed": feed})
    return NetworkStatus(
        id=network.id,
        name=scenario.name,
        uploaded=network.uploaded,
        service_date=head.service_date if head else scenario.day.date,
        timezone=scenario.day.timezone,
        routes=[route.id for route in scenario.network.routes],
        stations=len(scenario.network.stations),
        controller=control.controller,
        step_s=control.step_s,
        deadline_s=deadline_s(scenario),
        last_step=last_step,
    )


def read_statuses(networks: Networks, now: datetime) -> list[NetworkStatus]:
    """One network that has just been deleted, or no longer loads, does not hide the others."""
    statuses = []
    for network_id in networks.ids():
        try:
            statuses.append(status_of(networks.find(network_id), now))
        except (HTTPException, InputError) as error:
            _log.warning("network left out", extra={"network": network_id, "cause": str(error)})
    return statuses
