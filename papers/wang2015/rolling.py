"""Long periods and large networks in pieces that a dense optimiser can take."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metrompc.models.arrays import Ints
from metrompc.models.railway.timetable import Timetable
from metrompc.papers.wang2015.problem import Stretch


def roll(
    stretch: Stretch,
    improve: Callable[[Stretch], Stretch],
    horizon_s: float,
    on_window: Callable[[float], None] = lambda done: None,
) -> Stretch:
    """The rolling horizon of Wang 2015 3.3: plan a horizon, keep its first half, and plan again.

    Events beyond the horizon stay where they are, so the whole schedule is feasible at every step.
    Only the first horizon chooses splitting rates.
    """
    window = replace(stretch, end_s=min(stretch.now_s + horizon_s, stretch.end_s))
    while True:
        if len(window.calls):
            window = improve(window)
        on_window((window.end_s - stretch.now_s) / (stretch.end_s - stretch.now_s))
        if window.end_s >= stretch.end_s:
            return replace(stretch, scenario=window.scenario, times_s=window.times_s)
        now_s = window.now_s + horizon_s / 2
        window = window.moved_to(now_s, min(now_s + horizon_s, stretch.end_s))


def line_of(timetable: Timetable, calls: Ints) -> Ints:
    """A number for each call, the same for calls of one route and direction."""
    trips = timetable.network.trips
    names = [f"{trips[t].route_id} {trips[t].direction_id}" for t in timetable.trip[calls].tolist()]
    return np.unique(names, return_inverse=True)[1]


def blocks(timetable: Timetable, calls: Ints, most: int) -> list[Ints]:
    """The calls in groups of whole trips, of about `most` calls at most. A line's trips stay
    together where they fit."""
    if len(calls) <= most:
        return [calls]
    lines, found = line_of(timetable, calls), []
    for line in np.unique(lines):
        own = calls[lines == line]
        trips = np.unique(timetable.trip[own])
        trips = trips[np.argsort(timetable.departure_s[timetable.first_call[trips]])]
        for group in np.array_split(trips, min(-(-len(own) // most), len(trips))):
            found.append(own[np.isin(timetable.trip[own], group)])
    return found
