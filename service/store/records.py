"""What is stored for a network. The store's own version covers the names; each record has its own.

| Name      | Holds                                                   |
|-----------|---------------------------------------------------------|
| `upload`  | The SHA-256 of the uploaded scenario, in hex            |
| `archive` | That upload, as it came                                 |
| `head`    | `Head`, as JSON                                         |
| `state`   | The controller's state after the last step              |
| `plan`    | The last reply, byte for byte                           |
| `orders`  | `OrderList`, as JSON                                    |

The history holds a `StepRecord` for each step, as JSON compressed with zlib.
"""

import json
import zlib
from collections.abc import Iterator
from datetime import date
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Order
from metrompc.models.messages.plan import FeedState, Plan
from metrompc.service.store import Store

RUN_VALUES = ("head", "state", "plan", "orders")
"""What a reset forgets."""
_BATCH = 20
_PLAN, _CHECKPOINT = b',"plan":', b',"checkpoint":'
"""Quotes within a string are escaped, so these can only be a record's own keys."""


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)

    format: Literal[1] = 1

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()


class Head(_Record):
    """The last step in brief. A step is stored only if the head that it started from still is."""

    step: int
    time: AwareDatetime
    received: AwareDatetime
    """By the service's own clock."""
    service_date: date
    timetable: str
    """The fingerprint of the scenario's timetable on its own date."""
    edition: str | None = None
    """That timetable's times, likewise."""
    first_step: int = 1
    """The first under that timetable. The steps since then are in order of time."""
    pinned: bool = False
    """Whether the request named the service date."""
    measurement: str
    """Its SHA-256, by which a repeated request is known."""
    feed: FeedState
    stale_trains: int
    mean_late_s: float
    max_late_s: float
    forecast_error_s: dict[int, float] = {}


class StoredOrder(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    order: Order
    expires: AwareDatetime | None = Field(
        description="When it runs out, in the measurements' time. Null: it holds until revoked."
    )
    given: AwareDatetime | None = Field(
        default=None, description="The time of the last step before it."
    )
    proposal_ids: tuple[str, ...] = Field(default=(), description="The accepted ones that hold it.")


class OrderList(_Record):
    orders: list[StoredOrder] = []


class StepRecord(_Record):
    step: int
    received: AwareDatetime = Field(description="By the service's own clock.")
    took_s: float
    service_date: date
    pinned: bool = Field(description="Whether the request named the service date.")
    measurement: Measurement
    orders: list[StoredOrder]
    plan: Plan
    checkpoint: str | None = Field(
        default=None, description="Opaque. Some steps have one, from which a replay can start."
    )


class _Asked(BaseModel):
    measurement: Measurement


class StepPage(BaseModel):
    steps: list[StepRecord]
    next: int | None = Field(description="The `after` of the next page; null on the last.")


def pack(record: StepRecord, reply: bytes | None = None) -> bytes:
    """`reply` is the plan's JSON, if that is at hand."""
    asked = record.model_dump_json(exclude={"plan", "checkpoint"}).encode().removesuffix(b"}")
    plan = reply or record.plan.model_dump_json().encode()
    checkpoint = json.dumps(record.checkpoint).encode()
    return zlib.compress(b"".join((asked, _PLAN, plan, _CHECKPOINT, checkpoint, b"}")), 1)


def unpack(data: bytes) -> StepRecord:
    return StepRecord.model_validate_json(zlib.decompress(data))


def history_json(store: Store, network_id: str, after: int = 0) -> Iterator[tuple[int, bytes]]:
    """The number and the JSON of each retained step after that one, oldest first."""
    while batch := store.history(network_id, after, _BATCH):
        for after, data in batch:
            yield after, zlib.decompress(data)


def reply_at(store: Store, network_id: str, last: Head, measurement: Measurement) -> bytes | None:
    """The reply that this very measurement got, byte for byte, if its step is still retained."""
    low, high = last.first_step, last.step
    while low <= high and measurement.time <= last.time:
        found = store.history(network_id, (middle := (low + high) // 2) - 1, 1)
        if not found:
            return None
        number, data = found[0][0], zlib.decompress(found[0][1])
        asked, reply = _split(data)
        if asked.time == measurement.time:
            return reply if asked == measurement else None
        low, high = (number + 1, high) if asked.time < measurement.time else (low, middle - 1)
    return None


def measurement_of(store: Store, network_id: str, step: int) -> Measurement | None:
    found = store.history(network_id, step - 1, 1)
    return _split(zlib.decompress(found[0][1]))[0] if found else None


def _split(record: bytes) -> tuple[Measurement, bytes]:
    """Its measurement and its reply, which is slow to parse."""
    start, end = record.rindex(_PLAN + b'{"step":'), record.rindex(_CHECKPOINT)
    asked = _Asked.model_validate_json(record[:start] + b"}")
    return asked.measurement, record[start + len(_PLAN) : end]


def read_history(store: Store, network_id: str, after: int = 0) -> Iterator[StepRecord]:
    return (StepRecord.model_validate_json(d) for _, d in history_json(store, network_id, after))
