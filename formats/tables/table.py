"""A table of trimmed strings that remembers where each row came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from metrompc.models.errors import InputError
from metrompc.models.phrases import nearest

ROW = "#row"
"""The column that holds each row's number in its file."""

MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 150_000_000
HEAD_ROWS = 50
"""How far down a file its header may be."""

_BLANKS = " \t\n\u00a0\u202f\u200b\ufeff"


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    frame: pl.DataFrame
    """An empty cell is null."""

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.source}, row {row}: {problem}")

    def refuse(self, bad: pl.Expr | pl.Series, problem: Callable[[dict[str, Any]], str]) -> None:
        """Raise for the first row that is bad, if any. `problem` is given its cells."""
        for cells in self.frame.filter(bad).head(1).iter_rows(named=True):
            raise self.error(cells[ROW], problem(cells))

    def require(self, *columns: str) -> None:
        """Raise for the first empty cell in these columns."""
        for column in columns:
            for row in self.frame.filter(pl.col(column).is_null())[ROW].head(1):
                raise self.error(row, f"{column} is empty; fill it in or delete the row")

    def where(self, wanted: pl.Expr | pl.Series) -> "Table":
        return replace(self, frame=self.frame.filter(wanted))

    def with_columns(self, *columns: Any, **named: Any) -> "Table":
        return replace(self, frame=self.frame.with_columns(*columns, **named))

    def parsed(self, column: str, parse: Callable[[str], Any], dtype: Any) -> pl.Series:
        """A column through `parse`, which sees each distinct text once and raises ValueError."""
        cells = self.frame[column]
        values = {}
        for text in cells.drop_nulls().unique(maintain_order=True):
            try:
                values[text] = parse(text)
            except ValueError as error:
                row = self.frame[ROW].filter(cells == text)[0]
                raise self.error(row, f"{column}: {error}") from error
        if not values:
            return pl.Series(column, [None] * len(cells), dtype)
        return cells.replace_strict(
            list(values), pl.Series(list(values.values()), dtype=dtype), default=None
        )

    def head(self) -> list[tuple[int, list[str]]]:
        """The first rows, each with its number."""
        return [
            (row, [cell or "" for cell in cells])
            for row, *cells in self.frame.head(HEAD_ROWS).iter_rows()
        ]

    def below(self, header_row: int, names: Mapping[str, int], has_titles: bool = True) -> "Table":
        """The rows under a header, with only the columns at these positions, so named."""
        cells = self.frame.columns[1:]
        chosen = [pl.col(cells[position]).alias(name) for name, position in names.items()]
        above = int(self.frame[ROW].search_sorted(header_row, "right"))
        body = replace(self, frame=self.frame.slice(above))
        if not has_titles:
            return replace(self, frame=body.frame.select(ROW, *chosen))
        header = self.frame.row(above - 1)[1:]
        titled = [position for position, title in enumerate(header) if title]
        titled += [position for position in names.values() if position > titled[-1]]
        if beyond := cells[max(titled) + 1 :]:
            body.refuse(
                pl.any_horizontal(pl.col(beyond).is_not_null()),
                lambda _: (
                    "there are more cells than the header has; "
                    "put quotes around a value that holds the separator"
                ),
            )
        repeats = pl.all_horizontal(pl.col(cells[at]).eq_missing(header[at]) for at in titled)
        return Table(self.source, body.frame.filter(~repeats).select(ROW, *chosen))


def as_grid(frame: pl.DataFrame, source: str) -> Table:
    """Trim a frame of strings that starts with `ROW`, and drop its empty rows."""
    cells = pl.exclude(ROW)
    frame = frame.with_columns(cells.str.strip_chars(_BLANKS))
    frame = frame.with_columns(pl.when(cells.str.len_bytes() > 0).then(cells))
    frame = frame.filter(pl.any_horizontal(cells.is_not_null()))
    return Table(source, frame)


def find_header(grid: Table, required: Sequence[str]) -> tuple[int, list[str]]:
    """The row that has most of these titles, and all its titles in their spelling."""
    if grid.frame.is_empty():
        raise InputError(f"{grid.source}: the file is empty; export it again")
    head = [
        (row, ["_".join(cell.lower().replace("-", " ").split()) for cell in cells])
        for row, cells in grid.head()
    ]
    return max(head, key=lambda line: len(set(required) & set(line[1])))


def by_header(grid: Table, required: Sequence[str], optional: Sequence[str]) -> Table:
    """The columns with these titles, in any case. An optional one that is absent is null."""
    row, titles = find_header(grid, required)
    wanted = (*required, *optional)
    for column in wanted:
        if titles.count(column) > 1:
            raise grid.error(row, f"the column {column} is there twice; remove one")
        if column in required and column not in titles:
            like = nearest(column, set(titles) - set(wanted))
            cure = f'rename "{like[0]}" if that is it' if like else "add it to the header"
            raise grid.error(row, f"the column {column} is missing; {cure}")
    table = grid.below(row, {name: titles.index(name) for name in wanted if name in titles})
    absent = [pl.lit(None, pl.String).alias(name) for name in optional if name not in titles]
    return table.with_columns(absent)


def refuse_oversize(rows: int, columns: int, source: str) -> None:
    for size, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(
                f"{source}: {size:,} {what} are over the limit of {limit:,}; "
                "keep only the days and routes that you need"
            )
