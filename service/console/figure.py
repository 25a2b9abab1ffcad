"""A time-distance diagram as a Plotly figure, for `static/plot.js` to draw.

Loads differ in lightness and in line width as well as in hue, so colour is never the only cue.
"""

import html
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.railway.clock import ServiceDay
from metrompc.models.railway.events import DEPARTURES
from metrompc.service.console.diagram import Diagram, Stroke

Json = dict[str, Any]

STATIC = Path(__file__).parent / "static"
INK = "#1b2430"
_ORDER = "#8e24aa"
_TRAINS_NAMED, _SHORT_NAME = 24, 10
"""More trains or longer ids would hide the plan, so they are named only under the pointer."""


class LoadBand(NamedTuple):
    name: str
    below: float
    """As a share of the capacity."""
    colour: str
    width: float


LOAD_BANDS = (
    LoadBand("under half full", 0.5, "#56b4e9", 1.8),
    LoadBand("50–80%", 0.8, "#0060a8", 2.2),
    LoadBand("80–98%", 0.98, "#f0a000", 2.8),
    LoadBand("full", np.inf, "#a50f15", 3.4),
)


@dataclass(frozen=True, eq=False)
class Movements:
    """What trains did, or are to do. NaN marks what is not known."""

    times_s: Floats
    """By event of the day."""
    load: Floats
    """By call, on leaving."""
    left_behind: Floats

    @classmethod
    def unknown(cls, calls: int) -> "Movements":
        return cls(np.full(2 * calls, np.nan), np.full(calls, np.nan), np.full(calls, np.nan))


def plotly_script() -> Path:
    return Path(str(files("plotly") / "package_data" / "plotly.min.js"))


def plain(text: str) -> str:
    """Plotly reads markup in every label; this keeps a name as it was written."""
    return html.escape(text, quote=False)


def time_layout(day: ServiceDay, start_s: float, end_s: float) -> Json:
    """A layout whose x values are seconds of the service day, shown as the metro's own clock."""
    wall_s = day.moment(start_s).replace(tzinfo=UTC).timestamp()
    return {
        "meta": {"clock_offset_s": wall_s - start_s},
        "xaxis": {"range": [start_s, end_s]},
    }


