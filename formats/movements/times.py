"""A column of times, however it is spelt, as Unix seconds."""

from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.spellings import (
    DateOrder,
    date_orders,
    is_date,
    parse_date,
    parse_numbers,
    parse_offset,
    parse_time,
    split_stamp,
)
from metrompc.formats.tables.table import Table
from metrompc.models.arrays import Floats, Ints
from metrompc.models.errors import InputError
from metrompc.models.railway.clock import DAY_S, ServiceDay

_NUMBER = r"^[+-]?\d[\d.,' ’\u00a0\u202f]*([eE][+-]?\d+)?$"
_TO_THE_SECOND = r"\d[:.h]\s?\d\d[:.]\d\d"
UNIX_S = (3e7, 3e10)
"""From 1971 on. A larger number counts thousandths or less."""
_SPREADSHEET_DAYS = 25_569
"""Its number for 1970-01-01."""
_EPOCH = date(1970, 1, 1)


class Clock:
    """Times with no zone are the agency's. Those with no date are of the row's `date` column, or
    else of the scenario's day."""

    def __init__(self, table: Table, day: ServiceDay, notebook: Notebook) -> None:
        self._table, self._day, self._notebook = table, day, notebook
        self._zone = ZoneInfo(day.timezone)
        self._origins_s = np.full(table.frame.height, day.origin_s)
        self.days = pl.Series([None], dtype=pl.Int64).new_from_index(0, table.frame.height)
        """By row: its service date's ordinal, if it has one."""
        if "date" in table.frame.columns:
            texts = set(table.frame["date"].drop_nulls())
            order, has_dates = self._order(texts), any(map(is_date, texts))

            def ordinal(text: str) -> int | None:
                if has_dates and not is_date(text):  # A row of totals, say.
                    return None
                return parse_date(text, order).toordinal()

            self.days = table.parsed("date", ordinal, pl.Int64).forward_fill()
            days = self.days.fill_null(day.date.toordinal()).to_numpy()
            self._origins_s = origins_s(days, day.timezone)

    def read(self, column: str) -> Floats:
        """NaN for a cell that is empty or holds no time."""
        cells = self._table.frame[column]
        if 2 * cells.str.contains(_NUMBER).sum() > cells.count():
            return self._from_numbers(numbers(self._table, column))
        stamps = {text: split_stamp(text) for text in cells.drop_nulls().unique()}
        clocks = pl.Series([clock for _, clock, _ in stamps.values()], dtype=pl.String)
        if clocks.str.contains(r"\d:\d").any() and not clocks.str.contains(_TO_THE_SECOND).any():
            raise InputError(
                f'{self._table.source}: {column}: times like "{cells.drop_nulls()[0]}" have no '
                "seconds, so they cannot show a dwell; export them to the second"
            )
        order = self._order({day for day, _, _ in stamps.values() if day})
        day_of, times_s = cache(lambda text: parse_date(text, order)), {}
        for text, (day, clock, offset) in stamps.items():
            with suppress(ValueError, OverflowError):
                time_s = parse_time(clock)
                times_s[text] = self._unix_s(day_of(day), time_s, offset) if day else time_s
        found_s = np.array([times_s.get(text, np.nan) for text in cells], float)
        return np.where(found_s < 2 * DAY_S, self._origins_s + found_s, found_s)

    def _from_numbers(self, values: Floats) -> Floats:
        """Unix times, seconds of the service day, or a spreadsheet's days."""
        if not len(known := values[~np.isnan(values)]):
            return values
        usual = np.median(known)
        if usual > UNIX_S[0]:
            return values / 1000 ** max(np.ceil(np.log10(usual / UNIX_S[1]) / 3), 0)
        if (known % 1 == 0).all() or np.median(np.abs(np.diff(known, prepend=0))) >= 1:
            return self._origins_s + values
        if usual < 2:
            return self._origins_s + np.round(values * DAY_S)
        wall_s = np.round((values - _SPREADSHEET_DAYS) * DAY_S)
        hours, hour = np.unique(
            np.clip(np.nan_to_num(wall_s), 0, UNIX_S[1]) // 3600, return_inverse=True
        )
        ahead_s = np.array([3600 * h - self._unix_s(_EPOCH, 3600 * h, None) for h in hours])
        return wall_s - ahead_s[hour]

    def _unix_s(self, day: date, time_s: float, offset: str | None) -> float:
        zone = self._zone if offset is None else parse_offset(offset)
        return (datetime.combine(day, time(), zone) + timedelta(seconds=time_s)).timestamp()

    def _order(self, texts: set[str]) -> DateOrder | None:
        dates = sorted(filter(is_date, texts))
        readings = {order: [parse_date(t, order) for t in dates] for order in date_orders(dates)}
        if not dates or not readings:
            return None
        order = min(readings, key=lambda o: sum(abs(d - self._day.date).days for d in readings[o]))
        if len({tuple(days) for days in readings.values()}) > 1:
            self._notebook.assumed(
                f'"{dates[0]}" is read as {readings[order][0]}, the nearer to the scenario\'s date.'
            )
        return order


def origins_s(days: Ints, timezone: str) -> Floats:
    """The Unix time from which each service date counts, given as an ordinal."""
    ordinals, index = np.unique(days, return_inverse=True)
    return np.array([ServiceDay(date.fromordinal(d), timezone).origin_s for d in ordinals])[index]


def numbers(table: Table, column: str) -> Floats:
    """NaN for a cell that holds none."""
    cells = pl.when(pl.col(column).str.contains(_NUMBER)).then(column)
    table = table.with_columns(cells)
    return parse_numbers(table, column, None, "write it with no thousands mark").to_numpy()
