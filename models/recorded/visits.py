"""Trains' visits to stations, and the two measures by which a model is set against them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import NONE, Bools, Floats, Ints
from models.railway.network import Line
from models.settings import Period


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

    def __len__(self) -> int:
        return len(self.line)

    def where(self, wanted: Bools) -> "Visits":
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


class Running(NamedTuple):
    """NaN where there is nothing to measure."""

    trains: int
    """That ran from end to end."""
    end_to_end_s: float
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
        float(took_s.mean()) if len(took_s) else np.nan,
        float(np.average(shares, weights=counts)) if counts else np.nan,
    )
