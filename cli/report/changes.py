"""What a retiming changed on each line, and for the people of each station."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Bools
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.plant.scoring.journeys import Journeys
from metrompc.service.console.diagram import find_lines

_FEWEST_SAMPLED = 30
"""A station with fewer of the sampled journeys has no mean worth showing."""


class Times(NamedTuple):
    """Means over a line's changed trips."""

    trip_s: float
    standing_s: float
    running_s: float
    recovery_s: float
    """What a late train can make up over the trip, by the shortest dwells and runs."""
    trains: int
    """The most of the route's trips under way at once, all day."""


class LineChange(NamedTuple):
    title: str
    trips: int
    before: Times
    after: Times
    earlier_s: float
    later_s: float
    """The furthest that a departure has moved each way."""


class StationChange(NamedTuple):
    name: str
    people: float
    before_s: float
    change_s: float


class Changes(NamedTuple):
    lines: list[LineChange]
    stations: list[StationChange]
    """Those that gain least come first."""
    hours_saved: float


def find_changes(
    before: Scenario, after: Scenario, were: Sequence[Journeys], are: Sequence[Journeys]
) -> Changes:
    """`were` and `are` hold the same people's journeys on some days of each timetable."""
    old, new = before.timetable, after.timetable
    changed = np.unique(old.trip.repeat(2)[old.times_s != new.times_s])
    lines = []
    for line in find_lines(old.network):
        if len(trips := np.intersect1d(line.trips, changed)):
            calls = np.isin(old.trip, trips)
            moved_s = (new.departure_s - old.departure_s)[calls & ~old.is_last]
            times = (_times(timetable, calls, line.route.id) for timetable in (old, new))
            extremes = max(-moved_s.min(), 0), max(moved_s.max(), 0)
            lines.append(LineChange(line.title, len(trips), next(times), next(times), *extremes))

    station, count = were[0].station, np.bincount(were[0].station)
    each = before.forecast_inflow.total / max(len(station), 1)
    was_s, is_s = (
        np.bincount(station, np.mean([day.duration_s for day in days], axis=0))
        for days in (were, are)
    )
    stations = [
        StationChange(
            old.network.stations[at].name,
            count[at] * each,
            was_s[at] / count[at],
            (is_s - was_s)[at] / count[at],
        )
        for at in np.flatnonzero(count >= _FEWEST_SAMPLED)
    ]
    stations.sort(key=lambda change: -change.change_s)
    return Changes(lines, stations, float((was_s - is_s).sum()) * each / 3600)


def _times(timetable: Timetable, calls: Bools, route_id: str) -> Times:
    trips, stops = timetable.is_first[calls].sum(), calls & ~timetable.is_first & ~timetable.is_last
    standing_s = (timetable.departure_s - timetable.arrival_s)[stops].sum() / trips
    running_s = timetable.run_s[calls].sum() / trips
    least_s = (timetable.min_dwell_s[stops].sum() + timetable.min_run_s[calls].sum()) / trips
    route = [trip for trip in timetable.network.trips if trip.route_id == route_id]
    starts_s = np.sort([trip.arrivals_s[0] for trip in route])
    ended = np.searchsorted(np.sort([trip.departures_s[-1] for trip in route]), starts_s, "right")
    trains = int((np.arange(1, len(route) + 1) - ended).max())
    trip_s = standing_s + running_s
    return Times(trip_s, standing_s, running_s, trip_s - least_s, trains)
