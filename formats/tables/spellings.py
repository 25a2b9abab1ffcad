"""Numbers, dates and times as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

import polars as pl

from metrompc.formats.tables.table import ROW, Table
from metrompc.models.errors import InputError
from metrompc.models.railway.clock import DAY_S, format_clock

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]

_TIME = re.compile(
    r"(\d{1,2})(?:\s?[:.h]\s?([0-5]\d)(?:[:.]([0-5]\d)(?:[.,]\d+)?)?)?\s?(?:h|hrs?|uhr)?"
    r"\s?(?:([ap])\.?\s?m\.?)?"
)
_COMPACT_TIME = re.compile(r"(\d{1,2})([0-5]\d)")
OFFSET = r"(?:(?:utc|gmt) ?)?[+-]\d\d?(?::?\d\d)?|z|utc|gmt"
_STAMP = re.compile(
    r"(.{6,}?\d[.日일]?),?[ t_]+\(?(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]\.?m\.?)?)\)?"
    rf"\s?({OFFSET})?(?:\s?\[[\w/+-]+\]| UTC)?",
    re.IGNORECASE,
)
_BASIC_STAMP = re.compile(
    rf"(\d{{4}}-?\d\d-?\d\d)T(\d\d)(\d\d)?(\d\d)?(?:[.,]\d+)?({OFFSET})?", re.IGNORECASE
)
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/.年년 ]+(\d{1,2})[-/.月월 ]+(\d{1,2})[.日일]?|(\d{4})(\d\d)(\d\d)"
)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d\d)")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b", re.IGNORECASE)
_WORDED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_SPREADSHEET_EPOCH = date(1899, 12, 30)


class AmbiguousNumberError(InputError):
    """A column does not show its decimal mark."""


def fold(text: str) -> str:
    """Text without case, accents, spaces or punctuation, for comparing names."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    # Only Latin accents go: in other scripts a combining mark makes another word.
    return "".join(
        letter
        for letter in letters
        if unicodedata.category(letter)[0] in "LNM" and not "\u0300" <= letter <= "\u036f"
    )


def parse_time(text: str) -> int:
    """Seconds for 7, 7:30, 07:30:00, 7.30, 7h30, 0730, 7:30 pm or 25:10."""
    plain = _whole(unicodedata.normalize("NFKC", text).lower().strip())
    if match := _TIME.fullmatch(plain):
        hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
        if match[4] and hours <= 12:
            hours = hours % 12 + 12 * (match[4] == "p")
        if hours < 48:
            return hours * 3600 + minutes * 60 + seconds
    if (match := _COMPACT_TIME.fullmatch(plain)) and int(match[1]) < 48:
        return int(match[1]) * 3600 + int(match[2]) * 60
    raise ValueError(f'"{text}" is not a time of day; write it like 07:30')


@lru_cache(maxsize=100_000)
def split_stamp(text: str) -> tuple[str | None, str, str | None]:
    """The date, the time and the UTC offset in a text that may be only a time."""
    if serial := re.fullmatch(r"([3-6]\d{4})(?:[.,](\d+))?", text):
        # A spreadsheet's count of days.
        return serial[1], format_clock(float(f"0.{serial[2] or 0}") * DAY_S), None
    if unix := re.fullmatch(r"(1\d{9})(?:\d{3}|\.\d+)?", text):
        text = datetime.fromtimestamp(int(unix[1]), UTC).isoformat()
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    if basic := _BASIC_STAMP.fullmatch(plain):
        return basic[1], ":".join(part or "00" for part in basic.groups()[1:4]), basic[5]
    match = _STAMP.fullmatch(plain)
    return (match[1], match[2], match[3]) if match else (None, text, None)


def parse_offset(text: str) -> timezone:
    """For a text that matches `OFFSET`."""
    if not (shift := re.search(r"([+-])(\d\d?):?(\d\d)?$", text)):
        return UTC
    ahead = timedelta(hours=int(shift[2]), minutes=int(shift[3] or 0))
    return timezone(ahead if shift[1] == "+" else -ahead)


def date_readings(text: str) -> dict[DateOrder, date]:
    """The date that a text means if days come first, and if months do."""
    plain = _whole(_WEEKDAY.sub("", split_stamp(text)[0] or text).strip(" ,()"))
    found: dict[DateOrder, date] = {}
    if match := _YEAR_LAST.fullmatch(plain):
        first, second, year = map(int, match.groups())
        year += 2000 * (year < 100)
        with suppress(ValueError):
            found["dmy"] = date(year, second, first)
        with suppress(ValueError):
            found["mdy"] = date(year, first, second)
    elif (day := _unambiguous_date(plain)) is not None:
        found = {"dmy": day, "mdy": day}
    if not found:
        raise ValueError(f'"{text}" is not a date; write it like 2026-03-04')
    return found


