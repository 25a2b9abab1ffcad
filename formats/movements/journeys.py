"""Records as journeys on the scenario's lines. What cannot be used is counted, with the reason."""

from collections import Counter
from itertools import pairwise

import numpy as np
import polars as pl

from metrompc.formats.movements.people import COUNTS
from metrompc.formats.movements.times import UNIX_S, origins_s
from metrompc.formats.movements.trip_ids import with_timetabled_ids
from metrompc.formats.notebook import Notebook
from metrompc.formats.station_names import Label, StationFinder
from metrompc.formats.tables.table import ROW, Table
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted, quoted
from metrompc.models.railway.clock import DAY_S
from metrompc.models.railway.network import Line, Network
from metrompc.models.recorded.visits import Visits
from metrompc.models.scenario import Scenario, texts_of

_LONGEST_S = 7200.0
"""No dwell or run takes longer."""
_FASTEST_M_S = 100.0
_NIGHT_S = 3 * 3600
"""A journey that starts before this belongs to the day before, unless the timetable starts too."""
_OUT_OF_SERVICE = "NONREV"
"""How the MBTA's ids of such trips begin."""


def find_visits(records: Table, scenario: Scenario, notebook: Notebook) -> Visits:
    """`records` is as `read_records` gives it."""
    frame, network = records.frame, scenario.network

    def skip(rows: pl.Series | Bools, what: str) -> pl.DataFrame:
        _report(notebook, frame, rows, what)
        return frame.filter(~rows)

    _report(notebook, frame, frame["garbled"], "a time that cannot be read")
    frame = skip(
        frame["trip"].fill_null("").str.starts_with(_OUT_OF_SERVICE), "a trip out of service"
    )
    frame = frame.with_columns(at=_stations(frame, network))
    strange = frame.filter(pl.col("at") == NONE).select(pl.coalesce("stop", "station")).to_series()
    names = quoted(strange.fill_null("").unique(maintain_order=True), 5)
    frame = skip(frame["at"] == NONE, f"an unknown stop ({names})")
    times = pl.col("arrival", "departure", "set_off")
    frame = frame.with_columns(pl.when(times.is_between(*UNIX_S)).then(times))
    frame = frame.with_columns(time=pl.coalesce("arrival", "departure", "set_off"))
    frame = skip(frame["time"].is_null(), "no time")
    frame = skip(frame["trip"].is_null() & frame["vehicle"].is_null(), "no trip or vehicle")
    if frame.is_empty():
        raise _unusable(records, notebook)

    frame = skip(~frame["cells"].is_first_distinct(), "a visit that is there already (a duplicate)")
    frame = _one_row_a_visit(_in_journeys(frame), notebook)
    sections = _sections(network)
    frame = frame.with_columns(line=_lines(frame, network, sections))
    frame = skip(frame["line"] == NONE, "a journey that follows no line of the scenario")
    if frame.is_empty():
        raise _unusable(records, notebook)

    line, station, journey = (
        frame[name].to_numpy().astype(np.int64) for name in ("line", "at", "journey")
    )
    arrival_s, departure_s, set_off_s, dwell_s = (
        frame[name].fill_null(np.nan).to_numpy()
        for name in ("arrival", "departure", "set_off", "dwell")
    )
    lines, goes_on = tuple(sections), np.diff(journey, append=NONE) == 0
    pairs = zip(line.tolist(), station.tolist(), np.roll(station, -1).tolist(), strict=True)
    distance_m = np.array([sections[lines[on]].get((a, b), np.nan) for on, a, b in pairs])
    direct = goes_on & ~np.isnan(distance_m)
    for otherwise_s in (np.where(direct, np.roll(set_off_s, -1), np.nan), arrival_s + dwell_s):
        departure_s = np.where(np.isnan(departure_s), otherwise_s, departure_s)
    if np.isnan(arrival_s).all() or np.isnan(departure_s).all():
        notebook.assumed(
            "The records have one time for each stop. Every dwell is taken to be the timetable's, "
            "and the rest of the time to be running."
        )
        usual_s = _usual_dwells_s(scenario, lines)[line, station]
        arrival_s = np.where(np.isnan(arrival_s), departure_s - usual_s, arrival_s)
        departure_s = np.where(np.isnan(departure_s), arrival_s + usual_s, departure_s)
    timeless = np.roll(goes_on, 1) & np.isnan(arrival_s) | goes_on & np.isnan(departure_s)
    _report(
        notebook, frame, goes_on & ~direct | timeless, "a gap: a time, or the next stop, is missing"
    )

    stood_s, ran_s = departure_s - arrival_s, np.roll(arrival_s, -1) - departure_s
    backwards = (stood_s < 0) | (stood_s > _LONGEST_S)
    too_fast = direct & ((ran_s <= distance_m / _FASTEST_M_S) | (ran_s > _LONGEST_S))
    _report(notebook, frame, backwards | too_fast, "an impossible dwell or run")
    if 2 * (backwards | too_fast).sum() > len(frame):
        raise _unusable(records, notebook)
    # Either end may be the wrong one.
    departure_s = np.where(backwards | too_fast, np.nan, departure_s)
    arrival_s = np.where(backwards | np.roll(too_fast, 1), np.nan, arrival_s)

    day, origin_s = _service_days(frame, network)
    capacity = np.array([scenario.settings.trains.on(route).capacity for route, _ in lines])[line]
    boarded, alighted, load, came_with, percent, came_percent = frame[COUNTS].to_numpy().T
    came_with = np.where(np.isnan(came_with), came_percent * capacity / 100, came_with)
    for otherwise in (percent * capacity / 100, np.where(direct, np.roll(came_with, -1), np.nan)):
        load = np.where(np.isnan(load), otherwise, load)
    visits = Visits(
        lines=lines,
        line=line,
        journey=journey,
        trip_id=frame["trip"].fill_null("").to_numpy(),
        day=day,
        station=station,
        arrival_s=arrival_s - origin_s,
        departure_s=departure_s - origin_s,
        held=frame["held"].to_numpy(),
        vehicle=frame["vehicle"].rank("dense").fill_null(0).to_numpy().astype(np.int64),
        on_holiday=frame["holiday"].to_numpy(),
        people=np.column_stack((boarded, alighted, load)),
    )
    scheduled_s = frame["scheduled"].to_numpy() - origin_s
    return with_timetabled_ids(visits, scheduled_s, scenario.timetable, records.source, notebook)


