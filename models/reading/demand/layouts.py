"""The shapes that ridership tables come in, each turned into one count a row.

The result has `origin`, `destination` and `passengers`, or `station`, `entries` and `exits`, and
whichever of `date`, `start`, `end` and `hour` the file gives. Its cells are still text.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import polars as pl

from models.errors import InputError
from models.reading.demand.intervals import is_time
from models.reading.demand.titles import columns_for, is_total
from models.reading.labels import StationFinder
from models.reading.notebook import quoted
from models.reading.sections import Columns
from models.reading.spellings import fold
from models.reading.tables import ROW, Table

PAIRS = ("origin", "destination", "passengers")
GATES = ("station", "entries", "exits")
WHEN = ("date", "start", "end", "hour")


class NoHeaderError(InputError):
    """The grid is not a ridership table."""


@dataclass(frozen=True)
class _Layout:
    parts: dict[str, int]
    """The position of the column that plays each part."""
    across: str | None = None
    """The part that runs along the header, with passengers beneath it."""
    headings: dict[int, str] = field(default_factory=dict)


def one_count_a_row(grid: Table, named: Columns, finder: StationFinder) -> Table:
    head = grid.head()
    for number, (row, titles) in enumerate(head):
        below = [cells for _, cells in head[number + 1 :]]
        if below and (layout := _recognise(titles, below, named, finder)):
            for part, at in layout.parts.items():
                if titles[at] and titles.count(titles[at]) > 1:
                    raise grid.error(row, f'two {part} columns are "{titles[at]}"; remove one')
            return _reshape(grid, row, layout, finder)
    raise _explain(grid, named)


def _named_columns(titles: Sequence[str], named: Columns) -> dict[str, int | None]:
    folded = [fold(title) or title for title in titles]
    return {
        part: titles.index(title)
        if title in titles
        else next((at for at, key in enumerate(folded) if key == (fold(title) or title)), None)
        for part, title in named.model_dump(exclude_none=True).items()
    }


def _recognise(
    titles: Sequence[str], below: list[list[str]], named: Columns, finder: StationFinder
) -> _Layout | None:
    given = _named_columns(titles, named)
    fixed = {part: at for part, at in given.items() if at is not None}
    if len(fixed) < len(given):
        return None

    def mostly(at: int, test: Callable[[str], bool]) -> bool:
        cells = [cells[at] for cells in below if cells[at]]
        return 2 * sum(map(test, cells)) > len(cells)

    def assign(wanted: Sequence[str]) -> dict[str, int]:
        parts = {part: at for part, at in fixed.items() if part in (*wanted, *WHEN)}
        for part in (*wanted, *WHEN):
            free = [at for at in columns_for(part, titles) if at not in parts.values()]
            if part in ("origin", "destination", "station"):
                # "From" and "start" are used for both places and times.
                free.sort(key=lambda at: not mostly(at, finder.knows))
                free = [at for at in free if not mostly(at, lambda c: ":" in c and is_time(c))]
            if free and part not in parts:
                parts[part] = free[0]
        return parts

    for wanted in (PAIRS, GATES):
        parts = assign(wanted)
        is_summed = "passengers" in parts and is_total(titles[parts["passengers"]])
        if set(wanted) <= set(parts) and not (is_summed and sum(map(is_time, titles)) > 1):
            return _Layout(parts)

    def headings(parts: dict[str, int]) -> dict[int, str]:
        return {
            at: title
            for at, title in enumerate(titles)
            if title and at not in parts.values() and (finder.knows(title) or not is_total(title))
        }

    parts = assign(PAIRS[:2])
    if set(PAIRS[:2]) <= set(parts):
        times = {at: title for at, title in headings(parts).items() if is_time(title)}
        return _Layout(parts, "start", times) if times else None

    parts = assign(PAIRS[:1])
    if "origin" not in parts:
        free = (at for at in range(len(titles)) if at not in parts.values())
        corner = next((at for at in free if mostly(at, finder.knows)), None)
        if corner is None or finder.knows(titles[corner]):
            return None
        parts["origin"] = corner
    stations = {at: title for at, title in headings(parts).items() if at > parts["origin"]}
    known = [at for at, title in stations.items() if finder.knows(title)]
    if len(known) < max(2, len(stations) / 4):
        return None
    # A second column of labels, such as names beside codes, holds no counts.
    stations = {a: t for a, t in stations.items() if a >= known[0] or mostly(a, _starts_a_number)}
    return _Layout(parts, "destination", stations)


def _starts_a_number(cell: str) -> bool:
    return cell[0].isdigit()


def _reshape(grid: Table, header_row: int, layout: _Layout, finder: StationFinder) -> Table:
    names = {at: part for part, at in layout.parts.items()}
    frame = grid.below(header_row, names | {at: str(at) for at in layout.headings}).frame
    # Totals, and remarks under the table, are not counts.
    labels = [part for part in ("origin", "destination", "station", *WHEN) if part in layout.parts]
    for part in labels:
        texts = frame[part].drop_nulls().unique()
        if texts.len() < 20_000:
            totals = [text for text in texts if is_total(text) and not finder.knows(text)]
            frame = frame.filter(~pl.col(part).is_in(totals).fill_null(False))
    filled = pl.sum_horizontal(pl.exclude(ROW).is_not_null())
    first = pl.col(names[min(names)])
    is_remark = (
        (filled == 1) & first.is_not_null() & (pl.col(ROW) > pl.col(ROW).filter(filled > 1).max())
    )
    frame = frame.filter((filled > 0) & ~is_remark.fill_null(False))
    if layout.across is not None:
        # Pivot tables write a label once, above the rows that share it.
        frame = frame.with_columns(pl.col(labels).forward_fill())
        frame = frame.unpivot(
            index=[ROW, *layout.parts], variable_name="#at", value_name="passengers"
        )
        headings = {str(at): title for at, title in layout.headings.items()}
        frame = frame.with_columns(
            pl.col("#at").replace_strict(headings).alias(layout.across),
            pl.col("passengers").fill_null("0"),
        ).drop("#at")
    return Table(grid.source, frame)


def _explain(grid: Table, named: Columns) -> NoHeaderError:
    """Say what the row that is most like a header lacks."""
    head = grid.head()
    if len(head) < 2:
        return NoHeaderError(f"{grid.source}: there are no counts; give a header and rows under it")

    def found(titles: list[str], parts: Sequence[str]) -> list[str]:
        given = _named_columns(titles, named)
        return [
            p for p in parts if (given[p] is not None if p in given else columns_for(p, titles))
        ]

    row, titles = max(
        head, key=lambda line: (len(found(line[1], PAIRS + GATES + WHEN)), sum(map(bool, line[1])))
    )
    place, columns = f"{grid.source}, row {row}", quoted(filter(None, titles), 12)
    for part, at in _named_columns(titles, named).items():
        if at is None:
            return NoHeaderError(
                f'{place}: demand.columns.{part}: there is no column "{getattr(named, part)}"; '
                f"choose from {columns}"
            )
    wanted = max((PAIRS, GATES), key=lambda parts: len(found(titles, parts)))
    missing = [part for part in wanted if part not in found(titles, wanted)] or list(wanted)
    example = ", ".join(f'{part} = "…"' for part in missing)
    return NoHeaderError(
        f"{place}: no column for {' or '.join(missing)} among {columns}; add it, or name it under "
        f"[demand] with columns = {{ {example} }}"
    )
