"""A table's layout: what the scenario says, then what titles say, then what is left."""

from metrompc.formats.ridership.cures import Keys, NoTableError
from metrompc.formats.ridership.inference.columns import Column, columns_of
from metrompc.formats.ridership.inference.draft import Draft
from metrompc.formats.ridership.inference.header import find_header
from metrompc.formats.ridership.inference.headings import take_headings
from metrompc.formats.ridership.inference.people import take_counts, take_direction
from metrompc.formats.ridership.inference.stations import take_stations
from metrompc.formats.ridership.inference.titles import is_total, side
from metrompc.formats.ridership.inference.when import take_clocks, take_numbered_times, take_times
from metrompc.formats.ridership.layout import PLACES, Layout
from metrompc.formats.scenario.sections import DemandSection
from metrompc.formats.station_names import StationFinder
from metrompc.formats.tables.table import Table
from metrompc.models.phrases import listed

_MAY_SHARE = ({"entries", "exits"}, {"date", "start"}, {"date", "hour"}, {"date", "end"})


def infer_layout(grid: Table, section: DemandSection, finder: StationFinder) -> Layout:
    if grid.frame.is_empty():
        raise NoTableError(f"{grid.source}: there are no counts; give a header and rows under it")
    named = section.columns.model_dump(exclude_none=True)
    header = find_header(grid, [t for t in named.values() if not t.isdecimal()], finder)
    columns = columns_of(grid.frame, header.row, header.titles, finder)
    draft = Draft(grid.source, section, header, columns)
    draft.take_named()
    take_stations(draft)
    take_times(draft)
    take_headings(draft)
    take_clocks(draft)
    if not draft.headings:
        take_counts(draft)
    _refuse_idle_entries(draft)
    _refuse_gaps(draft)
    _refuse_twins(draft)
    take_numbered_times(draft)
    entry_values = take_direction(draft)
    return Layout(
        header_row=header.row,
        titles=header.titles,
        parts={part: column.at for part, column in draft.parts.items()},
        headings=draft.headings,
        entry_values=entry_values,
        unused=[column.at for column in draft.free if column.values],
        totals={c.at: words for c in draft.labels + draft.free if (words := _totals(draft, c))},
        guesses=draft.guesses + _sums(draft),
    )


def _sums(draft: Draft) -> list[str]:
    """Days that go unrecognised would be added up, like kinds of ticket."""
    if "date" in draft.parts or not (repeats := draft.repeats()):
        return []
    names = listed(c.name for c in draft.free if not c.says("other") and draft.repeats(c) < repeats)
    return [f"rows that differ only in {names} are added up, not averaged as days"] if names else []


def _totals(draft: Draft, column: Column) -> list[str]:
    """The words for a total that a column holds."""
    cells = {*column.sample, *column.cells.tail(5)}
    if column in draft.labels:
        # Words sort after figures, of which there may be millions.
        cells = set(column.cells.filter(column.cells > ":").unique())
    says_way = draft.parts.get("direction") is column
    words = [cell for cell in cells if cell and not cell[0].isdigit() and is_total(cell)]
    return [w for w in words if not column.finder.knows(w) and not (says_way and side(w))]


def _refuse_idle_entries(draft: Draft) -> None:
    """Every entry of `demand.columns` must fit the table and the other entries."""
    parts = draft.parts
    barred = {"origin", "destination"} if "station" in parts else {"entries", "exits", "direction"}
    barred |= {"passengers", "direction"} if parts.keys() & {"entries", "exits"} else set()
    barred |= {"hour"} if "start" in parts else set()
    for part, title in draft.named.items():
        twins = {other for other in draft.named if parts.get(other) is parts.get(part)}
        if part in barred | draft.across or (len(twins) > 1 and twins not in _MAY_SHARE):
            others = [f"{p} in {c.name}" for p, c in parts.items() if p != part and "_" not in p]
            others += [f"{p} along the header" for p in sorted(draft.across)]
            raise draft.unclear(
                f'demand.columns.{part} = "{title}" cannot be used together with {listed(others)}',
                {"that entry is not needed": {"columns": {part: None}}},
            )


def _refuse_gaps(draft: Draft) -> None:
    parts = draft.parts
    if "exits" in parts and "entries" not in parts:
        keys = draft.naming(entries=parts["exits"], exits=parts["exits"])
        raise draft.unclear("the file counts exits alone", {"as many enter as leave": keys})
    have = parts.keys() | draft.across
    missing = [] if "station" in have else [part for part in PLACES[:2] if part not in have]
    readings: dict[str, Keys] = {}
    advice = ""
    if len(missing) == 2:
        advice = ", for none holds ids or names of the timetable's stations"
    elif missing == ["destination"]:
        named = draft.naming(station=parts["origin"])["columns"] | {"origin": None}
        readings["these are entries alone"] = {"columns": named}
    elif not missing and not draft.headings and not have & {"passengers", "entries"}:
        missing = ["passengers"]
        numbers = [c for c in draft.free if c.holds_numbers][:6]
        readings = {f"{c.name} is the count": draft.naming(passengers=c) for c in numbers}
    if missing:
        wanted = " or ".join(missing)
        raise draft.unclear(f"no column for {wanted} among {draft.column_names}{advice}", readings)


def _refuse_twins(draft: Draft) -> None:
    for part, column in draft.parts.items():
        twins = [c for c in draft.columns if c.title and c.title == column.title]
        if len(twins) > 1 and "_" not in part and not draft.named.get(part, "").isdecimal():
            raise draft.unclear(
                f'two {part} columns are "{column.title}"',
                {f"column {c.at + 1} is meant": draft.naming(**{part: c}) for c in twins},
            )
