"""A metro's published service on one day, as the readers deliver it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from models.railway.clock import ServiceDay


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


@dataclass(frozen=True, eq=False)
class Network:
    day: ServiceDay
    stations: tuple[Station, ...]
    station_of_stop: Mapping[str, str]
    routes: tuple[Route, ...]
    trips: tuple[Trip, ...]
    walks_s: Mapping[tuple[str, str], float]
    """Walking time from one station to another, or within one where the feed states it."""

    @cached_property
    def station_index(self) -> dict[str, int]:
        return {station.id: index for index, station in enumerate(self.stations)}

    @cached_property
    def trip_index(self) -> dict[str, int]:
        return {trip.id: index for index, trip in enumerate(self.trips)}