def is_date(text: str) -> bool:
    try:
        date_readings(text)
    except ValueError:
        return False
    return True


def _whole(text: str) -> str:
    """7 for the 7.0 or 7E+00 that a whole number becomes in a table of floats."""
    if re.fullmatch(r"\d{1,9}([.,]0+|(\.\d+)?[eE]\+?0?\d)", text):
        number = float(text.replace(",", "."))
        return f"{number:.0f}" if number.is_integer() else text
    return text


def _unambiguous_date(text: str) -> date | None:
    if match := _YEAR_FIRST.fullmatch(text):
        with suppress(ValueError):
            return date(*(int(part) for part in match.groups() if part))
    if re.fullmatch(r"[3-6]\d{4}", text):
        return _SPREADSHEET_EPOCH + timedelta(int(text))
    if not re.search(r"\d", text) or not re.search("[A-Za-z]{3}", text):
        return None
    words = " ".join(re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)))
    for pattern in _WORDED:
        with suppress(ValueError):
            return datetime.strptime(words, pattern).date()
    return None


def parse_date(text: str, order: DateOrder | None = None) -> date:
    readings = date_readings(text)
    if order in readings:
        return readings[order]
    if order is not None:
        raise ValueError(f'"{text}" does not fit the order {order}; write it like 2026-03-04')
    if len(set(readings.values())) > 1:
        raise ValueError(f'"{text}" does not show which is the month; write it like 2026-03-04')
    return next(iter(readings.values()))


def parse_service_date(value: object) -> date:
    """An unambiguous date on which trains could run."""
    day = parse_date(str(value))
    if not 1971 <= day.year <= 2999:
        raise ValueError(f'"{value}": the year must be from 1971 to 2999')
    return day


def date_orders(texts: Iterable[str]) -> list[DateOrder]:
    """The orders in which all of these dates can be read."""
    readings = [date_readings(text) for text in texts]
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    return [order for order in orders if all(order in found for found in readings)]


def parse_zone(name: str) -> str:
    """The zone's name as the time zone database spells it."""
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.casefold() == name.casefold():
                return known
    raise ValueError(f'"{name}" is not a time zone; name one like "Europe/Madrid"')


def parse_numbers(
    table: Table, column: str, decimal: DecimalMark | None, cure: str, usual: str | None = None
) -> pl.Series:
    """A column of numbers, null where empty.

    Without `decimal`, the column as a whole must show its decimal mark, or else `usual` holds.
    With neither, 1,234 is refused, with `cure`.
    """
    cells = table.frame[column]
    if (whole := cells.cast(pl.Int64, strict=False)).null_count() == cells.null_count():
        return whole.cast(pl.Float64)
    if decimal != "," and cells.head(1000).str.contains(r"\.(\d\d?|\d{4,})$").any():
        pointed = cells.cast(pl.Float64, strict=False)
        if pointed.is_finite().sum() == cells.count():
            return pointed
    plain = cells.str.normalize("NFKC").str.replace_all("[ '’]", "").str.replace("−", "-")
    mark = decimal or _shown_mark(plain) or usual
    if mark is None:
        unclear = table.frame.filter(plain.str.contains(r"^[+-]?\d{1,3}[.,]\d{3}$"))
        for row, text in unclear.select(ROW, column).head(1).iter_rows():
            problem = f'{column}: "{text}" may be thousands or a fraction' + (cure and f"; {cure}")
            raise AmbiguousNumberError(table.error(row, problem))
    if mark is not None:
        group = "," if mark == "." else "."
        grouped = plain.str.contains(rf"^[+-]?\d{{1,3}}([{group}]\d{{2,3}})*[{group}]\d{{3}}(\D|$)")
        broken = plain.str.contains(group, literal=True) & ~grouped
        plain = plain.str.replace_all(group, "", literal=True).str.replace(mark, ".", literal=True)
        plain = plain.set(broken.fill_null(False), "?")
    numbers = plain.cast(pl.Float64, strict=False)
    table.refuse(
        cells.is_not_null() & ~numbers.is_finite().fill_null(False),
        lambda row: f'{column}: "{row[column]}" is not a number; write it like 1234.5',
    )
    return numbers


def _shown_mark(cells: pl.Series) -> str | None:
    """The decimal mark that most of the telling cells have."""
    marked = cells.filter(cells.str.contains("[.,]"))

    def votes(mark: str, other: str) -> int:
        fraction = rf"[{mark}](\d{{1,2}}|\d{{4,}})$|(^[+-]?0?|\d{{4}}|[{other}]\d{{3}})[{mark}]\d+$"
        return int(marked.str.contains(rf"{fraction}|[{other}]\d+[{other}]").sum())

    point, comma = votes(".", ","), votes(",", ".")
    return None if point == comma == 0 else "." if point >= comma else ","