def _one_row_a_visit(frame: pl.DataFrame, notebook: Notebook) -> pl.DataFrame:
    """A visit lasts from its first arrival to its last departure. Its rows may be its two events,
    or two stops at one platform. Rows with the same times are parts of a train or of its people."""
    again = ((frame["at"].diff() == 0) & (frame["journey"].diff() == 0)).fill_null(False)
    if not again.any():
        return frame
    notebook.read(f"{counted(int(again.sum()), 'record')} joined to the one before, as one visit.")

    def total(part: str) -> pl.Expr:
        counts = pl.col(part).fill_nan(None)
        if "load" in part or "percent" in part:
            ends = pl.col("time").filter(counts.is_not_null())
            counts = counts.filter(pl.col("time") == (ends.min() if "arr" in part else ends.max()))
        whole = counts.mean() if "percent" in part else counts.sum()
        return pl.when(counts.count() > 0).then(whole).otherwise(np.nan).alias(part)

    merged = pl.col("arrival").min(), pl.col("departure").max(), *map(total, COUNTS)
    rest = pl.exclude("arrival", "departure", *COUNTS).first()
    return frame.group_by(visit=(~again).cum_sum(), maintain_order=True).agg(*merged, rest)


def _usual_dwells_s(scenario: Scenario, lines: tuple[Line, ...]) -> Floats:
    """By line and station."""
    timetable = scenario.timetable
    line = np.array([lines.index(trip.line) for trip in timetable.network.trips])[timetable.trip]
    total_s, count = np.zeros((2, len(lines), len(timetable.network.stations)))
    np.add.at(total_s, (line, timetable.station), timetable.departure_s - timetable.arrival_s)
    np.add.at(count, (line, timetable.station), 1)
    return np.round(total_s / np.maximum(count, 1))


def _report(notebook: Notebook, frame: pl.DataFrame, rows: pl.Series | Bools, what: str) -> None:
    if len(found := frame[ROW].filter(pl.Series(rows))):
        where = f"; the first is row {found.min()!s}" if found.count() else ""
        notebook.skipped(f"{counted(len(found), 'record')} with {what}{where}.")


def _unusable(records: Table, notebook: Notebook) -> InputError:
    causes = " ".join(texts_of(notebook.notes, "skipped"))
    return InputError(
        f"{records.source}: too few records can be used; check that they are of this scenario's "
        f"network, and what each column holds. There are {causes}"
    )


