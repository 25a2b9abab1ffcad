"""The steps from a feed's tables to a network."""

from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from metrompc.formats.files import Folder
from metrompc.formats.gtfs import service
from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.calendar import Calendar
from metrompc.formats.gtfs.fields import note_unknown, require_known, unique_by
from metrompc.formats.gtfs.inference.blocks import with_blocks
from metrompc.formats.gtfs.inference.directions import with_directions
from metrompc.formats.gtfs.inference.dwells import with_dwells
from metrompc.formats.gtfs.inference.through import with_through_running
from metrompc.formats.gtfs.inference.walks import read_walks_s
from metrompc.formats.gtfs.routes import choose_routes
from metrompc.formats.gtfs.stop_times import read_trips
from metrompc.formats.gtfs.stops import Stops
from metrompc.formats.gtfs.transfers import forbidden_changes, linked_trips, read_transfers
from metrompc.formats.notebook import Notebook
from metrompc.formats.scenario.sections import ScenarioFile
from metrompc.formats.station_names import Label
from metrompc.formats.tables.spellings import parse_zone
from metrompc.formats.tables.table import Table
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted, listed
from metrompc.models.railway.clock import ServiceDay, format_clock
from metrompc.models.railway.network import Network, Trip

MAX_STATIONS = 1_500
_CLEARING_S = 7200
"""How long after the period's end its passengers may still need trains."""


def read_network(
    path: Path, folder: Folder, file: ScenarioFile, day: date | None, notebook: Notebook
) -> tuple[Network, list[Label]]:
    """The network on a day, or on a typical weekday, and what the feed calls its stations."""
    section = file.timetable
    archive = Archive(path, folder, section.encoding, notebook)
    chosen = choose_routes(archive, section.routes, notebook)
    trip_table = _read_trip_table(archive, [route.id for route in chosen])
    calendar = Calendar(archive, Counter(trip_table.frame["service_id"]))
    note_unknown(trip_table, "service_id", calendar.known_services, "either calendar", notebook)
    if day is None:
        day = calendar.typical_weekday()
        notebook.assumed(f"No date was given: {day:%A} {day} is a typical day of the feed.")
    calendar.require(day)
    today = ServiceDay(day, _read_zone(archive))

    stops = Stops(archive)
    until_s = file.period.end + _CLEARING_S
    trips, passed = _trips_of_day(archive, trip_table, stops, calendar, today, until_s, notebook)
    trips = with_dwells(trips, section.assumed_dwell_s, notebook)
    transfers = read_transfers(archive)
    links = linked_trips(transfers, trips)

    def layover_s(route_id: str) -> float:
        return file.timetable.layover_s.get(route_id, file.limits.min_turnaround_s)

    trips = with_blocks(trips, links, stops.station_of, layover_s, notebook)
    trips = with_through_running(trips, links, stops.station_of, notebook)
    served = {stop: stops.station_of[stop] for trip in trips for stop in trip.stop_ids}
    stations, in_use = stops.stations({*served, *passed}), set(served.values())
    if closed := [s.name for s in stations if s.id not in in_use]:
        notebook.read(
            f"Trains only run through {counted(len(closed), 'station')}: {listed(closed)}."
        )
    if len(stations) > MAX_STATIONS:
        raise InputError(
            f"{path}: {len(stations):,} stations are over the limit of {MAX_STATIONS:,}; "
            "choose fewer routes with timetable.routes"
        )
    running = {trip.route_id for trip in trips}
    if idle := [route.id for route in chosen if route.id not in running]:
        notebook.skipped(f"{counted(len(idle), 'route')} with no trip that day: {listed(idle)}.")
    notebook.read(
        f"{path.name} on {day:%A} {day} ({today.timezone}): {counted(len(running), 'route')}, "
        f"{counted(len(stations), 'station')} and {counted(len(trips), 'trip')}, from "
        f"{format_clock(min(trip.departures_s[0] for trip in trips))} to "
        f"{format_clock(max(trip.arrivals_s[-1] for trip in trips))}."
    )
    walks_s = read_walks_s(
        transfers,
        stations,
        stops.station_of,
        trips,
        file.transfers,
        section.walk_radius_m,
        notebook,
    )
    network = Network(
        day=today,
        stations=stations,
        station_of_stop={stop: at for stop, at in stops.station_of.items() if at in in_use},
        routes=tuple(route for route in chosen if route.id in running),
        trips=tuple(trips),
        walks_s=walks_s,
        no_change=forbidden_changes(transfers, stops.station_of, trips, notebook),
    )
    return network, stops.labels()


def _read_trip_table(archive: Archive, route_ids: list[str]) -> Table:
    table = archive.table(
        "trips", ("route_id", "service_id", "trip_id"), ("direction_id", "block_id", "shape_id")
    )
    known = archive.table("routes", ["route_id"]).frame["route_id"].to_list()
    require_known(table, "route_id", known, "routes.txt")
    table = unique_by(table.where(pl.col("route_id").is_in(route_ids)), "trip_id")
    table.require("service_id")
    if table.frame.is_empty():
        raise InputError(
            f"{table.source}: no trip belongs to the rail routes {listed(route_ids)}; "
            "add their trips or choose other routes"
        )
    return table


def _read_zone(archive: Archive) -> str:
    table = archive.table("agency", ["agency_timezone"])
    zones = table.parsed("agency_timezone", parse_zone, pl.String).drop_nulls()
    if zones.is_empty():
        raise table.error(2, 'agency_timezone is empty; name a zone like "Europe/Madrid"')
    return zones[0]


def _trips_of_day(
    archive: Archive,
    table: Table,
    stops: Stops,
    calendar: Calendar,
    today: ServiceDay,
    until_s: float,
    notebook: Notebook,
) -> tuple[list[Trip], list[str]]:
    """The day's trips, the late ones of the day before, and the next day's up to `until_s`.
    Also the stops that the day's trips run through."""
    offsets_s = {}
    for days in (-1, 1):
        other = ServiceDay(today.date + timedelta(days), today.timezone)
        # The days around a change of the clocks start 23 or 25 hours apart.
        if (offset_s := round(today.seconds(other.moment(0)))) < until_s:
            offsets_s[other.date] = offset_s
    services = {day: calendar.services(day) for day in (today.date, *offsets_s)}
    table = table.where(pl.col("service_id").is_in(list(frozenset().union(*services.values()))))
    service_of = dict(table.frame.select("trip_id", "service_id").iter_rows())
    published, passes = read_trips(archive, table, stops, notebook)
    published = with_directions(published, stops.station_of, notebook)
    frequencies = service.read_frequencies(archive, published, notebook)

    def trips_on(day: date) -> list[Trip]:
        running = (trip for trip in published if service_of[trip.id] in services[day])
        return service.written_out(running, frequencies)

    trips = trips_on(today.date)
    if not trips:
        raise InputError(
            f"{archive.source}: stop_times.txt has no trip of {today.date} with two stops; "
            "check that its trip_id matches trips.txt"
        )
    if passed := [stop for trip, stop in passes if service_of[trip] in services[today.date]]:
        notebook.skipped(f"{counted(len(passed), 'stop call')} where nobody may board or alight.")
    if frequencies:
        notebook.read("Trips in frequencies.txt run at exactly their headway from start_time.")
    for day, offset_s in offsets_s.items():
        if extra := service.borrowed(trips_on(day), day, offset_s, until_s):
            notebook.read(f"The day takes in {counted(len(extra), 'trip')} of {day}.")
            trips += extra
    service.refuse_too_many_calls(sum(len(trip.stop_ids) for trip in trips), archive.source)
    return service.distinct(trips, notebook), passed
