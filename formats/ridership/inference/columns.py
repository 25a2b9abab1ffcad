"""What a column's values show it to be."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from metrompc.formats.ridership.inference.titles import Side, is_total, rank, says, side
from metrompc.formats.ridership.timing.spans import is_time, tell_times
from metrompc.formats.station_names import StationFinder
from metrompc.formats.tables.spellings import is_date
from metrompc.formats.tables.table import HEAD_ROWS, ROW

_SAMPLE_ROWS = 500
_SAMPLE_VALUES = 60
_NUMBER = re.compile(r"[-+−]?\d[\d.,'’\s]*([eE][-+]?\d+)?|[-–—]")
_DOTTED_DATE = re.compile(r"\d+\. ?\d+\. ?(\d\d|\d{4})\.?|\d{4}\. ?\d+\. ?\d+\.?|20\d{6}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def has_figure(cell: str) -> bool:
    """Whether it starts as numbers, times and most dates do."""
    return is_number(cell) or bool(re.match(r"\W?\d", cell))


def _is_day(cell: str) -> bool:
    """Five digits may be a spreadsheet's date, but are more often a count."""
    return (not is_number(cell) or bool(_DOTTED_DATE.fullmatch(cell))) and is_date(cell)


@dataclass(frozen=True, eq=False)
class Column:
    at: int
    title: str
    cells: pl.Series
    sample: list[str | None]
    """The same rows in every column of a table."""
    finder: StationFinder

    @property
    def name(self) -> str:
        return f'"{self.title}"' if self.title else f"column {self.at + 1}"

    @cached_property
    def values(self) -> list[str]:
        """Some of the distinct ones, without the words that mark totals."""
        cells = [cell for cell in dict.fromkeys(self.sample) if cell]
        cells = cells[:: 1 + len(cells) // _SAMPLE_VALUES]
        return [c for c in cells if is_number(c) or not is_total(c) or self.finder.knows(c)]

    def share(self, test: Callable[[str], bool]) -> float:
        """Of the sampled rows, among those that hold one of `values`."""
        passes = {value: test(value) for value in self.values}
        found = [passes[cell] for cell in self.sample if cell in passes]
        return sum(found) / max(len(found), 1)

    @cached_property
    def holds_figures(self) -> bool:
        return self.share(has_figure) >= 0.5

    @cached_property
    def holds_dates(self) -> bool:
        return self.share(_is_day) > 0.5

    @cached_property
    def holds_numbers(self) -> bool:
        return self.share(is_number) >= 0.5 and not self.holds_dates

    @cached_property
    def holds_stamps(self) -> bool:
        """Dates with times that are not all midnight, as written or in the feed's zone."""
        return self.holds_dates and tell_times(self.values, self.finder.network.day.timezone)

    @cached_property
    def holds_clocks(self) -> bool:
        """Times that cannot be mistaken for numbers."""
        if self.holds_dates:
            return self.holds_stamps
        return self.share(lambda cell: not is_number(cell) and is_time(cell)) > 0.5

    @cached_property
    def holds_text(self) -> bool:
        timed = self.holds_dates or self.holds_clocks
        return bool(self.values) and not self.holds_numbers and not timed

    @cached_property
    def known(self) -> float:
        """The share of its cells that are stations."""
        return self.share(self.finder.knows)

    @cached_property
    def holds_names(self) -> bool:
        return self.share(self.finder.is_name) > self.known / 2

    @cached_property
    def numbers(self) -> pl.Series:
        """Every distinct plain number in the whole column, rising."""
        texts = self.cells.unique().str.replace(",", ".", literal=True)
        return texts.cast(pl.Float64, strict=False).drop_nulls().drop_nans().unique().sort()

    @cached_property
    def numbers_the_rows(self) -> bool:
        numbers = self.numbers
        is_run = len(numbers) > 2 and numbers[0] <= 1 and numbers[-1] <= len(numbers)
        return is_run and len(numbers) == self.cells.count()

    @cached_property
    def side(self) -> Side | None:
        return side(self.title)

    @property
    def is_titled(self) -> bool:
        """Whether its title is one of those for a time, a date or a count."""
        return any(rank(self.title, p) is not None for p in ("date", "start", "hour", "passengers"))

    def says(self, *senses: str) -> bool:
        return any(says(self.title, sense) for sense in senses)

    def is_sum_of(self, others: Sequence["Column"]) -> bool:
        cells = pl.DataFrame([c.sample for c in (self, *others)]).cast(pl.Float64, strict=False)
        whole, parts = cells.to_series(0), cells.drop(cells.columns[0]).sum_horizontal()
        return not whole.has_nulls() and bool(((whole - parts).abs() <= 0.01 * whole).all())

    def follows(self, others: Sequence["Column"]) -> bool:
        """Whether rows that are alike in the other columns, as some must be, are alike in this."""
        keys = list(zip(*(column.sample for column in others), strict=True))
        alike = len(set(zip(keys, self.sample, strict=True))) if others else -1
        return alike == len(set(keys)) < len(keys)


def columns_of(
    frame: pl.DataFrame, header_row: int, titles: Sequence[str], finder: StationFinder
) -> list[Column]:
    """Sampled at the top and throughout, since files come sorted."""
    body = frame.slice(int(frame[ROW].search_sorted(header_row, "right"))).drop(ROW)
    sample = body
    if body.height > _SAMPLE_ROWS:
        anywhere = np.random.default_rng(0).integers(0, body.height, _SAMPLE_ROWS)
        sample = body[np.union1d(np.arange(HEAD_ROWS), anywhere)]
    return [
        Column(at, title, body.to_series(at), sample.to_series(at).to_list(), finder)
        for at, title in enumerate(titles)
    ]
