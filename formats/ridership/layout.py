"""The one description of a ridership table, and its one reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from metrompc.formats.tables.table import ROW, Table
from metrompc.models.phrases import listed

PLACES = ("origin", "destination", "station")
CLOCKS = ("start", "end", "hour")
COUNTS = ("passengers", "entries", "exits")
LABELS = (*PLACES, *CLOCKS, "date", "direction")
UNUSED = "#unused"
"""Starts the name of a column that has no part, but may tell one counting device from another."""


@dataclass(frozen=True)
class Layout:
    """Columns go by position, from 0."""

    header_row: int
    """The counts begin below it."""
    titles: Sequence[str]
    """All empty in a file that has no header."""
    parts: Mapping[str, int]
    """The column for each key of `demand.columns`. A place may also have `_name`, `_lat` and
    `_lon`, and a day that is not a date may be qualified by `month_0`, `month_1` and so on."""
    headings: Mapping[int, Mapping[str, str]]
    """Columns of passengers, each with the parts that its title gives."""
    entry_values: Sequence[str]
    """The values of `direction` that mean entry."""
    unused: Sequence[int]
    totals: Mapping[int, Sequence[str]]
    """By column, the words that mark a row as a sum of others."""
    guesses: Sequence[str]
    """What neither the scenario nor a title confirms, in words."""

    def describe(self) -> str:
        """How the columns were understood, since a wrong guess must not pass unseen."""

        def name(at: int) -> str:
            return f'"{self.titles[at][:80]}"' if self.titles[at] else f"column {at + 1}"

        said = [f"{part} in {name(at)}" for part, at in self.parts.items() if "_" not in part]
        across = dict.fromkeys(part for heading in self.headings.values() for part in heading)
        said += [f"{part} along the header" for part in across]
        beside = [name(at) for part, at in self.parts.items() if "_" in part]
        text = ", ".join(said) + (f", read with {listed(beside)}" if beside else "")
        unused = listed(map(name, self.unused))
        return text + (f"; not used, so summed over: {unused}" if unused else "")


def count_columns(table: Table) -> list[str]:
    """Those that hold people. The first counts everyone who enters."""
    return [part for part in COUNTS if part in table.frame.columns]


def parts_across(headings: Mapping[int, Mapping[str, str]]) -> set[str]:
    """Those that run along the header."""
    return {part for heading in headings.values() for part in heading}


def one_count_a_row(grid: Table, layout: Layout) -> Table:
    """A column of text for each part, without remarks and totals."""
    names = dict(sorted(layout.parts.items(), key=lambda entry: entry[1]))
    names |= {f"#{at}": at for at in layout.headings}
    labels = [part for part in names if part in LABELS]
    spare = layout.unused if "station" in names else layout.totals.keys() & set(layout.unused)
    used = list(names)
    names |= {f"{UNUSED}{at}": at for at in spare}
    frame = grid.below(layout.header_row, names, any(layout.titles)).frame
    frame = _without_remarks(frame, used, labels)
    words = {name: layout.totals[at] for name, at in names.items() if at in layout.totals}
    for name, totals in words.items():
        is_total = pl.col(name).is_in(totals).fill_null(False)
        if name not in labels:
            # "All" under a kind of ticket is a total only where the kinds are given too.
            no_place = pl.all_horizontal(pl.col(set(labels) & set(PLACES)).is_null())
            is_total &= (~is_total).any().over(labels) | no_place
        frame = frame.filter(~is_total)
    if not layout.headings:
        return Table(grid.source, frame)
    # Pivot tables write a label once, above the rows that share it.
    frame = frame.with_columns(pl.col(labels).forward_fill())
    counts = [f"#{at}" for at in layout.headings]
    frame = frame.unpivot(counts, index=frame.drop(counts).columns, value_name="passengers")
    for part in parts_across(layout.headings):
        said = {f"#{at}": heading.get(part) for at, heading in layout.headings.items()}
        frame = frame.with_columns(pl.col("variable").replace_strict(said).alias(part))
    frame = frame.with_columns(pl.col("passengers").fill_null("0"))
    return Table(grid.source, frame.drop("variable"))


def _without_remarks(frame: pl.DataFrame, used: list[str], labels: list[str]) -> pl.DataFrame:
    """Without a row of units under the header, and the lines of text below the table."""
    for row in frame.head(1).select(used).to_dicts():
        has_place = any(row.get(part) not in (None, "-") for part in PLACES)
        has_count = any(cell and cell[0].isdigit() for p, cell in row.items() if p not in labels)
        frame = frame if has_place or has_count else frame.slice(1)
    if not any(frame[name].has_nulls() for name in used):
        return frame
    filled = pl.sum_horizontal(pl.col(used).is_not_null())
    is_below = pl.col(ROW) > pl.col(ROW).filter(filled > 1).max()
    is_remark = (filled == 1) & pl.nth(1).is_not_null() & is_below
    return frame.filter((filled > 0) & ~is_remark.fill_null(False))
