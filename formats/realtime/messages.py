"""Decodes feed messages and their fields. Nothing here knows a timetable."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet
from google.transit import gtfs_realtime_pb2 as pb

from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import MAX_TRAINS, NamesTrip
from metrompc.models.railway.clock import DAY_S, format_clock, parse_clock

_YEARS_1971_TO_2999 = range(31_622_400, 32_503_593_600)
_MAX_ENTITIES = 10 * MAX_TRAINS
"""A trip may have an update and a position, and alerts come with them."""


class Part(NamedTuple):
    """A TripUpdate or a VehiclePosition that names a trip. Times are Unix times."""

    body: Any
    entity_id: str
    listed: int
    """The time of its message."""
    measured: int
    """Its own time, or else that one."""

    @property
    def vehicle_id(self) -> str | None:
        return id_of(self.body.vehicle.id)


class Parts(NamedTuple):
    time: int
    """Of the newest message."""
    updates: list[Part]
    positions: list[Part]


def read_messages(bodies: Sequence[bytes]) -> Parts:
    messages = [message for body in bodies for message in _split(body)]
    parts = Parts(max(_timestamp(*message) for message in messages), [], [])
    for header, entities in messages:
        listed = _timestamp(header, entities)
        for entity in entities:
            for body, found in zip((entity.trip_update, entity.vehicle), parts[1:], strict=True):
                if body.HasField("trip") and not entity.is_deleted:
                    own = body.timestamp if body.timestamp in _YEARS_1971_TO_2999 else listed
                    found.append(Part(body, entity.id, listed, min(own, parts.time)))
    refuse_above(max(len(parts.updates), len(parts.positions)), MAX_TRAINS)
    return parts


def refuse_above(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"entity: the feed is over the limit of {MAX_TRAINS:,} trips")


def names_of(descriptor: Any) -> NamesTrip:
    """A field that is absent, or cannot be read, is None."""
    direction_id = optional(descriptor, "direction_id")
    return NamesTrip(
        trip_id=id_of(descriptor.trip_id),
        route_id=id_of(descriptor.route_id),
        direction_id=direction_id if direction_id in (0, 1) else None,
        start_date=date_of(descriptor.start_date),
        start_time=clock_of(descriptor.start_time),
    )


def optional(message: Any, name: str) -> int | None:
    return getattr(message, name) if message.HasField(name) else None


def id_of(value: str | bytes) -> str | None:
    """The library gives bytes for a string that is not UTF-8."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    return text.strip()[:200] or None


def clock_of(value: str | bytes) -> str | None:
    try:
        clock_s = parse_clock(id_of(value) or "")
    except ValueError:
        return None
    return format_clock(clock_s) if clock_s < 2 * DAY_S else None


def date_of(value: str | bytes) -> date | None:
    try:
        day = date.fromisoformat(id_of(value) or "")
    except ValueError:
        return None
    return day if 1971 <= day.year <= 2999 else None


def _split(body: bytes) -> Iterator[tuple[Any, list[Any]]]:
    """Each header with its entities. Parsed whole, joined messages have only the last time."""
    try:
        fields = UnknownFieldSet(Empty.FromString(body))
        refuse_above(len(fields), _MAX_ENTITIES)
        feed = pb.FeedMessage.FromString(body)
    except DecodeError:
        feed = pb.FeedMessage()
    if not feed.HasField("header"):
        raise InputError("body: this is not a GTFS-Realtime FeedMessage in protocol buffers")
    headers, starts, count = [], [], 0
    for field in (field for field in fields if isinstance(field.data, bytes)):
        count += field.field_number == pb.FeedMessage.ENTITY_FIELD_NUMBER
        if field.field_number == pb.FeedMessage.HEADER_FIELD_NUMBER:
            headers.append(pb.FeedHeader.FromString(field.data))
            starts.append(count)
    for header, start, end in zip(headers, [0, *starts[1:]], [*starts[1:], count], strict=True):
        if header.incrementality != pb.FeedHeader.FULL_DATASET:
            raise InputError("header.incrementality: only FULL_DATASET is read")
        yield header, feed.entity[start:end]


def _timestamp(header: Any, entities: list[Any]) -> int:
    stamp = header.timestamp or max(
        (max(entity.vehicle.timestamp, entity.trip_update.timestamp) for entity in entities),
        default=0,
    )
    if stamp not in _YEARS_1971_TO_2999:
        raise InputError("header.timestamp: give the feed's time in seconds since 1970")
    return stamp
