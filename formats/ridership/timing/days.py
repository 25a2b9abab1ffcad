"""The days of a ridership file, and the choice among them."""

from collections.abc import Collection
from datetime import date

import polars as pl

from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.cures import UnclearError, warn_idle
from metrompc.formats.scenario.sections import Days, DemandSection
from metrompc.formats.tables.spellings import (
    DateOrder,
    date_orders,
    date_readings,
    is_date,
    parse_date,
)
from metrompc.formats.tables.table import Table
from metrompc.models.errors import InputError
from metrompc.models.people.demand import kind_of_day
from metrompc.models.phrases import listed

_NAMES = {
    "Weekday": ("mon", "tue", "wed", "thu", "fri", "weekday", "workday"),
    "Saturday": ("sat", "weekend"),
    "Sunday": ("sun", "weekend", "holiday"),
}
"""By kind of day, how its names begin."""


def with_days(table: Table, days: Days, section: DemandSection, notebook: Notebook) -> Table:
    """Makes `date` a calendar date where it is one, and else a name for each day."""
    if months := [column for column in table.frame.columns if column.startswith("month_")]:
        name = pl.concat_str("date", *months, separator=" ", ignore_nulls=True)
        table = table.with_columns(date=name)
    texts = table.frame["date"].drop_nulls().unique(maintain_order=True).to_list()
    if texts:
        table.require("date")
    if not any(map(is_date, texts)):
        warn_idle(section, "date_order", "the counts have no dates", notebook)
        return table
    if not all(map(is_date, texts)):
        table.parsed("date", lambda text: bool(date_readings(text)), pl.Boolean)  # Names the row.
    if all(len(set(found.values())) == 1 < len(found) for found in map(date_readings, texts)):
        warn_idle(section, "date_order", "the dates read the same either way", notebook)
    order = section.date_order or date_order(
        texts, table.source, must_know=days not in ("alike", "all")
    )
    dates = table.parsed("date", lambda text: parse_date(text, order), pl.Date)
    return table.with_columns(date=dates)


def date_order(texts: list[str], source: str, must_know: bool) -> DateOrder:
    orders = date_orders(texts) or ["dmy"]
    unclear = [text for text in texts if len(set(date_readings(text).values())) > 1]
    if len(orders) == 1 or not unclear:
        return orders[0]
    if must_know:
        raise UnclearError(
            f'{source}: "{unclear[0]}" does not show which is the month',
            {f"it is {day}": {"date_order": o} for o, day in date_readings(unclear[0]).items()},
        )

    def spread(order: DateOrder) -> int:
        dates = [parse_date(text, order) for text in texts]
        return (max(dates) - min(dates)).days

    # An average needs only to tell the days apart, and counters only which follows which.
    return min(orders, key=spread)


def _alike(table: Table, day: date, holidays: Collection[date], notebook: Notebook) -> Table:
    """The counts of the same kind of day, or else of the weekend for a part of it."""
    kind, present = kind_of_day(day, holidays), table.frame["date"].drop_nulls().unique().sort()
    if present.dtype == pl.Date:
        kinds = [{kind_of_day(each, holidays)} for each in present]
    else:
        kinds = [
            {k for k, starts in _NAMES.items() if n.lower().startswith(starts)} for n in present
        ]
    for wanted in ({kind}, {"Saturday", "Sunday"} if kind != "Weekday" else set()):
        if chosen := [each for each, its in zip(present, kinds, strict=True) if its & wanted]:
            if len(chosen) < len(present):
                notebook.assumed(f"{day} is a {kind}, so the counts are those of {listed(chosen)}.")
            return table.where(pl.col("date").is_in(chosen))
    if any(kinds):
        notebook.assumed(f"{day} is a {kind}, but the counts are those of {listed(present)}.")
    return table


def choose_days(
    table: Table, days: Days, day: date, holidays: Collection[date], notebook: Notebook
) -> Table:
    if days in ("alike", "all"):
        return table if days == "all" else _alike(table, day, holidays, notebook)
    dates = table.frame["date"]
    present = sorted(dates.drop_nulls().unique())
    if not present:
        raise InputError(
            f"{table.source}: demand.days chooses dates, and no column holds any; remove the key"
        )
    if dates.dtype != pl.Date:
        return _choose_named_days(table, days, present)
    wanted: list[date] = (
        list(days)
        if isinstance(days, tuple)
        else [
            day
            for day in present
            if (kind_of_day(day, holidays) == "Weekday") == (days == "weekdays")
        ]
    )
    if not wanted or not set(wanted) <= set(present):
        absent = listed(day for day in wanted if day not in present) or str(days)
        raise InputError(
            f"{table.source}: demand.days: there are no counts for {absent}; "
            f"choose from {listed(present)}"
        )
    return table.where(dates.is_in(wanted))


def _choose_named_days(table: Table, days: Days, names: list[str]) -> Table:
    """For days that are called "Monday" or "Weekday", not dated."""
    weekends = (*_NAMES["Saturday"], *_NAMES["Sunday"])
    starts = {"weekdays": _NAMES["Weekday"], "weekends": weekends}.get(str(days), ())
    if wanted := [name for name in names if name.lower().startswith(starts)]:
        return table.where(pl.col("date").is_in(wanted))
    raise InputError(
        f"{table.source}: demand.days matches none of the file's days ({listed(names)}); "
        "remove the key, or write the days as dates"
    )
