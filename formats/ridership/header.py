"""Finding a ridership table's header, and which column plays which part."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import polars as pl

from formats.ridership.intervals import is_time
from formats.ridership.labels import StationFinder
from formats.ridership.titles import columns_for, is_total, names_destination_first
from formats.scenario.sections import Columns
from formats.tables.spellings import fold, is_date
from formats.tables.table import ROW, Table
from models.errors import InputError
from models.phrases import quoted

PAIRS = ("origin", "destination", "passengers")
GATES = ("station", "entries", "exits")
WHEN = ("date", "start", "end", "hour")
PLACES = ("origin", "destination", "station")


class NoHeaderError(InputError):
    """The grid is not a ridership table."""


@dataclass(frozen=True)
class Layout:
    row: int
    titles: Sequence[str]
    parts: dict[str, int]
    """The position of the column that plays each part."""
    across: str | None = None
    """The part that runs along the header, with passengers beneath it."""
    headings: dict[int, str] = field(default_factory=dict)


def find_layout(grid: Table, named: Columns, finder: StationFinder) -> Layout:
    """That of the first row that makes sense as a header."""
    head = grid.head()
    candidates = [
        _Candidate(row, titles, [cells for _, cells in head[number + 1 :]], named, finder)
        for number, (row, titles) in enumerate(head[:-1])
    ]
    if not candidates:
        raise NoHeaderError(f"{grid.source}: there are no counts; give a header and rows under it")
    for candidate in candidates:
        if layout := candidate.layout():
            for part, at in layout.parts.items():
                if (title := layout.titles[at]) and layout.titles.count(title) > 1:
                    raise grid.error(layout.row, f'two {part} columns are "{title}"; remove one')
            return layout
    likeliest = max(candidates, key=_Candidate.likeness)
    raise NoHeaderError(f"{grid.source}, row {likeliest.row}: {likeliest.lack()}")


def refuse_unnamed_hours(grid: Table, layout: Layout) -> None:
    """With no column of times, one of small whole numbers may be hours, and must not be summed."""
    if {"start", "end", "hour"} & {*layout.parts, layout.across}:
        return
    body = grid.frame.filter(pl.col(ROW) > layout.row).drop(ROW)
    for at, title in enumerate(layout.titles):
        if title and at not in layout.parts.values() and at not in layout.headings:
            hours = body.to_series(at).cast(pl.Float64, strict=False)
            if hours.is_between(0, 30).sum() > 0.9 * len(hours) and hours.n_unique() > 1:
                raise grid.error(
                    layout.row,
                    f'"{title}" may hold hours; say so under [demand] with columns = '
                    f'{{ hour = "{title}" }}, or set covers = "period" or "day" if it does not',
                )


@dataclass(frozen=True)
class _Candidate:
    row: int
    titles: list[str]
    below: list[list[str]]
    named: Columns
    finder: StationFinder

    def layout(self) -> Layout | None:
        if None in self._given().values():
            return None
        return self._long() or self._times_across() or self._matrix()

    def likeness(self) -> tuple[int, int]:
        found = max(len(self._assign(parts).keys() & parts) for parts in (PAIRS, GATES))
        return found, sum(map(bool, self.titles))

    def lack(self) -> str:
        columns = quoted(filter(None, self.titles), 12)
        for part, at in self._given().items():
            if at is None:
                title = getattr(self.named, part)
                return f'demand.columns.{part}: there is no column "{title}"; choose from {columns}'
        wanted = max((PAIRS, GATES), key=lambda parts: len(self._assign(parts)))
        missing = [part for part in wanted if part not in self._assign(wanted)]
        example = ", ".join(f'{part} = "…"' for part in missing)
        return (
            f"no column for {' or '.join(missing)} among {columns}; add it, or name it under "
            f"[demand] with columns = {{ {example} }}"
        )

    def _given(self) -> dict[str, int | None]:
        """Where the columns that the user named are."""
        found = {fold(title) or title: at for at, title in enumerate(self.titles) if title}
        found |= {title: at for at, title in enumerate(self.titles)}
        return {
            part: found.get(title, found.get(fold(title) or title))
            for part, title in self.named.model_dump(exclude_none=True).items()
        }

    def _mostly(self, at: int, test: Callable[[str], bool]) -> bool:
        cells = [cells[at] for cells in self.below if cells[at]]
        return 2 * sum(map(test, cells)) > len(cells)

    def _assign(self, wanted: Sequence[str]) -> dict[str, int]:
        given = self._given()
        parts = {p: at for p in (*wanted, *WHEN) if (at := given.get(p)) is not None}
        for part in (*wanted, *WHEN):
            free = [at for at in columns_for(part, self.titles) if at not in parts.values()]
            if part in PLACES:
                # "From" and "start" are used for both places and times.
                free = [at for at in free if not self._mostly(at, _is_clock)]
                holds = {at: self._mostly(at, self.finder.knows) for at in free}
                # A matrix may have a station that is called "D" or "To".
                free = [at for at in free if holds[at] or not self.finder.knows(self.titles[at])]
                free.sort(key=lambda at: not holds[at])
            elif part in WHEN:
                free = [at for at in free if not self._mostly(at, self._is_only_a_station)]
            if free and part not in parts:
                parts[part] = free[0]
        # Dates and times of day show what they are, whatever their title.
        timed = not {"start", "hour", "end"}.isdisjoint(parts)
        for part, test in (("date", _is_bare_date), ("start", _is_clock), ("end", _is_clock)):
            if part not in parts and (part == "date" or not timed):
                unused = (at for at in range(len(self.titles)) if at not in parts.values())
                if (at := next((at for at in unused if self._mostly(at, test)), None)) is not None:
                    parts[part] = at
        return parts

    def _is_only_a_station(self, cell: str) -> bool:
        return not cell[0].isdigit() and self.finder.knows(cell)

    def _headings(self, parts: dict[str, int]) -> dict[int, str]:
        return {
            at: title
            for at, title in enumerate(self.titles)
            if title
            and at not in parts.values()
            and (self.finder.knows(title) or not is_total(title))
        }

    def _long(self) -> Layout | None:
        for wanted in (PAIRS, GATES):
            parts = self._assign(wanted)
            is_sum = "passengers" in parts and is_total(self.titles[parts["passengers"]])
            if set(wanted) <= set(parts) and not (is_sum and self._times_across()):
                return Layout(self.row, self.titles, parts)
        return None

    def _times_across(self) -> Layout | None:
        parts = self._assign(PAIRS[:2])
        if not set(PAIRS[:2]) <= set(parts):
            return None
        times = {at: title for at, title in self._headings(parts).items() if is_time(title)}
        return Layout(self.row, self.titles, parts, "start", times) if times else None

    def _matrix(self) -> Layout | None:
        knows = self.finder.knows
        if sum(map(knows, self.titles)) < 2:
            return None
        parts = self._assign(PAIRS[:1])
        free = (at for at in range(len(self.titles)) if at not in parts.values())
        labels = (at for at in free if not knows(self.titles[at]) and self._mostly(at, knows))
        corner = parts.pop("origin") if "origin" in parts else next(labels, None)
        if corner is None:
            return None
        down, across = PAIRS[1::-1] if names_destination_first(self.titles[corner]) else PAIRS[:2]
        parts[down] = corner
        # A column of remarks, or of names beside the codes, holds no counts.
        stations = {
            at: title
            for at, title in self._headings(parts).items()
            if knows(title) or self._mostly(at, lambda cell: cell[0].isdigit())
        }
        if 4 * sum(map(knows, stations.values())) < len(stations) or not stations:
            return None
        return Layout(self.row, self.titles, parts, across, stations)


def _is_clock(cell: str) -> bool:
    return ":" in cell and is_time(cell)


def _is_bare_date(cell: str) -> bool:
    return bool(re.fullmatch(r"\d+([-/.])\d+\1\d+", cell)) and is_date(cell)
