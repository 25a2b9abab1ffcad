"""The report's figures: time-distance diagrams, and indicators over time."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from metrompc.cli.report.likeness import real_trace
from metrompc.cli.report.series import left_behind_so_far, on_board, waiting
from metrompc.models.arrays import Floats
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.railway.network import Network
from metrompc.models.railway.timetable import Timetable
from metrompc.models.recorded.visits import Visits
from metrompc.models.scenario import Scenario
from metrompc.plant.scoring.results import CallsMade, Run
from metrompc.service.console.diagram import Line, find_lines, lay_out
from metrompc.service.console.figure import (
    INK,
    Json,
    Movements,
    TimeDistanceFigure,
    plain,
    time_layout,
)

_STYLES = (
    ("#6b7685", "dot"),
    ("#0060a8", "solid"),
    ("#e69f00", "dash"),
    ("#009e73", "dashdot"),
    ("#cc79a7", "longdash"),
    ("#56b4e9", "longdashdot"),
)
_SAMPLE_S = 60
_AFTER_PERIOD_S = 900


class LineDiagrams(NamedTuple):
    title: str
    first: bool
    """Shown when the report opens: the disturbed line, or else the most crowded."""
    figures: list[Json]
    """By run."""


class Chart(NamedTuple):
    title: str
    note: str
    figure: Json


def line_diagrams(
    scenario: Scenario, runs: Sequence[Run], real: Visits | None
) -> list[LineDiagrams]:
    """Each run is drawn on its own timetable. They have the same seed, so the same trips."""
    timetable, settings = runs[0].made.timetable, scenario.settings
    start_s, end_s = settings.period.start, settings.period.end + _AFTER_PERIOD_S
    movements = [_movements(run.made.timetable, run.made) for run in runs]
    running = {
        run.made.timetable.network.runs[trip]
        for run in runs
        for trip in np.unique(run.made.timetable.trip[run.made.calls[run.made.arrival < end_s]])
    }
    disturbance = runs[0].summary["disturbance"]

    def trips_of(line: Line, network: Network) -> list[int]:
        trips = network.trips_on((line.route.id, line.direction_id))
        return [trip for trip in trips if network.runs[trip] in running]

    def interest(line: Line) -> tuple[bool, float]:
        load = movements[0].load[np.isin(timetable.trip, line.trips)]
        return bool(_closures(scenario, disturbance, line)), float(np.nan_to_num(load).max())

    lines = [line for line in find_lines(timetable.network) if trips_of(line, timetable.network)]
    first = max(lines, key=interest, default=None)
    found = []
    for line in lines:
        figures = []
        for run, made in zip(runs, movements, strict=True):
            diagram = lay_out(run.made.timetable, trips_of(line, run.made.timetable.network))
            capacity = settings.trains.on(line.route.id).capacity
            figure = TimeDistanceFigure(diagram, capacity, start_s, end_s)
            figure.add_past(made, start_s, end_s)
            for place, at_s, duration_s in _closures(scenario, disturbance, line):
                station = scenario.network.station_of_stop.get(place, place)
                figure.add_closure(station, at_s, at_s + duration_s, disturbance)
            figures.append(figure.json())
        if real:
            alone = TimeDistanceFigure(diagram, capacity, start_s, end_s).json()
            alone["data"].append(real_trace(real, line, diagram))
            figures.insert(0, alone)
        found.append(LineDiagrams(line.title, line is first, figures))
    return found


def _closures(scenario: Scenario, disturbance: str, line: Line) -> list[tuple[str, float, float]]:
    """Where the disturbance stops this line's trains, from when, and for how long."""
    incident, key = scenario.settings.incident, (line.route.id, line.direction_id)
    if disturbance == "incident" and incident and key == (incident.route, incident.direction):
        return [(incident.station, incident.at, incident.duration_s)]
    return [
        (place, blockage.at, blockage.duration_s)
        for blockage in scenario.settings.blockages * (disturbance == "blockage")
        if blockage.route == line.route.id and line.direction_id in blockage.directions
        for place in blockage.between
    ]


def hours_to_show(scenario: Scenario) -> dict[str, tuple[int, int]]:
    """By label, the spans that the diagrams can be zoomed to without a mouse."""
    period, moment = scenario.settings.period, scenario.day.moment
    return {
        f"{moment(start_s):%H:%M} to {moment(start_s + 3600):%H:%M}": (start_s, start_s + 3600)
        for start_s in range(period.start, period.end + _AFTER_PERIOD_S - 1800, 1800)
    }


def time_charts(scenario: Scenario, runs: Sequence[Run]) -> list[Chart]:
    period = scenario.settings.period
    last_s = max(run.made.departure[run.made.alighted >= 1].max(initial=period.end) for run in runs)
    times_s = np.arange(period.start, last_s + _SAMPLE_S, _SAMPLE_S, dtype=float)

    def figure(traces: list[Json]) -> Json:
        layout = time_layout(scenario.day, times_s[0], times_s[-1]) | {
            "yaxis": {"rangemode": "tozero", "fixedrange": True, "tickformat": ",~f"},
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
            "showlegend": True,
            "hovermode": "x unified",
        }
        return {"data": traces, "layout": layout}

    def over_time(series: Callable[[CallsMade, Floats], Floats]) -> Json:
        values = [(times_s, series(run.made, times_s).round()) for run in runs]
        return figure(_traces(runs, values))

    charts = [
        Chart("People on trains", "Over the whole network.", over_time(on_board)),
        Chart(
            "People waiting on platforms",
            "Known at each departure, and interpolated in between.",
            over_time(waiting),
        ),
        Chart("Left behind by full trains", "The running total.", over_time(left_behind_so_far)),
    ]
    if any(len(run.steps) > 1 for run in runs):
        note = "Seconds from each measurement to its plan. A cross marks a fallback or no answer."
        charts.append(Chart("Step times", note, figure(_step_traces(runs))))
    return charts


def _traces(runs: Sequence[Run], values: Sequence[tuple[Floats, Floats]]) -> list[Json]:
    return [
        {
            "name": plain(run.summary["controller"]),
            "mode": "lines",
            "x": times_s.tolist(),
            "y": series.tolist(),
            "line": {"color": colour, "dash": dash, "width": 2},
        }
        for run, (times_s, series), (colour, dash) in zip(runs, values, cycle(_STYLES))
    ]


def _step_traces(runs: Sequence[Run]) -> list[Json]:
    values = [
        (np.array([s.time_s for s in run.steps]), np.array([s.took_s for s in run.steps]).round(3))
        for run in runs
    ]
    failed = [step for run in runs for step in run.steps if step.source != "optimised"]
    crosses = {
        "name": "fallback or no answer",
        "mode": "markers",
        "x": [step.time_s for step in failed],
        "y": [round(step.took_s, 3) for step in failed],
        "text": [step.reason or step.source for step in failed],
        "marker": {"symbol": "x", "size": 10, "color": INK},
    }
    return _traces(runs, values) + [crosses] * bool(failed)


def _movements(timetable: Timetable, made: CallsMade) -> Movements:
    movements = Movements.unknown(len(timetable))
    movements.times_s[ARRIVALS][made.calls] = made.arrival
    movements.times_s[DEPARTURES][made.calls] = made.departure
    movements.load[made.calls] = made.load
    movements.left_behind[made.calls] = made.left_behind
    return movements
