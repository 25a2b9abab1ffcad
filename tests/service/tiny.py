"""A metro small enough to work out on paper.

Route R runs A-B-C-D in direction 0, with 1,500 m and 120 s between stops and 60 s at each. A trip
is named for when it leaves A: R0710 stands at A from 07:09 to 07:10, at B from 07:12 to 07:13, at
C from 07:15 to 07:16, and at D from 07:18 to 07:19. In the period, one person a second goes from A
to D, and one in ten seconds from B.
"""

import io
import zipfile
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from pathlib import Path

from metrompc.models.railway.clock import format_clock, parse_clock

MIDNIGHT = datetime(2026, 3, 4, tzinfo=timezone(timedelta(hours=8)))
STOPS = "ABCD"
MORNING = range(parse_clock("06:50"), parse_clock("08:01"), 300)

_SCENARIO = """\
name = "Tiny"
[timetable]
gtfs = "gtfs"
date = 2026-03-04
[period]
start = "07:00"
end = "07:20"
[demand]
forecast = "forecast.csv"
actual = "actual.csv"
[trains]
capacity = 500
[incident]
route = "R"
direction = 0
station = "B"
at = "07:08"
duration_s = 240
[control]
controller = "{controller}"
deadline_s = {deadline_s}
"""


def write_scenario(
    folder: Path,
    *,
    starts_s: Iterable[int] = MORNING,
    controller: str = "timetable",
    deadline_s: float = 60,
    weekdays: str = "1,1,1,1,1,1,1",
    frequencies: str | None = None,
) -> Path:
    trips = {"R" + format_clock(start_s)[:5].replace(":", ""): start_s for start_s in starts_s}
    tables = {
        "agency": [
            "agency_id,agency_name,agency_url,agency_timezone",
            "T,Tiny,https://example.org,Asia/Shanghai",
        ],
        "calendar": [
            "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date",
            f"S,{weekdays},20190101,29991231",
        ],
        "routes": ["route_id,agency_id,route_short_name,route_type", "R,T,R,1"],
        "stops": ["stop_id,stop_name,stop_lat,stop_lon"]
        + [f"{stop},{stop},{40 + 0.0135 * at:.4f},116" for at, stop in enumerate(STOPS)],
        "trips": ["route_id,service_id,trip_id,direction_id"] + [f"R,S,{trip},0" for trip in trips],
        "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence"]
        + [
            f"{trip},{format_clock(leaves_s - 60)},{format_clock(leaves_s)},{stop},{at + 1}"
            for trip, start_s in trips.items()
            for at, stop in enumerate(STOPS)
            for leaves_s in (start_s + 180 * at,)
        ],
    }
    if frequencies:
        tables["frequencies"] = [
            "trip_id,start_time,end_time,headway_secs,exact_times",
            frequencies,
        ]
    (folder / "gtfs").mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        (folder / "gtfs" / f"{name}.txt").write_text("\n".join(rows) + "\n")
    for name, from_a in (("forecast", 1200), ("actual", 1320)):
        (folder / f"{name}.csv").write_text(
            "start,end,origin,destination,passengers\n"
            f"07:00,07:20,A,D,{from_a}\n07:00,07:20,B,D,120\n"
        )
    path = folder / "scenario.toml"
    path.write_text(_SCENARIO.format(controller=controller, deadline_s=deadline_s))
    return path


def zipped(folder: Path, prefix: str = "", **more: str) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("*.*")):
            archive.write(path, prefix + path.relative_to(folder).as_posix())
        for name, text in more.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def moment(clock: str) -> datetime:
    """Hours past 24 are on the days after."""
    return MIDNIGHT + timedelta(seconds=parse_clock(clock))


def at(clock: str) -> str:
    return moment(clock).isoformat()


def standing(trip_id: str, stop_id: str, since: str, **more: object) -> dict:
    return {
        "trip_id": trip_id,
        "stop_id": stop_id,
        "status": "stopped_at",
        "since": at(since),
    } | more


def heading(trip_id: str, stop_id: str, since: str, **more: object) -> dict:
    return standing(trip_id, stop_id, since, status="in_transit_to", **more)


def seen(clock: str, *trains: dict, **more: object) -> dict:
    return {"time": at(clock), "trains": list(trains)} | more


def call(plan: dict, trip_id: str, stop_id: str) -> dict:
    (found,) = (c for c in plan["departures"] if (c["trip_id"], c["stop_id"]) == (trip_id, stop_id))
    return found


def trips_in(plan: dict) -> set[str]:
    return {entry["trip_id"] for entry in plan["departures"]}


def warned(plan: dict) -> set[tuple[str, str | None]]:
    return {(warning["code"], warning["trip_id"]) for warning in plan["warnings"]}


# How the line stands when every train is on time.
AT_0710 = seen("07:09:30", standing("R0710", "A", "07:09"), heading("R0705", "C", "07:08"))
AT_0712 = seen("07:11:30", heading("R0710", "B", "07:10"), heading("R0705", "D", "07:11"))
AT_0714 = seen("07:13:30", heading("R0710", "C", "07:13"), standing("R0705", "D", "07:13"))
