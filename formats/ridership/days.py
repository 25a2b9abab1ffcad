"""Choosing among the days of a ridership file."""

from datetime import date

import polars as pl

from formats.scenario.sections import Days
from formats.tables.spellings import DateOrder, date_orders, date_readings, is_date, parse_date
from formats.tables.table import Table
from models.errors import InputError
from models.phrases import listed


def choose_days(table: Table, days: Days, order: DateOrder | None) -> Table:
    """The rows of the chosen days, with one spelling in `date` for each day."""
    texts = table.frame["date"].drop_nulls().unique(maintain_order=True).to_list()
    if not texts:
        if days != "all":
            raise InputError(
                f"{table.source}: demand.days chooses dates, and no column holds any; "
                'remove the key, or name the column with columns = { date = "…" }'
            )
        return table
    table.require("date")
    if not any(map(is_date, texts)):
        return _choose_named_days(table, days, texts)

    table.parsed("date", lambda text: bool(date_readings(text)), pl.Boolean)
    orders = [order] if order else date_orders(texts)
    if len(orders) == 2:
        unclear = [text for text in texts if len(set(date_readings(text).values())) > 1]
        if unclear and days == "all":
            return table  # An average needs only to tell the days apart.
        table.refuse(
            pl.col("date").is_in(unclear),
            lambda row: (
                f'"{row["date"]}" does not show which is the month; '
                'set date_order = "dmy" or "mdy" under [demand]'
            ),
        )
    dates = table.parsed("date", lambda text: parse_date(text, (orders or ["dmy"])[0]), pl.Date)
    present: list[date] = sorted(dates.unique())
    if isinstance(days, tuple):
        wanted = list(days)
    else:
        wanted = [
            d for d in present if days in ("all", "weekends" if d.weekday() > 4 else "weekdays")
        ]
    if not wanted or not set(wanted) <= set(present):
        absent = listed(day for day in wanted if day not in present) or str(days)
        raise InputError(
            f"{table.source}: demand.days: there are no counts for {absent}; "
            f"choose from {listed(present)}"
        )
    frame = table.frame.with_columns(date=dates.cast(pl.String)).filter(dates.is_in(wanted))
    return Table(table.source, frame)


def _choose_named_days(table: Table, days: Days, names: list[str]) -> Table:
    """For days that are called "Monday" or "Weekday", not dated."""
    if days == "all":
        return table
    starts = {
        "weekdays": ("mon", "tue", "wed", "thu", "fri", "weekday"),
        "weekends": ("sat", "sun", "weekend"),
    }.get(str(days), ())
    if wanted := [name for name in names if name.lower().startswith(starts)]:
        return table.where(pl.col("date").is_in(wanted))
    raise InputError(
        f"{table.source}: demand.days matches none of the file's days ({listed(names)}); "
        "remove the key, or write the days as dates"
    )
