"""A table with a row for each visit of a train to a stop. Its titles tell the layout."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from metrompc.formats.movements import rows
from metrompc.formats.movements.people import read_people
from metrompc.formats.movements.times import Clock, numbers
from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.inference.titles import says
from metrompc.formats.tables.csv_out import restored
from metrompc.formats.tables.sheets import read_sheets
from metrompc.formats.tables.spellings import fold
from metrompc.formats.tables.table import ROW, Table
from metrompc.models.errors import InputError
from metrompc.models.phrases import listed, nearest, quoted
from metrompc.models.railway.clock import ServiceDay
from metrompc.models.railway.network import Network

TITLES = {
    "trip": "trip_id_performed, trip_id, trip, train_number, run_id, journey_id",
    "vehicle": "vehicle_id, vehicle, train_id, train",
    "route": "route_id, route, line_id, line",
    "stop": "stop_id, stop, stop_code, platform_id",
    "station": "parent_station, station_id, station, station_name, stop_name",
    "sequence": "trip_stop_sequence, stop_sequence, sequence",
    "date": "service_date, date, operating_date, operating_day, business_date",
    "arrival": "actual_arrival_time, actual_arrival, stop_timestamp, arrived, arrived_at, "
    "arrival, arrival_time, service_arrival_time, arr",
    "departure": "actual_departure_time, actual_departure, departed, departed_at, departure, "
    "departure_time, service_departure_time, dep",
    "door_open": "door_open, door_open_time",
    "door_close": "door_close, door_close_time",
    "time": "event_time, event_timestamp",
    "event": "event_type, event",
    "scheduled": "schedule_departure_time, scheduled_departure_time",
    "set_off": "move_timestamp, set_off",
    "dwell": "dwell_time_seconds, dwell, dwell_s",
    "boardings": "boarding_1, boardings, boarded, boarding, passenger_boardings, ons",
    "alightings": "alighting_1, alightings, alighted, alighting, passenger_alightings, offs",
    "boardings_2": "boarding_2",
    "alightings_2": "alighting_2",
    "load": "departure_load, passenger_departure_load, load, current_load, occupancy, "
    "occupancy_range, occupancy_percentage, load_percent, passengers_on_board",
    "arrival_load": "arrival_load, passenger_arrival_load",
    "load_type": "load_type",
}
"""For each part that a column can play, its titles, the likeliest first. They include TIDES's, the
MBTA's, GTFS-ride's and those of events.csv. `set_off` is when the train left the stop before."""
TEXTS = ("trip", "vehicle", "route", "stop", "station")
TIMES = ("arrival", "departure", "set_off", "scheduled")
_CLOCKS = (*TIMES, "door_open", "door_close")
_MISSING = ["na", "n/a", "#n/a", "nan", "null", "none", "-"]
_EVENTS = {"arrival": "(?i)^(a$|arr|an)", "departure": "(?i)^(d$|dep|ab)"}


def read_records(
    path: Path,
    network: Network,
    notebook: Notebook,
    titles: Mapping[str, str] | None = None,
    encoding: str | None = None,
    where: Mapping[str, str] | None = None,
    timezone: str | None = None,
) -> Table:
    """`TEXTS`, `TIMES` in Unix seconds, `COUNTS`, `sequence`, `dwell` and `day` as an ordinal; the
    flags `garbled`, `held` and `holiday`; and `cells`, which is alike in rows that are. `titles`
    gives the user's own, by part, and `where` the values of the rows to keep, by title."""
    titles = dict(titles or {})
    if "arrival" in titles and titles["arrival"] == titles.get("departure"):
        titles["time"] = titles.pop("arrival")
        del titles["departure"]
    for part in titles.keys() - TITLES.keys():
        raise InputError(
            f'--column: "{part}" is no part of a record; use one of {listed(TITLES, 30)}'
        )
    names = [station.name for station in network.stations]
    grids = [s.grid for s in read_sheets(path, None, encoding, names, notebook, "--encoding")]
    headers = [(grid, row, cells) for grid in grids for row, cells in grid.head()]
    if not headers:
        raise InputError(f"{path}: the file is empty; export it again")
    grid, row, cells = max(headers, key=lambda header: len(parts_of(header[2], titles)))
    parts = parts_of(cells, titles)
    _require(grid, row, cells, parts, titles)
    notebook.read(
        f"{path.name}: " + ", ".join(f'{p} is "{cells[at]}"' for at, p in parts.items()) + "."
    )

    titled = {at: cell for at, cell in enumerate(cells) if cell}
    column_of = {cell: parts.get(at, f"#{at}") for at, cell in titled.items()}
    table = grid.below(row, {parts.get(at, f"#{at}"): at for at in titled})
    if table.frame.is_empty():
        raise grid.error(row, "no record follows the header; export the file again")
    values = pl.col(set(parts.values()) - {"stop", "station"})
    table = table.with_columns(pl.when(~values.str.to_lowercase().is_in(_MISSING)).then(values))
    others = {title: column for title, column in column_of.items() if column not in TITLES}
    times = {title: column for title, column in column_of.items() if column in (*_CLOCKS, "time")}
    table = rows.measured(rows.chosen(table, column_of, where or {}), others, times, notebook)
    table = rows.totals_only(table, others, notebook)
    flags = {"holiday": rows.on_holidays(others), "held": pl.lit(False)}
    table = table.with_columns(cells=table.frame.drop(ROW).hash_rows(), **flags)
    if "time" in parts.values() and not {"arrival", "departure"} & set(parts.values()):
        events = {
            p: pl.when(pl.col("event").str.contains(_EVENTS[p])).then("time") for p in _EVENTS
        }
        table = table.with_columns(**events)

    frame = table.frame
    clock = Clock(table, ServiceDay(network.day.date, timezone or network.day.timezone), notebook)
    columns: dict[str, Any] = {ROW: frame[ROW], "day": clock.days}
    garbled = np.zeros(frame.height, bool)
    for part in TEXTS:
        given = part in frame.columns
        columns[part] = (
            table.parsed(part, restored, pl.String) if given else pl.lit(None, pl.String)
        )
    found = read_people(table, {part: cells[at] for at, part in parts.items()}, notebook)
    for part in (*_CLOCKS, "sequence", "dwell"):
        found[part] = np.full(frame.height, np.nan)
        if part in frame.columns:
            found[part] = clock.read(part) if part in _CLOCKS else numbers(table, part)
            unread = np.isnan(found[part]) & frame[part].is_not_null().to_numpy()
            garbled |= (part in _CLOCKS) & unread
    for part, doors in (("arrival", "door_open"), ("departure", "door_close")):
        found[part] = np.where(np.isnan(found[part]), found.pop(doors), found[part])
    columns |= {part: pl.Series(each) for part, each in found.items()}
    return Table(table.source, frame.select("cells", *flags, **columns, garbled=pl.Series(garbled)))


