"""The field types of GTFS, and the references between its tables."""

from collections.abc import Collection
from pathlib import PurePath

import polars as pl

from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.spellings import parse_numbers, parse_time, split_stamp
from metrompc.formats.tables.table import ROW, Table
from metrompc.models.phrases import counted


def integers(table: Table, column: str, allowed: Collection[int] = ()) -> pl.Series:
    values = parse_numbers(table, column, None, "write it like 1234")
    bad = ~values.is_in([float(v) for v in allowed]) if allowed else ~values.is_between(0, 2**53)
    wanted = f"one of {', '.join(map(str, allowed))}" if allowed else "a whole number from 0 up"
    table.refuse(
        bad | (values != values.floor()),
        lambda row: f'{column}: "{row[column]}" is not allowed; write {wanted}',
    )
    return values.cast(pl.Int64)


def decimals(table: Table, column: str) -> pl.Series:
    cells = table.frame[column]
    values = cells.cast(pl.Float64, strict=False)
    if values.is_finite().sum() == cells.count():
        return values
    return parse_numbers(table, column, None, "write it like 1234.5")


def times_s(table: Table, column: str) -> pl.Series:
    return table.parsed(column, _seconds, pl.Int64)


def _seconds(text: str) -> int:
    hours, *rest = text.split(":")
    if len(rest) == 2 and text.replace(":", "").isdecimal() and len(hours) <= 3:
        minutes, seconds = map(int, rest)
        if minutes < 60 and seconds < 60:
            return int(hours) * 3600 + minutes * 60 + seconds
    if not rest or split_stamp(text)[0]:
        raise ValueError(f'"{text}" is not a time; write it like 07:30:00')
    return parse_time(text)


def unique_by(table: Table, column: str) -> Table:
    """The table with a row for each id. Rows that repeat an id must agree."""
    table.require(column)
    distinct = table.where(pl.struct(table.frame.columns[1:]).is_first_distinct())
    distinct.refuse(
        ~pl.col(column).is_first_distinct(),
        lambda row: f'{column} "{row[column]}" is used twice; give each row its own id',
    )
    return distinct


def require_known(table: Table, column: str, known: Collection[str], home: str) -> None:
    table.require(column)
    table.refuse(
        ~pl.col(column).is_in(list(known)),
        lambda row: f'{column} "{row[column]}" is not in {home}; add it there or correct the id',
    )


def note_unknown(
    table: Table, column: str, known: Collection[str], home: str, notebook: Notebook
) -> None:
    """Report rows that refer to nothing. Feeds that were cut from larger ones have many."""
    orphans = table.frame.filter(~pl.col(column).is_in(list(known)))
    for row, value in orphans.select(ROW, column).head(1).iter_rows():
        notebook.skipped(
            f"{counted(orphans.height, 'row')} of {PurePath(table.source).name} whose {column} is "
            f'not in {home}. First: row {row}, "{value}".'
        )


def of_trips(
    table: Table, trip_ids: Collection[str], archive: Archive, notebook: Notebook
) -> Table:
    """The rows for these trips."""
    table.require("trip_id")
    every = archive.table("trips", ["trip_id"]).frame["trip_id"].to_list()
    note_unknown(table, "trip_id", every, "trips.txt", notebook)
    return table.where(pl.col("trip_id").is_in(list(trip_ids)))
