"""Small metros for the diagram, the report and the console."""

import json
from datetime import date
from pathlib import Path

from metrompc.models.railway.clock import ServiceDay
from metrompc.models.railway.network import Network, Route, Station, Trip
from metrompc.models.railway.timetable import Timetable, build_timetable
from metrompc.models.settings import Limits, Trains

MARKUP = "<img src=x onerror=alert(1)><b>A&amp;B</b></script>"
CHINESE = "丰台东大街"
STATIONS = ("North", MARKUP, CHINESE, "South")


def write_line(folder: Path, step_s: int = 60) -> Path:
    """Four stations, a train each way every 300 s, and synthetic demand from 07:00 to 07:20."""
    path = folder / "scenario.toml"
    path.write_text(
        f"""
        name = "<i>Test</i> line"
        timetable.date = 2026-03-04
        period = {{ start = "07:00", end = "07:20" }}
        trains.capacity = 1000
        control = {{ controller = "timetable", step_s = {step_s}, horizon_s = 1200 }}

        [line]
        stations = {json.dumps(STATIONS)}
        distances_m = [1000, 2000, 1000]
        headways_s = {{ "06:30" = 300 }}
        last_departure = "09:00"
        timezone = "Asia/Shanghai"
        """,
        encoding="utf-8",
    )
    return path


def write_turning_line(folder: Path) -> Path:
    """Five stations, with turnbacks at the middle one. Nearly everyone rides south of it, and the
    line north of it is blocked from 07:02 for 25 minutes."""
    rows = ("A,C,2400", "C,A,2400", "B,A,600", "A,E,60", "E,A,60")
    demand = "".join(f"07:00,07:40,{row}\n" for row in rows)
    (folder / "demand.csv").write_text("start,end,origin,destination,passengers\n" + demand)
    path = folder / "scenario.toml"
    path.write_text(
        """
        timetable.date = 2026-03-04
        period = { start = "07:00", end = "07:40" }
        demand.forecast = "demand.csv"
        control.deadline_s = 60
        turnbacks.stations."1" = ["C"]

        [line]
        stations = ["A", "B", "C", "D", "E"]
        distances_m = [1500, 1500, 1500, 1500]
        headways_s = { "06:00" = 300 }
        last_departure = "11:00"

        [[blockages]]
        route = "1"
        between = ["C", "D"]
        at = "07:02"
        duration_s = 1500
        announced_s = 1500
        """
    )
    return path


def timetable_of(*patterns: str, lengths_m: dict[str, float] | None = None) -> Timetable:
    """A trip for each pattern of one-letter stations, 1,000 s apart, from time 0.

    A train stands for 20 s and runs for 80 s. Stations are 1,000 m apart unless `lengths_m` says.
    """
    letters = sorted(set("".join(patterns)))
    trips = [
        Trip(
            id=f"{stops}{number}",
            route_id="R",
            direction_id=0,
            stop_ids=tuple(stops),
            stop_sequences=tuple(range(len(stops))),
            arrivals_s=tuple(1000 * number + 100 * at for at in range(len(stops))),
            departures_s=tuple(1000 * number + 100 * at + 20 for at in range(len(stops))),
            distances_m=tuple(
                (lengths_m or {}).get(stops[at : at + 2], 1000) for at in range(len(stops) - 1)
            ),
        )
        for number, stops in enumerate(patterns)
    ]
    network = Network(
        day=ServiceDay(date(2026, 3, 4), "UTC"),
        stations=tuple(Station(letter, letter) for letter in letters),
        station_of_stop={letter: letter for letter in letters},
        routes=(Route("R", "Red"),),
        trips=tuple(trips),
        walks_s={},
    )
    return build_timetable(network, Limits(), Trains())
