"""Where trains can turn or cross over, and the places that a scenario's blockages shut."""

import numpy as np

from metrompc.models.arrays import Bools, Ints
from metrompc.models.errors import InputError
from metrompc.models.phrases import nearest, quoted
from metrompc.models.railway.sections import SingleLine
from metrompc.models.railway.timetable import Timetable
from metrompc.models.settings import Blockage, Turnbacks


def turnback_stations(timetable: Timetable, turnbacks: Turnbacks, route_id: str) -> set[int]:
    """Those that are listed for a route, if it calls there on this day."""
    listed = map(timetable.network.station_of, turnbacks.stations.get(route_id, ()))
    return stations_of(timetable, route_id).intersection(listed)


def stations_of(timetable: Timetable, route_id: str) -> set[int]:
    return {p.station for p in timetable.platforms if any(r == route_id for r, _ in p.lines)}


def check_turnbacks(timetable: Timetable, turnbacks: Turnbacks) -> None:
    """A route that the scenario leaves out may keep its entry."""
    for route_id, places in turnbacks.stations.items():
        for place in places if route_id in timetable.network.lines else ():
            _require_station(timetable, route_id, place, f"turnbacks.stations.{route_id}")
    routes = list(timetable.network.lines)
    if turnbacks.stations and not turnbacks.stations.keys() & set(routes):
        raise InputError(f"turnbacks.stations: give route ids as keys, such as {quoted(routes)}")


def entering(timetable: Timetable, blockage: Blockage, key: str) -> dict[int, Ints]:
    """By direction: the calls from which trains, of any route, enter a blocked section."""
    network = timetable.network
    ends = [_require_station(timetable, blockage.route, place, key) for place in blockage.between]
    onward = np.roll(timetable.station, -1)
    crosses: Bools = np.isin(timetable.station, ends) & np.isin(onward, ends)
    crosses &= (timetable.station != onward) & ~timetable.is_last
    found = {}
    for direction in blockage.directions:
        trips = network.lines[blockage.route].get(direction, [])
        platforms = timetable.platform[crosses & np.isin(timetable.trip, trips)]
        if not len(platforms):
            raise InputError(
                f'{key}: route "{blockage.route}" in direction {direction} does not run straight '
                f'between "{blockage.between[0]}" and "{blockage.between[1]}"; name two neighbours'
            )
        found[direction] = np.flatnonzero(crosses & np.isin(timetable.platform, platforms))
    return found


def require_stretch(
    timetable: Timetable, route_id: str, between: tuple[str, str], key: str = "between"
) -> SingleLine:
    """The two tracks between these stations, of which one is to be worked both ways."""
    for place in between:
        _require_station(timetable, route_id, place, key)
    line, (start, end) = timetable.single_line(between), between
    if set(line.ways.values()) != {1, -1}:
        raise InputError(
            f'{key}: trains do not run both ways between "{start}" and "{end}"; name two stations '
            "of one line"
        )
    if any(line.ways.keys() & other.ways.keys() for other in timetable.single_lines):
        raise InputError(f'{key}: there is only one track on part of "{start}" to "{end}"')
    return line


def _require_station(timetable: Timetable, route_id: str, place: str, key: str) -> int:
    network, stations = timetable.network, stations_of(timetable, route_id)
    if not stations:
        routes = quoted(list(network.lines))
        raise InputError(f'{key}: no route has the id "{route_id}"; give one such as {routes}')
    if (station := network.station_of(place)) is None or station not in stations:
        ids = [network.stations[index].id for index in sorted(stations)]
        raise InputError(
            f'{key}: route "{route_id}" does not call at "{place}"; give one of its station ids, '
            f"such as {quoted(nearest(place, ids) or ids)}"
        )
    return station
