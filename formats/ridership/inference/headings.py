"""The stations, times or dates that run along a header, with counts beneath them."""

import re
from collections import Counter
from collections.abc import Sequence

from metrompc.formats.ridership.inference.columns import Column
from metrompc.formats.ridership.inference.draft import Draft, Headings
from metrompc.formats.ridership.inference.header import Header
from metrompc.formats.ridership.inference.titles import Side, is_total, says, side, sides
from metrompc.formats.ridership.layout import CLOCKS, COUNTS, PLACES, parts_across
from metrompc.formats.ridership.timing.spans import is_time, read_span
from metrompc.formats.tables.spellings import is_date
from metrompc.models.railway.clock import format_clock

_AFFIXED = re.compile(r"(\D*)(\d(?:.*\d)?)(\D*)")
_ACROSS, _DOWN = r"→|->|\b(across|columns?)\b", r"↓|\b(down|rows?)\b"


def take_headings(draft: Draft) -> None:
    places, finder = draft.places, draft.columns[0].finder
    if draft.named.keys() & COUNTS:
        return
    if not places:
        stations = _stations_across(draft.free, draft.columns[0])
        if any(map(finder.is_name, stations.values())) or draft.is_timed:
            first = min((at for at, t in stations.items() if finder.knows(t)), default=0)
            draft.headings = {at: {"station": t} for at, t in stations.items() if at >= first}
        return
    may_be_matrix = len(places) == 1 and "station" not in draft.named
    if may_be_matrix and (stations := _stations_across(draft.free, draft.parts[places[0]])):
        _take_matrix(draft, places[0], stations)
    elif all(is_total(column.title) for column in draft.titled("passengers")):
        headings = _times_across(draft.free)
        is_twice = draft.parts.keys() & CLOCKS and "start" in parts_across(headings)
        if not is_twice and (len(headings) > 1 or len(draft.numbers) < 2 or len(places) == 2):
            draft.headings = headings
        if draft.headings and places == ["origin"] and "origin" not in draft.named:
            draft.rename("origin", "station")


def _take_matrix(draft: Draft, part: str, stations: dict[int, str]) -> None:
    down, rows = draft.parts[part], part
    if part not in draft.named:
        said = _sides_down(draft.header, down, draft.free)
        if len(said) > 1:
            raise draft.unclear(
                "the labels of this matrix disagree on whether its rows are origins",
                {f"its rows are {p}s": draft.naming(**{p: down}) for p in PLACES[:2]},
            )
        if not said:
            draft.guesses.append("the rows are origins, as nothing in the file says otherwise")
        rows = "destination" if said == {"out"} else "origin"
    draft.rename(part, rows)
    across = "origin" if rows == "destination" else "destination"
    draft.headings = {at: {across: title} for at, title in stations.items()}


def _stations_across(columns: Sequence[Column], down: Column) -> dict[int, str]:
    """The stations along the header of a matrix, unknown ones too; none if it is not one."""
    knows = down.finder.knows
    titles = {
        c.at: c.title
        for c in columns
        if c.title and not c.holds_text and not c.holds_clocks
        if knows(c.title) or (c.values and c.at > down.at and not is_total(c.title))
    }
    known = [title for title in titles.values() if knows(title)]
    if len(known) < max(2, len(titles) / 4):
        return {}
    # Hours may be stations' ids too.
    hours = all(map(is_time, known)) and set(filter(is_time, titles.values())) != set(
        filter(knows, filter(None, down.sample))
    )
    return {} if hours and down.side is None and down.title else titles


def _times_across(columns: Sequence[Column]) -> Headings:
    """Times or dates along the header, which may have words around them, like "07:00 exits"."""
    titles = {c.at: c.title for c in columns if not c.holds_text and not is_total(c.title)}
    dates = {at: t for at, t in titles.items() if is_date(t) and not is_time(t)}
    cut = {at: match for at, t in titles.items() if (match := _AFFIXED.fullmatch(t))}
    affixes = Counter((match[1], match[3]) for match in cut.values())
    found: Headings = {}
    for at, match in cut.items():
        alike = affixes[match[1], match[3]] > 1 and not says(match[1], "other")
        cores = [match[0], *(re.sub(r"^\D+|\s[^\d\s]{3,}$", "", match[0]), match[2]) * alike]
        if at not in dates and (core := next(filter(_may_be_time, cores), None)):
            way = side(match[1] + " " + match[3], sure=bool(match[1]) and not match[3])
            found[at] = {"start": core} | ({"direction": way} if way else {})
    if not found:
        return {at: {"date": title} for at, title in dates.items()}
    if len({heading.get("direction") for heading in found.values()} - {None}) == 2:
        found = {at: heading for at, heading in found.items() if "direction" in heading}
    return _tiled(found, {at: match[2] for at, match in cut.items()})


def _may_be_time(text: str) -> bool:
    return bool(re.fullmatch(r"\d+([.,]0+)?", text)) or is_time(text)


def _tiled(found: Headings, figures: dict[int, str]) -> Headings:
    """Among ranges, a wider one is a subtotal, and a lone time is "before" or "after" them all."""
    spans = {at: read_span(h["start"]) for at, h in found.items() if is_time(h["start"])}
    ranges = {at: (s.start_s, s.end_s) for at, s in spans.items() if s.end_s is not None}
    if 2 * len(ranges) <= len(found):
        return found
    bounds = {(a, b) for a, b in ranges.values() if a < b}
    tiled = {
        at: found[at]
        for at, (start_s, end_s) in ranges.items()
        if sum(start_s <= a and b <= end_s for a, b in bounds) <= 1
    }
    first_s, last_s = ranges[min(ranges)][0], ranges[max(ranges)][1]
    for at, figure in figures.items():
        if at not in ranges and is_time(figure):
            start_s = read_span(figure).start_s
            if start_s == (first_s if at < min(ranges) else last_s):
                start_s = max(start_s - 3600 * (at < min(ranges)), 0)
                hour = f"{format_clock(start_s)}-{format_clock(start_s + 3600)}"
                tiled[at] = found.get(at, {}) | {"start": hour}
    return tiled


def _sides_down(header: Header, down: Column, columns: Sequence[Column]) -> set[Side]:
    """What the corner, the lines above it and the totals say that a matrix's rows are."""
    other: dict[Side, Side] = {"in": "out", "out": "in"}

    def of_rows(text: str) -> list[Side]:
        across, rows = re.search(_ACROSS, text.lower()), re.search(_DOWN, text.lower())
        found = sides(text)
        turned = across and (across.start() < rows.start() if rows else len(found) == 1)
        return [other[way] if turned else way for way in found[:1]]

    said = of_rows(down.title)
    for cells in header.above:
        for at, cell in enumerate(cells):
            way = side(cell)
            brief = len(cell.split()) <= 3 and (len(cell.split()) == 1 or says(cell, "station"))
            if re.search(f"{_DOWN}|{_ACROSS}", cell.lower()):
                said += of_rows(cell)
            elif way and brief and (at > down.at or says(cell, "station") or any(cells[at + 1 :])):
                said.append(way if at <= down.at else other[way])
    knows = down.finder.knows
    for column in columns:
        if is_total(column.title) and not knows(column.title):
            said += sides(column.title, sure=True)[:1]
    for cell in down.cells.tail(5).drop_nulls():
        if is_total(cell) and not knows(cell):
            said += [other[way] for way in sides(cell, sure=True)[:1]]
    return set(said)
