"""The calls that a step plans, the least gaps between their events, and how to settle times.

Every array here is by event or call of the window, not of the day. Times that are still to come
are whole seconds, so each least gap is rounded up and each longest one down.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event, events_of
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.timetable import Timetable

OWN, PLATFORM, WAY_AHEAD, ROOM = range(4)
"""The events that an event can depend on: the same train's last one (across a turnaround too), and
the previous train's departure. A departure also depends on the same train's next arrival, which
makes it wait at the platform when the way ahead is not clear, and on the arrival that makes room
for it in the section."""

_USUAL_SWEEPS = 600


class DeadlockError(Exception):
    """The order of trains contradicts itself."""


@dataclass(frozen=True, eq=False)
class Window:
    timetable: Timetable
    calls: Ints
    """Ascending, so a trip's calls are consecutive."""
    pending: Bools
    """False only for the arrival of a train that stands at its stop."""
    not_before_s: Floats
    """What is known of each event itself: when it happened, or the soonest that it can."""
    floor_s: Floats
    """That, raised by the limits that depend on nothing still to come."""
    source: Ints
    gap_s: Floats
    """By kind of dependence and event: an event is at least `gap_s` after its `source`."""
    longest_s: Floats
    """The longest dwell or run that ends at each event."""
    last_made_s: Floats
    """For a train's first pending event, when it made the one before; otherwise NaN."""
    closures: Sequence[Closure]
    may_queue: Bools
    """By call: the train may be planned to wait in the section that follows."""
    kept_out: Bools
    """By call: a stalled train stands at its platform."""

    @cached_property
    def events(self) -> Ints:
        return events_of(self.calls)

    @cached_property
    def sources(self) -> Ints:
        """By call: the published timetable's call, for whatever is worked out once for the day."""
        return self.timetable.source[self.calls]

    @cached_property
    def scheduled_s(self) -> Floats:
        return self.timetable.times_s[self.events]

    @cached_property
    def continues(self) -> Bools:
        """By call: the same trip's next call is the window's next."""
        return np.append(np.diff(self.calls) == 1, False) & ~self.timetable.is_last[self.calls]

    @cached_property
    def follows_on(self) -> Bools:
        """By call: the same trip's previous call is the window's previous."""
        return np.roll(self.continues, 1)

    def find(self, calls: Ints) -> Ints:
        """Where calls of the day are in the window, or NONE."""
        return _find(self.calls, calls)

    def letting_queue(self, calls: Bools) -> "Window":
        """The same window, but trains may leave these calls when the way ahead is not clear."""
        gap_s = self.gap_s.copy()
        gap_s[WAY_AHEAD, by_event(False, calls).astype(bool)] = -np.inf
        return replace(self, gap_s=gap_s, may_queue=self.may_queue | calls)

    def closing_up(self, times_s: Floats) -> "Window":
        """The same window, but a train that waits at a platform for the way ahead may move up into
        the tunnel if it keeps the next one out. A queue with one train to a station would reach
        much further back, and stop platforms that could still be served."""
        bound = times_s <= times_s[self.source] + self.gap_s
        in_the_way = np.zeros(len(times_s), bool)
        in_the_way[self.source[PLATFORM, ARRIVALS][bound[PLATFORM, ARRIVALS]]] = True
        return self.letting_queue((in_the_way & bound[WAY_AHEAD])[DEPARTURES])

    def behind(self, stalled: Ints, until_s: float) -> "Window":
        """The same window, but the trains at these calls are taken to stay until then by whoever
        follows them. They themselves may leave at once."""
        order = self.timetable.succession
        kept_out = np.isin(order.ahead[self.calls], stalled) & self.pending[ARRIVALS]
        clear_s = np.where(kept_out, np.ceil(until_s + order.headway_s[self.calls]), -np.inf)
        clear_s = by_event(clear_s, -np.inf)
        return replace(
            self,
            not_before_s=np.fmax(self.not_before_s, clear_s),
            floor_s=np.fmax(self.floor_s, clear_s),
            kept_out=kept_out,
        )

    def reopening_s(self, times_s: Floats) -> Floats:
        """For events at these times, the end of the latest closure that has begun by then."""
        reopens_s = np.full(len(times_s), -np.inf)
        for events, start_s, until_s in self.closures:
            caught = events[times_s[events] >= start_s]
            reopens_s[caught] = np.maximum(reopens_s[caught], np.ceil(until_s))
        return reopens_s

    def settle(
        self,
        wanted_s: Floats,
        dwell_s: Floats | None = None,
        not_before_s: Floats | None = None,
    ) -> Floats:
        """The earliest times that keep every limit and are no earlier than wanted, except where
        waiting for the wanted time would make a dwell or a run too long.

        `dwell_s` (by call) and `not_before_s` ask for more than the limits do.
        """
        if dwell_s is None:
            return self._settle(wanted_s, None, not_before_s, 2 * len(wanted_s) + 2)
        try:
            return self._settle(wanted_s, dwell_s, not_before_s, _USUAL_SWEEPS)
        except DeadlockError:
            # Where the timetable overtakes, longer dwells can leave two trains each waiting at its
            # platform for the other. The dwells then give way.
            loose = self.letting_queue(np.ones(len(self.calls), bool))
            wanted_s = loose._settle(wanted_s, dwell_s, not_before_s, 2 * len(wanted_s) + 2)
            return self.settle(wanted_s, None, not_before_s)

    def _settle(
        self, wanted_s: Floats, dwell_s: Floats | None, not_before_s: Floats | None, sweeps: int
    ) -> Floats:
        wanted_s = np.where(self.pending, np.round(wanted_s), -np.inf)
        times_s, gap_s = self.floor_s, self.gap_s
        if not_before_s is not None:
            times_s = np.fmax(times_s, np.ceil(not_before_s))
        if dwell_s is not None:
            dwell_s = np.minimum(dwell_s, self.longest_s[DEPARTURES])
            gap_s = gap_s.copy()
            own_s = gap_s[OWN, DEPARTURES]
            own_s[:] = np.where(np.isfinite(own_s), np.maximum(own_s, np.round(dwell_s)), own_s)
            ready_s = by_event(np.nan, np.round(self.last_made_s[DEPARTURES] + dwell_s))
            times_s = np.fmax(times_s, ready_s)
        fixed_cap_s = np.nan_to_num(np.floor(self.last_made_s + self.longest_s), nan=np.inf)
        chained = by_event(self.follows_on, self.pending[ARRIVALS])
        for _ in range(sweeps):
            earliest_s = times_s[self.source] + gap_s
            cap_s = np.where(chained, times_s[self.source[OWN]] + self.longest_s, fixed_cap_s)
            later_s = np.maximum(earliest_s.max(axis=0), np.minimum(wanted_s, cap_s))
            later_s = np.maximum(later_s, times_s)
            if self.closures:
                later_s = np.maximum(later_s, self.reopening_s(later_s))
            if np.array_equal(later_s, times_s):
                return times_s
            times_s = later_s
        raise DeadlockError


