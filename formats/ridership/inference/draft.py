"""A layout in the making: the columns that have a part so far, and those that are free."""

import re
from dataclasses import dataclass, field

from metrompc.formats.ridership.cures import Keys, NoTableError
from metrompc.formats.ridership.inference.columns import Column
from metrompc.formats.ridership.inference.header import Header
from metrompc.formats.ridership.inference.titles import rank
from metrompc.formats.ridership.layout import CLOCKS, LABELS, PLACES, parts_across
from metrompc.formats.scenario.sections import DemandSection
from metrompc.formats.tables.spellings import fold
from metrompc.models.phrases import listed, nearest

Headings = dict[int, dict[str, str]]
"""For each column of counts, what its title says of them: a time, a station, a direction."""


@dataclass(eq=False)
class Draft:
    source: str
    section: DemandSection
    header: Header
    columns: list[Column]
    parts: dict[str, Column] = field(default_factory=dict)
    headings: Headings = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)

    @property
    def named(self) -> dict[str, str]:
        return self.section.columns.model_dump(exclude_none=True)

    @property
    def free(self) -> list[Column]:
        taken = {column.at for column in self.parts.values()} | self.headings.keys()
        return [c for c in self.columns if c.at not in taken and (c.title or c.values)]

    @property
    def labels(self) -> list[Column]:
        """Those that say which count a row holds."""
        return [column for part, column in self.parts.items() if part in LABELS]

    @property
    def numbers(self) -> list[Column]:
        """The free columns of numbers whose titles do not say that they are something else."""
        return [
            c
            for c in self.free
            if c.holds_numbers
            if not c.says("other", "calendar", "station", "label")
            or (c.says("count") and not c.says("label", "other"))
            or re.match(r"(number|no\.?).of.", c.title.lower())
        ]

    @property
    def places(self) -> list[str]:
        return [part for part in PLACES if part in self.parts]

    @property
    def across(self) -> set[str]:
        return parts_across(self.headings)

    @property
    def is_timed(self) -> bool:
        return "start" in self.across or bool(self.parts.keys() & CLOCKS)

    @property
    def column_names(self) -> str:
        return listed((c.name for c in self.columns if c.title or c.values), 12)

    def titled(self, part: str) -> list[Column]:
        """The free columns whose whole title means this part, likeliest first."""
        ranks = {c: found for c in self.free if (found := rank(c.title, part)) is not None}
        # "From" and "start" are used for both places and times.
        columns = [c for c in ranks if not (c.holds_text and c.known > 0.5)]
        return sorted(columns, key=ranks.__getitem__)

    def repeats(self, *more: Column) -> int:
        """How many sampled rows are like an earlier one in the labels and in these columns."""
        rows = list(zip(*(column.sample for column in (*self.labels, *more)), strict=True))
        return len(rows) - len(set(rows))

    def take(self, part: str, columns: list[Column]) -> None:
        """The first of them, if there is one."""
        if columns:
            self.parts[part] = columns[0]

    def rename(self, place: str, new: str) -> None:
        self.parts = {part.replace(place, new): column for part, column in self.parts.items()}

    def take_named(self) -> None:
        """The columns that the scenario gives, by title or else by number."""
        for part, title in self.named.items():
            found = (
                [c for c in self.columns if c.title == title]
                or [c for c in self.columns if c.title and fold(c.title) == (fold(title) or None)]
                or [c for c in self.columns if str(c.at + 1) == title and c.values]
            )
            if not found:
                like = nearest(title, self.header.titles)[:1]
                raise self.unclear(
                    f'demand.columns.{part}: there is no column "{title}"; choose from '
                    + self.column_names,
                    {f'"{t}" is meant': {"columns": {part: t}} for t in like},
                )
            self.parts[part] = found[0]

    def naming(self, **parts: Column) -> Keys:
        """The keys that give these columns these parts."""
        titles = self.header.titles

        def reference(column: Column) -> str | int:
            return (
                column.title if column.title and titles.count(column.title) == 1 else column.at + 1
            )

        return {"columns": {part: reference(column) for part, column in parts.items()}}

    def unclear(self, problem: str, readings: dict[str, Keys] | None = None) -> NoTableError:
        row = f", row {self.header.row}" if any(self.header.titles) else ", which has no header"
        return NoTableError(f"{self.source}{row}: {problem}", readings or {})