def _stations(frame: pl.DataFrame, network: Network) -> pl.Series:
    """By the stop's id or name, or else the station's."""
    labels = [Label(stop, "id", station) for stop, station in network.station_of_stop.items()]
    finder, found = StationFinder(network, labels, {}, ""), []
    for column in ("stop", "station"):
        meant = finder.find(frame[column].drop_nulls().unique().to_list())
        single = {text: ids[0] for text, ids in meant.items() if ids and len(ids) == 1}
        found.append(frame[column].replace_strict(single, default=None, return_dtype=pl.Int64))
    return found[0].fill_null(found[1]).fill_null(NONE)


def _in_journeys(frame: pl.DataFrame) -> pl.DataFrame:
    """A journey is one vehicle's visits under one trip id, up to a long pause. Where the records
    have no trips, it ends where the train turns."""
    frame, named = frame.sort("trip", "time", ROW), pl.col("vehicle").forward_fill().backward_fill()
    same_trip = (pl.col("time").diff().fill_null(0) > _LONGEST_S).cum_sum()
    frame = frame.with_columns(run=same_trip).with_columns(
        vehicle=pl.when(pl.col("trip").is_not_null())
        .then(named.over("trip", "run"))
        .otherwise("vehicle")
    )
    other = pl.any_horizontal(
        pl.col("trip", "vehicle").ne_missing(pl.col("trip", "vehicle").shift())
    )
    anew = other | (pl.col("time").diff() > _LONGEST_S).fill_null(True)
    frame = frame.sort("trip", "vehicle", "time", ROW).with_columns(journey=anew.cum_sum())
    if frame["trip"].count():
        numbered = frame["sequence"].is_not_nan().all()
        return frame.sort("journey", "sequence", maintain_order=True) if numbered else frame
    at, rows = frame["at"].to_numpy(), np.arange(frame.height)
    # The stop at which a train turns ends one journey and begins the next.
    moved = np.flatnonzero(np.diff(at, prepend=NONE))
    turns = moved[2:][at[moved[2:]] == at[moved[:-2]]] - 1
    once = turns[np.isin(turns, moved)]
    rows = np.sort(np.append(rows, once))
    begins = np.isin(rows, turns) & (np.diff(rows, append=NONE) != 0)
    return frame[rows].with_columns(journey=pl.col("journey") + pl.Series(np.cumsum(begins)))


def _sections(network: Network) -> dict[tuple[str, int], dict[tuple[int | None, ...], float]]:
    """By line, the length of each."""
    found: dict[tuple[str, int], dict[tuple[int | None, ...], float]] = {}
    for trip in {(trip.line, trip.stop_ids): trip for trip in network.trips}.values():
        pairs = pairwise(map(network.station_of, trip.stop_ids))
        found.setdefault(trip.line, {}).update(zip(pairs, trip.distances_m, strict=True))
    return found


def _lines(frame: pl.DataFrame, network: Network, sections: dict) -> pl.Series:
    """The line that has most of a journey's sections; of several, the one that its record names.
    A direction is not read, since agencies number them in their own ways."""
    names = {route.name: route.id for route in network.routes}
    names |= {route.id: route.id for route in network.routes}
    lines, using = list(sections), dict[tuple, list[int]]()
    for number, pairs in enumerate(sections.values()):
        for pair in pairs:
            using.setdefault(pair, []).append(number)
    found = {}
    journeys = frame.group_by("journey").agg(pl.col("trip", "route").first(), "at")
    for journey, trip_id, route, stations in journeys.iter_rows():
        trip = network.trip_index.get(trip_id)
        route_id = names.get(route) if trip is None else network.trips[trip].route_id
        votes = Counter(line for pair in pairwise(stations) for line in using.get(pair, ()))
        merits = [(lines[line][0] == route_id, count, -line) for line, count in votes.items()]
        found[journey] = -max(merits)[2] if merits else NONE
    return frame["journey"].replace_strict(found, return_dtype=pl.Int64)


def _service_days(frame: pl.DataFrame, network: Network) -> tuple[Ints, Floats]:
    """By visit: the ordinal of its journey's service date, and that date's origin. A stated date
    counts unless it is only the calendar's, for a journey that starts in the night."""
    first = frame.select(pl.col("time", "day").first().over("journey"))
    starts_s = [trip.arrivals_s[0] for trip in network.trips if network.run_of(trip.id) != trip.id]
    night_s, own = min(_NIGHT_S, min(starts_s, default=_NIGHT_S) - 1800), network.day
    days = (first["time"].to_numpy() - own.origin_s - night_s) // DAY_S + own.date.toordinal()
    stated = first["day"].fill_null(0).to_numpy()
    days = np.where(stated == days - 1, stated, days).astype(np.int64)
    return days, origins_s(days, own.timezone)
