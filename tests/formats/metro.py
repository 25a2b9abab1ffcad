"""A metro small enough to work out on paper, written as the files that a user would have.

One line runs north through A, B, C and D, which are 1,000 m apart. A train leaves each end every
300 s from 06:00 to 10:00, runs for 90 s and stands for 30 s.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pytest

from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.errors import InputError
from metrompc.models.railway.clock import format_clock, parse_clock
from metrompc.models.scenario import Scenario

DEGREES_PER_KM = 0.008993216  # 360° over 2π × 6,371 km
NAMES = {"A": "Alcalá", "B": "Bergen Street", "C": "Central", "D": "Düsseldorfer Platz"}
STOP_TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
TRIPS = "route_id,service_id,trip_id,direction_id\n"
CALENDAR = (
    "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
)


def calls(trip: str, start: str, stops: Sequence[str], dwell_s: int = 30) -> str:
    """Rows of stop_times.txt for a train that leaves a stop every 120 s."""
    leaves = [parse_clock(start) + 120 * number for number in range(len(stops))]
    return "".join(
        f"{trip},{format_clock(time_s - dwell_s)},{format_clock(time_s)},{stop},{number}\n"
        for number, (stop, time_s) in enumerate(zip(stops, leaves, strict=True), 1)
    )


def service(*trips: tuple[str, str, Sequence[str]], dwell_s: int = 30) -> dict[str, str]:
    """trips.txt and stop_times.txt for trips given as id, start and stops."""
    return {
        "trips": TRIPS + "".join(f"R,week,{t},{int(s[0] > s[1])}\n" for t, _, s in trips),
        "stop_times": STOP_TIMES + "".join(calls(*trip, dwell_s) for trip in trips),
    }


TABLES = {
    "agency": "agency_name,agency_url,agency_timezone\nMetro,https://example.org,Europe/Madrid\n",
    "routes": "route_id,route_short_name,route_type\nR,Red,1\n",
    "calendar": CALENDAR + "week,1,1,1,1,1,0,0,20260101,20261231\n",
    "stops": "stop_id,stop_code,stop_name,stop_lat,stop_lon\n"
    + "".join(
        f"{stop},0{km + 11},{name},{40 + km * DEGREES_PER_KM:.7f},-3.7\n"
        for km, (stop, name) in enumerate(NAMES.items())
    ),
    **service(
        *(
            (f"{way}{number}", format_clock(6 * 3600 + 300 * number), stops)
            for number in range(49)
            for way, stops in (("north", "ABCD"), ("south", "DCBA"))
        )
    ),
}


def write_feed(folder: Path, **changes: str | None) -> Path:
    """The feed, with some tables replaced or, by None, left out."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in {**TABLES, **changes}.items():
        if text is not None:
            (folder / f"{name}.txt").write_text(text, encoding="utf-8")
    return folder


def write_scenario(
    folder: Path, rest: str = "", *, date: str | None = "2026-03-04", **changes: str | None
) -> Path:
    """A scenario and its feed. `rest` goes on from the keys of [timetable]."""
    write_feed(folder / "feed", **changes)
    path = folder / "scenario.toml"
    dated = f"date = {date}\n" if date else ""
    path.write_text(f'[timetable]\ngtfs = "feed"\n{dated}{rest}\n', encoding="utf-8")
    return path


def load(folder: Path, rest: str = "", **changes: str | None) -> Scenario:
    return load_scenario(write_scenario(folder, rest, **changes))


def with_demand(folder: Path, content: str | bytes, keys: str = "", **changes: str) -> Path:
    """A scenario for 07:00 to 09:00 with this ridership file, and more keys of [demand]."""
    (folder / "riders").write_bytes(content.encode() if isinstance(content, str) else content)
    return write_scenario(folder, f'[demand]\nforecast = "riders"\n{keys}', **changes)


def pairs(scenario: Scenario) -> Mapping[str, float]:
    """The period's passengers by origin and destination, like {"AD": 10}."""
    ids = [station.id for station in scenario.network.stations]
    totals = scenario.forecast.passengers.sum(axis=0).round(3)
    return {ids[o] + ids[d]: totals[o, d] for o, d in zip(*totals.nonzero(), strict=True)}


def notes(scenario: Scenario, kind: str) -> str:
    return "\n".join(note.text for note in scenario.notes if note.kind == kind)


def refusal(path: Path, *, confined: bool = False) -> str:
    with pytest.raises(InputError) as caught:
        load_scenario(path, confined=confined)
    return str(caught.value)


def demand(folder, content, keys="", **changes):
    return load_scenario(with_demand(folder, content, keys, **changes))
