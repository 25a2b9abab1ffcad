"""When each count was made: its date, and its start and end in seconds of the day."""

import re
from dataclasses import replace
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from formats.notebook import Notebook
from formats.tables.spellings import DAY_S, parse_service_date, parse_time, split_stamp
from formats.tables.table import Table

_RANGE = re.compile(r"\s*(?:[-–—~]|\bto\b)\s*")
_FRACTION = r"0[.,](\d{3,}|[1-9])"
"""A spreadsheet's time that has lost its format, and can only be a fraction of the day."""
_HOUR_S = 3600
_SPAN = pl.Struct({"date": pl.String, "start_s": pl.Int64, "end_s": pl.Int64})


def is_time(text: str) -> bool:
    try:
        _span(text, "UTC")
    except ValueError:
        return False
    return True


def _span(text: str, zone: str, fractions: bool = False) -> dict[str, str | int | None]:
    """A time, a date with a time, or a range of times.

    Among `fractions` of the day, 0.25 and 1 are 06:00 and 24:00, and not 00:25 and 01:00.
    """
    day, clock, offset = split_stamp(text)
    if day is not None and offset is not None:
        moment = datetime.combine(parse_service_date(day), time()) + timedelta(
            seconds=parse_time(clock)
        )
        offset = "Z" if offset.isalpha() else offset
        local = datetime.fromisoformat(f"{moment.isoformat()}{offset}").astimezone(ZoneInfo(zone))
        day, clock = local.date().isoformat(), f"{local:%H:%M:%S}"
    if re.fullmatch(r"0[.,]\d+|1([.,]0+)?" if fractions else _FRACTION, clock):
        start_s = round(float(clock.replace(",", ".")) * DAY_S)
        return {"date": day, "start_s": start_s, "end_s": None}
    end_s = None
    if len(ends := _RANGE.split(clock)) == 2 and all(ends):
        start_s, end_s = parse_time(ends[0]), parse_time(ends[1])
        if "p" in ends[1].lower() and not ends[0][-1].isalpha() and start_s + DAY_S // 2 < end_s:
            start_s += DAY_S // 2
    else:
        start_s = parse_time(clock)
    if day is not None and day.startswith(("1899-12-3", "1900-01-01")):
        # Workbooks keep a bare time as one on their first day.
        start_s += DAY_S * day.startswith("1900")
        day = None
    return {"date": day, "start_s": start_s, "end_s": end_s}


def with_intervals(table: Table, zone: str, interval_s: int | None, notebook: Notebook) -> Table:
    """Adds `start_s` and `end_s`, null if the file has no times, and `date`, as text or null."""
    columns = table.frame.columns
    clock: str | None = next(
        (column for column in ("start", "hour", "end") if column in columns), None
    )
    if clock is None and "date" in columns and _holds_times(table.frame["date"]):
        clock = "date"
    dates = table.frame["date"] if "date" in columns else pl.lit(None, pl.String)
    if clock is None:
        nothing = pl.lit(None, pl.Int64)
        return replace(
            table, frame=table.frame.with_columns(date=dates, start_s=nothing, end_s=nothing)
        )

    def spans(column: str) -> pl.DataFrame:
        table.require(column)
        fractions = table.frame[column].unique().str.contains(f"^{_FRACTION}$").any()
        return table.parsed(
            column, lambda text: _span(text, zone, fractions), _SPAN
        ).struct.unnest()

    if clock == "start" and "hour" in columns and not is_time(table.frame["start"][0] or ""):
        clock = "hour"
    found = spans(clock)
    start_s, end_s = found["start_s"], found["end_s"]
    if "end" in columns and clock != "end":
        end_s = spans("end")["start_s"]
    if end_s.has_nulls():
        length_s = interval_s or _usual_step_s(start_s, clock, notebook)
        if clock == "end":
            start_s = start_s - length_s
        end_s = end_s.fill_null(start_s + length_s)
    else:
        end_s = _exclusive(start_s, end_s)
    # An end of 00:00 is midnight at the close of the day.
    wraps = (end_s < start_s - DAY_S // 2) | ((end_s == 0) & (start_s >= 0))
    end_s = end_s + wraps.cast(pl.Int64) * DAY_S
    table.refuse(
        end_s <= start_s, lambda _: "the interval does not end after it starts; correct it"
    )
    if clock == "date" or "date" not in columns:
        dates = found["date"]
    return replace(table, frame=table.frame.with_columns(date=dates, start_s=start_s, end_s=end_s))


def _holds_times(dates: pl.Series) -> bool:
    stamps = (split_stamp(text) for text in dates.drop_nulls().unique())
    return any(
        day is not None and re.search("[1-9]", re.sub("^12", "", clock)) for day, clock, _ in stamps
    )


def _exclusive(start_s: pl.Series, end_s: pl.Series) -> pl.Series:
    """07:00 to 07:59, and 07:00:00 to 07:59:59, are whole hours."""
    for unit_s in (1, 60):
        if (((end_s + unit_s) % 300 == 0) & (start_s % 300 == 0)).all():
            return end_s + unit_s
    return end_s


def _usual_step_s(start_s: pl.Series, column: str, notebook: Notebook) -> int:
    """The step on which all the times fall, since intervals with nobody in them may be left out."""
    steps_s = np.diff(start_s.unique().sort().to_numpy())
    step_s = int(np.gcd.reduce(steps_s)) if len(steps_s) else _HOUR_S
    if column == "hour" and step_s % _HOUR_S == 0:
        return _HOUR_S
    step_s = min(step_s, _HOUR_S) if len(set(steps_s)) > 1 else step_s
    way = "up to" if column == "end" else "from"
    notebook.assumed(
        f"Each count covers {step_s / 60:g} minutes {way} its time (demand.interval_s)."
    )
    return step_s
