"""Seconds of the service day, as GTFS counts them, and their calendar moments."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import TypeVar
from zoneinfo import ZoneInfo

DAY_S = 86_400

_Seconds = TypeVar("_Seconds", int, float)
_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?")


@dataclass(frozen=True)
class ServiceDay:
    """A date in an agency's time zone. Times may run past 24:00."""

    date: date
    timezone: str

    @cached_property
    def _zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def _origin(self) -> datetime:
        # GTFS counts from noon less twelve hours, which is not midnight when the clocks change.
        noon = datetime.combine(self.date, time(12), self._zone)
        return noon.astimezone(UTC) - timedelta(hours=12)

    @cached_property
    def origin_s(self) -> float:
        """The Unix time of the day's 00:00."""
        return self._origin.timestamp()

    def seconds(self, moment: datetime) -> float:
        return (moment - self._origin).total_seconds()

    def moment(self, seconds: float) -> datetime:
        return (self._origin + timedelta(seconds=seconds)).astimezone(self._zone)


def parse_clock(text: str) -> int:
    """Seconds for `H:MM` or `H:MM:SS`."""
    match = _CLOCK.fullmatch(text.strip())
    if match is None:
        raise ValueError(f'"{text}" is not a time of day; write it like "07:30" or "25:10:00"')
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return hours * 3600 + minutes * 60 + seconds


def format_clock(seconds: float) -> str:
    whole = round(seconds)
    sign, whole = "-" * (whole < 0), abs(whole)
    return f"{sign}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"


def within_half_a_day(apart_s: _Seconds) -> _Seconds:
    """From one time of day to another, forwards or backwards, whichever is nearer."""
    return (apart_s + DAY_S // 2) % DAY_S - DAY_S // 2
