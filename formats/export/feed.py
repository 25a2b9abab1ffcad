"""The trips of a run or a plan as a GTFS feed for their one service day."""

import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from pathlib import Path

from metrompc.formats.export.source import Source
from metrompc.formats.tables.csv_out import csv_text
from metrompc.models.errors import InputError
from metrompc.models.railway.clock import format_clock
from metrompc.models.railway.network import Network, Trip
from metrompc.models.scenario import Scenario

_AGENCY = _SERVICE = "metrompc"
_METRO = 1
_NO_URL = "https://example.org"
_METRES_PER_DEGREE = 111_195
_MADE_UP_DEGREES = 10.0
"""Where stations with no coordinates start. Validators refuse points near 0°, 0°."""

_Rows = Iterable[Sequence[object]]


def write_feed(path: Path, scenario: Scenario, trips: Sequence[Trip], source: Source) -> None:
    tables = _tables(scenario, trips, source).items()
    write_zip(
        path, {f"{name}.txt": csv_text(h.split(), rows).encode() for name, (h, rows) in tables}
    )


def write_zip(path: Path, files: Mapping[str, bytes]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in files.items():
                # An entry with no date makes the same times give the same bytes.
                entry = zipfile.ZipInfo(name)
                entry.external_attr = 0o644 << 16
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another --out") from error


def _tables(
    scenario: Scenario, trips: Sequence[Trip], source: Source
) -> dict[str, tuple[str, _Rows]]:
    network, day = scenario.network, f"{scenario.day.date:%Y%m%d}"
    url = source.agency_url or ""
    url = url if re.fullmatch(r"https?://\S+\.\S+", url) else _NO_URL
    version = "simulated times" + (" for synthetic demand" if scenario.forecast.synthetic else "")
    running = {trip.route_id for trip in trips}
    workable = _workable_blocks(trips)

    def block_of(trip: Trip) -> str | None:
        return trip.block_id if trip.block_id in workable else None

    return {
        "agency": (
            "agency_id agency_name agency_url agency_timezone",
            [(_AGENCY, _one_line(source.agency_name or scenario.name), url, network.day.timezone)],
        ),
        "feed_info": (
            "feed_publisher_name feed_publisher_url feed_lang feed_start_date feed_end_date "
            "feed_version",
            [("metrompc", url, "mul", day, day, version)],
        ),
        "calendar_dates": ("service_id date exception_type", [(_SERVICE, day, 1)]),
        "routes": (
            "route_id agency_id route_short_name route_type route_color",
            [
                (r.id, _AGENCY, _one_line(r.name), source.route_types.get(r.id, _METRO), r.color)
                for r in network.routes
                if r.id in running
            ],
        ),
        "stops": (
            "stop_id stop_name stop_lat stop_lon location_type parent_station",
            _stops(network, trips),
        ),
        "trips": (
            "route_id service_id trip_id direction_id block_id",
            [(t.route_id, _SERVICE, t.id, t.direction_id, block_of(t)) for t in trips],
        ),
        "stop_times": (
            "trip_id arrival_time departure_time stop_id stop_sequence shape_dist_traveled",
            (row for trip in trips for row in _stop_times(trip)),
        ),
    }


def _stop_times(trip: Trip) -> Iterator[Sequence[object]]:
    for at, along_m in enumerate(accumulate(trip.distances_m, initial=0.0)):
        times = format_clock(trip.arrivals_s[at]), format_clock(trip.departures_s[at])
        yield trip.id, *times, trip.stop_ids[at], trip.stop_sequences[at], round(along_m, 1)


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _workable_blocks(trips: Sequence[Trip]) -> set[str | None]:
    """GTFS forbids a block whose trips overlap, though feeds have them."""
    free_from_s: dict[str | None, int] = {}
    overlapping = set()
    for trip in sorted(trips, key=lambda trip: trip.arrivals_s[0]):
        if trip.arrivals_s[0] < free_from_s.get(trip.block_id, 0):
            overlapping.add(trip.block_id)
        free_from_s[trip.block_id] = trip.departures_s[-1]
    return set(free_from_s) - overlapping


def _stops(network: Network, trips: Sequence[Trip]) -> Iterator[Sequence[object]]:
    stops_of: dict[str, list[str]] = {}
    for stop in dict.fromkeys(stop for trip in trips for stop in trip.stop_ids):
        stops_of.setdefault(network.station_of_stop[stop], []).append(stop)
    longest = max(network.trips, key=lambda trip: len(trip.stop_ids))
    stations = (network.station_of_stop[stop] for stop in longest.stop_ids)
    along_m = dict(zip(stations, accumulate(longest.distances_m, initial=0.0), strict=True))
    for station in network.stations:
        stops = stops_of.get(station.id, [])
        lat, lon = station.lat, station.lon
        if lat is None or lon is None:
            north = along_m.get(station.id, 0) / _METRES_PER_DEGREE
            lat, lon = round(_MADE_UP_DEGREES + north, 6), _MADE_UP_DEGREES
        name = _one_line(station.name)
        # A stop that trains call at cannot also be a parent.
        parent = "" if station.id in stops else station.id
        if stops and parent:
            yield parent, name, lat, lon, 1, ""
        for stop in stops:
            yield stop, name, lat, lon, 0, parent
