"""A first scenario for a feed: its period and limits are inferred, and marked as assumptions."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np

from metrompc.formats.files import Folder
from metrompc.formats.gtfs.feed import read_network
from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.binning import Spans
from metrompc.formats.ridership.counts import read_counts
from metrompc.formats.ridership.cures import UnclearError
from metrompc.formats.ridership.layout import count_columns
from metrompc.formats.ridership.places import UNKNOWN, find_places
from metrompc.formats.scenario.sections import FORMAT, ScenarioFile
from metrompc.formats.scenario.toml_file import toml
from metrompc.formats.station_names import StationFinder
from metrompc.models.arrays import NONE, Floats
from metrompc.models.errors import InputError
from metrompc.models.railway.clock import format_clock
from metrompc.models.railway.timetable import Timetable, build_timetable
from metrompc.models.settings import USUAL_MAX_LATE_S

_HOUR_S = 3600
_STOPS_RIDDEN = 10
"""By a usual passenger. It tells a day's counts from an hour's by what the trains can carry."""
_MORNING_S = (6 * _HOUR_S, 9 * _HOUR_S + 1800)
"""When the morning's peak hour may start."""


@dataclass(frozen=True)
class StarterRequest:
    feed: Path
    folder: Path
    day: date | None = None
    routes: Sequence[str] = ()
    start_s: int | None = None
    end_s: int | None = None
    demand: Path | None = None
    counted_at: Literal["entry", "exit"] = "entry"


@dataclass(frozen=True)
class _Ridership:
    spans: Spans | None = None
    """Absent where the counts have no times."""
    has_unknown_stations: bool = False
    people_per_day: float = 0


def starter_text(request: StarterRequest) -> str:
    """The text of a scenario file that is to be saved in `request.folder`."""
    feed = request.feed
    if not feed.exists():
        raise InputError(
            f"{feed}: no such file or folder; give a GTFS feed that is on this machine"
        )
    file = ScenarioFile.model_validate({"timetable": {"gtfs": str(feed), "routes": request.routes}})
    network, labels = read_network(feed, Folder(Path()), file, request.day, Notebook())
    timetable = build_timetable(network, file.limits, file.trains)
    ridership = _Ridership()
    if request.demand is not None:
        ridership = _survey(request.demand, file, StationFinder(network, labels, {}, ""))
    start_s, end_s = _period_s(request, timetable, ridership.spans)

    calls = ((timetable.departure_s >= start_s) & (timetable.departure_s < end_s)).sum()
    most_riders = file.trains.capacity * calls / _STOPS_RIDDEN

    day = network.day.date
    typical = ", chosen as a typical day of the feed" if request.day is None else ""
    routes = request.routes or [route.id for route in network.routes[:2]]
    lines = [
        "# Lines marked ASSUMED are cautious guesses: replace them with the operator's figures.",
        "# `metrompc check` on this file shows what is read. Paths are relative to it.",
        f"format = {FORMAT}",
        f"name = {toml(f'{feed.resolve().stem}, {day:%A} {day}')}",
        "",
        "[timetable]",
        f"gtfs = {toml(_relative(feed, request.folder))}",
        f"date = {day}  # {day:%A}{typical}",
        f"{'' if request.routes else '# '}routes = {toml(list(routes))}",
        "",
        "[period]  # when passengers enter",
        f'start = "{_clock(start_s)}"',
        f'end = "{_clock(end_s)}"',
        "",
        "[demand]",
        *_demand_lines(request, ridership, file, most_riders),
        "",
        "[trains]",
        f"capacity = {file.trains.capacity:g}  # ASSUMED: people in a full train",
        "",
        "[limits]  # where the timetable is tighter, its own value is the limit",
        *_limit_lines(timetable, file),
        "",
        "[turnbacks]  # where trains can turn short of a blockage, besides the ends of a route",
        f"turn_s = {file.turnbacks.turn_s:g}  # ASSUMED: from one platform to the opposite one",
        "",
        "[turnbacks.stations]",
        *_turnback_lines(timetable),
    ]
    return "\n".join(lines) + "\n"


def _survey(path: Path, file: ScenarioFile, finder: StationFinder) -> _Ridership:
    try:
        table = read_counts(path, file.demand, "all", finder, Notebook())
        places = find_places(table, finder, True, Notebook())
    except UnclearError as error:
        if error.readings:
            return _Ridership()  # The cure is a key of the scenario, so the user needs the file.
        raise
    unknown = places.rows_with(UNKNOWN)
    column = count_columns(table)[0]
    spans = None if table.frame["start_s"].has_nulls() else Spans.of(table, column)
    per_day = float(table.frame[column].sum()) / table.frame["date"].n_unique()
    # When most rows are unknown, the file is for another feed or names its stations another way.
    return _Ridership(spans, bool(0 < unknown.mean() < 0.5), per_day)


