"""A metro's published service on one day, as the readers deliver it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.railway.clock import DAY_S, ServiceDay
from metrompc.models.railway.events import by_event

Line = tuple[str, int]
"""A route's id and a direction."""
Calling = tuple[str, str]
"""A stop's id, and that of a route which calls there."""


@dataclass(frozen=True)
class Station:
    """A GTFS parent station, or a stop that has none."""

    id: str
    name: str
    lat: float | None = None
    lon: float | None = None


@dataclass(frozen=True)
class Route:
    id: str
    name: str
    color: str | None = None


@dataclass(frozen=True)
class Frequency:
    """Which train of a trip in frequencies.txt this is."""

    trip_id: str
    start_s: int
    """On the clock of its own service day."""
    exact: bool
    """If not, only the headway is promised, and a train may start at any second."""


@dataclass(frozen=True)
class Trip:
    """One train's journey. Times are whole seconds of the service day and never decrease."""

    id: str
    route_id: str
    direction_id: int
    stop_ids: tuple[str, ...]
    stop_sequences: tuple[int, ...]
    arrivals_s: tuple[int, ...]
    departures_s: tuple[int, ...]
    distances_m: tuple[float, ...]
    """From each stop to the next, so one fewer than the stops."""
    block_id: str | None = None
    """Trips of one block are worked by one train, in time order."""
    run: str | None = None
    """On a working day, for a trip whose id does not say which it is. See `Network.runs`."""
    vehicle_id: str | None = None
    frequency: Frequency | None = None
    lead_s: int = 0
    """From the start that the feed gives it to its first departure here. The stops between are
    closed to passengers, or have been cut off."""
    no_pickup: frozenset[int] = frozenset()
    no_drop_off: frozenset[int] = frozenset()
    """Both by `stop_sequence`."""
    closed: tuple[tuple[str, int], ...] = ()
    """The id and `stop_sequence` of each stop that it has in the feed, but only runs through."""
    runs_on: bool = False
    """Riders may stay aboard into the next trip of its block."""

    @property
    def line(self) -> Line:
        return self.route_id, self.direction_id

    @property
    def pattern(self) -> Hashable:
        """Alike for trips that offer riders the same."""
        closed = (
            tuple(number in numbers for number in self.stop_sequences) if numbers else ()
            for numbers in (self.no_pickup, self.no_drop_off)
        )
        return self.stop_ids, *closed

    @property
    def start_s(self) -> int:
        return self.departures_s[0] - self.lead_s

    @property
    def times_s(self) -> Floats:
        """By event, counted from its first."""
        return by_event(self.arrivals_s, self.departures_s).astype(float)

    def shifted(self, by_s: int) -> "Trip":
        return replace(
            self,
            arrivals_s=tuple(time_s + by_s for time_s in self.arrivals_s),
            departures_s=tuple(time_s + by_s for time_s in self.departures_s),
        )

    def part(self, stops: range) -> "Trip":
        """From one of its stops to another."""
        if len(stops) == len(self.stop_ids):
            return self
        kept = slice(stops.start, stops.stop)
        return replace(
            self,
            stop_ids=self.stop_ids[kept],
            stop_sequences=self.stop_sequences[kept],
            arrivals_s=self.arrivals_s[kept],
            departures_s=self.departures_s[kept],
            distances_m=self.distances_m[stops.start : stops.stop - 1],
            lead_s=self.departures_s[stops.start] - self.start_s,
        )


def split_run(run: str) -> tuple[str, date]:
    """The agency's id for a trip, and its service date."""
    trip_id, _, day = run.rpartition("@")
    return trip_id, date.fromisoformat(day)


