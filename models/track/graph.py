"""The event graph of the calls that a step plans, and its longest paths.

Every array here is by event or call of the window, not of the day. Times that are still to come
are whole seconds, so each least gap is rounded up and each longest one down.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event, events_of
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.timetable import Timetable
from metrompc.models.track.resources import OWN, Arcs, arcs_of, own_gaps_s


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
    """By kind of arc and event: an event is at least `gap_s` after its `source`. The gap is minus
    infinity where there is no arc."""
    waves: list[Ints]
    """The events in topological order, in groups that depend only on the groups before them."""
    longest_s: Floats
    """The longest dwell or run that ends at each event."""
    last_made_s: Floats
    """For a train's first pending event, when it made the one before; otherwise NaN."""
    closures: Sequence[Closure]
    may_queue: Bools
    """By call: the train leaves once the section has room, even if it must then stop in it."""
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
        return replace(self, may_queue=self.may_queue | calls)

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

    def longest_paths(
        self, gap_s: Floats, happens: Callable[[Ints, Floats], Floats], days: tuple[int, ...] = ()
    ) -> Floats:
        """The time of each event, in one pass, for one day or for many along a last axis.

        `happens` gives the times of some events, from the earliest that each kind of arc allows.
        """
        times_s = np.zeros((len(self.pending), *days))
        gap_s = gap_s.reshape(gap_s.shape + (1,) * len(days))
        for events in self.waves:
            after_s = times_s.take(self.source.take(events, 1), 0) + gap_s.take(events, 1)
            times_s[events] = happens(events, after_s)
        return times_s

    def gaps_with(self, dwell_s: Floats) -> Floats:
        """`gap_s`, with these dwells by call as far as the longest ones allow."""
        gap_s = self.gap_s.copy()
        own_s, dwell_s = gap_s[OWN, DEPARTURES], np.minimum(dwell_s, self.longest_s[DEPARTURES])
        own_s[:] = np.where(np.isfinite(own_s), np.maximum(own_s, dwell_s), own_s)
        return gap_s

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
        wanted_s = np.where(self.pending, np.round(wanted_s), -np.inf)
        floor_s, gap_s = self.floor_s, self.gap_s
        if not_before_s is not None:
            floor_s = np.fmax(floor_s, np.ceil(not_before_s))
        if dwell_s is not None:
            dwell_s = np.minimum(dwell_s, self.longest_s[DEPARTURES])
            gap_s = self.gaps_with(np.round(dwell_s))
            ready_s = by_event(np.nan, np.round(self.last_made_s[DEPARTURES] + dwell_s))
            floor_s = np.fmax(floor_s, ready_s)
        chained = by_event(self.follows_on, self.pending[ARRIVALS])
        unchained_s = np.fmin(wanted_s, np.floor(self.last_made_s + self.longest_s))
        floor_s = np.where(chained, floor_s, np.maximum(floor_s, unchained_s))
        slack_s = np.where(chained, self.longest_s - np.where(chained, gap_s[OWN], 0), 0)
        shut = [
            (np.isin(np.arange(len(floor_s)), events), start_s, np.ceil(until_s))
            for events, start_s, until_s in sorted(self.closures, key=lambda c: c.start_s)
            if len(events)
        ]

        def happens(events: Ints, after_s: Floats) -> Floats:
            waited_s = np.minimum(wanted_s[events], after_s[OWN] + slack_s[events])
            times_s = np.maximum(np.maximum(after_s.max(axis=0), waited_s), floor_s[events])
            for closed, start_s, until_s in shut:
                times_s[closed[events] & (times_s >= start_s) & (times_s < until_s)] = until_s
            return times_s

        return self._waiting_at_platforms(self.longest_paths(gap_s, happens))

    def _waiting_at_platforms(self, times_s: Floats) -> Floats:
        """A train whose way is not clear waits at its platform, and not in the tunnel, for as long
        as that delays nobody. A queue with one train to a station would reach much further back."""
        leaves_s = np.roll(times_s - self.longest_s, -1)
        waits = by_event(False, self.continues & ~self.may_queue) & (leaves_s > times_s)
        if not waits.any():
            return times_s
        arcs = np.isfinite(self.gap_s)
        np.minimum.at(leaves_s, self.source[arcs], (times_s - self.gap_s)[arcs])
        return np.where(waits & (self.reopening_s(leaves_s) <= leaves_s), leaves_s, times_s)


def open_window(
    timetable: Timetable,
    calls: Ints,
    next_event: Ints,
    times_s: Floats,
    soonest_s: Floats,
    closures: Sequence[Closure],
    arcs: Arcs | None = None,
) -> Window:
    """The timetable must be in an order that `Signalling` found. `times_s` is by event of the day
    and gives what has happened. `soonest_s` is by trip: how soon its next event can be."""
    events, arcs = events_of(calls), arcs or arcs_of(timetable)
    trip = timetable.trip[events // 2]
    pending = events >= next_event[trip]
    sources, gaps_s = arcs.source[:, events], arcs.gap_s[:, events]
    applies = (sources != NONE) & pending
    made = applies & (sources < next_event[timetable.trip[sources // 2]])
    place = np.full(len(times_s) + 1, NONE)
    place[events] = np.arange(len(events))
    source = np.where(applies & ~made, place[sources], NONE)

    not_before_s = np.where(pending, np.ceil(soonest_s[trip]), times_s[events])
    from_past_s = np.fmax.reduce(np.where(made, times_s[sources] + gaps_s, -np.inf))
    earliest_s = by_event(-np.inf, timetable.earliest_departure_s[calls])
    floor_s = np.fmax(not_before_s, np.ceil(np.fmax(from_past_s, earliest_s) - 1e-6))
    within_trip = by_event(~timetable.is_first[calls], True)
    return Window(
        timetable=timetable,
        calls=calls,
        pending=pending,
        not_before_s=not_before_s,
        floor_s=floor_s,
        source=np.maximum(source, 0),
        gap_s=np.where(source == NONE, -np.inf, np.ceil(gaps_s - 1e-6)),
        waves=_waves(source, arcs.rank[events]),
        longest_s=np.floor(own_gaps_s(timetable)[1][events] + 1e-6),
        last_made_s=np.where(made[OWN] & within_trip, times_s[events - 1], np.nan),
        closures=[
            closure._replace(events=np.flatnonzero(np.isin(events, closure.events) & pending))
            for closure in closures
        ],
        may_queue=np.zeros(len(calls), bool),
        kept_out=np.zeros(len(calls), bool),
    )


def _waves(source: Ints, rank: Floats) -> list[Ints]:
    order, depth = np.argsort(rank, kind="stable"), [0] * (len(rank) + 1)
    for event, a, b, c, d in zip(order.tolist(), *source[:, order].tolist(), strict=True):
        depth[event] = 1 + max(depth[a], depth[b], depth[c], depth[d])
    order = np.argsort(depth[:-1], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(np.take(depth, order))) + 1)


def _find(ascending: Ints, wanted: Ints) -> Ints:
    if not len(ascending):
        return np.full(wanted.shape, NONE)
    index = np.minimum(np.searchsorted(ascending, wanted), len(ascending) - 1)
    return np.where(ascending[index] == wanted, index, NONE)
