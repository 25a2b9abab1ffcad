"""Which columns say on what day and at what time people were counted."""

import re
from itertools import permutations

import polars as pl

from metrompc.formats.ridership.cures import Keys
from metrompc.formats.ridership.inference.columns import Column
from metrompc.formats.ridership.inference.draft import Draft
from metrompc.formats.ridership.inference.titles import is_total, names_a_day
from metrompc.formats.ridership.layout import CLOCKS
from metrompc.formats.ridership.timing.spans import LAST_HOUR, MONTH, is_time
from metrompc.formats.tables.spellings import is_date, split_stamp
from metrompc.models.phrases import listed


def take_times(draft: Draft) -> None:
    """Those that a title shows, and the days."""
    parts = draft.parts
    for part in CLOCKS:
        if part not in parts and (part == "end" or not draft.named.keys() & {"start", "hour"}):
            found = sorted(draft.titled(part), key=lambda column: column.share(is_time) <= 0.5)
            draft.take(part, found)
    if {"start", "hour"} <= parts.keys():
        start = parts["start"]
        if start.share(is_time) <= 0.5 or (start.holds_dates and _is_one_time(start)):
            del parts["start"]
        elif "hour" not in draft.named:
            del parts["hour"]
    _take_days(draft)


def _is_one_time(stamps: Column) -> bool:
    return not stamps.holds_stamps or len({split_stamp(value)[1] for value in stamps.values}) == 1


def take_clocks(draft: Draft) -> None:
    """Times of day show what they are, whatever their title. Durations stay within the hour."""
    clocks = [c for c in draft.free if c.holds_clocks and not c.says("other")]
    clocks = [c for c in clocks if not all(re.match(r"00?:\d\d:", value) for value in c.values)]
    clocks.sort(key=lambda column: column.side == "out")
    day = draft.parts.get("date")
    if day is not None and day.holds_stamps and all(c.holds_dates for c in clocks):
        clocks.insert(0, day)
    if not draft.is_timed:
        draft.parts |= dict(zip(("start", "end"), clocks, strict=False))
    if day is not None and day is draft.parts.get("start"):
        del draft.parts["date"]  # A timestamp gives its own.


def _take_days(draft: Draft) -> None:
    """A calendar date comes before the name of a day, wherever in the row it stands."""
    parts, titled = draft.parts, draft.titled("date")
    dated = [c for c in titled if c.share(is_date) > 0.5]
    names = [c for c in titled if c not in dated and c.values]
    names += [c for c in draft.free if c.share(names_a_day) > 0.6]
    others = [parts[part] for part in CLOCKS if part in parts] + sorted(
        (c for c in draft.free if not c.says("other")), key=lambda c: ":" in "".join(c.values)
    )
    # The date of the export is no day of counting: it has fewer values than the days' names.
    fewest = len(names[0].values) if names else 0
    dated += [c for c in others if c.holds_dates and len(c.values) >= fewest]
    if dated + names:
        parts.setdefault("date", (dated + names)[0])
    if "date" not in parts or parts["date"].share(is_date) <= 0.5:
        calendar = [c for c in draft.free if c.says("calendar") and not c.says("count")]
        calendar = [c for c in calendar if len(c.title.split()) < 3]
        calendar += [c for c in draft.free if c.share(lambda v: bool(re.fullmatch(MONTH, v))) > 0.5]
        calendar = [c for c in dict.fromkeys(calendar) if len(c.values) > 1]
        parts |= {f"month_{number}": column for number, column in enumerate(calendar)}


def may_be_time(draft: Draft, column: Column) -> bool:
    """Hours; or, where they tell like rows apart, evenly numbered slots or times like 7.15."""
    numbers = column.numbers
    if numbers.is_empty() or numbers[0] < 0:
        return False
    is_index = not column.title and any(draft.header.titles) and len(numbers) == len(column.cells)
    if is_index or (column.numbers_the_rows and 2 * draft.repeats() <= len(column.sample)):
        return False
    is_whole = (numbers % 1 == 0).all()
    if is_whole and numbers[-1] <= LAST_HOUR:
        return True
    steps = numbers.diff().drop_nulls()
    is_run = is_whole and 2 < len(steps) < 1500 and (steps == steps.min()).sum() > 0.7 * len(steps)
    is_clock = all(re.fullmatch(r"[0-2]?\d[.,]?([03]0|[14]5)", value) for value in column.values)
    return (is_run or is_clock) and draft.repeats(column) < draft.repeats() / 2


def take_numbered_times(draft: Draft) -> None:
    """With no column of times, one of plain numbers may be it, and must not be summed over."""
    if draft.is_timed or "covers" in draft.section.model_fields_set:
        return
    found = [c for c in draft.numbers if not c.says("count") and not is_total(c.title)]
    found = [c for c in found if may_be_time(draft, c)]
    found = [c for c in found if c.says("time")] or found
    varied = [c for c in found if len(c.numbers) > 1]
    # One number all the way down is an hour only in a table where nothing else had a title either.
    found = varied or (found if draft.guesses else [])
    if not found:
        return
    column, low, high = found[0], found[0].numbers[0], found[0].numbers[-1]
    # Months, days, zones and kinds of ticket are numbered from 0 or 1, or go with a station.
    is_sure = low >= 4 or high in (23, 24) or high > 31
    is_fixed = high > low and any(column.follows([label]) for label in draft.labels)
    # In a table of any size, the same stations come again at other hours.
    labels = pl.DataFrame({str(at): label.cells for at, label in enumerate(draft.labels)})
    is_fixed |= high > low and labels.n_unique() == labels.height > 20
    if len(found) == 1 and is_sure and not is_fixed:
        draft.parts["hour" if high <= LAST_HOUR else "start"] = column
        draft.guesses.append(f"{column.name} holds the times")
    elif varied:
        readings: dict[str, Keys] = {
            f"{c.name} holds the times": draft.naming(hour=c) for c in found
        }
        if "date" not in draft.parts:
            for day, hour in permutations(varied[:3], 2):
                case = f"{day.name} numbers days and {hour.name} holds the times"
                readings[case] = draft.naming(date=day, hour=hour)
            readings[f"{column.name} numbers whole days"] = {
                **draft.naming(date=column),
                "covers": "day",
            }
        readings["the rows add up to the period's counts"] = {"covers": "period"}
        readings["the rows add up to a day's counts"] = {"covers": "day"}
        raise draft.unclear(f"{listed(c.name for c in found)} may hold hours", readings)
