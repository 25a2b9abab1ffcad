"""Which services run on which dates."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.fields import integers
from metrompc.formats.tables.spellings import parse_date
from metrompc.formats.tables.table import Table
from metrompc.models.errors import InputError
from metrompc.models.phrases import listed

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SEARCH_DAYS = 370


@dataclass(frozen=True)
class _Weekly:
    service: str
    first: date
    last: date
    weekdays: tuple[int, ...]


class Calendar:
    """The calendar of the services in `trips_by_service`."""

    def __init__(self, archive: Archive, trips_by_service: Mapping[str, int]):
        if "calendar" not in archive and "calendar_dates" not in archive:
            raise InputError(
                f"{archive.source}: calendar.txt and calendar_dates.txt are both missing; add one"
            )
        self._source = archive.source
        self._trips = trips_by_service
        wanted = pl.col("service_id").is_in(list(trips_by_service))

        columns: tuple[str, ...] = ("service_id", "start_date", "end_date", *_WEEKDAYS)
        weekly = archive.table_if_any("calendar", columns).where(wanted)
        weekly.require(*columns)
        self._weekly = [
            _Weekly(service, first, last, tuple(weekdays))
            for service, first, last, *weekdays in zip(
                weekly.frame["service_id"],
                _dates(weekly, "start_date"),
                _dates(weekly, "end_date"),
                *(integers(weekly, weekday, (0, 1)) for weekday in _WEEKDAYS),
                strict=True,
            )
        ]

        columns = ("service_id", "date", "exception_type")
        dated = archive.table_if_any("calendar_dates", columns).where(wanted)
        dated.require(*columns)
        self._exceptions: dict[date, dict[str, bool]] = {}
        for service, day, kind in zip(
            dated.frame["service_id"],
            _dates(dated, "date"),
            integers(dated, "exception_type", (1, 2)),
            strict=True,
        ):
            self._exceptions.setdefault(day, {})[service] = kind == 1

    @property
    def known_services(self) -> set[str]:
        return {weekly.service for weekly in self._weekly}.union(*self._exceptions.values())

    def services(self, day: date) -> frozenset[str]:
        runs = {
            weekly.service: True
            for weekly in self._weekly
            if weekly.first <= day <= weekly.last and weekly.weekdays[day.weekday()]
        }
        runs |= self._exceptions.get(day, {})
        return frozenset(service for service, running in runs.items() if running)

    def require(self, day: date) -> None:
        if self.services(day):
            return
        days = self._running_days(day)
        near = sorted(sorted(days, key=lambda other: abs(other - day))[:5])
        raise InputError(
            f"{self._source}: no train runs on {day:%A} {day}. The calendar has trains from "
            f"{days[0]} to {days[-1]}; choose a date with service, such as {listed(near)}"
        )

    def typical_weekday(self) -> date:
        """The first day, from Tuesday to Thursday if it can be, with the usual number of trips."""
        trips = {
            day: sum(self._trips[service] for service in self.services(day))
            for day in self._running_days()
        }
        days = [day for day in trips if day.weekday() < 5] or list(trips)
        # A few services often outlast the main timetable, and their days are not typical.
        most = max(trips[day] for day in days)
        days = [day for day in days if 2 * trips[day] > most]
        usual = Counter(trips[day] for day in days).most_common(1)[0][0]
        return min(days, key=lambda day: (trips[day] != usual, day.weekday() not in (1, 2, 3), day))

    def _running_days(self, near: date | None = None) -> list[date]:
        """The days with service, leaving out the middle of a calendar that spans many years."""
        ordinals = {day.toordinal() for day in self._exceptions}
        for first, last in {(w.first.toordinal(), w.last.toordinal()) for w in self._weekly}:
            for centre in (first, last, near.toordinal()) if near else (first,):
                start, end = max(first, centre - _SEARCH_DAYS), min(last, centre + _SEARCH_DAYS)
                ordinals.update(range(start, end + 1))
        days = [day for day in map(date.fromordinal, sorted(ordinals)) if self.services(day)]
        if not days:
            raise InputError(
                f"{self._source}: no train runs on any date; list the service_id of trips.txt "
                f"({listed(self._trips)}) in calendar.txt or calendar_dates.txt"
            )
        return days


def _dates(table: Table, column: str) -> pl.Series:
    return table.parsed(column, parse_date, pl.Date)
