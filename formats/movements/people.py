"""A record's counts of people, however they are spelt. An unknown count is NaN, never zero."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.spellings import fold, parse_numbers
from metrompc.formats.tables.table import Table
from metrompc.models.arrays import Floats

COUNTS = ("boardings", "alightings", "load", "arrival_load", "load_percent", "arrival_percent")
_BAND = r"^(\d+)\s*(?:-|–|to)\s*(\d+)\s*%?$"


def read_people(table: Table, titles: Mapping[str, str], notebook: Notebook) -> dict[str, Floats]:
    """By each of `COUNTS`. `titles` gives the title of each part that the table has."""
    found = {part: np.full(table.frame.height, np.nan) for part in COUNTS}
    for part in ("boardings", "alightings"):
        sides = [_numbers(table, side) for side in (part, f"{part}_2") if side in titles]
        if sides:
            found[part] = np.where(np.isnan(sides).all(axis=0), np.nan, np.nansum(sides, axis=0))
    for part in (part for part in ("load", "arrival_load") if part in titles):
        loads, title = _numbers(table, part), titles[part]
        arriving = np.full(len(loads), part == "arrival_load")
        percent = bool(table.frame[part].str.ends_with("%").any())
        percent |= "%" in title or any(word in fold(title) for word in ("percent", "pct"))
        if fold(title) == "currentload":  # As GTFS-ride has it.
            percent, arriving = True, np.ones(len(loads), bool)
            if "load_type" in titles:
                arriving = _numbers(table, "load_type") != 1
        if percent:
            when = "arrives" if arriving.any() else "leaves"
            notebook.assumed(f'"{title}" is a percentage of trains.capacity, as the train {when}.')
        if table.frame[part].str.contains(_BAND).any():
            notebook.assumed(f'"{title}" gives bands, and the middle of each is taken.')
        names = ("load_percent", "arrival_percent") if percent else ("load", "arrival_load")
        for name, rows in zip(names, (~arriving, arriving), strict=True):
            found[name] = np.where(rows & np.isnan(found[name]), loads, found[name])
    return found


def _numbers(table: Table, column: str) -> Floats:
    ends = table.frame[column].str.extract_groups(_BAND).struct.unnest().cast(pl.Float64)
    middle = (ends.to_series(0) + ends.to_series(1)) / 2
    plain = pl.when(middle.is_null()).then(pl.col(column).str.strip_chars("%+<> "))
    numbers = parse_numbers(table.with_columns(plain), column, None, "drop the thousands mark")
    return numbers.fill_null(middle).fill_null(np.nan).to_numpy()
