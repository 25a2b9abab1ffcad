"""Real trains beside simulated ones, so that a reader can judge the model."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from metrompc.models.recorded.visits import Running, Visits, running
from metrompc.models.settings import Period
from metrompc.plant.scoring.results import CallsMade, Run
from metrompc.service.console.diagram import Diagram, Line, find_lines
from metrompc.service.console.figure import INK, Json


class Likeness(NamedTuple):
    title: str
    real: Running
    simulated: Running
    """The mean over the seeds."""


def caption(real: Visits) -> str:
    return f"real trains, {date.fromordinal(real.day[0])}"


def likeness(real: Visits, runs: Sequence[Run], period: Period) -> list[Likeness]:
    """For each line that has real trains in the period, between the ends that it most often has."""
    timetable, simulated = runs[0].made.timetable, [_visits(run.made) for run in runs]
    network, found = timetable.network, []
    for line in find_lines(network):
        trips = (network.trips[trip] for trip in line.trips)
        key = line.route.id, line.direction_id
        ends = Counter(
            (network.station_of(trip.stop_ids[0]) or 0, network.station_of(trip.stop_ids[-1]) or 0)
            for trip in trips
            if period.start <= trip.departures_s[0] < period.end
        )
        for usual, _ in ends.most_common(1):
            if (measured := running(real, key, usual, period)).gap_variation >= 0:
                means = np.mean([running(each, key, usual, period) for each in simulated], axis=0)
                found.append(Likeness(line.title, measured, Running(*means)))
    return found


def real_trace(real: Visits, line: Line, diagram: Diagram) -> Json:
    """A path for each of the line's journeys, broken where it leaves the diagram."""
    stations = diagram.timetable.network.stations
    rows: dict[str, list[float]] = {}
    for row in diagram.rows:
        rows.setdefault(row.station_id, []).append(round(row.position, 4))
    x: list[float | None] = []
    y: list[float | None] = []
    for at in np.flatnonzero(real.line == real.lines.index((line.route.id, line.direction_id))):
        choices = rows.get(stations[real.station[at]].id, [])
        if real.is_first[at] or not choices:
            x.append(None)
            y.append(None)
        # A station may have a row on each branch, and trains run down the page.
        onward = [position for position in choices if position >= (y[-1] or 0)] or choices
        for time_s in (real.arrival_s[at], real.departure_s[at]):
            if onward and not np.isnan(time_s):
                x.append(round(time_s))
                y.append(min(onward))
    style = {"line": {"color": INK, "width": 1.2}, "hoverinfo": "skip"}
    return {"name": "real", "mode": "lines", "x": x, "y": y} | style


def _visits(made: CallsMade) -> Visits:
    timetable, trips = made.timetable, made.timetable.network.trips
    lines, trip = tuple(dict.fromkeys(each.line for each in trips)), timetable.trip[made.calls]
    return Visits(
        lines=lines,
        line=np.array([lines.index(each.line) for each in trips])[trip],
        journey=trip,
        trip_id=np.array([each.id for each in trips], object)[trip],
        day=np.full(len(trip), timetable.network.day.date.toordinal()),
        station=timetable.station[made.calls],
        arrival_s=made.arrival,
        departure_s=made.departure,
        held=np.zeros(len(trip), bool),
        vehicle=np.zeros_like(trip),
        on_holiday=np.zeros(len(trip), bool),
        people=np.column_stack((made.boarded, made.alighted, made.load)),
    )
