"""What every simulator shares: what each train has done and been advised, and the signals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.track.resources import arcs_of
from metrompc.models.track.signalling import Signalling
from metrompc.models.track.traffic import Traffic


def carried(by_call: np.ndarray, was: Ints, default: ArrayLike) -> np.ndarray:
    """An array for a new layout. `was` gives each of its calls in the old one, or NONE."""
    return np.where(was == NONE, default, by_call[was])


class Railway(ABC):
    """What the closed loop needs of a simulator."""

    def __init__(self, timetable: Timetable, next_event: Ints, now_s: float) -> None:
        """Each trip has kept to the timetable up to its `next_event`."""
        self.timetable, self.now_s = timetable, now_s
        self.advice_s: Floats = timetable.times_s.copy()
        self.withdrawn = timetable.withdrawn[timetable.trip]
        """By call."""
        made = np.arange(2 * len(timetable)) < next_event[timetable.trip].repeat(2)
        self.times_s: Floats = np.where(made & ~self.withdrawn.repeat(2), self.advice_s, np.nan)
        """By event; NaN until it has happened."""
        self._end_event: Ints = 2 * timetable.first_call[1:]
        self.next_event = np.where(timetable.withdrawn, self._end_event, next_event)
        self.arcs = arcs_of(timetable)
        self.closures: Sequence[Closure] = ()
        self._shut: dict[int, list[Closure]] = {}
        self._held_s: dict[int, float] = {}
        if not self.arcs.complete:
            Railway.reorder(self, timetable.times_s)

    @abstractmethod
    def load(self, trip: int) -> float: ...

    @abstractmethod
    def waiting(self) -> Floats:
        """By platform."""

    @abstractmethod
    def delivered(self) -> float:
        """How many people are home."""

    @abstractmethod
    def alighting(self) -> bool:
        """Whether a train still stands where people got off it."""

    @abstractmethod
    def rework(self, scenario: Scenario, slip_s: Callable[[int], float]) -> None:
        """Carry on with another layout of the same day, in which the trips keep their indices and
        the calls that were made. Closures and holds lapse; then `reorder` must be called."""

    @abstractmethod
    def advise(self, events: Ints, times_s: Floats) -> None:
        """No train makes an event before its advised time, unless it has begun to leave."""

    @abstractmethod
    def run_until(self, time_s: float) -> None: ...

    def hold(self, until_s: dict[int, float]) -> None:
        """A dispatcher's orders, by call, in place of the last ones. Unlike advice, they hold even
        a train that has begun to leave."""
        self._held_s = until_s

    def withdraw(self, trip: int) -> None:
        """Take a train out of service at once, and put its riders on its present or next stop."""
        event, end = self.next_event.item(trip), self._end_event.item(trip)
        if event < end:
            self.withdrawn[event // 2 : end // 2], self.next_event[trip] = True, end
            self.reorder(self.advice_s)

    def reorder(self, wanted_s: Floats, until_s: float = math.inf) -> None:
        """Trains take every resource in the order of these times by event, as far as they can from
        where they are. It must be called again before `until_s`."""
        now_s = np.full(len(self.next_event), self.now_s)
        traffic = Traffic(self.timetable, self.next_event, self.times_s, now_s, wanted_s)
        traffic.longest_s = [math.inf] * len(wanted_s)  # Advice may hold a train for long.
        self.timetable = Signalling(traffic).run(until_s).in_order()
        self.arcs = arcs_of(self.timetable)
        self.arcs.source[self.withdrawn.repeat(2)[self.arcs.source]] = NONE

    def shut(self, closures: Sequence[Closure]) -> None:
        """In place of the last ones. They bind trains whatever their advice."""
        self.closures, self._shut = closures, {}
        for closure in sorted(closures, key=lambda closure: closure.start_s):
            for event in closure.events.tolist():
                self._shut.setdefault(event, []).append(closure)

    def signal(self, event: int, time_s: float) -> tuple[float, int]:
        """When, from a time on, the signals allow an event: Wang 2015 (46)-(48) and (51). If that
        depends on an event that is yet to come, the time is infinite and that event follows it."""
        arcs = self.arcs.source[:, event].tolist(), self.arcs.gap_s[:, event].tolist()
        for other, gap_s in zip(*arcs, strict=True):
            if other != NONE:
                if math.isnan(made_s := self.times_s.item(other)):
                    return math.inf, other
                time_s = max(time_s, made_s + gap_s)
        for _, start_s, until_s in self._shut.get(event, ()):
            time_s = until_s if start_s <= time_s < until_s else time_s
        return time_s, NONE

    def running(self) -> Ints:
        """The trips that have reached their first stop and not left their last."""
        started = self.next_event > 2 * self.timetable.first_call[:-1]
        return np.flatnonzero(started & (self.next_event < self._end_event))

    def to_make(self) -> Bools:
        """By call: its departure is still to come."""
        return np.isnan(self.times_s[DEPARTURES]) & ~self.withdrawn

    def train_of(self, trip: int) -> int:
        """The first trip of the train that works a trip. A withdrawn trip's next has a spare."""
        timetable = self.timetable
        while (last := timetable.succession.turns_from.item(timetable.first_call[trip])) != NONE:
            if self.withdrawn[last]:
                break
            trip = timetable.trip.item(last)
        return trip

    def _take_up(self, new: Timetable) -> Ints:
        """Moves the log to another layout of the same day. Returns `was`, as for `carried`."""
        old, self.timetable = self.timetable, new
        was, self._held_s, self._shut = new.calls_in(old), {}, {}
        taken_out = carried(self.withdrawn & ~old.withdrawn[old.trip], was, False)
        self.withdrawn = new.withdrawn[new.trip] | taken_out
        self.times_s, self.advice_s = (
            by_event(*(carried(times_s[e], was, default_s[e]) for e in (ARRIVALS, DEPARTURES)))
            for times_s, default_s in (
                (self.times_s, np.full(2 * len(new), np.nan)),
                (self.advice_s, new.times_s),
            )
        )
        self._end_event = 2 * new.first_call[1:]
        made = np.bincount(new.trip.repeat(2), ~np.isnan(self.times_s)).astype(np.int64)
        out = self.withdrawn[new.first_call[1:] - 1]
        self.next_event = np.where(out, self._end_event, 2 * new.first_call[:-1] + made)
        return was
