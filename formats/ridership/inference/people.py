"""Which columns count people, and whether those enter or leave."""

import re
from collections.abc import Callable
from itertools import permutations

from metrompc.formats.ridership.cures import Keys
from metrompc.formats.ridership.inference.columns import Column
from metrompc.formats.ridership.inference.draft import Draft
from metrompc.formats.ridership.inference.titles import is_total, says, side
from metrompc.formats.ridership.inference.when import may_be_time
from metrompc.formats.ridership.layout import COUNTS
from metrompc.models.phrases import listed, quoted


def take_counts(draft: Draft) -> None:
    places = draft.places
    is_alone = places == ["origin"] and not any(c.holds_text and c.known > 0.5 for c in draft.free)
    if is_alone and "origin" not in draft.named and draft.parts["origin"].says("station"):
        draft.rename("origin", "station")
    elif places not in (["station"], ["origin", "destination"]):
        return
    parts = draft.parts
    if "station" in parts and "passengers" not in parts:
        _take_entries_and_exits(draft)
    if parts.keys() & COUNTS:
        return
    found = draft.titled("passengers")[:1] or [c for c in draft.numbers if c.says("count")]
    if not found:
        _refuse_single_journeys(draft)
        found = _left_over(draft)
        draft.guesses += [f"{c.name} counts people, being the one number left" for c in found]
    _take_one(draft, "passengers", found)


def _refuse_single_journeys(draft: Draft) -> None:
    """Beside a time to the second, a number is as likely a fare or a card as a count."""
    start = draft.parts.get("start")
    if start and start.share(lambda cell: bool(re.search(r"\d:\d\d:(?!00|59)", cell))) > 0.8:
        raise draft.unclear(
            "times to the second suggest a row for each passenger, which needs a column "
            '"passengers" of ones',
            {f"{c.name} counts people": draft.naming(passengers=c) for c in draft.numbers[:6]},
        )


def _take_entries_and_exits(draft: Draft) -> None:
    parts = draft.parts
    for part, way in (("entries", "in"), ("exits", "out")):
        found = [c for c in draft.numbers if c.side == way and part not in parts]
        found = [c for c in found if c.title.isalpha()] or found
        _take_one(draft, part, [c for c in found if c.says("count")] or found)
    if "exits" in parts and "entries" not in parts:
        others = [
            c for c in _left_over(draft) if not is_total(c.title) and not may_be_time(draft, c)
        ]
        draft.take("entries", others if len(others) == 1 else [])


def _left_over(draft: Draft) -> list[Column]:
    """The columns of numbers, without those that are better explained, as long as one stays."""
    found = [c for c in draft.numbers if not (c.says("time") and may_be_time(draft, c))]
    small = [c for c in found if may_be_time(draft, c)]
    timely = [] if draft.is_timed else small
    varied = [label for label in draft.labels if len(label.values) > 1]
    first_place = min(draft.parts[part].at for part in draft.places)
    explanations: tuple[Callable[[Column], bool], ...] = (
        lambda c: c.says("time") or all(re.match(r"0\d", value) for value in c.values),
        lambda c: c.numbers_the_rows,
        lambda c: len(c.values) < 9 and all(re.fullmatch(r"20[0-4]\d", v) for v in c.values),
        lambda c: len(c.values) > 1 and any(c.follows([label]) for label in varied),
        lambda c: c in timely,
        lambda c: c in timely and draft.repeats(c) == 0,
        lambda c: c in small and c.at < first_place,
    )
    for is_explained in explanations:
        found = [c for c in found if len(found) > 1 and not is_explained(c)] or found
    # A lone run of numbers that tells like rows apart is their times, and the count is missing.
    if len(found) == 1 and found[0] in timely and draft.repeats(found[0]) == 0 < draft.repeats():
        return [] if found[0].numbers.diff().max() == 1 else found
    return found


def _take_one(draft: Draft, part: str, found: list[Column]) -> None:
    """The only column, or the one that is the sum of the others, unless of entries and exits."""
    both_ways = "station" in draft.parts and part == "passengers"
    if 2 + both_ways < len(found) < 30:
        found = [c for c in found if c.is_sum_of([o for o in found if o is not c])] or found
    if len(found) < 2:
        draft.take(part, found)
        return
    readings: dict[str, Keys] = {}
    if both_ways:
        readings = {
            f"{a.name} counts entries and {b.name} exits": draft.naming(entries=a, exits=b)
            for a, b in permutations(found[-3:], 2)
        }
    readings |= {f"{c.name} alone is the count": draft.naming(**{part: c}) for c in found[:6]}
    raise draft.unclear(f"any of {listed(c.name for c in found)} may count {part}", readings)


def take_direction(draft: Draft) -> tuple[str, ...]:
    """The values that mean entry, in a column that says whether people enter or leave."""
    parts, stated = draft.parts, draft.section.entry_values
    if "station" not in parts or parts.keys() & {"entries", "exits"}:
        return ()
    if "direction" in draft.across:
        return ("in",)
    few = [c for c in draft.free if 0 < len(c.values) <= 4 and not c.holds_dates]
    found = [parts["direction"]] if "direction" in parts else []
    found += [c for c in few if c.share(lambda value: side(value, sure=True) is not None) > 0.5]
    found += [c for c in few if {"in", "out"} <= set(map(side, c.values))]
    found += [c for c in few if _may_be_direction(draft, c)]
    if not found:
        return ()
    column = parts["direction"] = found[0]
    values = [v for v in column.cells.drop_nulls().unique().sort() if side(v) or not is_total(v)]
    if stated and set(stated) <= set(values):
        return stated
    entering = tuple(value for value in values if side(value) == "in")
    if not stated and entering and all(map(side, values)):
        return entering
    naming = draft.naming(direction=column)
    choices = [[value] for value in values[:4]] + [values] * (1 < len(values) <= 4)
    raise draft.unclear(
        f"{column.name} may say who enters and who leaves, but not which of {quoted(values)} "
        "count as entries",
        {f"rows with {quoted(c)} are the entries": naming | {"entry_values": c} for c in choices},
    )


def _may_be_direction(draft: Draft, column: Column) -> bool:
    """Two values at one station and time, which are not known to be fares, lines or devices."""
    is_else = any(
        says(value, "kind") or column.finder.is_name(value) or re.search(r"\D\d|\d\d", value)
        for value in column.values
    )
    if len(column.values) != 2 or is_else or (column.says("other") and not column.says("way")):
        return False
    station = draft.parts["station"]
    return (
        len(set(station.sample)) < len(station.sample)
        and not column.follows([station])
        and (len(station.cells) > len(station.sample) or draft.repeats(column) < draft.repeats())
    )
