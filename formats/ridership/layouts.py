"""A ridership table of any layout, turned into one count a row.

The result has `origin`, `destination` and `passengers`, or `station`, `entries` and `exits`, and
whichever of `date`, `start`, `end` and `hour` the file gives. Its cells are still text.
"""

import polars as pl

from formats.ridership.header import PLACES, WHEN, Layout
from formats.ridership.labels import StationFinder
from formats.ridership.titles import is_total
from formats.tables.table import ROW, Table
from models.phrases import quoted


def one_count_a_row(grid: Table, layout: Layout, finder: StationFinder) -> Table:
    names = {at: part for part, at in layout.parts.items()}
    names |= {at: str(at) for at in layout.headings}
    frame = grid.below(layout.row, dict(sorted(names.items()))).frame
    labels = [part for part in (*PLACES, *WHEN) if part in layout.parts]
    frame = _without_totals(_without_remarks(frame, labels), labels, finder)
    if layout.across is None:
        return Table(grid.source, frame)
    # Pivot tables write a label once, above the rows that share it.
    frame = frame.with_columns(pl.col(labels).forward_fill())
    frame = frame.unpivot(index=[ROW, *layout.parts], variable_name="#at", value_name="passengers")
    headings = {str(at): title for at, title in layout.headings.items()}
    frame = frame.with_columns(
        pl.col("#at").replace_strict(headings, return_dtype=pl.String).alias(layout.across),
        pl.col("passengers").fill_null("0"),
    )
    return Table(grid.source, frame.drop("#at"))


def describe(layout: Layout) -> str:
    """How the columns were understood, since a wrong guess must not pass unseen."""
    parts = [f'{part} in "{layout.titles[at] or at + 1}"' for part, at in layout.parts.items()]
    parts += [f"{layout.across} along the header"] * (layout.across is not None)
    used = {*layout.parts.values(), *layout.headings}
    others = [title for at, title in enumerate(layout.titles) if title and at not in used]
    return ", ".join(parts) + (f"; not used, so summed over: {quoted(others)}" if others else "")


def _without_remarks(frame: pl.DataFrame, labels: list[str]) -> pl.DataFrame:
    """Without a row of units under the header, and the lines of text below the table."""
    for row in frame.head(1).drop(ROW).to_dicts():
        has_place = any(row.get(part) not in (None, "-") for part in PLACES)
        has_count = any(cell and cell[0].isdigit() for p, cell in row.items() if p not in labels)
        frame = frame if has_place or has_count else frame.slice(1)
    filled = pl.sum_horizontal(pl.exclude(ROW).is_not_null())
    is_below = pl.col(ROW) > pl.col(ROW).filter(filled > 1).max()
    is_remark = (filled == 1) & pl.nth(1).is_not_null() & is_below
    return frame.filter((filled > 0) & ~is_remark.fill_null(False))


def _without_totals(frame: pl.DataFrame, labels: list[str], finder: StationFinder) -> pl.DataFrame:
    for part in labels:
        texts = frame[part].drop_nulls().unique()
        texts = texts.filter(~texts.str.contains(r"^\d"))
        if totals := [text for text in texts if is_total(text) and not finder.knows(text)]:
            frame = frame.filter(~pl.col(part).is_in(totals).fill_null(False))
    return frame
