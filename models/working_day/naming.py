"""Which timetabled trip a report or a notice means, by its words alone."""

from collections import Counter
from collections.abc import Sequence

from metrompc.models.messages.measurement import NamesTrip
from metrompc.models.railway.clock import DAY_S, parse_clock, within_half_a_day
from metrompc.models.railway.network import Line, Network, Trip, split_run
from metrompc.models.working_day.day import OVER_S, WorkingDay

_NEARBY_S = 3600.0


def named_run(day: WorkingDay, named: NamesTrip, now_s: float, exact: bool = False) -> str | None:
    """By its id; or else by its line and start, or the end of an id, if just one trip has that.
    With `exact`, a start date is never taken to be a day out."""
    network, on = day.scenario.network, named.start_date
    trip_id = named.trip_id or ""
    if trip_id in network.by_frequency:
        trip_id = nearest_of_frequency(network, named)[0] or ""
    elif not network.runs_called(trip_id):
        line = (named.route_id or "", -1 if named.direction_id is None else named.direction_id)
        runs = runs_starting(day, named, line) or runs_ending_in(day, named)
        ids = {split_run(run)[0] for run in runs}
        trip_id = ids.pop() if len(ids) == 1 else ""
    if exact and on is not None:
        return next((run for run in network.runs_called(trip_id) if split_run(run)[1] == on), None)
    return day.nearest_run(trip_id, now_s, on)


def runs_starting(day: WorkingDay, named: NamesTrip, line: Line | None) -> list[str]:
    if named.start_time is None or line is None:
        return []
    runs = day.scenario.network.by_start.get((line, parse_clock(named.start_time) % DAY_S), ())
    return [run for run in runs if day.may_be_dated(run, named.start_date)]


def runs_ending_in(day: WorkingDay, named: NamesTrip) -> list[str]:
    runs = day.scenario.network.by_end_of_id.get(named.trip_id or "", ())
    return [run for run in runs if day.may_be_dated(run, named.start_date)]


def nearest_of_frequency(network: Network, named: NamesTrip) -> tuple[str | None, int]:
    """For an id of frequencies.txt: the id of the trip that starts nearest to `start_time`, and
    how much later than that trip the named one starts."""
    if named.start_time is None:
        return None, 0
    start_s, found = parse_clock(named.start_time), []
    for index in network.by_frequency[named.trip_id or ""]:
        if train := network.trips[index].frequency:
            later_s = within_half_a_day(start_s - train.start_s)
            found.append((abs(later_s), abs(start_s - train.start_s), later_s, index))
    away_s, _, later_s, index = min(found)
    return (split_run(network.runs[index])[0], later_s) if away_s <= OVER_S else (None, 0)


def places_of(network: Network, trip: Trip, stop_ids: Sequence[str]) -> list[int] | None:
    """Where a trip calls at the stations of these stops, if it does so in this order."""
    station_of = network.station_of_stop
    calls = iter(enumerate(trip.stop_ids))
    found = [
        next((at for at, own in calls if station_of[own] == station_of.get(stop, stop)), -1)
        for stop in stop_ids
    ]
    return None if -1 in found else found


def trip_serving(
    network: Network, named: NamesTrip, stop_ids: Sequence[str], time_s: float
) -> tuple[int, list[int]] | None:
    """A timetabled trip that is most like one which calls at these stops, the first at this time;
    and its places at them. It keeps to the route and the direction, where those are known."""
    routes = [route for route in network.lines if named.route_id in (None, route)]
    patterns: dict[tuple[str, ...], list[int] | None] = {}
    found = []
    for way, trips in (item for route in routes for item in network.lines[route].items()):
        for index in trips if named.direction_id in (None, way) and stop_ids else ():
            trip = network.trips[index]
            if trip.stop_ids not in patterns:
                patterns[trip.stop_ids] = places_of(network, trip, stop_ids)
            if places := patterns[trip.stop_ids]:
                found.append((abs(trip.departures_s[places[0]] - time_s), index, places))
    found.sort()
    if len({network.trips[index].direction_id for _, index, _ in found}) > len(stop_ids):
        return None  # One stop that serves both ways.
    uses = Counter(network.trips[i].stop_ids for s, i, _ in found if s <= found[0][0] + _NEARBY_S)

    def merit(entry: tuple[float, int, list[int]]) -> tuple[int, ...]:
        stops, places = network.trips[entry[1]].stop_ids, entry[2]
        same_platforms = sum(stops[at] == stop for at, stop in zip(places, stop_ids, strict=True))
        ends_there = places[-1] == len(stops) - 1
        return same_platforms, places[0] - places[-1], ends_there == (len(places) > 1), uses[stops]

    return max(found, key=merit)[1:] if found else None
