"""One step of one network: read the state, run the controller, and store the result or retry."""

import base64
import hashlib
import logging
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

from fastapi import HTTPException

from controller.solving.workers import Workers
from controller.state import State
from controller.step import step
from models.errors import InputError
from models.messages.measurement import Measurement
from models.messages.plan import Plan
from service.monitoring.metrics import Metrics
from service.networks.days import Day
from service.networks.orders import bearing_on, for_controller, stored_orders
from service.networks.registry import Network, Networks
from service.store import Change, Entry, Store
from service.store.records import Head, OrderList, StepRecord, StoredOrder, pack

CHECKPOINT_STEPS = 30
_LEAP = timedelta(days=1)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Arrival:
    """When a request came. Its deadline counts from here."""

    received: datetime = field(default_factory=lambda: datetime.now(UTC))
    started: float = field(default_factory=time.monotonic)

    @property
    def spent_s(self) -> float:
        return time.monotonic() - self.started


def step_on_day(
    day: Day,
    state: State | None,
    measurement: Measurement,
    orders: Sequence[StoredOrder],
    pinned: bool,
    spent_s: float = 0.0,
    workers: Workers | None = None,
) -> tuple[State, Plan]:
    """The controller's step. Unless the day is `pinned`, trips go by the agency's own ids."""
    inward = measurement if pinned else day.names.inward(measurement)
    state, plan = step(
        day.scenario, state, inward, for_controller(orders, day), spent_s=spent_s, workers=workers
    )
    return state, plan if pinned else day.names.outward(plan)


def stored_state(network: Network) -> State | None:
    """The network must have been found with its `state`."""
    data = network.values["state"]
    try:
        return State.from_bytes(data) if data else None
    except InputError as error:
        raise HTTPException(409, f"{error}. {_reset_hint(network)}") from error


def from_checkpoint(checkpoint: str) -> State:
    try:
        return State.from_bytes(zlib.decompress(base64.b64decode(checkpoint)))
    except (ValueError, zlib.error) as error:
        raise InputError(f"a checkpoint of the history is damaged: {error}") from error


class Stepper:
    def __init__(
        self, networks: Networks, store: Store, metrics: Metrics, keep: int, workers: Workers
    ) -> None:
        self._networks, self._store, self._metrics, self._keep = networks, store, metrics, keep
        self._workers = workers

    def step(
        self, network_id: str, measurement: Measurement, pinned: date | None, arrival: Arrival
    ) -> bytes:
        """The reply, once it is stored. If another writer gets there first, this starts again from
        what that one stored, with what is left of the deadline."""
        digest = hashlib.sha256(measurement.model_dump_json().encode()).hexdigest()
        while True:
            network = self._networks.find(network_id, "state", "plan", "orders")
            last, reply = network.last, network.values["plan"]
            if last and reply and last.measurement == digest:
                return reply
            _refuse_disorder(network, measurement.time, arrival.received)
            day = network.days.on(pinned) if pinned else network.day_at(measurement.time)
            if abs(day.scenario.day.seconds(measurement.time) - 86_400) > 2 * 86_400:
                raise InputError(f"service_date: the measurement is not from {day.date}")
            orders = bearing_on(stored_orders(network), day, measurement.time)
            before = stored_state(network)
            state, plan = step_on_day(
                day, before, measurement, orders, pinned is not None, arrival.spent_s, self._workers
            )
            record = StepRecord(
                step=plan.step,
                received=arrival.received,
                took_s=round(arrival.spent_s, 4),
                service_date=day.date,
                pinned=pinned is not None,
                measurement=measurement,
                orders=orders,
                plan=plan,
                checkpoint=_checkpoint(plan.step, network.values["state"]),
            )
            reply = plan.model_dump_json().encode()
            head = _head(record, network.days.fingerprint, digest)
            values = {"head": head.to_bytes(), "state": state.to_bytes(), "plan": reply}
            entry = Entry(plan.step, pack(record), self._keep)
            if self._store.write(network_id, Change(values, network.unchanged("head"), entry)):
                self._report(network_id, plan, arrival.spent_s)
                self._tidy_orders(network, orders)
                return reply

    def _tidy_orders(self, network: Network, orders: list[StoredOrder]) -> None:
        """If a dispatcher has changed them meanwhile, the next step does this."""
        if orders != stored_orders(network):
            values = {"orders": OrderList(orders=orders).to_bytes()}
            self._store.write(network.id, Change(values, network.unchanged("orders")))

    def _report(self, network_id: str, plan: Plan, took_s: float) -> None:
        self._metrics.count_step(network_id, plan, took_s)
        facts = {"step", "source", "reason", "detail", "feed"}
        extra = plan.model_dump(mode="json", include=facts, exclude_none=True) | {
            "network": network_id,
            "measured": plan.time.isoformat(),
            "warnings": len(plan.warnings),
            "took_s": round(took_s, 3),
        }
        _log.log(logging.WARNING if plan.reason else logging.INFO, "step", extra=extra)


def _refuse_disorder(network: Network, moment: datetime, now: datetime) -> None:
    if (last := network.last) is None:
        return
    where = f"step {last.step}, at {last.time.isoformat()}"
    if moment < last.time:
        raise HTTPException(
            409, f"time: the measurement is older than {where}. {_reset_hint(network)}"
        )
    if moment == last.time:
        raise HTTPException(409, f"time: a different measurement has already made {where}")
    # One mistyped date must not shut out every true measurement after it.
    if moment > max(last.time, now) + _LEAP:
        raise InputError(f"time: it lies in the future, more than a day after {where}")


def _reset_hint(network: Network) -> str:
    return f"To start again, DELETE /v1/networks/{network.id}/state"


def _checkpoint(number: int, state_before: bytes | None) -> str | None:
    if state_before is None or number % CHECKPOINT_STEPS != 1:
        return None
    return base64.b64encode(zlib.compress(state_before, 1)).decode()


def _head(record: StepRecord, timetable: str, digest: str) -> Head:
    plan = record.plan
    next_calls = {call.trip_id: call for call in reversed(plan.departures)}
    reported = {train.trip_id for train in record.measurement.trains}
    running = [call for trip, call in next_calls.items() if call.stale or trip in reported]
    late_s = [max(call.delay_s, 0.0) for call in running] or [0.0]
    return Head(
        step=plan.step,
        time=plan.time,
        received=record.received,
        service_date=record.service_date,
        timetable=timetable,
        measurement=digest,
        feed=plan.feed,
        stale_trains=sum(call.stale for call in running),
        mean_late_s=sum(late_s) / len(late_s),
        max_late_s=max(late_s),
    )
