"""Stops, the stations that they belong to, and what each is called."""

from collections.abc import Collection
from dataclasses import dataclass

from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.fields import decimals, unique_by
from metrompc.formats.station_names import Label
from metrompc.models.railway.network import Station

Point = tuple[float, float]
"""Latitude and longitude."""


@dataclass(frozen=True)
class _Stop:
    name: str | None
    code: str | None
    point: Point | None
    parent: str | None
    is_place: bool
    """A platform or a station, not an entrance or a node."""


class Stops:
    def __init__(self, archive: Archive):
        optional = ("stop_name", "stop_code", "stop_lat", "stop_lon")
        table = archive.table("stops", ["stop_id"], (*optional, "parent_station", "location_type"))
        table = unique_by(table, "stop_id")
        lats, lons = decimals(table, "stop_lat"), decimals(table, "stop_lon")
        table.refuse(
            (lats.abs() > 90) | (lons.abs() > 180),
            lambda row: (
                f"{row['stop_lat']}, {row['stop_lon']} is not on the globe; "
                "give stop_lat and stop_lon in degrees"
            ),
        )
        self._stops = {
            row["stop_id"]: _Stop(
                row["stop_name"],
                row["stop_code"],
                None if lat is None or lon is None or lat == lon == 0 else (lat, lon),
                row["parent_station"],
                row["location_type"] not in ("2", "3", "4"),
            )
            for row, lat, lon in zip(table.frame.iter_rows(named=True), lats, lons, strict=True)
        }
        self.station_of = {stop: self._top(stop) for stop in self._stops}

    def _top(self, stop: str) -> str:
        # A boarding area belongs to a platform, and that to a station.
        for _ in range(2):
            if stop in self._stops:
                stop = self._stops[stop].parent or stop
        return stop

    def point(self, stop: str) -> Point | None:
        station = self._stops.get(self.station_of[stop])
        return self._stops[stop].point or (station.point if station else None)

    def stations(self, served: Collection[str]) -> tuple[Station, ...]:
        """The stations of these stops, in the file's order."""
        found: dict[str, Station] = {}
        for stop_id, stop in self._stops.items():
            if stop_id in served:
                station_id = self.station_of[stop_id]
                station = self._stops.get(station_id, stop)
                lat, lon = station.point or stop.point or (None, None)
                name = station.name or stop.name or station_id
                found.setdefault(station_id, Station(station_id, name, lat, lon))
        return tuple(found.values())

    def labels(self) -> list[Label]:
        """Every id, code and name of a station or one of its platforms."""
        found = []
        for stop_id, stop in self._stops.items():
            if stop.is_place:
                station = self.station_of[stop_id]
                found += [Label(stop_id, "id", station), Label(station, "id", station)]
                if stop.code:
                    found.append(Label(stop.code, "code", station))
                if stop.name:
                    found.append(Label(stop.name, "name", station))
        return found
