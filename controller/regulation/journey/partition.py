"""Splits a large network's platforms into parts that can be planned side by side.

Platforms that trains run between form a group, so lines that share track stay together. Small
groups are packed into parts of like size. A group that is too big is cut along its length, and each
piece also plans a little of its neighbours, so that its edges are not blind.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.scenario import Scenario, once_per_scenario

_OVERLAP_S = 300.0
"""In running time."""
_PACKED_SHARE = 0.25
"""Of `part_calls`. Groups lose next to nothing by being apart, and small parts solve faster for
their size and keep every worker busy."""


@dataclass(frozen=True, eq=False)
class Part:
    """Both are by platform."""

    owns: Bools
    """Its times are kept. Every platform has one owner."""
    plans: Bools


@once_per_scenario
def find_parts(scenario: Scenario) -> tuple[Part, ...]:
    """The same parts serve all day; they are sized for the day's busiest horizon."""
    most, calls = scenario.settings.control.part_calls, _busiest_calls(scenario)
    everything = np.ones(len(calls), bool)
    if calls.sum() <= most:
        return (Part(everything, everything),)
    track = _track(scenario)
    group_of = connected_components(track, directed=False)[1]
    groups = [group_of == group for group in range(group_of.max() + 1)]
    large = [np.flatnonzero(group) for group in groups if calls[group].sum() > most]
    small = [group for group in groups if calls[group].sum() <= most]
    pieces = [piece for group in large for piece in _cut(track, group, calls, most)]
    return (*pieces, *_pack(small, calls, most))


def _pack(groups: list[Bools], calls: Floats, most: int) -> list[Part]:
    """Parts of like size, so that workers finish together."""
    sizes = np.array([calls[group].sum() for group in groups])
    count = min(int(sizes.sum() // (_PACKED_SHARE * most)) + 1, len(groups))
    packed, filled = np.zeros((count, len(calls)), bool), np.zeros(count)
    for group in np.argsort(-sizes, kind="stable"):
        emptiest = filled.argmin()
        packed[emptiest] |= groups[group]
        filled[emptiest] += sizes[group]
    return [Part(owns, owns) for owns in packed if owns.any()]


def _busiest_calls(scenario: Scenario) -> Floats:
    """By platform: the calls in the day's busiest horizon."""
    timetable, horizon_s = scenario.timetable, scenario.settings.control.horizon_s
    leaves_s = np.sort(timetable.departure_s)
    start_s = leaves_s[
        (np.searchsorted(leaves_s, leaves_s + horizon_s) - np.arange(len(leaves_s))).argmax()
    ]
    busy = (timetable.departure_s >= start_s) & (timetable.departure_s < start_s + horizon_s)
    return np.bincount(timetable.platform, busy, len(timetable.platforms)).astype(float)


def _track(scenario: Scenario) -> csr_array:
    """The running time from platform to platform."""
    timetable = scenario.timetable
    runs = np.flatnonzero(~timetable.is_last)
    count = len(timetable.platforms)
    links, first = np.unique(
        timetable.platform[runs] * count + timetable.platform[runs + 1], return_index=True
    )
    run_s = np.maximum(timetable.run_s[runs[first]], 1)
    return coo_array((run_s, np.divmod(links, count)), (count, count)).tocsr()


def _cut(track: csr_array, group: Ints, calls: Floats, most: int) -> list[Part]:
    """Bands of equal size, by distance from one far end."""
    far_end = group[dijkstra(track, directed=False, indices=group[0])[group].argmax()]
    along = group[
        np.argsort(dijkstra(track, directed=False, indices=far_end)[group], kind="stable")
    ]
    pieces = int(np.ceil(calls[group].sum() / most))
    before = np.cumsum(calls[along]) - calls[along]
    band = np.minimum(before * pieces // calls[group].sum(), pieces - 1)
    parts = []
    for number in np.unique(band):
        owns = np.isin(np.arange(len(calls)), along[band == number])
        away_s = dijkstra(track, directed=False, indices=np.flatnonzero(owns), min_only=True)
        parts.append(Part(owns, away_s <= _OVERLAP_S))
    return parts
