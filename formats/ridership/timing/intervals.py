"""When each count was made: its start and end in seconds of the day."""

import re

import numpy as np
import polars as pl

from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.cures import Keys, UnclearError, warn_idle
from metrompc.formats.ridership.timing.days import date_order
from metrompc.formats.ridership.timing.spans import (
    FRACTION,
    LAST_HOUR,
    Span,
    Spelling,
    is_time,
    read_span,
)
from metrompc.formats.scenario.sections import DemandSection, Slots
from metrompc.formats.tables.spellings import is_date, split_stamp
from metrompc.formats.tables.table import Table
from metrompc.models.arrays import Ints
from metrompc.models.railway.clock import DAY_S, ServiceDay, format_clock

_HOUR_S = 3600
_LONGEST_DAY_H = 30
"""A service day is over by six the next morning."""
_SLOTS_S = (3600, 1800, 1200, 900, 600, 300, 60, 1)


def with_times(table: Table, day: ServiceDay, section: DemandSection, notebook: Notebook) -> Table:
    """Adds `start_s`, `end_s` and `date`, each null where the file does not give it.

    In a file that gives only the ends, those are the starts until `with_ends`.
    """
    frame, nothing = table.frame, pl.lit(None, pl.Int64)
    found = {"date": pl.lit(None, pl.String), "start_s": nothing, "end_s": nothing}
    clocks = [column for column in ("start", "hour", "end") if column in frame.columns]
    table.require(*clocks)
    spans = _spans(table, clocks[0], day, section, notebook) if clocks else {}
    if "end" in clocks[1:]:
        spans["end_s"] = _spans(table, "end", day, section, notebook)["start_s"]
    if "date" in frame.columns:
        spans["date"] = _local_dates(table, day, section)
    return table.with_columns(**(found | spans))


def _local_dates(table: Table, day: ServiceDay, section: DemandSection) -> pl.Series:
    """An offset may move a timestamp to another day. Dates all at midnight stay as written."""
    dates = table.frame["date"]
    stamps = [split_stamp(text) for text in dates.drop_nulls().unique()]
    if not any(offset and is_time(t) and read_span(t).start_s for _, t, offset in stamps):
        return dates
    table.require("date")
    return _spans(table, "date", day, section, Notebook())["date"]


def _spans(
    table: Table, column: str, day: ServiceDay, section: DemandSection, notebook: Notebook
) -> dict[str, pl.Series]:
    cells = table.frame[column]
    texts = cells.unique().to_list()
    slots = None if column == "date" else _slots(table, texts, section, notebook)
    spelling = _spelling(texts, day, section, table.source)
    # Among times like 715, a quarter past midnight is 15.
    compact = all(text.isdecimal() for text in texts) and 3 <= max(map(len, texts)) <= 4
    compact = compact and max(map(int, texts)) >= 100
    is_stamped = any(split_stamp(text)[0] for text in texts[:100])
    spans: dict[str, Span] = {}

    def read(text: str) -> int:
        if slots is not None:
            start_s = (_slot_number(text) - slots.at_midnight) * slots.length_s
            if not 0 <= start_s <= 2 * DAY_S:
                raise ValueError(f'"{text}" is not a slot of the day; correct demand.slots')
            spans[text] = Span(None, start_s, None)
        elif is_stamped and split_stamp(text)[0] is None and is_date(text):
            # Midnight is often written as the date alone.
            spans[text] = Span(text, 0, None)
        else:
            spans[text] = read_span(text.zfill(4) if compact else text, spelling)
        return len(spans) - 1

    which = table.parsed(column, read, pl.UInt32)
    kinds = {"date": pl.String, "start_s": pl.Int64, "end_s": pl.Int64}
    distinct = pl.DataFrame(list(spans.values()), pl.Schema(kinds), orient="row")
    return {c.name: c.gather(which) for c in distinct if c.null_count() < len(c)}


def _spelling(texts: list[str], day: ServiceDay, section: DemandSection, source: str) -> Spelling:
    zoned = [stamp for stamp in map(split_stamp, texts) if stamp[2]]
    dates = sorted({date for date, _, _ in zoned if date and is_date(date)})
    # An offset stays as it is all day, and the end of a range keeps pace with its start.
    ends = [(clock, end) for _, clock, end in zoned if end and re.fullmatch(r"-\d\d:\d\d", end)]
    spans = [read_span(clock + end) for clock, end in ends if is_time(clock + end)]
    lengths_s = {
        ((span.end_s or 0) - span.start_s) % DAY_S for span in spans if span.end_s is not None
    }
    ranges = len(spans) == len(zoned) and len(lengths_s) == 1 and max(lengths_s) <= 4 * _HOUR_S
    ranges = ranges and not any(re.search(r"\dT\d|:\d\d:", text) for text in texts)
    return Spelling(
        zone=day.timezone,
        day=day.date,
        order=section.date_order or date_order(dates, source, must_know=not ranges),
        fractions=any(re.fullmatch(FRACTION, text) for text in texts),
        ranges=ranges,
    )


