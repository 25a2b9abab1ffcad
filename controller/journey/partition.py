"""Splits a large network's platforms into parts that can be planned side by side.

Platforms that trains run between form a group, so lines that share track stay together. Small
groups are packed into one part. A group that is too big is cut along its length, and each piece
also plans a little of its neighbours, so that its edges are not blind.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from models.arrays import Bools, Floats, Ints
from models.scenario import Scenario, once_per_scenario

_OVERLAP_S = 300.0
"""In running time."""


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
    platforms = scenario.timetable.platforms
    # In order of route, so that a line's two directions, which turnarounds join, tend to meet.
    groups = sorted(
        (np.flatnonzero(group_of == group) for group in range(group_of.max() + 1)),
        key=lambda group: min(platforms[platform].lines for platform in group),
    )
    parts: list[Part] = []
    packed: list[Bools] = []
    for group in groups:
        if calls[group].sum() > most:
            parts += _cut(track, group, calls, most)
            continue
        owns = next((p for p in packed if calls[p].sum() + calls[group].sum() <= most), None)
        if owns is None:
            packed.append(owns := ~everything)
        owns[group] = True
    return (*parts, *(Part(owns, owns) for owns in packed))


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
