"""Trips from trips.txt and stop_times.txt, with every time filled in."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.fields import decimals, integers, of_trips, require_known, times_s
from metrompc.formats.gtfs.inference.distances import Distances
from metrompc.formats.gtfs.stops import Stops
from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.table import ROW, Table
from metrompc.models.arrays import Floats
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted
from metrompc.models.railway.clock import DAY_S
from metrompc.models.railway.network import Trip

UNKNOWN_DIRECTION = -1
_MOST_BROKEN = 0.02
"""The share of trips that may be left out as broken before the feed is refused."""


class _BrokenTrip(Exception):
    def __init__(self, row: int, problem: str):
        self.row, self.problem = row, problem


def read_trips(
    archive: Archive, trips: Table, stops: Stops, notebook: Notebook
) -> tuple[list[Trip], list[tuple[str, str]]]:
    """The trips of these rows of trips.txt, in its order, and each trip id and stop id where the
    train only runs through. A direction may be unknown."""
    calls = _read_calls(archive, trips.frame["trip_id"].to_list(), stops, notebook)
    by_trip = (
        trips.frame.drop(ROW)
        .with_columns(integers(trips, "direction_id", (0, 1)).fill_null(UNKNOWN_DIRECTION))
        .join(calls.frame.group_by("trip_id").agg(pl.all()), "trip_id", maintain_order="left")
    )
    distances = Distances(archive, stops)
    built: list[Trip] = []
    broken: list[InputError] = []
    for row in by_trip.filter(pl.col("served").list.sum() > 1).iter_rows(named=True):
        try:
            built.append(_build(row, distances, notebook))
        except _BrokenTrip as fault:
            broken.append(calls.error(fault.row, f'trip "{row["trip_id"]}" {fault.problem}'))
    if len(broken) > _MOST_BROKEN * by_trip.height:
        raise broken[0]
    if broken:
        notebook.skipped(f"{counted(len(broken), 'trip')} with broken times. First: {broken[0]}.")
    if short := trips.frame.height - len(built) - len(broken):
        notebook.skipped(f"{counted(short, 'trip')} with fewer than two stops for passengers.")
    distances.report(notebook)
    return built, calls.frame.filter(~pl.col("served")).select("trip_id", "stop_id").rows()


def _read_calls(archive: Archive, trip_ids: list[str], stops: Stops, notebook: Notebook) -> Table:
    table = archive.table(
        "stop_times",
        ("trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"),
        ("pickup_type", "drop_off_type", "shape_dist_traveled"),
    )
    table = of_trips(table, trip_ids, archive, notebook)
    require_known(table, "stop_id", stops.station_of, "stops.txt")
    table.require("stop_sequence")
    arrival, departure = times_s(table, "arrival_time"), times_s(table, "departure_time")
    # A stop on request, by telephone or by a word to the driver, counts as open.
    boards, alights = (
        integers(table, f"{way}_type").ne_missing(1) for way in ("pickup", "drop_off")
    )
    frame = table.frame.select(
        ROW,
        "trip_id",
        "stop_id",
        sequence=integers(table, "stop_sequence"),
        arrival=arrival.fill_null(departure),
        departure=departure.fill_null(arrival),
        along=decimals(table, "shape_dist_traveled"),
        boards=boards,
        alights=alights,
        served=boards | alights,
    )
    table = replace(table, frame=frame.sort("trip_id", "sequence", ROW))

    def repeats(*columns: str) -> pl.Expr:
        return pl.all_horizontal(pl.col(c).eq_missing(pl.col(c).shift()) for c in columns)

    table = table.where(~repeats("trip_id", "sequence", "stop_id", "arrival", "departure"))
    table.refuse(
        repeats("trip_id", "sequence"),
        lambda row: (
            f'trip "{row["trip_id"]}" has stop_sequence {row["sequence"]} twice; '
            "number its stops in rising order"
        ),
    )
    return table


def _build(row: dict[str, Any], distances: Distances, notebook: Notebook) -> Trip:
    times = _rising_times(row, notebook)
    trip_s = int(times[-1, 0] - times[0, 1])
    metres = distances.between(row["stop_id"], row["along"], row["shape_id"], trip_s)
    along = np.concatenate(([0], np.cumsum(metres)))
    if np.isnan(times).any():
        notebook.assumed("Blank times in stop_times.txt are filled in by distance.")
        _interpolate(times, along)
    if (instant := np.flatnonzero(times[1:, 0] == times[:-1, 1])).size and len(times) > 2:
        notebook.assumed("Where rounded times give a run no time, it shares its neighbour's.")
        times[np.minimum(instant + 1, len(times) - 2)] = np.nan
        _interpolate(times, along)

    # A row that repeats the stop before it is one call, written as an arrival and a departure.
    served = [call for call, is_served in enumerate(row["served"]) if is_served]
    stop_ids = row["stop_id"]
    turns = [pair for pair in pairwise(served) if stop_ids[pair[0]] != stop_ids[pair[1]]]
    if not turns:
        raise _BrokenTrip(row[ROW][0], "never leaves its first stop; correct its stop_id")
    arriving = [served[0], *(later for _, later in turns)]
    leaving = [*(earlier for earlier, _ in turns), served[-1]]
    calls = [(row["sequence"][a], slice(a, b + 1)) for a, b in zip(arriving, leaving, strict=True)]
    return Trip(
        id=row["trip_id"],
        route_id=row["route_id"],
        direction_id=row["direction_id"],
        stop_ids=tuple(stop_ids[call] for call in arriving),
        stop_sequences=tuple(row["sequence"][call] for call in arriving),
        arrivals_s=tuple(times[arriving, 0].astype(int).tolist()),
        departures_s=tuple(times[leaving, 1].astype(int).tolist()),
        distances_m=tuple(np.diff(along[arriving]).round(1).tolist()),
        block_id=row["block_id"],
        lead_s=int(times[leaving[0], 1] - times[0, 1]),
        closed=tuple(
            (stop, number)
            for stop, number, is_served in zip(
                stop_ids, row["sequence"], row["served"], strict=True
            )
            if not is_served
        ),
        no_pickup=frozenset(number for number, rows in calls[:-1] if not any(row["boards"][rows])),
        no_drop_off=frozenset(
            number for number, rows in calls[1:] if not any(row["alights"][rows])
        ),
    )


def _rising_times(row: dict[str, Any], notebook: Notebook) -> Floats:
    """Arrival and departure by stop, NaN where blank."""
    times = np.array([row["arrival"], row["departure"]], float).T.copy()
    for end in (0, -1):
        if np.isnan(times[end, 0]):
            raise _BrokenTrip(row[ROW][end], "needs times at its first and last stop; add them")
    flat = times.reshape(-1)
    given = np.flatnonzero(~np.isnan(flat))
    if (wraps := np.diff(flat[given]) < -DAY_S * 0.75).any():
        notebook.assumed("Times that start again from 00:00 within a trip are the next day's.")
        flat[given[1:]] += DAY_S * np.cumsum(wraps)
    if (back := np.flatnonzero(np.diff(flat[given]) < 0)).size:
        raise _BrokenTrip(
            row[ROW][given[back[0] + 1] // 2], "goes back in time here; correct the time"
        )
    return times


def _interpolate(times: Floats, along_m: Floats) -> None:
    timed = np.flatnonzero(~np.isnan(times[:, 0]))
    for earlier, later in pairwise(timed):
        ends_s = times[earlier, 1], times[later, 0]
        filled = np.interp(along_m[earlier + 1 : later], along_m[[earlier, later]], ends_s)
        times[earlier + 1 : later] = filled.round()[:, None]
