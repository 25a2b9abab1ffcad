"""One cell's time, timestamp or range of times."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from metrompc.formats.tables.spellings import (
    OFFSET,
    DateOrder,
    date_readings,
    parse_offset,
    parse_time,
    split_stamp,
)
from metrompc.models.railway.clock import DAY_S

LAST_HOUR = 47
FRACTION = r"0[.,](\d{3,}|[1-9])"
"""A spreadsheet's time that has lost its format, and can only be a fraction of the day."""
MONTH = r"20\d\d[-/_](0?\d|1[0-2])"

_RANGE = re.compile(
    r"\s*(?:[-–—~〜/_]|,(?=\s|\d\d?:)|\b(?:to|a|à|bis|tot|até|às)\s)\s*"
    r"|(?:(?<=^\d{4})|(?<=^\d\d:\d\d)) (?=\d\d:?\d\d$)",
    re.IGNORECASE,
)
_ZONED_TIME = re.compile(rf"T?(\d\d:\d\d(?::\d\d(?:\.\d+)?)?)\s?({OFFSET})", re.IGNORECASE)
_TWO_STAMPS = re.compile(r"(.{10,30}?:\d\d\S{0,15})(?:/| [-–] | to )(.{10,30}:\d\d.{0,15})")
_EASTERN = re.compile(r"(\d+)\s?[時时시点點](?:\s?(\d\d)\s?[分분])?(?:台|간대|間帯)?")


class Span(NamedTuple):
    day: str | None
    """As it was spelt, unless an offset has moved it."""
    start_s: int
    end_s: int | None


class Spelling(NamedTuple):
    """What only a whole column, or the scenario, can say about its cells."""

    zone: str = "UTC"
    day: date = date(2000, 1, 1)
    """For a time that has an offset and no date."""
    order: DateOrder = "dmy"
    fractions: bool = False
    """Then 0.25 and 1 are 06:00 and 24:00, and not 00:25 and 01:00."""
    ranges: bool = False
    """Then the end of "2026-03-04 07:00-08:00" is no offset."""


_PLAIN = Spelling()


def is_time(text: str) -> bool:
    try:
        read_span(text)
    except ValueError:
        return False
    return True


def tell_times(dates: Iterable[str], zone: str) -> bool:
    """Whether these are timestamps, and not all at midnight as written or in the zone."""
    stamps = [text for text in dates if split_stamp(text)[0] and is_time(text)]
    written = any(read_span(split_stamp(text)[1]).start_s for text in stamps)
    return written and any(read_span(text, Spelling(zone)).start_s for text in stamps)


def read_span(text: str, spelling: Spelling = _PLAIN) -> Span:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    plain = re.sub(r"^[(\[\]{]\s*(.*?)\s*[)\[\]}]$", r"\1", plain)
    if len(plain) > 25 and (stamps := _TWO_STAMPS.fullmatch(plain)):
        first, last = (read_span(stamp, spelling) for stamp in stamps.groups())
        return first._replace(end_s=last.start_s + DAY_S * (first.day != last.day))
    day, clock, offset = split_stamp(plain)
    zoned = _ZONED_TIME.fullmatch(plain) if day is None else None
    # 07:00-08:00 is a range, and 07:00:00-08:00 is not.
    if zoned and (zoned[2][0] != "-" or (len(zoned[1]) > 5 and len(zoned[2]) <= 6)):
        return Span(None, _local(spelling.day, zoned[1], zoned[2], spelling)[1], None)
    if day is not None and offset is not None:
        if not spelling.ranges:
            readings = date_readings(day)
            dated = readings.get(spelling.order) or next(iter(readings.values()))
            return Span(*_local(dated, clock, offset, spelling), None)
        clock += offset
    start_s, end_s = _clocks_s(clock, spelling.fractions)
    if day is not None and day.startswith(("1899-12-3", "1900-01-01")):
        # Workbooks keep a bare time as one on their first day.
        return Span(None, start_s + DAY_S * day.startswith("1900"), end_s)
    return Span(day, start_s, end_s)


@lru_cache(maxsize=DAY_S)
def _clocks_s(clock: str, fractions: bool) -> tuple[int, int | None]:
    if re.fullmatch(r"0[.,]\d+|1([.,]0+)?" if fractions else FRACTION, clock):
        return round(float(clock.replace(",", ".")) * DAY_S), None
    clock = _EASTERN.sub(lambda match: f"{match[1]}:{match[2] or '00'}", clock)
    clock = re.sub(r"^(de|von|van|das|from) ", "", clock, flags=re.IGNORECASE)
    ends = _RANGE.split(clock)
    if len(ends) != 2 or not all(ends) or re.fullmatch(MONTH, clock):
        return parse_time(clock), None
    start_s, end_s = map(parse_time, ends)
    if "p" in ends[1].lower() and not ends[0][-1].isalpha() and start_s + DAY_S // 2 < end_s:
        start_s += DAY_S // 2
    return start_s, end_s


def _local(day: date, clock: str, offset: str, spelling: Spelling) -> tuple[str, int]:
    """The date and the seconds of the day in the feed's zone."""
    zone = parse_offset(offset)
    try:
        moment = datetime.combine(day, time(), zone) + timedelta(seconds=parse_time(clock))
        local = moment.astimezone(ZoneInfo(spelling.zone))
    except OverflowError as error:
        raise ValueError(f"{day} is no day on which trains run; correct it") from error
    return local.date().isoformat(), local.hour * 3600 + local.minute * 60 + local.second
