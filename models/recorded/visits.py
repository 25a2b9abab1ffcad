"""Trains' visits to stations, and the two measures by which a model is set against them."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.network import Line
from metrompc.models.railway.timetable import Timetable
from metrompc.models.settings import Period


@dataclass(frozen=True, eq=False)
class Visits:
    """The arrays are by visit. Those of one journey are consecutive, and in order."""

    lines: tuple[Line, ...]
    line: Ints
    journey: Ints
    trip_id: np.ndarray
    day: Ints
    """The service date's ordinal."""
    station: Ints
    arrival_s: Floats
    departure_s: Floats
    """Seconds of that day, or NaN."""
    held: Bools
    """The train is known to have been told to wait."""
    vehicle: Ints
    """Zero if it is not known."""
    on_holiday: Bools
    """The records call the day a public holiday."""
    people: Floats
    """Three columns: who got on, who got off, and the load on leaving. NaN is unknown."""

    def __len__(self) -> int:
        return len(self.line)

    def where(self, wanted: Bools | Ints) -> "Visits":
        return replace(self, **{name: getattr(self, name)[wanted] for name in _ARRAYS})

    @cached_property
    def is_first(self) -> Bools:
        return np.diff(self.journey, prepend=NONE) != 0

    @cached_property
    def is_last(self) -> Bools:
        return np.roll(self.is_first, -1)

    @cached_property
    def started_s(self) -> Floats:
        """When its journey began."""
        began_s = np.fmax(self.arrival_s, self.departure_s)[self.is_first]
        return began_s[np.cumsum(self.is_first) - 1]


_ARRAYS = [name for name in Visits.__dataclass_fields__ if name != "lines"]


def groups_of(*keys: Ints) -> dict[tuple[int, ...], Ints]:
    """The rows that have each combination of the keys."""
    order = np.lexsort(keys[::-1])
    rows = np.column_stack(keys)[order]
    starts = np.flatnonzero(np.diff(rows, axis=0).any(axis=1)) + 1
    firsts = map(tuple, rows[np.append(0, starts)].tolist())
    return dict(zip(firsts, np.split(order, starts), strict=True))


def with_unrecorded_stops(timetable: Timetable, visits: Visits) -> tuple[Visits, list[str]]:
    """Some systems never record one stop. Where most trains go from the station before it to the
    one after, and no trip is timetabled to, their time is shared out as the timetable's is. Also
    returns those stops' stations."""
    station, onward = timetable.station, np.roll(timetable.station, -1)
    direct = set(
        zip(station[~timetable.is_last].tolist(), onward[~timetable.is_last].tolist(), strict=True)
    )
    middle = np.flatnonzero(~timetable.is_first & ~timetable.is_last)
    around = zip(station[middle - 1].tolist(), station[middle + 1].tolist(), strict=True)
    between = {
        pair: call for pair, call in zip(around, middle.tolist(), strict=True) if pair not in direct
    }
    pairs = list(zip(visits.station.tolist(), np.roll(visits.station, -1).tolist(), strict=True))
    count = Counter(compress(pairs, ~visits.is_last))
    skipped = {
        pair: call
        for pair, call in between.items()
        if count[pair] > count[pair[0], station.item(call)]
    }
    call = np.where(visits.is_last, NONE, [skipped.get(pair, NONE) for pair in pairs])
    rows = np.flatnonzero(call != NONE)
    call, left_s, came_s = call[rows], visits.departure_s[rows], visits.arrival_s[rows + 1]
    due_s = timetable.departure_s[call - 1]
    pace = (came_s - left_s) / np.maximum(timetable.arrival_s[call + 1] - due_s, 1)
    filled = visits.where(np.sort(np.append(np.arange(len(visits)), rows)))
    new = rows + np.arange(1, len(rows) + 1)
    filled.station[new] = station[call]
    filled.arrival_s[new] = left_s + pace * (timetable.arrival_s[call] - due_s)
    filled.departure_s[new] = left_s + pace * (timetable.departure_s[call] - due_s)
    return filled, [timetable.network.stations[at].id for at in np.unique(station[call])]


class Running(NamedTuple):
    """NaN where there is nothing to measure."""

    trains: int
    """That ran from end to end."""
    end_to_end_s: float
    """The median, since a real day has breakdowns and the model has none."""
    gap_variation: float
    """The standard deviation of a platform's gaps over their mean, averaged over departures."""


def running(visits: Visits, line: Line, ends: tuple[int, int], period: Period) -> Running:
    """For one day's visits, between two stations."""
    on_line = visits.line == (visits.lines.index(line) if line in visits.lines else NONE)
    leaves = on_line & ~visits.is_last & period.holds(visits.departure_s)
    start = np.flatnonzero(leaves & (visits.station == ends[0]))
    end = np.flatnonzero(on_line & ~visits.is_first & (visits.station == ends[1]))
    _, left, came = np.intersect1d(visits.journey[start], visits.journey[end], return_indices=True)
    took_s = visits.arrival_s[end[came]] - visits.departure_s[start[left]]
    took_s = took_s[took_s > 0]
    gaps_s = [
        np.diff(np.sort(visits.departure_s[leaves & (visits.station == station)]))
        for station in np.unique(visits.station[leaves])
    ]
    counts = [len(gaps) for gaps in gaps_s if len(gaps) > 1]
    shares = [gaps.std() / max(gaps.mean(), 1) for gaps in gaps_s if len(gaps) > 1]
    return Running(
        len(took_s),
        float(np.median(took_s)) if len(took_s) else np.nan,
        float(np.average(shares, weights=counts)) if counts else np.nan,
    )
