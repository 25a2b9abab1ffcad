"""How far each trip of a working day has got, as arrays on its layout, and back into names."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from metrompc.controller.state import Memory, Positions, marks_of
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.layout import lay_out
from metrompc.models.working_day.ordered import marks_made

MEMORY_S = 1800.0
"""How long an event is remembered, and a trip that has ended."""
_MARK_BITS = 40


@dataclass(frozen=True, eq=False)
class Progress:
    """The arrays are by trip, except the last. Tracking changes them in place."""

    day: WorkingDay
    scenario: Scenario
    """That day, laid out."""
    next_event: Ints
    """The first event that has not happened."""
    seen_event: Ints
    """The last event that a report confirmed, or NONE."""
    seen_at_s: Floats
    """The time of the measurement that held that report."""
    due_s: Floats
    """For an overdue train, when it should have left its stop or come to its first; else NaN."""
    times_s: Floats
    """By event: what has happened, and the last plan. NaN where neither says."""

    @property
    def timetable(self) -> Timetable:
        return self.scenario.timetable

    @property
    def first(self) -> Ints:
        return 2 * self.timetable.first_call[:-1]

    @property
    def end(self) -> Ints:
        """One past each trip's last event."""
        return 2 * self.timetable.first_call[1:]

    @property
    def live(self) -> Bools:
        """The trip has a call still to make."""
        return (self.next_event < self.end) & ~self.timetable.withdrawn

    @property
    def running(self) -> Bools:
        return self.live & (self.next_event > self.first)

    def expected_s(self, events: Ints | int) -> Floats:
        """As last planned or predicted, or else as scheduled."""
        times_s = self.times_s[events]
        return np.where(np.isnan(times_s), self.timetable.times_s[events], times_s)

    def last_left_s(self, before_s: float = np.inf) -> Floats:
        """By platform: the last departure that was made before a time, or minus infinity."""
        timetable, departure_s = self.timetable, self.times_s[DEPARTURES]
        left = 2 * np.arange(len(timetable)) + 1 < self.next_event[timetable.trip]
        left &= departure_s < before_s
        left_s = np.full(len(timetable.platforms), -np.inf)
        np.maximum.at(left_s, timetable.platform[left], departure_s[left])
        return left_s

    def on_routes(self, routes: Collection[str]) -> Bools:
        return np.array([trip.route_id in routes for trip in self.scenario.network.trips], bool)

    def marks_made(self) -> dict[str, int]:
        return marks_made(self.timetable, self.next_event)

    def restart(self, trip: int | Bools) -> None:
        """Forget that these trips have begun."""
        self.next_event[trip], self.seen_event[trip] = self.first[trip], NONE

    def remember(self, now_s: float, keep: Collection[str]) -> Positions:
        """Leaves out the trips that are long over, except those in `keep`."""
        timetable, runs = self.timetable, self.timetable.network.runs
        recent = self.times_s > now_s - MEMORY_S
        recent[self.next_event[self.running] - 1] = True
        events = np.flatnonzero(recent & ~np.isnan(self.times_s))
        trip = timetable.trip[events // 2]
        kept = self.live | (timetable.times_s[self.end - 1] >= now_s - MEMORY_S)
        kept[trip] = True
        kept[[index for index, run in enumerate(runs) if run in keep]] = True

        def marks(last: Ints, any_made: Bools) -> Ints:
            return np.where(any_made, marks_of(timetable, last), NONE)[kept]

        return Positions(
            runs=tuple(runs[index] for index in np.flatnonzero(kept).tolist()),
            made=marks(self.next_event - 1, self.next_event > self.first),
            seen=marks(self.seen_event, self.seen_event != NONE),
            seen_at_s=self.seen_at_s[kept],
            due_s=self.due_s[kept],
            run=(np.cumsum(kept) - 1)[trip],
            mark=marks_of(timetable, events),
            times_s=self.times_s[events],
        )


def recall(
    day: WorkingDay,
    positions: Positions | None,
    then_s: float,
    until_s: float,
    also: Collection[str] = (),
) -> Progress:
    """The day as it stood at `then_s`, with the trips that start by `until_s` and those in `also`.
    A trip of which nothing is remembered has run to its schedule."""
    known = positions.runs if positions else ()
    scenario = lay_out(day, then_s - MEMORY_S, until_s, (*known, *also))
    timetable, trips = scenario.timetable, len(scenario.network.trips)
    progress = Progress(
        day=day,
        scenario=scenario,
        next_event=timetable.next_events(then_s),
        seen_event=np.full(trips, NONE),
        seen_at_s=np.zeros(trips),
        due_s=np.full(trips, np.nan),
        times_s=np.where(timetable.times_s < then_s, timetable.times_s, np.nan),
    )
    if positions is not None and trips:
        _take_up(progress, positions)
    return progress


def as_left(scenario: Scenario, memory: Memory, ahead_s: float = 0) -> Progress:
    """The working day as a step left it, with its plan among the times."""
    memory = memory.on_day_of(scenario)
    day = WorkingDay(scenario, memory.edits).edited(memory.ordered)
    return recall(day, memory.positions, memory.time_s, memory.time_s + ahead_s)


def _take_up(progress: Progress, positions: Positions) -> None:
    timetable, events = progress.timetable, np.arange(len(progress.times_s))
    names = (timetable.trip[events // 2] << _MARK_BITS) + marks_of(timetable, events)
    index = timetable.network.run_index
    trip_of = np.array([index.get(run, NONE) for run in positions.runs], np.int64)
    here = trip_of != NONE
    trip = trip_of[here]

    def event_after(marks: Ints) -> Ints:
        return np.searchsorted(names, (trip << _MARK_BITS) + marks[here], side="right")

    progress.next_event[trip] = event_after(positions.made)
    seen = event_after(positions.seen) - 1
    progress.seen_event[trip] = np.where(seen < progress.first[trip], NONE, seen)
    progress.seen_at_s[trip] = positions.seen_at_s[here]
    progress.due_s[trip] = positions.due_s[here]

    progress.times_s[np.isin(timetable.trip, trip).repeat(2)] = np.nan
    wanted = (trip_of[positions.run] << _MARK_BITS) + positions.mark
    found = np.minimum(np.searchsorted(names, wanted), len(names) - 1)
    exists = names[found] == wanted
    progress.times_s[found[exists]] = positions.times_s[exists]
