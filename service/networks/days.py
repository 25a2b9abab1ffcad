"""A network's service days: loading them, and joining those that meet at a moment."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import count
from zoneinfo import ZoneInfo

from metrompc.controller.regulation.catalogue import find_controller
from metrompc.controller.tracking.outlook import LOOK_BEYOND_S
from metrompc.models.errors import InputError
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.day import OVER_S
from metrompc.models.working_day.layout import span_days

_DAY = timedelta(days=1)
_DAYS_KEPT = 3
_RETRY_S = 60.0
"""A day that would not load is tried again after this, since its feed may have been mended."""
_NIGHT_ENDS_H = 6
"""Until this hour, the day before may still have trains out."""

_serials = count()


class Days:
    """`load` reads the scenario for a date, or for its own date when given None."""

    def __init__(self, load: Callable[[date | None], Scenario]) -> None:
        self._load = load
        self.serial = next(_serials)
        self.own = load(None)
        find_controller(self.own.settings.control.controller)
        self._others: dict[date, tuple[Scenario | str, float]] = {}
        """Each with the time at which it was read."""
        self._loading = threading.Lock()
        self._spanned = lru_cache(_DAYS_KEPT)(span_days)

    @property
    def fingerprint(self) -> str:
        return self.own.timetable.fingerprint

    def on(self, day: date) -> Scenario:
        """That day alone. Raises InputError for a day without service."""
        found = self.find(day)
        if isinstance(found, str):
            raise InputError(f"time: {found}")
        return found

    def at(self, moment: datetime) -> Scenario:
        """The trips of every day that has trains near this moment. The forecast is yesterday's for
        as long as its trains may be out, or until today's period begins."""
        local = self._local(moment)
        reach = timedelta(seconds=self.own.settings.control.horizon_s + LOOK_BEYOND_S)
        today, days = self.find(local.date()), []
        if local.hour < _NIGHT_ENDS_H or isinstance(today, str):
            before = self.find(local.date() - _DAY)
            if isinstance(before, Scenario):
                last_s = before.timetable.departure_s.max()
                days += [before] * bool(before.day.seconds(moment) <= last_s + OVER_S)
        if isinstance(today, Scenario):
            begun = today.day.seconds(moment) >= today.settings.period.start
            days.insert(0 if begun else len(days), today)
        if (soon := self._local(moment + reach).date()) != local.date():
            days += [after] if isinstance(after := self.find(soon), Scenario) else []
        if not days:
            raise InputError(f"time: {today}")
        return self._spanned(days[0], tuple(days[1:]))

    def for_step(self, moment: datetime, pinned: date | None) -> Scenario:
        return self.on(pinned) if pinned else self.at(moment)

    def prepare(self, moment: datetime) -> None:
        """Load the days of the coming hour, so that no step has to wait for them."""
        for soon in (moment, moment + timedelta(hours=1)):
            with suppress(InputError):
                self.at(soon)

    def find(self, day: date) -> Scenario | str:
        """The day, or why it cannot be loaded."""
        if day == self.own.day.date:
            return self.own
        if (found := self._known(day)) is not None:
            return found
        with self._loading:
            if (found := self._known(day)) is None:
                try:
                    found = self._load(day)
                except InputError as error:
                    found = str(error)
                others = [item for item in self._others.items() if item[0] != day]
                self._others = dict([*others, (day, (found, time.monotonic()))][-_DAYS_KEPT:])
            return found

    def _local(self, moment: datetime) -> datetime:
        return moment.astimezone(ZoneInfo(self.own.day.timezone))

    def _known(self, day: date) -> Scenario | str | None:
        found, tried = self._others.get(day, (None, 0.0))
        return None if isinstance(found, str) and time.monotonic() - tried >= _RETRY_S else found
