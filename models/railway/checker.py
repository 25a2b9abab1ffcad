"""Checks times against the operating limits. It trusts nothing but the times.

It knows no solver, no controller and no order of trains. It works out for itself who holds each
platform, section, turnback and stretch of single track, and so it can catch a wrong order.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.railway.sections import Closure, SingleLine
from metrompc.models.railway.timetable import Timetable
from metrompc.models.railway.turnbacks import turnback_stations
from metrompc.models.settings import Turnbacks

CONFLICTS = (
    "min_headway",
    "train_order",
    "section_trains",
    "turnback_in_use",
    "overtaking",
    "single_track",
)
"""The limits that two trains break together."""
_TOLERANCE_S = 1e-3
_ROUNDING_S = 2.0
"""Advice is in whole seconds. Rounding can add one to the way being clear, and one to the run."""
_IDLE_S = 300.0
"""A loaded train that stands for this long with the way clear needs a cause."""

_Excess = tuple[str, Ints, Floats]
"""The name of a limit, some events, and by how much each of them breaks it."""


@dataclass(frozen=True)
class Violation:
    limit: str
    call: int
    by: float
    """Seconds, or passengers for `capacity`."""

    def describe(self, timetable: Timetable) -> str:
        where = f"trip {timetable.trip_id(self.call)} at {timetable.stop_id(self.call)}"
        return f"{where} breaks {self.limit} by {self.by:.1f}"


class _Stays:
    """The spans for which trains hold one kind of resource, by resource and time of entering."""

    def __init__(self, resource: Ints, enter: Ints, leave: Ints, times_s: Floats) -> None:
        until_s = times_s[leave]
        from_s = np.fmin(times_s[enter], until_s)  # The start of a long stay may be forgotten.
        known = np.flatnonzero(np.isfinite(until_s))
        known = known[np.lexsort((until_s[known], from_s[known], resource[known]))]
        self.resource, self.enter, self.leave = resource[known], enter[known], leave[known]
        self.from_s, self.until_s = from_s[known], until_s[known]

    def clashes(self, release_s: Floats | float = 0.0) -> tuple[Ints, Ints]:
        """The pairs in which the second begins before the first has released the resource."""
        free_s, found = self.until_s + release_s - _TOLERANCE_S, [np.empty((2, 0), np.int64)]
        first = np.arange(len(free_s))
        for apart in count(1):
            first = first[first + apart < len(free_s)]
            same = self.resource[first + apart] == self.resource[first]
            if not len(first := first[same & (self.from_s[first + apart] < free_s[first])]):
                break
            found.append(np.array([first, first + apart]))
        first, second = np.concatenate(found, axis=1)
        return first, second

    def since_left_s(self, resource: Ints, times_s: Floats, own: Ints | int = 0) -> Floats:
        """How long before each time another train last left each resource. `own` is 1 where the
        train itself leaves then. Complex numbers sort by their real part, and then by the other."""
        left = np.append(NONE - 1, np.sort(self.resource + 1j * self.until_s))
        left = left[left.searchsorted(resource + 1j * (times_s + _TOLERANCE_S)) - 1 - own]
        return np.where(left.real == resource, times_s - left.imag, np.inf)

    def held_s(self, resource: int, left_by_s: float) -> list[tuple[float, float]]:
        """The spans of one resource that are over by a time."""
        spans = (self.resource == resource) & (self.until_s < left_by_s)
        return list(zip(self.from_s[spans].tolist(), self.until_s[spans].tolist(), strict=True))


class _Occupancy:
    def __init__(self, timetable: Timetable, times_s: Floats) -> None:
        self.timetable, self.times_s, platform = timetable, times_s, timetable.platform
        calls, links = np.flatnonzero(~np.isnan(times_s[DEPARTURES])), timetable.succession
        self.platforms = _Stays(platform[calls], 2 * calls, 2 * calls + 1, times_s)
        # A turnback is numbered as a section from its platform to that same one.
        goes_to = np.where(timetable.is_last, NONE, np.arange(len(timetable)) + 1)
        goes_to[links.turns_from[links.turned]] = links.turned
        comes_from = np.where(timetable.is_last, platform[goes_to], platform)
        self.section = np.where(goes_to == NONE, NONE, self._pair(comes_from, platform[goes_to]))
        self.section += timetable.wrong_track[DEPARTURES] * len(timetable.platforms) ** 2
        """By call: the section or the turnback that follows it."""
        calls = calls[goes_to[calls] != NONE]
        self.sections = _Stays(self.section[calls], 2 * calls + 1, 2 * goes_to[calls], times_s)
        self.lines = [(line, *self._on_single_line(line)) for line in timetable.single_lines]

    def _pair(self, start: Ints | int, end: Ints | int) -> Ints:
        return np.asarray(start * len(self.timetable.platforms) + end)

    def _on_single_line(self, line: SingleLine) -> tuple[Ints, _Stays]:
        """By event, the direction in which its train then holds the stretch; and those spans."""
        platform = self.timetable.platform
        onward = np.where(self.timetable.is_last, NONE, self._pair(platform, np.roll(platform, -1)))
        pairs, way = by_event(self._pair(platform, platform), onward), np.zeros(2 * len(platform))
        for ends, direction in line.ways.items():
            way[pairs == self._pair(*ends)] = direction
        way[(way == 1) & line.temporary & ~self.timetable.wrong_track] = 0
        enter = np.flatnonzero(way)
        return way.astype(np.int64), _Stays(0 * enter, enter, enter + 1, self.times_s)

    def conflicts(self, judged: Bools) -> Iterator[_Excess]:
        timetable, stays = self.timetable, self.platforms
        first, second = stays.clashes(timetable.min_headway_s[stays.resource])
        call, other = stays.enter[second] // 2, stays.enter[first] // 2
        # A train that already stands at its first stop may be on a layover track.
        aside = timetable.is_first[other] & ~judged[2 * other]
        aside &= stays.until_s[first] > stays.until_s[second]
        beside = aside | timetable.side_by_side(call, other)
        yield "min_headway", *self._too_soon(2 * call[~beside], other[~beside])
        later = stays.until_s[first] > stays.until_s[second]
        call, other = np.where(later, other, call), np.where(later, call, other)
        yield "train_order", *self._too_soon(2 * call + 1, other)

        stays = self.sections
        first, second = stays.clashes()
        left_s = np.full(len(stays.enter), np.inf)
        np.minimum.at(left_s, second, stays.until_s[first])
        full = (
            np.bincount(second, minlength=len(left_s)) >= timetable.section_trains[stays.enter // 2]
        )
        turns = timetable.is_last[stays.enter // 2]
        for limit, among in (("section_trains", full & ~turns), ("turnback_in_use", full & turns)):
            yield limit, stays.enter[among], (left_s - stays.from_s)[among]
        passes = stays.from_s[first] < stays.from_s[second]
        passes &= ~timetable.may_overtake(stays.leave[second] // 2, stays.leave[first] // 2)
        by_s = stays.until_s[first] - stays.until_s[second]
        yield "overtaking", stays.leave[second][passes], by_s[passes]

        for line, way, stays in self.lines:
            first, second = stays.clashes(line.release_s)
            enter = stays.enter[second]
            meets = (way[stays.enter[first]] != way[enter]) & (way[enter - 1] != way[enter])
            meets &= stays.leave[first] != enter
            by_s = stays.until_s[first] + line.release_s - stays.from_s[second]
            yield "single_track", enter[meets], by_s[meets]

    def _too_soon(self, events: Ints, others: Ints) -> tuple[Ints, Floats]:
        """Each event is set against the last of the other calls to leave its platform."""
        timetable, left_s = self.timetable, self.times_s[2 * others + 1]
        order = np.lexsort((timetable.departure_s[others], left_s, events))
        last = order[np.diff(events[order], append=NONE) != 0]
        events, calls = events[last], events[last] // 2
        gap_s = timetable.timetabled_gap_s(calls, others[last], timetable.times_s[events])
        gap_s = np.minimum(gap_s, timetable.min_headway_s[timetable.platform[calls]])
        return events, left_s[last] + gap_s - self.times_s[events]

    def just_cleared(self, events: Ints) -> Bools:
        """Whether each event comes as soon as another train has released what it needs."""
        timetable, times_s, calls = self.timetable, self.times_s[events], events // 2
        platform = timetable.platform[calls]
        since_s = self.platforms.since_left_s(platform, times_s, events % 2)
        cleared = since_s <= timetable.min_headway_s[platform] + _ROUNDING_S
        since_s = self.sections.since_left_s(self.section[calls], times_s)
        cleared |= (events % 2 == 1) & (since_s <= _ROUNDING_S)
        for line, way, stays in self.lines:
            since_s = stays.since_left_s(0 * events, times_s)
            cleared |= ((way[events] | way[events - 1]) != 0) & (
                since_s <= line.release_s + _ROUNDING_S
            )
        return cleared

    def longest_clear_s(self, event: int, from_s: float) -> float:
        """The longest time before an event for which no other train held the way ahead."""
        call, until_s = (event + 1) // 2, self.times_s.item(event)
        there_s = np.nan_to_num(self.times_s[2 * call], nan=np.inf)
        held_s = self.platforms.held_s(self.timetable.platform[call], there_s + _TOLERANCE_S)
        held_s += self.sections.held_s(self.section[call - 1], there_s)
        for _, way, stays in self.lines:
            held_s += stays.held_s(0, until_s + _TOLERANCE_S) if way[event] else []
        longest_s = 0.0
        for start_s, end_s in sorted((*held_s, (until_s, until_s))):
            longest_s, from_s = max(longest_s, min(start_s, until_s) - from_s), max(from_s, end_s)
        return longest_s


def find_violations(
    timetable: Timetable,
    times_s: Floats,
    judged: Bools,
    *,
    not_before_s: Floats | None = None,
    upper_limits: bool = True,
) -> list[Violation]:
    """All three arrays are by event of the day. Only `judged` events can be at fault, so what has
    already happened never is.

    A dwell or a run may be longer than its limit only while something keeps the train from moving.
    Pass `upper_limits=False` for a record of real running, where a delay is not a fault.
    """
    events, links = np.flatnonzero(judged), timetable.succession
    floor_s = np.full(len(times_s), -np.inf) if not_before_s is None else not_before_s
    leaves = events[events % 2 == 1]
    arrives = events[(events % 2 == 0) & ~timetable.is_first[events // 2]]
    turns = events[(events % 2 == 0) & (links.turns_from[events // 2] != NONE)]
    dwell_s, run_s = (times_s[each] - times_s[each - 1] for each in (leaves, arrives))
    turned_s = times_s[turns] - times_s[2 * links.turns_from[turns // 2] + 1]
    earliest_s, occupancy = (
        timetable.earliest_departure_s[leaves // 2],
        _Occupancy(timetable, times_s),
    )
    excess: list[_Excess] = [
        ("missing_time", events, 1.0 - np.isfinite(times_s[events] + times_s[events & ~1])),
        ("not_before", events, floor_s[events] - times_s[events]),
        ("min_dwell", leaves, timetable.min_dwell_s[leaves // 2] - dwell_s),
        ("min_run", arrives, timetable.min_run_s[arrives // 2 - 1] - run_s),
        *occupancy.conflicts(judged),
        ("min_turnaround", turns, links.turnaround_s[turns // 2] - turned_s),
        ("max_early", leaves, earliest_s - times_s[leaves]),
    ]
    if upper_limits:
        long_run_s = np.roll(times_s[ARRIVALS], -1) - times_s[DEPARTURES] - timetable.max_run_s
        # A train that then takes the slowest run was waiting for its next platform.
        waits_s = np.where(timetable.is_last, np.nan, long_run_s)[leaves // 2]
        long_dwell_s = np.minimum(
            dwell_s - timetable.max_dwell_s[leaves // 2], times_s[leaves] - earliest_s
        )
        for limit, some, by_s in (
            ("max_dwell", leaves, long_dwell_s - _ROUNDING_S),
            ("max_run", arrives, long_run_s[arrives // 2 - 1] - _ROUNDING_S / 2),
        ):
            by_s = np.minimum(by_s, times_s[some] - floor_s[some] - _ROUNDING_S)
            if (by_s > 0).any():
                kept = occupancy.just_cleared(some)
                if some is leaves:
                    onward = np.minimum(leaves + 1, len(times_s) - 1)
                    shut = times_s[onward] <= floor_s[onward] + _ROUNDING_S
                    kept |= (waits_s >= -_ROUNDING_S) & (shut | occupancy.just_cleared(onward))
                excess.append((limit, some[~kept], by_s[~kept]))
    return [
        Violation(limit, int(some[index]) // 2, float(by[index]))
        for limit, some, by in excess
        for index in np.flatnonzero(judged[some] & (by > _TOLERANCE_S))
    ]


def find_meetings(timetable: Timetable) -> list[Violation]:
    """Where the timetable itself has trains meet on single track."""
    if not timetable.single_lines:
        return []
    found = find_violations(timetable, timetable.times_s, np.isfinite(timetable.times_s))
    return [violation for violation in found if violation.limit == "single_track"]


def find_idling(
    timetable: Timetable, times_s: Floats, load: Floats, excused_s: Floats
) -> list[Violation]:
    """Loaded trains that stand, at a platform or short of one, while the way ahead is clear.
    `load` is by call. `excused_s` is by event: until when an order or a fault kept the train."""
    last_s, boarded = np.roll(times_s, 1), by_event(np.roll(load, 1), load)
    needed_s = by_event(np.roll(timetable.max_run_s, 1), timetable.min_dwell_s)
    from_s = np.fmax.reduce([last_s + needed_s, excused_s, timetable.times_s])
    allowed_s = np.maximum(by_event(0, timetable.max_dwell_s), _IDLE_S)
    stands = (boarded >= 1) & ~by_event(timetable.is_first, timetable.is_first | timetable.is_last)
    events = np.flatnonzero(stands & ~np.isnan(last_s) & (times_s - from_s > allowed_s)).tolist()
    if not events:
        return []
    occupancy = _Occupancy(timetable, times_s)
    clear_s = {event: occupancy.longest_clear_s(event, from_s.item(event)) for event in events}
    return [Violation("idle", e // 2, by_s) for e, by_s in clear_s.items() if by_s > allowed_s[e]]


def find_trespasses(closures: Sequence[Closure], times_s: Floats) -> list[Violation]:
    """Trains that entered or left a place while it was shut. `times_s` is by event of the day."""
    return [
        Violation("blocked", event // 2, until_s - times_s.item(event))
        for events, start_s, until_s in closures
        for event in events.tolist()
        if start_s <= times_s[event] < until_s - _TOLERANCE_S
    ]


def find_bad_turns(timetable: Timetable, turnbacks: Turnbacks) -> list[Violation]:
    """Short turns where there is no turnback, or that are given less than the turning time."""
    order, found = timetable.succession, []
    for call in order.turned.tolist():
        route_id = timetable.network.trips[timetable.trip[call]].route_id
        stations = set(timetable.station[[call, order.turns_from[call]]].tolist())
        if len(stations) > 1 or not stations <= turnback_stations(timetable, turnbacks, route_id):
            found.append(Violation("turnback", call, 1))
        elif (short_s := turnbacks.turn_s - order.turnaround_s.item(call)) > _TOLERANCE_S:
            found.append(Violation("turn_time", call, short_s))
    return found


def find_overloads(load: Floats, capacity: float) -> list[Violation]:
    """`load` is by call of the day."""
    return [
        Violation("capacity", int(call), float((load - capacity)[call]))
        for call in np.flatnonzero(load > capacity + _TOLERANCE_S)
    ]
