"""A ridership file as one table of numbers, whatever its format, layout and spelling."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from formats.notebook import Notebook
from formats.ridership.days import choose_days
from formats.ridership.header import NoHeaderError, find_layout, refuse_unnamed_hours
from formats.ridership.intervals import is_time, with_intervals
from formats.ridership.labels import StationFinder
from formats.ridership.layouts import describe, one_count_a_row
from formats.ridership.places import place_columns
from formats.ridership.sheets import Sheet, read_sheets
from formats.scenario.sections import Days, DemandSection
from formats.tables.spellings import is_date, parse_numbers
from formats.tables.table import Table
from models.errors import InputError
from models.phrases import quoted

_MOST_PASSENGERS = 1e9


def read_counts(
    path: Path, section: DemandSection, days: Days, finder: StationFinder, notebook: Notebook
) -> Table:
    """The columns of a layout, with counts as numbers, and `date`, `start_s` and `end_s`."""
    tables: dict[str, Table] = {}
    others: dict[str, NoHeaderError] = {}
    for sheet in read_sheets(path, section, finder.served_texts, notebook):
        try:
            layout = find_layout(sheet.grid, section.columns, finder)
        except NoHeaderError as error:
            others[sheet.name] = error
        else:
            if "covers" not in section.model_fields_set:
                refuse_unnamed_hours(sheet.grid, layout)
            notebook.read(f"{path.name} has {describe(layout)}.")
            table = one_count_a_row(sheet.grid, layout, finder)
            tables[sheet.name] = _with_numbers(table, sheet, section)
    if others and not tables:
        raise next(iter(others.values()))
    if not any(table.frame.height for table in tables.values()):
        raise InputError(f"{path}: there are no counts; give a header and rows under it")
    if others:
        notebook.skipped(f"Sheets of {path.name} with no table of counts: {quoted(others)}.")
    table = _stacked(tables, str(path))
    table = with_intervals(table, finder.network.day.timezone, section.interval_s, notebook)
    return choose_days(table, days, section.date_order)


def count_columns(table: Table) -> list[str]:
    """Those that hold people. The first counts everyone who enters."""
    return [part for part in ("passengers", "entries", "exits") if part in table.frame.columns]


def _with_numbers(table: Table, sheet: Sheet, section: DemandSection) -> Table:
    table.require(*place_columns(table))
    for column in count_columns(table):
        table = _with_count(table, column, sheet, section)
    return table


def _with_count(table: Table, column: str, sheet: Sheet, section: DemandSection) -> Table:
    table.refuse(
        pl.col(column).is_null(), lambda _: f"{column} holds no number; write 0 for nobody"
    )
    dashes = pl.col(column).replace(dict.fromkeys("-–—", "0"))
    table = replace(table, frame=table.frame.with_columns(dashes))
    cure = 'set decimal = "." or "," under [demand] to say which is the decimal mark'
    numbers = parse_numbers(table, column, section.decimal, cure, "." if sheet.typed else None)
    table.refuse(
        numbers < 0, lambda row: f"{column} is negative ({row[column]}); write a count of 0 or more"
    )
    table.refuse(
        numbers > _MOST_PASSENGERS,
        lambda row: f"{column} is {row[column]}, more than any metro carries; correct it",
    )
    return replace(table, frame=table.frame.with_columns(numbers * section.scale))


def _stacked(tables: dict[str, Table], source: str) -> Table:
    """Several sheets are one table if each is named for its date, or each for its time."""
    first, *rest = tables.values()
    columns = set(first.frame.columns)
    part = None
    if all(map(is_date, tables)):
        part = "date"
    elif all(is_time(name) and not name.isdigit() for name in tables):
        part = "hour" if "hour" in columns else "start"
    if part is not None and all(set(table.frame.columns) == columns for table in rest):
        frames = [
            table.frame if part in columns else table.frame.with_columns(pl.lit(name).alias(part))
            for name, table in tables.items()
        ]
        return Table(source if rest else first.source, pl.concat(frames, how="diagonal"))
    if rest:
        raise InputError(
            f"{source}: several sheets hold counts ({quoted(tables)}); "
            'choose one with sheet = "…" under [demand]'
        )
    return first
