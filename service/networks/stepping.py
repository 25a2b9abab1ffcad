"""One step of one network: read the state, run the controller, and store the result or retry."""

import base64
import hashlib
import logging
import time
import zlib
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

from fastapi import HTTPException

from controller.solving.workers import Workers
from controller.state import State
from controller.step import step
from models.errors import InputError
from models.messages.measurement import Measurement
from models.messages.plan import Plan
from models.scenario import Scenario
from service.monitoring.metrics import Metrics
from service.networks.orders import bearing_on, for_controller, stored_orders, with_proposal
from service.networks.registry import Network, Networks
from service.store import Change, Entry, Store
from service.store.records import Head, OrderList, StepRecord, StoredOrder, pack, reply_at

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


def from_checkpoint(checkpoint: str, scenario: Scenario) -> State:
    try:
        return State.from_bytes(zlib.decompress(base64.b64decode(checkpoint)), scenario)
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
            if last and (reply := reply_at(self._store, network_id, last, measurement)):
                return reply
            _refuse_disorder(network, measurement.time, arrival.received)
            scenario = network.days.for_step(measurement.time, pinned)
            if abs(scenario.day.seconds(measurement.time) - 86_400) > 2 * 86_400:
                raise InputError(f"service_date: the measurement is not from {scenario.day.date}")
            day = network.working_day(scenario)
            orders = bearing_on(stored_orders(network), day, measurement.time)
            state, plan = step(
                scenario,
                network.state,
                measurement,
                for_controller(orders, measurement.time),
                spent_s=arrival.spent_s,
                workers=self._workers,
            )
            record = StepRecord(
                step=plan.step,
                received=arrival.received,
                took_s=round(arrival.spent_s, 4),
                service_date=scenario.day.date,
                pinned=pinned is not None,
                measurement=measurement,
                orders=orders,
                plan=plan,
                checkpoint=_checkpoint(plan.step, network),
            )
            reply = plan.model_dump_json().encode()
            head = _head(record, network, digest)
            values = {"head": head.to_bytes(), "state": state.to_bytes(), "plan": reply}
            entry = Entry(plan.step, pack(record), self._keep)
            for proposal in (taken := [p for p in plan.proposals if p.accepted]):
                orders = with_proposal(orders, proposal, day, measurement.time)
                values["orders"] = OrderList(orders=orders).to_bytes()
            provided = network.unchanged("head", *["orders"] * bool(taken))
            if self._store.write(network_id, Change(values, provided, entry)):
                self._report(network_id, plan, arrival.spent_s)
                if not taken:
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
            409, f"time: the measurement is older than {where}. {network.reset_hint}"
        )
    if moment == last.time:
        raise HTTPException(409, f"time: a different measurement has already made {where}")
    # One mistyped date must not shut out every true measurement after it.
    if moment > max(last.time, now) + _LEAP:
        raise InputError(f"time: it lies in the future, more than a day after {where}")


def _checkpoint(number: int, network: Network) -> str | None:
    """The state before a step."""
    if number % CHECKPOINT_STEPS != 1 or network.state is None:
        return None
    return base64.b64encode(zlib.compress(network.state.to_bytes(), 1)).decode()


def _head(record: StepRecord, network: Network, digest: str) -> Head:
    plan = record.plan
    next_calls = {call.trip_id: call for call in reversed(plan.departures)}
    reported = {train.trip_id for train in record.measurement.trains}
    running = [
        call
        for trip, call in next_calls.items()
        if call.stale or call.vehicle_id or trip in reported
    ]
    late_s = [max(call.delay_s, 0.0) for call in running] or [0.0]
    return Head(
        step=plan.step,
        time=plan.time,
        received=record.received,
        service_date=record.service_date,
        timetable=network.days.fingerprint,
        edition=network.days.own.timetable.edition,
        first_step=network.last.first_step if network.last else plan.step,
        pinned=record.pinned,
        measurement=digest,
        feed=plan.feed,
        stale_trains=sum(call.stale for call in running),
        mean_late_s=sum(late_s) / len(late_s),
        max_late_s=max(late_s),
        forecast_error_s=plan.forecast_error_s,
    )
