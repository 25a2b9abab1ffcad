"""Finding a table's header, if it has one."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise, takewhile

import polars as pl

from metrompc.formats.ridership.inference.columns import Column, columns_of, has_figure, is_number
from metrompc.formats.ridership.inference.titles import is_known, side
from metrompc.formats.ridership.timing.spans import is_time
from metrompc.formats.station_names import StationFinder
from metrompc.formats.tables.spellings import fold, is_date
from metrompc.formats.tables.table import Table


@dataclass(frozen=True)
class Header:
    row: int
    """The counts begin below it."""
    titles: list[str]
    """All empty in a file that has none."""
    above: list[list[str]]


def find_header(grid: Table, named: Collection[str], finder: StationFinder) -> Header:
    """The row most like a header among those above the first station's counts."""
    head = grid.head()
    columns = columns_of(grid.frame, head[0][0], [""] * len(head[0][1]), finder)
    places = [c for c in columns if c.known >= 0.5]
    label = min(places, key=lambda c: not c.holds_text).at if places else 0

    def has_counts(cells: list[str]) -> bool:
        return finder.knows(cells[label]) and any(
            map(is_number, cells[:label] + cells[label + 1 :])
        )

    rows = list(takewhile(lambda cells: not has_counts(cells), (cells for _, cells in head[:-1])))
    scores = [_likeness(cells, columns, label, named) for cells in rows]
    if not any(scores):
        full = [
            row for row, cells in head[: len(rows)] if cells[label] and sum(map(bool, cells)) > 2
        ]
        return Header([*full, head[len(rows)][0]][0] - 1, [""] * len(columns), [])
    best = scores.index(max(scores))
    for upper in range(max(best - 1, 0), min(best + 1, len(rows) - 1)):
        if titles := _joined(rows[upper], rows[upper + 1]):
            return Header(head[upper + 1][0], titles, rows[:upper])
    return Header(head[best][0], rows[best], rows[:best])


def _likeness(
    cells: list[str], columns: list[Column], label: int, named: Collection[str]
) -> tuple[int, ...]:
    """Empty for a remark, and for a row of counts, which has figures wherever its columns do."""
    figures = [c.at for c in columns if c.holds_figures]
    known = sum(is_known(cell) for cell in cells if cell and not is_number(cell))
    headings = _headings(cells, [c for c in columns[label + 1 :] if c.holds_numbers])
    hints = 2 * max(known * (known > 1), headings)
    is_worded = any(cells[at] and not has_figure(cells[at]) for at in figures) or not figures
    filled = sum(map(bool, cells))
    if (
        not (is_worded or hints)
        or filled < 2
        or 2 * filled <= sum(c.cells.null_count() < len(c.cells) / 2 for c in columns)
    ):
        return ()
    given = len({fold(cell) for cell in cells} & {fold(title) for title in named})
    return given, bool(headings) and not cells[label], filled + hints


def _headings(cells: list[str], counts: list[Column]) -> int:
    """How many stations, times or dates stand over the numbers, if most of the titles are such."""
    titles = [cells[c.at] for c in counts if cells[c.at]]
    stations = sum(counts[0].finder.knows(title) for title in set(titles))
    times = sum(not is_number(title) and (is_time(title) or is_date(title)) for title in titles)
    numbers = [int(title) for title in titles if title.isdecimal() and len(title) < 6]
    steps = Counter(b - a for a, b in pairwise(numbers))
    run = max((count + 1 for step, count in steps.items() if step > 0 and count > 1), default=0)
    found = max(stations, times, run)
    return found if found > max(len(titles) // 2, 1) else 0


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """The titles of a header that has times in one row, and entries and exits in the other."""
    for times, ways in ((upper, lower), (lower, upper)):
        if any(map(is_time, times)) and {"in", "out"} <= set(map(side, ways)):
            spread = pl.Series([cell or None for cell in upper], dtype=pl.String).forward_fill()
            pairs = list(zip(spread.fill_null(""), lower, strict=True))
            if sum(any(map(is_time, pair)) and any(map(side, pair)) for pair in pairs) >= 4:
                return [f"{a} {b}".strip() if b else upper[at] for at, (a, b) in enumerate(pairs)]
    return None