def open_window(
    timetable: Timetable,
    calls: Ints,
    next_event: Ints,
    times_s: Floats,
    soonest_s: Floats,
    closures: Sequence[Closure],
) -> Window:
    """`times_s` is by event of the day and gives what has happened. `soonest_s` is by trip: how
    soon its next event can be."""
    order, events = timetable.succession, events_of(calls)
    trip = timetable.trip[events // 2]
    pending = events >= next_event[trip]
    first, room = timetable.is_first[calls], timetable.room[calls]

    def departure_of(others: Ints) -> Ints:
        return np.where(others[calls] == NONE, NONE, 2 * others[calls] + 1)

    # A train that is passed before its next stop must leave, or the other could not get by.
    passer = order.ahead[np.minimum(calls + 1, len(timetable) - 1)]
    passed = (passer != NONE) & ~timetable.is_first[passer] & ~timetable.is_last[calls]
    passed &= timetable.platform[passer - 1] == timetable.platform[calls]
    passed &= order.order_s[passer - 1] > order.order_s[calls]
    least_run_s = np.where(first, order.turnaround_s[calls], timetable.min_run_s[calls - 1])
    longest_run_s = np.where(first, np.inf, timetable.max_run_s[calls - 1])
    sources = np.array(
        [
            by_event(np.where(first, departure_of(order.turns_from), 2 * calls - 1), 2 * calls),
            by_event(departure_of(order.ahead), departure_of(order.before)),
            by_event(NONE, np.where(timetable.is_last[calls] | passed, NONE, 2 * calls + 2)),
            by_event(NONE, np.where(room == NONE, NONE, 2 * room)),
        ],
        np.int64,
    )
    gaps_s = np.array(
        [
            by_event(least_run_s, timetable.min_dwell_s[calls]),
            by_event(order.headway_s[calls], order.spacing_s[calls]),
            by_event(0, -timetable.max_run_s[calls]),
            np.zeros(len(events)),
        ]
    )
    applies = (sources != NONE) & pending
    made = applies & (sources < next_event[timetable.trip[sources // 2]])
    source = _find(events, sources)
    inside = applies & ~made & (source != NONE)

    not_before_s = np.where(pending, np.ceil(soonest_s[trip]), times_s[events])
    from_past_s = np.fmax.reduce(np.where(made, times_s[sources] + gaps_s, -np.inf))
    earliest_s = by_event(-np.inf, timetable.earliest_departure_s[calls])
    floor_s = np.fmax(not_before_s, np.ceil(np.fmax(from_past_s, earliest_s) - 1e-6))
    return Window(
        timetable=timetable,
        calls=calls,
        pending=pending,
        not_before_s=not_before_s,
        floor_s=floor_s,
        source=np.where(inside, source, 0),
        gap_s=np.where(inside, np.ceil(gaps_s - 1e-6), -np.inf),
        longest_s=np.floor(by_event(longest_run_s, timetable.max_dwell_s[calls]) + 1e-6),
        last_made_s=np.where(made[OWN] & by_event(~first, True), times_s[events - 1], np.nan),
        closures=[
            closure._replace(events=np.flatnonzero(np.isin(events, closure.events) & pending))
            for closure in closures
        ],
        may_queue=passed,
        kept_out=np.zeros(len(calls), bool),
    )


def _find(ascending: Ints, wanted: Ints) -> Ints:
    if not len(ascending):
        return np.full(wanted.shape, NONE)
    index = np.minimum(np.searchsorted(ascending, wanted), len(ascending) - 1)
    return np.where(ascending[index] == wanted, index, NONE)
