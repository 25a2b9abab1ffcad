"""A table with a row for each visit of a train to a stop. Its titles tell the layout."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from metrompc.formats.movements.times import Clock, numbers
from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.csv_out import restored
from metrompc.formats.tables.sheets import read_sheets
from metrompc.formats.tables.spellings import fold
from metrompc.formats.tables.table import ROW, Table
from metrompc.models.errors import InputError
from metrompc.models.phrases import listed, nearest, quoted
from metrompc.models.railway.network import Network

TITLES = {
    "trip": "trip_id_performed, trip_id, trip, train_number, run_id, journey_id",
    "vehicle": "vehicle_id, vehicle, train_id, train",
    "route": "route_id, route, line_id, line",
    "stop": "stop_id, stop, stop_code, platform_id",
    "station": "parent_station, station_id, station, station_name, stop_name",
    "sequence": "trip_stop_sequence, stop_sequence, sequence",
    "date": "service_date, date, operating_date, operating_day",
    "arrival": "actual_arrival_time, actual_arrival, stop_timestamp, arrived, arrived_at, "
    "arrival, arrival_time, arr, door_open",
    "departure": "actual_departure_time, actual_departure, departed, departed_at, departure, "
    "departure_time, dep, door_close",
    "set_off": "move_timestamp, set_off",
    "dwell": "dwell_time_seconds, dwell, dwell_s",
}
"""For each part that a column can play, its titles, the likeliest first. They include TIDES's, the
MBTA's and those of events.csv. `set_off` is when the train left the stop before."""
TEXTS = ("trip", "vehicle", "route", "stop", "station")
TIMES = ("arrival", "departure", "set_off")


def read_records(
    path: Path,
    network: Network,
    notebook: Notebook,
    titles: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Table:
    """`TEXTS`, `TIMES` in Unix seconds, `sequence` and `dwell`, and the flags `garbled` and `held`.
    `titles` gives the user's own, by part."""
    for part in (titles := titles or {}).keys() - TITLES.keys():
        raise InputError(
            f'--column: "{part}" is no part of a record; use one of {listed(TITLES, 20)}'
        )
    names = [station.name for station in network.stations]
    grids = [s.grid for s in read_sheets(path, None, encoding, names, notebook, "--encoding")]
    headers = [(grid, row, cells) for grid in grids for row, cells in grid.head()]
    if not headers:
        raise InputError(f"{path}: the file is empty; export it again")
    grid, row, cells = max(headers, key=lambda header: len(_parts(header[2], titles)))
    parts = _parts(cells, titles)
    _require(grid, row, cells, parts, titles)
    notebook.read(
        f"{path.name}: " + ", ".join(f'{p} is "{cells[at]}"' for at, p in parts.items()) + "."
    )

    table = grid.below(row, {part: at for at, part in parts.items()})
    if table.frame.is_empty():
        raise grid.error(row, "no record follows the header; export the file again")
    frame, clock = table.frame, Clock(table, network.day, notebook)
    columns: dict[str, pl.Series | pl.Expr] = {ROW: frame[ROW]}
    garbled = np.zeros(frame.height, bool)
    for part in TEXTS:
        given = part in frame.columns
        columns[part] = (
            table.parsed(part, restored, pl.String) if given else pl.lit(None, pl.String)
        )
    for part in (*TIMES, "sequence", "dwell"):
        values = np.full(frame.height, np.nan)
        if part in frame.columns:
            values = clock.read(part) if part in TIMES else numbers(table, part)
            garbled |= (part in TIMES) & np.isnan(values) & frame[part].is_not_null().to_numpy()
        columns[part] = pl.Series(values)
    return Table(table.source, frame.select(**columns, garbled=pl.Series(garbled), held=False))


def _parts(cells: list[str], own: Mapping[str, str]) -> dict[int, str]:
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
    for needed in (
        ("stop", "station"),
        ("trip", "vehicle"),
        ("arrival",),
        ("departure", "set_off", "dwell"),
    ):
        if not have.intersection(needed):
            raise grid.error(
                row,
                f"no column is known to hold the {needed[0]}; name it with "
                f"--column {needed[0]}=TITLE, from among {quoted(titles, 12)}",
            )
