"""A network's service days: loading them, and choosing the one to which a moment belongs."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from controller.regulation.catalogue import find_controller
from models.errors import InputError
from models.scenario import Scenario
from service.networks.trip_names import TripNames

_DAY = timedelta(days=1)
_DAYS_KEPT = 3
_RETRY_S = 60.0
"""A day that would not load is tried again after this, since its feed may have been mended."""
_NIGHT_ENDS_H = 6
"""A first measurement before this hour may belong to the day before."""
_LATEST_FINISH_S = 3 * 3600
"""How late the day's last train may be."""


@dataclass(frozen=True, eq=False)
class Day:
    scenario: Scenario

    @cached_property
    def names(self) -> TripNames:
        return TripNames(self.scenario)

    @cached_property
    def runs(self) -> dict[tuple[str, date], tuple[datetime, datetime]]:
        """When each trip starts and ends, by the agency's id and its service date."""
        moment = self.scenario.day.moment
        return {
            self.names.published(trip.id): (moment(trip.arrivals_s[0]), moment(trip.arrivals_s[-1]))
            for trip in self.scenario.network.trips
        }

    @cached_property
    def starts(self) -> dict[tuple[str, int, int | None], str]:
        """The agency's id for a trip, by its route, direction and first departure."""
        starts: dict[tuple[str, int, int | None], str] = {}
        for trip in self.scenario.network.trips:
            trip_id, own_date = self.names.published(trip.id)
            start_s = trip.departures_s[0] + (self.date - own_date).days * 86_400
            starts.setdefault((trip.route_id, trip.direction_id, start_s), trip_id)
        return starts

    @property
    def date(self) -> date:
        return self.scenario.day.date


class Days:
    """`load` reads the scenario for a date, or for its own date when given None."""

    def __init__(self, load: Callable[[date | None], Scenario]) -> None:
        self._load = load
        self.own = Day(load(None))
        find_controller(self.own.scenario.settings.control.controller)
        self._others: dict[date, tuple[Day | str, float]] = {}
        """Each with the time at which it was read."""
        self._loading = threading.Lock()

    @property
    def fingerprint(self) -> str:
        return self.own.scenario.timetable.fingerprint

    def on(self, day: date) -> Day:
        """Raises InputError for a day without service."""
        found = self._find(day)
        if isinstance(found, str):
            raise InputError(f"time: {found}")
        return found

    def at(self, moment: datetime, current: date | None) -> Day:
        """The day for a measurement, when the last one belonged to `current`."""
        local = self._local(moment)
        today, yesterday = local.date(), local.date() - _DAY
        if current == yesterday or (current != today and local.hour < _NIGHT_ENDS_H):
            before = self._find(yesterday)
            if isinstance(before, Day) and _goes_on(before, self._find(today), moment):
                return before
        return self.on(today)

    def prepare(self, moment: datetime) -> None:
        """Load the days of the coming hour, so that no step has to wait for them."""
        for soon in (moment, moment + timedelta(hours=1)):
            self._find(self._local(soon).date())

    def _local(self, moment: datetime) -> datetime:
        return moment.astimezone(ZoneInfo(self.own.scenario.day.timezone))

    def _find(self, day: date) -> Day | str:
        """The day, or why it cannot be loaded."""
        if day == self.own.date:
            return self.own
        if (found := self._known(day)) is not None:
            return found
        with self._loading:
            if (found := self._known(day)) is None:
                try:
                    found = Day(self._load(day))
                except InputError as error:
                    found = str(error)
                others = [item for item in self._others.items() if item[0] != day]
                self._others = dict([*others, (day, (found, time.monotonic()))][-_DAYS_KEPT:])
            return found

    def _known(self, day: date) -> Day | str | None:
        found, tried = self._others.get(day, (None, 0.0))
        return None if isinstance(found, str) and time.monotonic() - tried >= _RETRY_S else found


def _goes_on(yesterday: Day, today: Day | str, moment: datetime) -> bool:
    """Whether yesterday's timetable still serves after midnight.

    Changing days restarts the estimate of who is where, so it is put off until a train that
    yesterday's timetable lacks comes into the horizon, and never drops a train that is running.
    """
    if moment > max(end for _, end in yesterday.runs.values()) + timedelta(0, _LATEST_FINISH_S):
        return False
    if isinstance(today, str):
        return True
    horizon = timedelta(seconds=today.scenario.settings.control.horizon_s)
    needs_today = any(
        start < moment + horizon and run[1] >= today.date and run not in yesterday.runs
        for run, (start, _) in today.runs.items()
    )
    would_drop = any(
        end > moment and run not in today.runs for run, (_, end) in yesterday.runs.items()
    )
    return would_drop or not needs_today
