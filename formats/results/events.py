"""The events.csv of a run or a plan, as trips."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import polars as pl

from formats import files
from formats.gtfs.fields import decimals, integers
from formats.tables.csv_out import restored
from formats.tables.delimited import read_grid
from formats.tables.spellings import DAY_S
from formats.tables.table import ROW, Table, by_header
from models.errors import InputError
from models.railway.network import Trip
from models.railway.timetable import Timetable

_COLUMNS = ("trip_id", "stop_sequence", "arrival", "departure")
_LATEST_S = 4 * DAY_S


def load_events(path: Path, timetable: Timetable) -> list[Trip]:
    """Each trip with the stops that the file has for it, if two or more, at the file's times."""
    table = _read(path)
    calls: dict[int, dict[int, tuple[int, int, int]]] = {}
    for row, cell, sequence, arrival_s, departure_s in table.frame.iter_rows():
        trip_id = restored(cell)
        call = timetable.find_call(trip_id, sequence)
        if call is None:
            raise table.error(
                row,
                f'the scenario has no trip "{trip_id}" with stop_sequence {sequence}; '
                "give the scenario that these events came from",
            )
        number = timetable.trip.item(call)
        position = call - timetable.first_call.item(number)
        if position in calls.setdefault(number, {}):
            raise table.error(row, "this stop call is there twice; delete one")
        calls[number][position] = (row, round(arrival_s), round(departure_s))
    trips = [
        _retimed(timetable.network.trips[n], calls[n], table)
        for n in sorted(calls)
        if len(calls[n]) > 1
    ]
    if not trips:
        raise InputError(f"{table.source}: no trip has two stop calls; export a longer run")
    return trips


def _read(path: Path) -> Table:
    data = files.read_bytes(path, files.MAX_UNPACKED_BYTES, "export a shorter run")
    table = by_header(read_grid(data, str(path)), _COLUMNS, ())
    table.require(*_COLUMNS)
    numbers = integers(table, "stop_sequence"), *(decimals(table, c) for c in _COLUMNS[2:])
    table = replace(table, frame=table.frame.select(ROW, "trip_id", *numbers))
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
