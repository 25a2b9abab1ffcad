"""Directions for trips that have no direction_id."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from metrompc.formats.gtfs.stop_times import UNKNOWN_DIRECTION
from metrompc.formats.notebook import Notebook
from metrompc.models.phrases import listed
from metrompc.models.railway.network import Trip

_Pattern = tuple[str, ...]


def with_directions(
    trips: Sequence[Trip], station_of: Mapping[str, str], notebook: Notebook
) -> list[Trip]:
    """A trip goes the way of those on its route that pass its stations in the same order."""
    known: dict[str, dict[_Pattern, int]] = {}
    unknown: dict[tuple[str, _Pattern], None] = {}
    for trip in trips:
        if trip.direction_id == UNKNOWN_DIRECTION:
            unknown[trip.route_id, trip.stop_ids] = None
        else:
            known.setdefault(trip.route_id, {})[trip.stop_ids] = trip.direction_id
    if not unknown:
        return list(trips)

    for route, stops in sorted(unknown, key=lambda key: -len(key[1])):
        directions = known.setdefault(route, {})
        votes = sum(
            _agreement(stops, other, station_of) * (1 if direction else -1)
            for other, direction in directions.items()
        )
        directions.setdefault(stops, int(votes > 0))
    notebook.assumed(
        f"Trips of {listed(dict.fromkeys(route for route, _ in unknown))} lack direction_id. "
        "It follows the order of their stations; a route's first longest trip has direction 0."
    )
    return [
        replace(trip, direction_id=known[trip.route_id][trip.stop_ids])
        if trip.direction_id == UNKNOWN_DIRECTION
        else trip
        for trip in trips
    ]


def _agreement(stops: _Pattern, other: _Pattern, station_of: Mapping[str, str]) -> int:
    """How many more of the runs go the other pattern's way than against it."""
    position = {station_of[stop]: at for at, stop in enumerate(other)}
    shared = [position[station_of[stop]] for stop in stops if station_of[stop] in position]
    return sum((a < b) - (a > b) for a, b in pairwise(shared))
