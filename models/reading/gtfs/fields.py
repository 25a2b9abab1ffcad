"""The field types of GTFS."""

from collections.abc import Collection

import polars as pl

from models.reading.spellings import parse_numbers, parse_time, split_stamp
from models.reading.tables import Table


def integers(table: Table, column: str, allowed: Collection[int] = ()) -> pl.Series:
    values = decimals(table, column)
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