def parts_of(cells: list[str], own: Mapping[str, str]) -> dict[int, str]:
    """By position in a header."""
    folded, found = [fold(cell) for cell in cells], dict[int, str]()
    for part in (*own, *(part for part in TITLES if part not in own)):
        titles = map(fold, [own[part]] if part in own else TITLES[part].split(","))
        places = (folded.index(title) for title in titles if title in folded)
        if (at := next((at for at in places if at not in found), None)) is not None:
            found[at] = part
    return found


def _require(
    grid: Table, row: int, cells: list[str], parts: dict[int, str], own: Mapping[str, str]
) -> None:
    have, titles = set(parts.values()), [cell for cell in cells if cell]
    for part in own.keys() - have:
        choices = quoted(nearest(own[part], titles) or titles)
        raise grid.error(row, f'--column: no column is called "{own[part]}"; there are {choices}')
    counts = have & {"boardings", "alightings", "load", "arrival_load"}
    if "time" in own and "event" not in have:
        raise grid.error(
            row,
            f'"{own["time"]}" cannot be both the arrival and the departure. If each row is one '
            "event, name the column that says which with --column event=TITLE; if there are only "
            "departures, leave out --column arrival",
        )
    if not have & {"trip", "vehicle"} and (counts or any(says(t, "count") for t in titles)):
        raise grid.error(
            row,
            "no column is known to hold the trip. Name it with --column trip=TITLE; or, if these "
            "are totals and not single trains, name the file under demand.forecast instead",
        )
    if {"time", "event"} <= have:
        have |= {"arrival", "departure"}
    for needed in (
        ("stop", "station"),
        ("trip", "vehicle"),
        ("arrival", "door_open", "departure"),
        ("departure", "door_close", "set_off", "dwell", *counts),
    ):
        if not have.intersection(needed):
            raise grid.error(
                row,
                f"no column is known to hold the {needed[0]}; name it with "
                f"--column {needed[0]}=TITLE, from among {quoted(titles, 12)}",
            )
