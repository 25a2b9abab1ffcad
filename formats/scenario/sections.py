"""The sections of a scenario file that say where the timetable and the demand come from."""

import datetime
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from metrompc.formats.tables.spellings import DateOrder, DecimalMark, parse_service_date, parse_zone
from metrompc.models.railway.clock import DAY_S
from metrompc.models.settings import Clock, Name, NonNegative, Positive, Section, Settings

FORMAT = 1
LONGEST_LEAST_LAYOVER_S = 1200


def require_codec(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not an encoding; name one like "cp1252"') from None
    return name


def _one_or_more(value: object) -> Sequence[object]:
    return value if isinstance(value, list | tuple) else [value]


def _days(value: object) -> object:
    if value in ("alike", "all", "weekdays", "weekends"):
        return value
    try:
        return tuple(map(parse_service_date, _one_or_more(value)))
    except ValueError:
        raise ValueError(
            'write "alike", "all", "weekdays", "weekends" or dates like [2026-03-04, 2026-03-05]'
        ) from None


_Date = Annotated[datetime.date, BeforeValidator(parse_service_date)]
_Encoding = Annotated[str, AfterValidator(require_codec)]
_File = Annotated[str, Field(min_length=1)]
Days = Annotated[
    Literal["alike", "all", "weekdays", "weekends"] | tuple[datetime.date, ...],
    BeforeValidator(_days),
]


class TimetableSection(Section):
    gtfs: _File | None = None
    original: _File | None = None
    """The feed that `gtfs` was retimed from."""
    date: _Date | None = None
    routes: Annotated[tuple[Name, ...], BeforeValidator(_one_or_more)] = ()
    assumed_dwell_s: Annotated[int, Field(ge=0, le=300)] = 30
    layover_s: dict[Name, Annotated[float, Field(ge=0, le=LONGEST_LEAST_LAYOVER_S)]] = Field(
        default_factory=dict
    )
    """By route, for a feed with no blocks: the least time from a train's trip to its next."""
    walk_radius_m: Annotated[float, Field(ge=0, le=2000)] = 300
    encoding: _Encoding | None = None

    @property
    def first_feed(self) -> str:
        """The key that names the feed from before any retiming."""
        return "gtfs" if self.original is None else "original"


class Columns(Section):
    """The column that plays each part, by its title or else its number from 1."""

    date: Name | None = None
    start: Name | None = None
    end: Name | None = None
    hour: Name | None = None
    origin: Name | None = None
    destination: Name | None = None
    passengers: Name | None = None
    station: Name | None = None
    entries: Name | None = None
    exits: Name | None = None
    direction: Name | None = None


class Slots(Section):
    """Times that are the numbers of equal slots of the day."""

    length_s: Annotated[int, Field(gt=0, le=DAY_S)]
    at_midnight: Annotated[int, Field(ge=-DAY_S, le=DAY_S)] = 0
    """The number of the slot that starts at 00:00."""


class DemandSection(Section):
    forecast: _File | None = None
    actual: _File | None = None
    counted_at: Literal["entry", "exit"] = "entry"
    unknown_stations: Literal["error", "skip"] = "error"
    aliases: dict[str, Name] = Field(default_factory=dict)
    columns: Columns = Columns()
    entry_values: Annotated[tuple[Name, ...], BeforeValidator(_one_or_more)] = ()
    cumulative: bool | None = None
    slots: Slots | None = None
    days: Days = "alike"
    holidays: tuple[_Date, ...] = ()
    actual_days: Days | None = None
    interval_s: Annotated[int, Field(gt=0, le=DAY_S)] | None = None
    covers: Literal["period", "day"] = "period"
    scale: Annotated[float, Field(gt=0, le=1000)] = 1
    sheet: Name | None = None
    encoding: _Encoding | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    synthetic: bool = False
    synthetic_load: Annotated[float, Field(gt=0, le=3)] = 0.8


class LineSection(Section):
    """A line with no feed. Trains run from the first station to the last, and back."""

    stations: Annotated[tuple[Name, ...], Field(min_length=2, max_length=200)]
    distances_m: tuple[Annotated[float, Field(ge=50, le=100_000)], ...]
    headways_s: Annotated[dict[Clock, Annotated[int, Field(ge=30)]], Field(min_length=1)]
    last_departure: Clock = 23 * 3600
    fleet: Annotated[int, Field(gt=0)] | None = None
    route: Annotated[Name, Field(min_length=1)] = "1"
    speed_kmh: Annotated[float, Field(ge=5, le=400)] = 70
    run_s: tuple[Annotated[Positive, Field(ge=1, le=7200)], ...] | None = None
    dwell_s: Annotated[NonNegative, Field(le=3600)] = 40
    timezone: Annotated[str, AfterValidator(parse_zone)] = "UTC"

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if len(set(self.stations)) < len(self.stations) or not all(self.stations):
            raise ValueError("stations must each have a name of their own")
        for key, values in (("distances_m", self.distances_m), ("run_s", self.run_s)):
            if values is not None and len(values) != len(self.stations) - 1:
                raise ValueError(
                    f"{key} has {len(values)} values; give {len(self.stations) - 1}, "
                    "one from each station to the next"
                )
        if self.last_departure < max(self.headways_s):
            raise ValueError("last_departure must not be before the last time in headways_s")
        return self


class ScenarioFile(Settings):
    name: Name | None = None
    format: Annotated[int, Field(ge=1)] = FORMAT
    timetable: TimetableSection = TimetableSection()
    line: LineSection | None = None
    demand: DemandSection = DemandSection()

    @model_validator(mode="after")
    def _has_one_timetable(self) -> Self:
        if (self.timetable.gtfs is None) == (self.line is None):
            raise ValueError(
                'timetable.gtfs: give either a feed, like gtfs = "feed.zip" under [timetable], '
                "or a [line] section"
            )
        if self.line is not None and self.timetable.original is not None:
            raise ValueError("timetable.original: a [line] has no feed; remove this key")
        return self

    @property
    def settings(self) -> Settings:
        return Settings.model_construct(
            **{key: getattr(self, key) for key in Settings.model_fields}
        )
