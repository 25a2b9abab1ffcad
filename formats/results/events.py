"""The events.csv of a run or a plan, as trips."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

from metrompc.formats import files
from metrompc.formats.gtfs.fields import decimals, integers
from metrompc.formats.tables.csv_out import restored
from metrompc.formats.tables.delimited import read_grid
from metrompc.formats.tables.table import ROW, Table, by_header
from metrompc.models.errors import InputError
from metrompc.models.railway.clock import DAY_S
from metrompc.models.railway.network import Network, Trip
from metrompc.models.railway.timetable import Timetable

_COLUMNS = ("trip_id", "stop_sequence", "arrival", "departure")
_LATEST_S = 4 * DAY_S


def load_events(path: Path, timetable: Timetable) -> list[Trip]:
    """Each trip with the stops that the file has for it, if two or more, at the file's times.
    Those that the timetable lacks come last."""
    table, network = _read(path), timetable.network
    rows: dict[str, list[dict[str, Any]]] = {}
    for row in table.frame.iter_rows(named=True):
        rows.setdefault(restored(row["trip_id"]), []).append(row)
    trips = []
    for trip_id in sorted(rows, key=lambda name: network.trip_index.get(name, len(network.trips))):
        trip, calls = _find_trip(network, trip_id, rows[trip_id], table), {}
        for row in rows[trip_id]:
            if row["stop_sequence"] not in trip.stop_sequences:
                raise _not_ours(table, trip_id, row)
            position = trip.stop_sequences.index(row["stop_sequence"])
            if position in calls:
                raise table.error(row[ROW], "this stop call is there twice; delete one")
            calls[position] = (row[ROW], round(row["arrival"]), round(row["departure"]))
        if len(calls) > 1:
            trips.append(_retimed(trip, calls, table))
    if not trips:
        raise InputError(f"{table.source}: no trip has two stop calls; export a longer run")
    return trips


def _find_trip(network: Network, trip_id: str, rows: list[dict[str, Any]], table: Table) -> Trip:
    """An extra takes its distances from a timetabled trip of its line that has its stops."""
    if trip_id in network.trip_index:
        return network.trips[network.trip_index[trip_id]]
    stops = {(row["stop_sequence"], restored(row["stop_id"] or "")) for row in rows}
    line = restored(rows[0]["route_id"] or ""), rows[0]["direction_id"]
    for trip in network.trips:
        if trip.line == line and stops <= set(zip(trip.stop_sequences, trip.stop_ids, strict=True)):
            return replace(trip, id=trip_id, block_id=None)
    raise _not_ours(table, trip_id, rows[0])


def _not_ours(table: Table, trip_id: str, row: dict[str, Any]) -> InputError:
    return table.error(
        row[ROW],
        f'the scenario has no trip "{trip_id}" with stop_sequence {row["stop_sequence"]}, nor one '
        "of its route_id and direction_id with its stops; give the scenario that these events "
        "came from",
    )


def _read(path: Path) -> Table:
    data = files.read_bytes(path, files.MAX_UNPACKED_BYTES, "export a shorter run")
    table = by_header(read_grid(data, str(path)), _COLUMNS, ("stop_id", "route_id", "direction_id"))
    table.require(*_COLUMNS)
    numbers = integers(table, "stop_sequence"), *(decimals(table, c) for c in _COLUMNS[2:])
    table = table.with_columns(*numbers, integers(table, "direction_id"))
    table.refuse(
        (pl.col("arrival") < -0.5) | ~pl.col("departure").is_between(pl.col("arrival"), _LATEST_S),
        lambda _: "arrival and departure must be seconds of the service day, in that order",
    )
    return table


def _retimed(trip: Trip, calls: dict[int, tuple[int, int, int]], table: Table) -> Trip:
    positions = sorted(calls)
    rows, arrivals_s, departures_s = zip(*(calls[at] for at in positions), strict=True)
    for row, left_s, arrival_s in zip(rows[1:], departures_s, arrivals_s[1:], strict=False):
        if arrival_s < left_s:
            raise table.error(
                row, "the train arrives before it left the last stop; correct the time"
            )
    return replace(
        trip,
        stop_ids=tuple(trip.stop_ids[at] for at in positions),
        stop_sequences=tuple(trip.stop_sequences[at] for at in positions),
        arrivals_s=arrivals_s,
        departures_s=departures_s,
        distances_m=tuple(sum(trip.distances_m[a:b]) for a, b in pairwise(positions)),
    )
