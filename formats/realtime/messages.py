"""Decodes feed messages and their fields. Nothing here knows a timetable."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from itertools import product
from typing import Any

from google.protobuf.message import DecodeError
from google.transit import gtfs_realtime_pb2 as pb

from models.errors import InputError
from models.railway.clock import parse_clock

_FRESH_S = 300
"""A report that is older than this is left out, and its train is predicted."""
_YEARS_1971_TO_2999 = range(31_622_400, 32_503_593_600)
_NOT_RUNNING = (pb.TripDescriptor.CANCELED, pb.TripDescriptor.DELETED)


def read_messages(messages: Sequence[bytes]) -> tuple[datetime, list[Any]]:
    """The newest message's time, and the fresh updates and positions of trips that run."""
    feeds = [_parse(message) for message in messages]
    stamp = max(map(_timestamp, feeds))
    return datetime.fromtimestamp(stamp, UTC), list(_fresh_parts(feeds, stamp))


def optional(message: Any, name: str) -> int | None:
    return getattr(message, name) if message.HasField(name) else None


def text_of(value: str | bytes) -> str:
    """The library gives bytes for a string that is not UTF-8."""
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def clock_of(value: str | bytes) -> int | None:
    try:
        return parse_clock(text_of(value))
    except ValueError:
        return None


def date_of(value: str | bytes) -> date | None:
    try:
        return date.fromisoformat(text_of(value))
    except ValueError:
        return None


def _parse(message: bytes) -> Any:
    feed = pb.FeedMessage()
    try:
        feed.ParseFromString(message)
    except DecodeError:
        feed.Clear()
    if not feed.HasField("header"):
        raise InputError("body: this is not a GTFS-Realtime FeedMessage in protocol buffers")
    if feed.header.incrementality != pb.FeedHeader.FULL_DATASET:
        raise InputError("header.incrementality: only FULL_DATASET is read")
    return feed


def _timestamp(feed: Any) -> int:
    stamp = feed.header.timestamp or max(
        (max(entity.vehicle.timestamp, entity.trip_update.timestamp) for entity in feed.entity),
        default=0,
    )
    if stamp not in _YEARS_1971_TO_2999:
        raise InputError("header.timestamp: give the feed's time in seconds since 1970")
    return stamp


def _fresh_parts(feeds: Sequence[Any], stamp: int) -> Iterator[Any]:
    """Trip updates first, so that a vehicle's own position replaces what they imply."""
    for kind, feed in product(("trip_update", "vehicle"), feeds):
        made = _timestamp(feed)
        for entity in feed.entity:
            part = getattr(entity, kind)
            running = part.HasField("trip") and part.trip.schedule_relationship not in _NOT_RUNNING
            if running and not entity.is_deleted and stamp - (part.timestamp or made) <= _FRESH_S:
                yield part