def _period_s(
    request: StarterRequest, timetable: Timetable, spans: Spans | None
) -> tuple[int, int]:
    """What was asked for; else all of a short ridership file; else the morning's peak hour."""
    if request.start_s is not None:
        return request.start_s, request.end_s or request.start_s + _HOUR_S
    if request.end_s is not None:
        return max(request.end_s - _HOUR_S, 0), request.end_s
    if spans is not None and spans.end_s.max() - spans.start_s.min() <= 3 * _HOUR_S:
        return max(int(spans.start_s.min()), 0), int(spans.end_s.max())

    departure_s = np.sort(timetable.departure_s[~timetable.is_last])
    starts_s = np.arange(0, departure_s[-1] + 1, 1800).astype(int)
    busy = np.searchsorted(departure_s, starts_s + _HOUR_S) - np.searchsorted(departure_s, starts_s)
    if spans is not None:
        people = (busy > 0) * [spans.people @ spans.share(s, s + _HOUR_S) for s in starts_s]
        busy = people if people.any() else busy
    morning = busy * (starts_s >= _MORNING_S[0]) * (starts_s <= _MORNING_S[1])
    start_s = int(starts_s[(morning if 2 * morning.max() > busy.max() else busy).argmax()])
    return start_s, start_s + _HOUR_S


def _demand_lines(
    request: StarterRequest, ridership: _Ridership, file: ScenarioFile, most_riders: float
) -> list[str]:
    if request.demand is None:
        return [
            '# forecast = "ridership.csv"  # without real counts, the demand is synthetic',
            f"synthetic_load = {file.demand.synthetic_load}  # ASSUMED: of the busiest trains",
        ]
    remark = 'ASSUMED: "exit" if the times are when people left' * (request.counted_at == "entry")
    lines = [
        f"forecast = {toml(_relative(request.demand, request.folder))}",
        f'counted_at = "{request.counted_at}"' + (remark and f"  # {remark}"),
    ]
    if ridership.spans is None and ridership.people_per_day:
        covers = "day" if ridership.people_per_day > most_riders else "period"
        lines.append(f'covers = "{covers}"  # ASSUMED: the counts have no times; "period" or "day"')
    if ridership.has_unknown_stations:
        lines.append('unknown_stations = "skip"  # ASSUMED: `metrompc check` names and counts them')
        lines.append('# aliases = { "Name in the file" = "stop_id" }')
    return lines


def _limit_lines(timetable: Timetable, file: ScenarioFile) -> list[str]:
    arrival_s, departure_s, order = timetable.arrival_s, timetable.departure_s, timetable.succession
    dwells_s = (departure_s - arrival_s)[~timetable.is_first & ~timetable.is_last]
    gaps_s = (arrival_s - departure_s[order.ahead])[order.ahead != NONE]
    turns_s = (arrival_s - departure_s[order.turns_from])[order.turns_from != NONE]
    limits = file.limits
    return [
        f"min_dwell_s = {_within(dwells_s, 5, 10, 20)}  # ASSUMED from the timetable's short stops",
        f"max_dwell_s = {_within(dwells_s, 99, 120, 300)}  # ASSUMED from its long stops",
        f"min_headway_s = {_within(gaps_s, 2, 60, 120)}  # ASSUMED from its closest trains: "
        "departure to next arrival",
        f"min_turnaround_s = {_within(turns_s, 10, 60, 120)}  # ASSUMED from its short layovers",
        f"run_time_factor = {list(limits.run_time_factor)}  # ASSUMED: against each scheduled run",
        f"max_early_s = {limits.max_early_s:g}  # ASSUMED: how far ahead of time a train may leave",
        f"max_late_s = {USUAL_MAX_LATE_S}  # ASSUMED: how late control may choose to run",
    ]


def _turnback_lines(timetable: Timetable) -> list[str]:
    """A station where some of a route's trips begin or end, and others run through both ways."""
    network, lines = timetable.network, []
    terminal = timetable.is_first | timetable.is_last
    for route_id, by_direction in network.lines.items():
        ways = [np.isin(timetable.trip, trips) for trips in by_direction.values()]
        stations = set(timetable.station[np.any(ways, axis=0) & terminal].tolist())
        stations = stations.intersection(
            *(timetable.station[way & ~terminal].tolist() for way in ways)
        )
        if stations and len(ways) > 1:
            ids = toml([network.stations[station].id for station in sorted(stations)])
            lines.append(f"{toml(route_id)} = {ids}  # ASSUMED: some trips begin or end there")
    route_id = toml(next(iter(network.lines)))
    return lines or [f'# {route_id} = ["station_id"]  # the feed shows none']


def _within(times_s: Floats, percentile: float, least_s: int, most_s: int) -> int:
    if len(times_s) == 0:
        return most_s
    return int(np.clip(np.percentile(times_s, percentile, method="lower"), least_s, most_s))


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()


def _clock(seconds: int) -> str:
    return format_clock(seconds).removesuffix(":00")