@dataclass(frozen=True, eq=False)
class Network:
    day: ServiceDay
    stations: tuple[Station, ...]
    station_of_stop: Mapping[str, str]
    """Also for the platforms at which no trip is timetabled."""
    routes: tuple[Route, ...]
    trips: tuple[Trip, ...]
    walks_s: Mapping[tuple[str, str], float]
    """Walking time from one station to another, or within one where the feed states it."""
    no_change: frozenset[tuple[Calling, Calling]] = frozenset()
    """From which trains to which nobody may change."""

    @cached_property
    def station_index(self) -> dict[str, int]:
        return {station.id: index for index, station in enumerate(self.stations)}

    @cached_property
    def trip_index(self) -> dict[str, int]:
        return {trip.id: index for index, trip in enumerate(self.trips)}

    @cached_property
    def runs(self) -> tuple[str, ...]:
        """By trip: its id and service date, like `T@2026-03-04`. No two trips have the same."""
        return tuple(trip.run or self.run_of(trip.id) for trip in self.trips)

    @cached_property
    def run_index(self) -> dict[str, int]:
        return {run: index for index, run in enumerate(self.runs)}

    @cached_property
    def lines(self) -> dict[str, dict[int, list[int]]]:
        """The trips, by route and direction."""
        found: dict[str, dict[int, list[int]]] = {}
        for index, trip in enumerate(self.trips):
            found.setdefault(trip.route_id, {}).setdefault(trip.direction_id, []).append(index)
        return found

    @cached_property
    def points(self) -> Floats:
        """By station, its latitude and longitude, or NaN."""
        return np.array([(station.lat, station.lon) for station in self.stations], float)

    def trips_on(self, line: Line | None) -> list[int]:
        return self.lines.get(line[0], {}).get(line[1], []) if line else []

    def trip_of(self, run: str) -> Trip:
        return self.trips[self.run_index[run]]

    def run_of(self, trip_id: str) -> str:
        """The id of a trip that belongs to a neighbouring day ends in its date already."""
        before, own, after = self._dates
        return trip_id if trip_id.endswith((before, after)) else trip_id + own

    def runs_called(self, trip_id: str) -> list[str]:
        """The runs that an agency may mean by an id, the earliest first."""
        named = (trip_id, *(trip_id + day for day in self._dates))
        return [run for run in named if run in self.run_index]

    def start_clock_s(self, trip: int) -> int:
        """When a trip starts, on the clock of its own service day."""
        own_day = replace(self.day, date=split_run(self.runs[trip])[1])
        return round(self.trips[trip].start_s + self.day.origin_s - own_day.origin_s)

    @cached_property
    def by_start(self) -> dict[tuple[Line, int], list[str]]:
        """Runs by line and time of day, since either day's clock may be used past midnight."""
        found: dict[tuple[Line, int], list[str]] = {}
        for index, (run, trip) in enumerate(zip(self.runs, self.trips, strict=True)):
            found.setdefault((trip.line, self.start_clock_s(index) % DAY_S), []).append(run)
        return found

    @cached_property
    def by_end_of_id(self) -> dict[str, list[str]]:
        """Runs. New York's feeds leave off the front of an id, up to an underscore."""
        found: dict[str, list[str]] = {}
        for run in self.runs:
            trip_id = split_run(run)[0]
            for at in range(1, len(trip_id)):
                if not trip_id[at - 1].isalnum():
                    found.setdefault(trip_id[at:], []).append(run)
        return found

    @cached_property
    def by_frequency(self) -> dict[str, list[int]]:
        """The trips that each id of frequencies.txt stands for."""
        found: dict[str, list[int]] = {}
        for index, trip in enumerate(self.trips):
            if trip.frequency:
                found.setdefault(trip.frequency.trip_id, []).append(index)
        return found

    def station_of(self, place: str) -> int | None:
        """For a stop's id or a station's."""
        return self.station_index.get(self.station_of_stop.get(place, place))

    def stations_on(self, trip: Trip) -> list[int]:
        return [self.station_index[self.station_of_stop[stop]] for stop in trip.stop_ids]

    def sequences_at(self, trip: Trip, place: str) -> list[int]:
        """The `stop_sequence` of each of a trip's calls at the station of a place."""
        calls = zip(trip.stop_sequences, self.stations_on(trip), strict=True)
        return [sequence for sequence, station in calls if station == self.station_of(place)]

    @cached_property
    def _dates(self) -> tuple[str, ...]:
        return tuple(f"@{self.day.date + timedelta(days)}" for days in (-1, 0, 1))