def _slot_number(text: str) -> int:
    if not (match := re.fullmatch(r"(\d{1,6})([.,]0+)?", text)):
        raise ValueError(
            f'"{text}" is not the number of a slot; correct it, or remove demand.slots'
        )
    return int(match[1])


def _slots(
    table: Table, texts: list[str], section: DemandSection, notebook: Notebook
) -> Slots | None:
    """How a column of whole numbers that are neither hours nor times like 715 divides the day."""
    if section.slots is not None:
        return section.slots
    try:
        numbers = np.unique([_slot_number(text) for text in texts])
    except ValueError:
        return None
    first, last = int(numbers[0]), int(numbers[-1])
    are_hours = last <= LAST_HOUR and last - first < _LONGEST_DAY_H and first < _LONGEST_DAY_H - 2
    if are_hours or _are_clocks(numbers):
        return None
    for length_s in _SLOTS_S[1:-1]:
        # A whole day of slots starts on the hour, which shows whether they count from 0 or 1.
        if last - first + 1 == DAY_S // length_s and (zero := first % (_HOUR_S // length_s)) <= 1:
            notebook.assumed(
                f"The times are a day's {last - first + 1} slots of {length_s // 60} minutes, and "
                f"slot {first} starts at {format_clock((first - zero) * length_s)} (demand.slots)."
            )
            return Slots(length_s=length_s, at_midnight=zero)
    readings: dict[str, Keys] = {
        f"{first} is {format_clock((first - zero) * length_s)} and "
        f"{last} is {format_clock((last - zero) * length_s)}": {
            "slots": {"length_s": length_s, "at_midnight": zero}
        }
        for length_s in _SLOTS_S
        for zero in ((0, 1) if 60 < length_s < _HOUR_S else (0,))
        if 4 * _HOUR_S
        <= last * length_s
        <= (LAST_HOUR if length_s == _HOUR_S else _LONGEST_DAY_H) * _HOUR_S
    }
    raise UnclearError(
        f"{table.source}: the times are not understood: whole numbers from {first} to {last} are "
        "not hours of the day. They may number its slots",
        readings,
    )


def _are_clocks(numbers: Ints) -> bool:
    """Whether rising whole numbers are times like 715, and not slots or minutes of the day."""
    steps = np.diff(numbers)
    are_slots = len(steps) > 1 and steps.max() == 1 and numbers[0] < 300
    # Minutes of the day fall on round numbers that times like 715 do not.
    are_minutes = (
        not (numbers % 15).any() and (numbers % 100 % 15).any() and np.gcd.reduce(steps) > 10
    )
    fit = 100 <= numbers[-1] <= LAST_HOUR * 100 + 59 and (numbers % 100 < 60).all()
    return bool(fit and not are_slots and not are_minutes)


def with_ends(table: Table, section: DemandSection, notebook: Notebook) -> Table:
    """Gives an end to each count that has a start."""
    columns, start_s, end_s = table.frame.columns, table.frame["start_s"], table.frame["end_s"]
    if start_s.has_nulls():
        warn_idle(section, "interval_s", "the counts have no times", notebook)
        warn_idle(section, "slots", "the counts have no times", notebook)
        return table
    warn_idle(section, "covers", "the counts have times", notebook)
    if end_s.has_nulls():
        clock = next(column for column in ("start", "hour", "end") if column in columns)
        length_s = section.interval_s or _usual_step_s(start_s, clock, section.slots, notebook)
        if clock == "end":
            start_s = start_s - length_s
        end_s = end_s.fill_null(start_s + length_s)
    else:
        warn_idle(section, "interval_s", "each count has an end", notebook)
        end_s = _exclusive(start_s, end_s)
    # An end of 00:00 is midnight at the close of the day.
    wraps = (end_s < start_s - DAY_S // 2) | ((end_s == 0) & (start_s >= 0))
    end_s = end_s + wraps.cast(pl.Int64) * DAY_S
    table.refuse(
        end_s <= start_s, lambda _: "the interval does not end after it starts; correct it"
    )
    return table.with_columns(start_s=start_s, end_s=end_s)


def _exclusive(start_s: pl.Series, end_s: pl.Series) -> pl.Series:
    """07:00 to 07:59, and 07:00:00 to 07:59:59, are whole hours."""
    for unit_s in (1, 60):
        if (((end_s + unit_s) % 300 == 0) & (start_s % 300 == 0)).all():
            return end_s + unit_s
    return end_s


def _usual_step_s(start_s: pl.Series, column: str, slots: Slots | None, notebook: Notebook) -> int:
    """The step on which all the times fall, since intervals with nobody in them may be left out."""
    if slots is not None and slots.length_s > 60:
        return slots.length_s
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
