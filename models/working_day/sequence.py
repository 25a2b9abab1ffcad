"""The order in which trains take each platform, from where they really are.

Departures are taken in the order wanted, but each waits for those that must physically come first:
a train that stands at its platform, the trains ahead in its section, and its own train's last trip.
A train that turns short also waits for the turnback. Trains pass each other only where the
timetable has the same two do so. Every departure is given a place in one sequence, so the
platforms' orders cannot contradict each other.
"""

import heapq

import numpy as np

from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.railway.timetable import Timetable

_PAST_S = 1e7
"""Taken off the time of a departure that has been made, to put it before all that have not."""
_NEXT_S = 1e-6
_SLACK_S = 0.5
"""More than the `_NEXT_S` that can pile up."""


def in_sequence(
    timetable: Timetable,
    next_event: Ints,
    times_s: Floats,
    wanted_s: Floats,
    due_by_s: float = np.inf,
    until_s: float = np.inf,
) -> Timetable:
    """The timetable with its `succession` made anew.

    `next_event` is by trip, `times_s` gives the events before it, and `wanted_s` is by call. A
    train that stands at its first stop, and is not to leave until after `due_by_s`, is taken to be
    on a layover track, where it is in nobody's way. Departures after `until_s` get no place.
    """
    made = 2 * np.arange(len(timetable)) + 1 < next_event[timetable.trip]
    order_s = np.where(made, times_s[DEPARTURES] - _PAST_S, np.nan)
    placed = _Sequencer(timetable, next_event, times_s, wanted_s, due_by_s).run(until_s)
    order_s[list(placed)] = list(placed.values())
    return timetable.in_order(order_s)


class _Sequencer:
    """It works on lists, since it takes one call at a time."""

    def __init__(
        self,
        timetable: Timetable,
        next_event: Ints,
        times_s: Floats,
        wanted_s: Floats,
        due_by_s: float,
    ) -> None:
        rank = np.argsort(np.lexsort((timetable.arrival_s, timetable.departure_s)))
        self._rank: list[int] = rank.tolist()
        self._wanted_s: list[float] = wanted_s.tolist()
        self._platform: list[int] = timetable.platform.tolist()
        self._timetable = timetable
        self._agenda: list[tuple[float, int, int]] = []
        self._standing: dict[int, list[int]] = {}
        """By platform."""
        self._heading: dict[tuple[int, int], list[int]] = {}
        """By section: the calls that its trains are heading for, the leading train's first."""
        self._turning: dict[int, int] = {}
        """By first call: the last call of its train, while that is still to be made."""
        self._turns_into: dict[int, int] = {}
        """By the last call of a train that turns short: the first of its next trip."""
        self._in_turnback: dict[int, int] = {}
        """By platform: the first call of the last train to turn towards it."""

        live = (next_event < 2 * timetable.first_call[1:]) & ~timetable.withdrawn
        events, turns_from = next_event[live], timetable.succession.turns_from
        entered_s = np.nan_to_num(times_s[events - 1], nan=-np.inf)
        for event in events[np.lexsort((rank[events // 2], entered_s))].tolist():
            call = event // 2
            if not timetable.is_first.item(call):
                if event % 2:
                    self._standing.setdefault(self._platform[call], []).append(call)
                else:
                    self._heading.setdefault(self._section(call), []).append(call)
            elif event % 2:
                if timetable.departure_s.item(call) <= due_by_s:
                    self._standing.setdefault(self._platform[call], []).append(call)
            elif (last := turns_from.item(call)) != NONE and live[timetable.trip[last]]:
                self._turning[call] = last
            self._book(call, -np.inf)
        for call in timetable.succession.turned.tolist():
            if call in self._turning:
                self._turns_into[self._turning[call]] = call
            elif next_event[timetable.trip[call]] == 2 * call:
                self._in_turnback[self._platform[call]] = call

    def run(self, until_s: float) -> dict[int, float]:
        """Each departure still to be made, with a time that rises along the sequence."""
        placed: dict[int, float] = {}
        waiting: dict[int, list[int]] = {}
        timetable, clock_s = self._timetable, -np.inf
        is_last, least_s = timetable.is_last.tolist(), timetable.min_dwell_s.copy()
        least_s += np.roll(timetable.min_run_s, 1) + timetable.succession.turnaround_s
        after_s: list[float] = least_s.tolist()
        """The least time to each departure from the same train's last."""
        spacing_s: list[float] = timetable.succession.spacing_s.tolist()
        left_s = [-np.inf] * len(timetable.platforms)
        while self._agenda and self._agenda[0][0] <= until_s:
            wanted_s, _, call = heapq.heappop(self._agenda)
            if (other := self._must_follow(call, placed)) != NONE:
                waiting.setdefault(other, []).append(call)
                continue
            if (last := self._turning.pop(call, NONE)) != NONE:
                self._book(call, max(wanted_s, placed[last] + after_s[call] - _SLACK_S))
                continue
            if (then := self._turns_into.get(call)) is not None:
                self._in_turnback[self._platform[then]] = then
            placed[call] = clock_s = max(wanted_s, clock_s + _NEXT_S)
            platform = self._platform[call]
            wanted_s = left_s[platform] = max(wanted_s, left_s[platform] + spacing_s[call])
            for trains in (
                self._standing.get(platform),
                self._heading.get(self._section(call)),
            ):
                if trains and call in trains:
                    trains.remove(call)
            if not is_last[call]:
                self._heading.setdefault(self._section(call + 1), []).append(call + 1)
                self._book(call + 1, wanted_s + after_s[call + 1])
            for released in waiting.pop(call, ()):
                self._book(released, wanted_s)
        return placed

    def _book(self, call: int, not_before_s: float) -> None:
        entry = max(self._wanted_s[call], not_before_s), self._rank[call], call
        heapq.heappush(self._agenda, entry)

    def _section(self, call: int) -> tuple[int, int]:
        return self._platform[call - 1], self._platform[call]

    def _must_follow(self, call: int, placed: dict[int, float]) -> int:
        """A departure that has to come before this one, and has no place yet; or NONE."""
        if (last := self._turning.get(call, NONE)) != NONE and last not in placed:
            return last
        if (then := self._turns_into.get(call)) is not None:
            other = self._in_turnback.get(self._platform[then], NONE)
            if other != NONE and other not in placed:
                return other
        timetable = self._timetable
        if standing := self._standing.get(self._platform[call]):
            if call in standing:
                return next((c for c in standing if self._timetabled_first(c, call)), NONE)
            for other in standing:
                side_by_side = timetable.arrival_s[other] < timetable.departure_s[call]
                if not (side_by_side and self._timetabled_first(call, other)):
                    return other
        ahead = self._heading.get(self._section(call))
        if ahead and ahead[0] != call and call in ahead:
            for other in ahead[: ahead.index(call)]:
                passes = self._timetabled_first(other - 1, call - 1)
                if not (passes and self._timetabled_first(call, other)):
                    return other
        return NONE

    def _timetabled_first(self, call: int, other: int) -> bool:
        on_slot = self._timetable.on_slot
        return bool(on_slot[call] and on_slot[other] and self._rank[call] < self._rank[other])
