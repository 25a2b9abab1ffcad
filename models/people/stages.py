"""Trips that offer riders the same form a pattern, and a *stage* is one stop of one pattern."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.timetable import Timetable
from metrompc.models.settings import Settings

LONGEST_WAIT_S = 3600.0
_CLEARING_S = 3600.0
"""How long after the period's end people may still need a pattern to be running."""


@dataclass(frozen=True, eq=False)
class Stages:
    of_call: Ints
    platform: Ints
    is_last: Bools
    then: Ints
    """The next stage of those who stay aboard, which after a last stop may be NONE."""
    pickup: Bools
    drop_off: Bools
    run_s: Floats
    dwell_s: Floats
    trains_per_s: Floats


def find_stages(timetable: Timetable, settings: Settings) -> Stages:
    trips, turns_from = timetable.network.trips, timetable.succession.turns_from
    runs_into = {
        turns_from.item(call): call
        for call in np.flatnonzero(turns_from != NONE).tolist()
        if trips[timetable.trip[turns_from[call]]].runs_on
    }
    patterns = [trip.pattern for trip in trips]
    into = {timetable.trip[last]: patterns[timetable.trip[to]] for last, to in runs_into.items()}
    of_call = _number_calls(timetable, [(own, into.get(n)) for n, own in enumerate(patterns)])
    alike = _number_calls(timetable, patterns) if into else of_call
    sample = np.unique(of_call, return_index=True)[1]

    departure, period = timetable.departure_s, settings.period
    end_s = period.end + _CLEARING_S
    running = (departure >= period.start) & (departure < end_s)

    # Patterns on the same track share their times, so that people take whichever comes first.
    onward = np.where(timetable.is_last, NONE, np.roll(timetable.platform, -1))
    key = timetable.platform * (len(timetable.platforms) + 1) + onward
    track = np.unique(key, return_inverse=True)[1]

    def mean(values: Floats, counted: Bools) -> Floats:
        weight = (running + 1e-3) * (counted + 1e-6)
        return (np.bincount(track, values * weight) / np.bincount(track, weight))[track[sample]]

    # Nobody plans on a pattern that is not running for the whole time that they may need it, but
    # they take one of its trains if it comes. The start and close of service are excepted.
    first_s, last_s = np.full(len(sample), np.inf), np.full(len(sample), -np.inf)
    np.minimum.at(first_s, alike, departure)
    np.maximum.at(last_s, alike, departure)
    dependable = (
        first_s <= max(period.start + _CLEARING_S / 2, departure.min() + 2 * _CLEARING_S)
    ) & (last_s >= min(end_s, departure.max() - 2 * _CLEARING_S))
    frequency = np.bincount(of_call, running) / (end_s - period.start) * dependable[alike[sample]]

    is_last = timetable.is_last[sample]
    then = np.where(is_last, NONE, np.arange(len(sample)) + 1)
    run_s = np.maximum(mean(timetable.run_s, ~timetable.is_last), 1)
    gaps_s: dict[tuple[int, int], list[float]] = {}
    for last, first in runs_into.items():
        link = of_call.item(last), of_call.item(first)
        gaps_s.setdefault(link, []).append(timetable.arrival_s[first] - departure[last])
    for link in sorted(gaps_s, key=lambda link: len(gaps_s[link])):
        then[link[0]], run_s[link[0]] = link[1], max(np.median(gaps_s[link]), 1)
    called = [(trips[timetable.trip[call]], timetable.stop_sequence[call]) for call in sample]
    return Stages(
        of_call=of_call,
        platform=timetable.platform[sample],
        is_last=is_last,
        then=then,
        pickup=np.array([number not in trip.no_pickup for trip, number in called]) & ~is_last,
        drop_off=np.array([number not in trip.no_drop_off for trip, number in called]),
        run_s=run_s,
        dwell_s=mean(timetable.departure_s - timetable.arrival_s, ~timetable.is_first),
        trains_per_s=np.maximum(frequency, 1e-3 / LONGEST_WAIT_S),
    )


def _number_calls(timetable: Timetable, kinds: Sequence[Hashable]) -> Ints:
    """By call. Trips of one kind share their numbers."""
    firsts: dict[Hashable, int] = {}
    of_call, count = np.empty(len(timetable), np.int64), 0
    for trip, kind in enumerate(kinds):
        calls, first = timetable.calls_of(trip), firsts.setdefault(kind, count)
        count = max(count, first + len(calls))
        of_call[calls.start : calls.stop] = np.arange(first, first + len(calls))
    return of_call
