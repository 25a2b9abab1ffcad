"""One step of one network: read the state, run the controller, and store the result or retry.

The step process makes the step, and only the server stores it. So a step that was given up for lost
can never be stored later.
"""

import base64
import gc
import hashlib
import logging
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import partial

from fastapi import HTTPException

from metrompc.controller.state import State
from metrompc.controller.step import deadline_s, step
from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import FallbackReason, Plan
from metrompc.models.scenario import Scenario
from metrompc.service.monitoring.metrics import Metrics
from metrompc.service.networks.orders import (
    bearing_on,
    for_controller,
    stored_orders,
    with_proposal,
)
from metrompc.service.networks.registry import Network, Networks
from metrompc.service.networks.replies import Latest, Reply
from metrompc.service.process.child import workers
from metrompc.service.process.parent import LostError, StepProcess
from metrompc.service.store import Change, Entry, Store
from metrompc.service.store.records import Head, OrderList, StepRecord, StoredOrder, pack, reply_at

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


@dataclass(frozen=True)
class _Made:
    values: dict[str, bytes]
    record: bytes
    brief: Plan
    """Without its departures."""
    orders: list[StoredOrder]
    """Those that still bear on a step."""


class Stepper:
    def __init__(
        self,
        networks: Networks,
        store: Store,
        metrics: Metrics,
        keep: int,
        process: StepProcess,
        latest: Latest,
    ) -> None:
        self._networks, self._store, self._metrics, self._keep = networks, store, metrics, keep
        self._process, self._latest = process, latest

    def step(
        self, network_id: str, measurement: Measurement, pinned: date | None, arrival: Arrival
    ) -> Reply:
        """The reply, once it is stored. If another writer gets there first, this starts again from
        what that one stored, with what is left of the deadline."""
        digest = hashlib.sha256(measurement.model_dump_json().encode()).hexdigest()
        while True:
            network = self._networks.find(network_id, "state", "orders")
            last = network.last
            if last and last.measurement == digest:
                again = self._networks.read(network_id, "head", "plan")
                if again["plan"] and again["head"] == network.values["head"]:
                    return Reply(again["plan"])
            if last and (earlier := reply_at(self._store, network_id, last, measurement)):
                return Reply(earlier)
            _refuse_disorder(network, measurement.time, arrival.received)
            allowed_s = deadline_s(network.days.for_step(measurement.time, pinned))
            make = partial(_make, network, measurement, digest, pinned, arrival)
            try:
                made = self._process.call(make, allowed_s / 2 - arrival.spent_s, allowed_s)
            except LostError as lost:
                made = make(lost)
            provided = network.unchanged("head", *made.values.keys() & {"orders"})
            entry = Entry(made.brief.step, made.record, self._keep)
            if self._store.write(network_id, Change(made.values, provided, entry)):
                reply = Reply(made.values["plan"])
                self._latest.keep_plan(network, made.values["head"], reply)
                self._report(network_id, made.brief, arrival.spent_s)
                if "orders" not in made.values:
                    self._tidy_orders(network, made.orders)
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


def get_ready() -> None:
    """The last of the step process's start-up. Raises InputError for a bad scheduler."""
    if (pool := workers()) and pool.cluster_is_down:
        _log.warning("no Dask scheduler answers; this machine does the work until one does")
    gc.freeze()  # A full collection would otherwise walk every library and timetable in mid-step.


def _make(
    network: Network,
    measurement: Measurement,
    digest: str,
    pinned: date | None,
    arrival: Arrival,
    lost: LostError | None = None,
) -> _Made:
    """If the step process is `lost`, the server does this with no time to solve, which gives the
    checked fallback. It must not run a solver, which may be what ended that process."""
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
        spent_s=deadline_s(scenario) if lost else arrival.spent_s,
        workers=workers(),
    )
    if lost and plan.reason is FallbackReason.DEADLINE:
        plan = plan.model_copy(update={"reason": lost.reason, "detail": str(lost)})
    # Compressing leaves the interpreter free, so the state is packed while the plan is written.
    with ThreadPoolExecutor(1) as beside:
        packed = beside.submit(network.pack, state)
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
        entry, head = pack(record, reply), _head(record, network, digest)
    values = {"head": head.to_bytes(), "state": packed.result(), "plan": reply}
    for proposal in plan.proposals:
        if proposal.accepted:
            orders = with_proposal(orders, proposal, day, measurement.time)
            values["orders"] = OrderList(orders=orders).to_bytes()
    return _Made(values, entry, plan.model_copy(update={"departures": []}), orders)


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
