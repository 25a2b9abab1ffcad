"""What a simulator has to note, however its trains move: what each has done, and been advised."""

import numpy as np
from numpy.typing import ArrayLike

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.railway.timetable import Timetable


def carried(by_call: np.ndarray, was: Ints, default: ArrayLike) -> np.ndarray:
    """An array for a new layout. `was` gives each of its calls in the old one, or NONE."""
    return np.where(was == NONE, default, by_call[was])


class TrainLog:
    def __init__(self, timetable: Timetable, next_event: Ints) -> None:
        """Each trip has kept to the timetable up to its `next_event`."""
        self.timetable = timetable
        self.advice_s: Floats = timetable.times_s.copy()
        self.withdrawn = timetable.withdrawn[timetable.trip]
        """By call."""
        made = np.arange(2 * len(timetable)) < next_event[timetable.trip].repeat(2)
        self.times_s: Floats = np.where(made & ~self.withdrawn.repeat(2), self.advice_s, np.nan)
        """By event; NaN until it has happened."""
        self._end_event: Ints = 2 * timetable.first_call[1:]
        self.next_event = np.where(timetable.withdrawn, self._end_event, next_event)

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
        was = new.calls_in(old)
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
