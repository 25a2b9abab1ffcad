"""Counts over any spans of time, shared among the intervals of the period."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from metrompc.formats.tables.table import Table
from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.railway.clock import DAY_S
from metrompc.models.settings import Period

_STEPS_S = (300, 600, 900, 1800, 3600, 7200, 14_400)
_MOST_INTERVALS = 96
_MOST_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class Spans:
    """People who pass evenly between two times of day. They do so on every day."""

    start_s: Floats
    end_s: Floats
    people: Floats

    @classmethod
    def of(cls, counts: Table, column: str) -> "Spans":
        columns = ("start_s", "end_s", column)
        return cls(*(counts.frame[name].to_numpy().astype(float) for name in columns))

    def where(self, wanted: Bools) -> "Spans":
        if wanted.all():
            return self
        return Spans(self.start_s[wanted], self.end_s[wanted], self.people[wanted])

    def earlier(self, by_s: Floats) -> "Spans":
        return replace(self, start_s=self.start_s - by_s, end_s=self.end_s - by_s)

    def share(self, start_s: float, end_s: float) -> Floats:
        """How much of each span is between two times. 00:30 is also 24:30."""
        overlap_s = np.zeros(len(self.people))
        first_s, last_s = self.start_s.min(initial=np.inf), self.end_s.max(initial=-np.inf)
        for shift_s in (-DAY_S, 0, DAY_S):
            low_s, high_s = start_s + shift_s, end_s + shift_s
            if first_s < high_s and low_s < last_s:
                overlap_s += self.end_s.clip(low_s, high_s) - self.start_s.clip(low_s, high_s)
        return overlap_s / (self.end_s - self.start_s)

    def within(self, period: Period) -> Floats:
        return self.people * self.share(period.start, period.end)

    def binned(self, edges_s: Floats, cell: Ints, cells: int) -> Floats:
        """People by interval and cell."""
        inside = self.share(edges_s[0], edges_s[-1]) > 0
        spans, cell = self.where(inside), cell[inside]
        return np.array(
            [
                np.bincount(cell, spans.people * spans.share(*ends), cells)
                for ends in pairwise(edges_s)
            ],
            float,
        )


def _most_intervals(stations: int) -> int:
    return min(_MOST_INTERVALS, max(1, _MOST_CELLS // stations**2))


def even_edges_s(period: Period, stations: int) -> Floats:
    """The finest round intervals that keep the demand's array small."""
    length_s = period.end - period.start
    least_s = length_s / _most_intervals(stations)
    step_s = next((step_s for step_s in _STEPS_S if step_s >= least_s), length_s)
    return np.append(np.arange(period.start, period.end, step_s, dtype=float), period.end)


def own_edges_s(spans: Spans, period: Period, stations: int) -> Floats:
    """The spans' own bounds within the period, unless there are too many."""
    bounds_s = np.union1d(*(pl.Series(s).unique() for s in (spans.start_s, spans.end_s)))
    bounds_s = np.concatenate([bounds_s - DAY_S, bounds_s, bounds_s + DAY_S])
    edges_s = np.union1d(bounds_s.clip(period.start, period.end), [period.start, period.end])
    if len(edges_s) - 1 > _most_intervals(stations):
        return even_edges_s(period, stations)
    return edges_s
