"""Metres between stops: from shape_dist_traveled in any unit, else shapes, else coordinates."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.fields import decimals
from metrompc.formats.gtfs.stops import Stops
from metrompc.formats.notebook import Notebook
from metrompc.models.arrays import Floats
from metrompc.models.phrases import counted

_EARTH_RADIUS_M = 6_371_000
_UNITS_M = {"metres": 1.0, "kilometres": 1000.0, "miles": 1609.344, "feet": 0.3048}
_TRACK_PER_CHORD = 1.1
_USUAL_SPEED_M_S = 10.0
_OFF_SHAPE_M = 300.0


def great_circle_m(a: Floats, b: Floats) -> Floats:
    """Between points whose last axis is latitude and longitude in degrees."""
    a, b = np.radians(a), np.radians(b)
    half = np.sin((b - a) / 2) ** 2
    chord = half[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * half[..., 1]
    return 2 * _EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(chord, 1)))


class Distances:
    def __init__(self, archive: Archive, stops: Stops):
        self._archive = archive
        self._stops = stops
        self._known: dict[object, Floats] = {}
        self._sources: Counter[str] = Counter()

    def between(
        self, stops: Sequence[str], stated: Sequence[float | None], shape: str | None, trip_s: int
    ) -> Floats:
        """From each stop of a trip to the next. `stated` is its shape_dist_traveled."""
        key = (tuple(stops), tuple(stated), shape)
        if key not in self._known:
            source, metres = self._measure(stops, np.array(stated, float), shape, trip_s)
            self._sources[source] += 1
            self._known[key] = np.maximum(metres, 1).round(1)
        return self._known[key]

    def report(self, notebook: Notebook) -> None:
        for source, patterns in self._sources.items():
            note = notebook.read if source.startswith("shape") else notebook.assumed
            note(f"Distances of {counted(patterns, 'stopping pattern')} come from {source}.")

    def _measure(
        self, stops: Sequence[str], stated: Floats, shape: str | None, trip_s: int
    ) -> tuple[str, Floats]:
        points = np.array([self._stops.point(stop) or (np.nan, np.nan) for stop in stops])
        chords = great_circle_m(points[:-1], points[1:])
        by_time = np.full(len(chords), _USUAL_SPEED_M_S * max(trip_s, 1) / len(chords))
        located = chords > 0
        rough = np.where(located, chords, by_time)

        steps = np.diff(stated)
        given = steps > 0
        if given.mean() > 0.5:
            unit_m = _TRACK_PER_CHORD * np.median(rough[given] / steps[given])
            # Times alone cannot tell miles from kilometres.
            units = list(_UNITS_M) if located.any() else ["metres", "kilometres"]
            unit = min(units, key=lambda name: abs(np.log(_UNITS_M[name] / unit_m)))
            if not located.any() or 0.6 < _UNITS_M[unit] / unit_m < 1.7:
                metres = np.where(given, steps * _UNITS_M[unit], rough)
                return f"shape_dist_traveled, in {unit}", metres
            return "shape_dist_traveled, in no known unit and so scaled to the map", np.where(
                given, steps * unit_m, rough
            )
        if shape is not None and np.isfinite(points).all() and shape in self._shapes:
            # Some feeds give both directions one shape.
            for line in (self._shapes[shape], self._shapes[shape][::-1]):
                along = _along_shape_m(line, points)
                fits = (along > 0.8 * chords) & (along < 3 * chords + _OFF_SHAPE_M)
                if fits.mean() > 0.5:
                    return "shapes.txt", np.where(fits, along, rough)
        if located.any():
            return "straight lines between stops", rough
        return f"run times at {_USUAL_SPEED_M_S * 3.6:.0f} km/h, for want of coordinates", rough

    @cached_property
    def _shapes(self) -> dict[str, Floats]:
        columns = ("shape_pt_lat", "shape_pt_lon", "shape_pt_sequence")
        table = self._archive.table_if_any("shapes", ("shape_id", *columns))
        frame = pl.DataFrame([table.frame["shape_id"], *(decimals(table, c) for c in columns)])
        return {
            str(shape): points.select(columns[:2]).to_numpy()
            for (shape,), points in frame.drop_nulls().sort(columns[2]).group_by("shape_id")
            if points.height > 1
        }


def _along_shape_m(line: Floats, points: Floats) -> Floats:
    """The length of line between successive stops; NaN beside a stop that is far from it.

    Stops take the segments nearest to them in all, in order, so a loop's two ends stay apart.
    """
    scale = np.radians(_EARTH_RADIUS_M) * np.array([1, np.cos(np.radians(points[0, 0]))])
    segments = np.diff(line, axis=0) * scale
    offsets = (points[:, None] - line[:-1]) * scale
    share = np.clip((offsets * segments).sum(2) / np.maximum((segments**2).sum(1), 1e-9), 0, 1)
    away = np.linalg.norm(offsets - share[..., None] * segments, axis=2)

    total = away.copy()
    for stop in range(1, len(points)):
        total[stop] += np.minimum.accumulate(total[stop - 1])
    chosen = np.empty(len(points), int)
    last = len(segments) - 1
    for stop in reversed(range(len(points))):
        last = chosen[stop] = total[stop, : last + 1].argmin()

    lengths = great_circle_m(line[:-1], line[1:])
    each = np.arange(len(points))
    position = np.cumsum(lengths)[chosen] - (1 - share[each, chosen]) * lengths[chosen]
    return np.diff(np.where(away[each, chosen] < _OFF_SHAPE_M, position, np.nan))