class TimeDistanceFigure:
    """Add the layers from the back to the front, then take `json()`."""

    def __init__(self, diagram: Diagram, capacity: float, start_s: float, end_s: float) -> None:
        self._diagram = diagram
        self._capacity = capacity
        self._start_s, self._end_s = start_s, end_s
        self._annotations: list[Json] = []
        self._shapes: list[Json] = [
            {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": at, "y1": at}
            | {"line": {"color": INK, "width": 1, "dash": "dot"}}
            for at in diagram.dividers
        ]
        scheduled = diagram.strokes(diagram.timetable.times_s, start_s, end_s)
        self._traces = [_path("timetable", scheduled, {"color": "#b4bcc6", "width": 1})]

    def add_past(self, movements: Movements, since_s: float, until_s: float) -> None:
        self._add_movements("happened", movements, max(since_s, self._start_s), until_s)

    def add_plan(self, movements: Movements, now_s: float) -> None:
        self._add_movements("plan", movements, now_s, self._end_s)

    def add_now(self, times_s: Floats, now_s: float, label: str) -> None:
        """The line for now, with a dot for each train on it."""
        timetable = self._diagram.timetable
        trains = {
            timetable.trip_id(stroke.call): stroke.start_position
            for stroke in self._diagram.strokes(times_s, now_s, now_s + 1e-3)
        }
        named = len(trains) <= _TRAINS_NAMED and all(len(name) <= _SHORT_NAME for name in trains)
        span = {"x0": now_s, "yref": "paper", "y0": 0, "y1": 1}
        self._shapes += [
            span | {"x1": self._end_s, "layer": "below"} | _shade("rgba(0, 96, 168, 0.045)"),
            span | {"x1": now_s, "type": "line", "line": {"color": INK, "width": 2}},
        ]
        self._annotations.append(
            {"x": now_s, "y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False}
            | {"text": f"<b>{plain(label)}</b>"}
        )
        self._traces.append(
            {
                "name": "trains",
                "mode": "markers+text" if named else "markers",
                "textposition": "middle right",
                "textfont": {"shadow": ", ".join(["0 0 3px white"] * 6)},
                "x": [now_s] * len(trains),
                "y": [round(position, 4) for position in trains.values()],
                "text": [plain(trip_id) for trip_id in trains],
                "hoverinfo": "text",
                "marker": {"color": "white", "size": 9, "line": {"color": INK, "width": 2}},
            }
        )

    def add_closure(self, station_id: str, start_s: float, end_s: float, label: str) -> None:
        """A bar along a station's row, for an order or an incident."""
        note = {"xanchor": "right", "font": {"color": "white"}, "bgcolor": _ORDER}
        self._add_bar(station_id, start_s, end_s, label, _shade("rgba(142, 36, 170, 0.3)"), note)

    def add_reopening(self, station_id: str, assumed_s: float, label: str) -> None:
        """The rest of a closure with no known end: hollow, since the plan sends trains through."""
        hollow = {"type": "rect", "line": {"color": _ORDER, "width": 1, "dash": "dot"}}
        note = {"x": self._end_s, "xanchor": "right", "yanchor": "bottom", "yshift": 7}
        note |= {"font": {"color": _ORDER}, "bgcolor": "white"}
        self._add_bar(station_id, assumed_s, np.inf, label, hollow, note)

    def json(self) -> Json:
        rows = self._diagram.rows
        layout = time_layout(self._diagram.timetable.network.day, self._start_s, self._end_s)
        layout["meta"]["names"] = [row.name for row in rows]
        # Bold leads the eye from one row of a junction, or of a loop's start, to its other.
        shown = Counter(row.station_id for row in rows)
        styles = ["<b>{}</b>" if shown[row.station_id] > 1 else "{}" for row in rows]
        layout["yaxis"] = {
            "range": [1.02, -0.02],
            "tickvals": [row.position for row in rows],
            "ticktext": [s.format(plain(row.name)) for s, row in zip(styles, rows, strict=True)],
            "fixedrange": True,
        }
        layout |= {"shapes": self._shapes, "annotations": self._annotations, "showlegend": False}
        return {"data": self._traces, "layout": layout}

    def _add_bar(
        self, station_id: str, start_s: float, end_s: float, label: str, bar: Json, note: Json
    ) -> None:
        start_s, end_s = max(start_s, self._start_s), min(end_s, self._end_s)
        for row in self._diagram.rows:
            if row.station_id == station_id and start_s < end_s:
                self._shapes.append(
                    {"x0": start_s, "x1": end_s, "y0": row.position - 0.012}
                    | {"y1": row.position + 0.012, "layer": "below"}
                    | bar
                )
                self._annotations.append(
                    {"x": start_s, "y": row.position, "text": plain(label), "showarrow": False}
                    | note
                )

    def _add_movements(self, name: str, made: Movements, start_s: float, end_s: float) -> None:
        timetable, planned = self._diagram.timetable, name == "plan"
        # Nobody stays on board at a trip's last call, so it keeps the colour of the run before.
        load = np.where(timetable.is_last, np.roll(made.load, 1), made.load)
        band = np.digitize(load / self._capacity, [band.below for band in LOAD_BANDS[:-1]])
        band[np.isnan(load)] = len(LOAD_BANDS)
        strokes = self._diagram.strokes(made.times_s, start_s, end_s)
        for number, style in enumerate((*LOAD_BANDS, LoadBand("load unknown", 0, "#5f6b7a", 1.5))):
            line = {"color": style.colour, "width": style.width}
            line |= {"dash": "5px,3px"} if planned else {}
            chosen = (stroke for stroke in strokes if band[stroke.call] == number)
            self._traces.append(_path(f"{name}, {style.name}", chosen, line))

        departure_s = made.times_s[DEPARTURES]
        calls = np.unique(np.array([stroke.call for stroke in strokes], np.int64))
        calls = calls[(departure_s[calls] >= start_s) & (departure_s[calls] <= end_s)]
        left = calls[made.left_behind[calls] >= 1]
        marker = {
            "symbol": "triangle-up-open" if planned else "triangle-up",
            "color": INK,
            "size": (7 + 18 * np.sqrt((made.left_behind[left] / self._capacity).clip(max=1)))
            .round(1)
            .tolist(),
            "opacity": 1,
            "line": {"color": "white", "width": 1.5 if planned else 0.8},
        }
        self._traces += [
            self._stops(f"{name}, departures", made, calls.tolist(), {"opacity": 0, "color": INK}),
            self._stops(f"{name}, left behind", made, left.tolist(), marker),
        ]

    def _stops(self, name: str, made: Movements, calls: list[int], marker: Json) -> Json:
        def describe(call: int) -> str:
            load, left = made.load[call], made.left_behind[call]
            return (
                plain(self._diagram.timetable.trip_id(call))
                + (f"<br>{load:,.0f} on board" if load >= 0 else "")
                + (f", {left:,.0f} left behind" if left >= 1 else "")
            )

        return {
            "name": name,
            "mode": "markers",
            "x": made.times_s[DEPARTURES][calls].round().tolist(),
            "y": [self._diagram.position[2 * call + 1] for call in calls],
            "text": [describe(call) for call in calls],
            "hovertemplate": "%{text}<br>%{y}, %{x|%H:%M:%S}<extra></extra>",
            "marker": marker,
        }


def preview_trace(strokes: Iterable[Stroke]) -> Json:
    """Where trains would go, to lay over a figure of the same diagram."""
    return _path("preview", strokes, {"color": _ORDER, "width": 2.5})


def _path(name: str, strokes: Iterable[Stroke], line: Json) -> Json:
    """One trace for many trains: None lifts the pen."""
    points: list[tuple[float | None, float | None]] = []
    for stroke in strokes:
        start = round(stroke.start_s), round(stroke.start_position, 4)
        if points[-1:] != [start]:
            points += [(None, None), start]
        points.append((round(stroke.end_s), round(stroke.end_position, 4)))
    return {
        "name": name,
        "mode": "lines",
        "x": [x for x, _ in points[1:]],
        "y": [y for _, y in points[1:]],
        "line": line,
        "hoverinfo": "skip",
    }


def _shade(colour: str) -> Json:
    return {"type": "rect", "fillcolor": colour, "line": {"width": 0}}
