"""A line with no feed: its timetable is built from headways."""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import accumulate
from math import ceil

import numpy as np

from metrompc.formats.notebook import Notebook
from metrompc.formats.scenario.sections import LineSection
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted
from metrompc.models.railway.clock import ServiceDay, format_clock
from metrompc.models.railway.energy import fastest_run_s, run_below_speed_s
from metrompc.models.railway.network import Network, Route, Station, Trip
from metrompc.models.settings import Settings, Train

_DEFAULT_DAY = date(2026, 1, 7)
_MARGIN = 1.07
"""A scheduled run, against one at full speed."""


def build_line(
    line: LineSection, settings: Settings, day: date | None, source: str, notebook: Notebook
) -> Network:
    runs_s = [round(run_s) for run_s in line.run_s or _runs_s(line, settings.trains.on(line.route))]
    dwell_s, turnaround_s = round(line.dwell_s), ceil(settings.limits.min_turnaround_s)
    leg_s = sum(runs_s) + dwell_s * len(line.stations) + turnaround_s

    trips: list[Trip] = []
    waiting: deque[tuple[int, str]] = deque()
    fleet = 0
    for number, start_s in enumerate(_departures_s(line), 1):
        if waiting and waiting[0][0] <= start_s:
            train = waiting.popleft()[1]
        else:
            fleet += 1
            train = f"{line.route}-train{fleet}"
        if line.fleet is not None and fleet > line.fleet:
            raise InputError(
                f"{source}: line.fleet: all {counted(line.fleet, 'train')} are out at "
                f"{format_clock(start_s)}, since a round trip takes {2 * leg_s} s; add trains, or "
                f"keep line.headways_s at {ceil(2 * leg_s / line.fleet)} or more"
            )
        waiting.append((start_s + 2 * leg_s, train))
        trips += [
            _trip(line, runs_s, direction, number, start_s + direction * leg_s, train)
            for direction in (0, 1)
        ]

    notebook.read(
        f"A line of {len(line.stations)} stations and {sum(line.distances_m) / 1000:.1f} km: "
        f"{counted(len(trips), 'trip')} by {counted(fleet, 'train')}, {2 * leg_s} s a round trip."
    )
    if line.run_s is None:
        notebook.assumed(
            f"Runs take {_MARGIN - 1:.0%} longer than at {line.speed_kmh:g} km/h (line.run_s)."
        )
    if day is None:
        notebook.assumed(f"No date was given: the line runs on {_DEFAULT_DAY:%A} {_DEFAULT_DAY}.")
    return Network(
        day=ServiceDay(day or _DEFAULT_DAY, line.timezone),
        stations=tuple(Station(name, name) for name in line.stations),
        station_of_stop={name: name for name in line.stations},
        routes=(Route(line.route, line.route),),
        trips=tuple(trips),
        walks_s={},
    )


def _runs_s(line: LineSection, trains: Train) -> list[float]:
    distance_m, speed_m_s = np.array(line.distances_m), line.speed_kmh / 3.6
    flat_out_s = np.maximum(
        fastest_run_s(trains, distance_m), run_below_speed_s(trains, distance_m, speed_m_s)
    )
    return (_MARGIN * flat_out_s).tolist()


def _departures_s(line: LineSection) -> Iterator[int]:
    """From the first station. The headway in force at one departure gives the next."""
    time_s = min(line.headways_s)
    while time_s <= line.last_departure:
        yield time_s
        time_s += line.headways_s[max(since for since in line.headways_s if since <= time_s)]


def _trip(
    line: LineSection, runs_s: Sequence[int], direction: int, number: int, start_s: int, train: str
) -> Trip:
    way, dwell_s = -1 if direction else 1, round(line.dwell_s)
    departures_s = tuple(accumulate((run_s + dwell_s for run_s in runs_s[::way]), initial=start_s))
    return Trip(
        id=f"{line.route}-{'UD'[direction]}{number}",
        route_id=line.route,
        direction_id=direction,
        stop_ids=line.stations[::way],
        stop_sequences=tuple(range(1, len(line.stations) + 1)),
        arrivals_s=tuple(max(time_s - dwell_s, 0) for time_s in departures_s),
        departures_s=departures_s,
        distances_m=line.distances_m[::way],
        block_id=train,
    )
