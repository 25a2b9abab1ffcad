"""A ridership file as one table of numbers, whatever its format, layout and spelling."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from metrompc.formats.movements.reading import parts_of
from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.cures import NoTableError, UnclearError, warn_idle
from metrompc.formats.ridership.inference.parts import infer_layout
from metrompc.formats.ridership.layout import PLACES, UNUSED, Layout, count_columns, one_count_a_row
from metrompc.formats.ridership.timing.days import choose_days, with_days
from metrompc.formats.ridership.timing.intervals import with_ends, with_times
from metrompc.formats.ridership.timing.registers import are_registers, rises
from metrompc.formats.ridership.timing.spans import is_time
from metrompc.formats.scenario.sections import Days, DemandSection
from metrompc.formats.station_names import StationFinder
from metrompc.formats.tables.sheets import Sheet, read_sheets
from metrompc.formats.tables.spellings import AmbiguousNumberError, is_date, parse_numbers
from metrompc.formats.tables.table import Table
from metrompc.models.errors import InputError
from metrompc.models.phrases import quoted

_MOST_PASSENGERS = 1e9


def read_counts(
    path: Path, section: DemandSection, days: Days, finder: StationFinder, notebook: Notebook
) -> Table:
    """Places, `date`, `start_s`, `end_s`, and `passengers` or else `entries` and any `exits`."""
    tables = {}
    for sheet, layout in _layouts(path, section, finder, notebook):
        notebook.read(f"{path.name} has {layout.describe()}.")
        if layout.guesses:
            notebook.assumed(f"In {path.name}, {'; '.join(layout.guesses)} (demand.columns).")
        table = one_count_a_row(sheet.grid, layout)
        table.require(*(part for part in (*PLACES, "direction") if part in table.frame.columns))
        if section.decimal and all(
            table.frame[c].str.contains("^[0-9]+$").all() for c in count_columns(table)
        ):
            warn_idle(section, "decimal", "the counts are plain whole numbers", notebook)
        for column in count_columns(table):
            table = _with_numbers(table, column, sheet, section)
        if "direction" in table.frame.columns:
            enters = pl.col("direction").is_in(list(layout.entry_values))
            way = pl.col("direction").alias(UNUSED)  # Each way has its own counter.
            table = table.with_columns(enters, way)
        else:
            warn_idle(section, "entry_values", "no column says entry or exit", notebook)
        tables[sheet.name] = table
    if not any(table.frame.height for table in tables.values()):
        raise InputError(f"{path}: there are no counts; give a header and rows under it")
    table = with_times(_stacked(tables, str(path)), finder.network.day, section, notebook)
    table = with_days(table, days, section, notebook)
    if are_registers(table) if section.cumulative is None else section.cumulative:
        table = rises(table, notebook)
    table = with_ends(table, section, notebook)
    table = choose_days(table, days, finder.network.day.date, section.holidays, notebook)
    return _at_gates(_scaled(table, section.scale))


def _layouts(
    path: Path, section: DemandSection, finder: StationFinder, notebook: Notebook
) -> list[tuple[Sheet, Layout]]:
    """The sheets that hold counts."""
    sheets = read_sheets(path, section.sheet, section.encoding, finder.served_texts, notebook)
    if not any(sheet.name for sheet in sheets):
        warn_idle(section, "sheet", f"{path.name} is not a workbook", notebook)
    if not any(sheet.in_code_page for sheet in sheets):
        warn_idle(section, "encoding", f"{path.name} is in Unicode", notebook)
    found, errors = [], []
    if any(map(_has_single_trains, sheets)):
        cure = f"`metrompc calibrate SCENARIO {path.name} --out DIR` fits a demand to them"
        if not section.columns.model_fields_set:
            raise InputError(f"{path}: these are counts on single trains, not ridership; {cure}")
        notebook.assumed(f"{path.name} counts single trains, and is read as gate counts; {cure}.")
    for sheet in sheets:
        try:
            found.append((sheet, infer_layout(sheet.grid, section, finder)))
        except NoTableError as error:
            errors.append(error)
    if errors and not found:
        raise max(errors, key=lambda error: bool(error.readings))
    # A list of stations, with a number beside each, looks like their entries.
    found = [(s, layout) for s, layout in found if not _may_be_a_list(layout)] or found
    if others := [s.name for s in sheets if not any(s is sheet for sheet, _ in found)]:
        notebook.skipped(f"Sheets of {path.name} with no table of counts: {quoted(others)}.")
    return found


def _has_single_trains(sheet: Sheet) -> bool:
    """Whether its header names a trip or a vehicle, and a load or the doors of a train."""
    parts = (set(parts_of(cells, {}).values()) for _, cells in sheet.grid.head())
    return any(
        have & {"trip", "vehicle"} and have & {"load", "arrival_load", "boardings_2"}
        for have in parts
    )


def _may_be_a_list(layout: Layout) -> bool:
    return not layout.headings and {p for p in layout.parts if "_" not in p} == {
        "station",
        "passengers",
    }


def _with_numbers(table: Table, column: str, sheet: Sheet, section: DemandSection) -> Table:
    table.refuse(
        pl.col(column).is_null() | (pl.col(column) == "NA"),
        lambda _: (
            f"{column} holds no number; write 0 for nobody. If these are counts on trains, of "
            "which some are unknown, `metrompc calibrate` reads them"
        ),
    )
    numbers = table.frame[column].cast(pl.Int64, strict=False).cast(pl.Float64)
    if numbers.has_nulls():
        dashes = pl.col(column).replace(dict.fromkeys("-–—", "0"))
        table = table.with_columns(dashes)
        try:
            numbers = parse_numbers(
                table, column, section.decimal, "", "." if sheet.typed else None
            )
        except AmbiguousNumberError as error:
            marks = {"a point marks decimals": ".", "a comma marks decimals": ","}
            readings = {case: {"decimal": mark} for case, mark in marks.items()}
            raise UnclearError(str(error), readings) from error
    table.refuse(
        numbers < 0, lambda row: f"{column} is negative ({row[column]}); write a count of 0 or more"
    )
    return table.with_columns(numbers)


def _scaled(table: Table, scale: float) -> Table:
    columns = count_columns(table)
    table.refuse(
        pl.any_horizontal(pl.col(columns) > _MOST_PASSENGERS),
        lambda row: (
            f"a count is {max(row[c] for c in columns):,.0f}, more than any metro carries; "
            "correct it"
        ),
    )
    return table.with_columns(pl.col(columns) * scale)


def _at_gates(table: Table) -> Table:
    """A station's passengers are its entries, or its exits where their direction says so."""
    frame, people = table.frame, pl.col("passengers")
    if "station" not in frame.columns or "passengers" not in frame.columns:
        return table
    counts = {"entries": people}
    if "direction" in frame.columns and not frame["direction"].all():
        counts = {"entries": people * pl.col("direction"), "exits": people * ~pl.col("direction")}
    return replace(table, frame=frame.with_columns(**counts).drop("passengers"))


def _stacked(tables: dict[str, Table], source: str) -> Table:
    """Several sheets are one table if each is named for its date, or each for its time."""

    def parts(table: Table) -> set[str]:
        return {name for name in table.frame.columns if not name.startswith(UNUSED)}

    first, *rest = tables.values()
    columns = parts(first)
    part = None
    if all(map(is_date, tables)):
        part = "date"
    elif all(is_time(name) and not name.isdigit() for name in tables):
        part = "hour" if "hour" in columns else "start"
    if part is not None and all(parts(table) == columns for table in rest):
        frames = [
            table.frame if part in columns else table.frame.with_columns(pl.lit(name).alias(part))
            for name, table in tables.items()
        ]
        return Table(source if rest else first.source, pl.concat(frames, how="diagonal"))
    if rest:
        raise UnclearError(
            f"{source}: several sheets hold counts ({quoted(tables)})",
            {f'"{name}" is meant': {"sheet": name} for name in tables},
        )
    return first
