"""Which stop calls share a track.

Feeds rarely say. One stop id may cover both directions, or two lines that only cross. So calls
share a platform when they have the same stop and come from, or go on to, the same stop.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from metrompc.models.railway.network import Network


@dataclass(frozen=True)
class Platform:
    stop_id: str
    station: int
    lines: tuple[tuple[str, int], ...]
    """The routes and directions that call here."""


def find_platforms(
    network: Network,
) -> tuple[tuple[Platform, ...], dict[tuple[str, ...], tuple[int, ...]]]:
    """The platforms, and for each sequence of stops the platforms that it calls at."""
    ends: dict[tuple[str, str, str], int] = {}
    joined: list[tuple[int, int]] = []
    ends_called: dict[tuple[str, ...], list[int]] = {}
    for stops in dict.fromkeys(trip.stop_ids for trip in network.trips):
        ends_called[stops] = []
        for position, stop in enumerate(stops):
            keys = [(stop, "from", other) for other in stops[max(position - 1, 0) : position]]
            keys += [(stop, "to", other) for other in stops[position + 1 : position + 2]]
            numbers = [ends.setdefault(key, len(ends)) for key in keys]
            # A train that reverses here must not join the tracks of the two directions.
            reverses = keys[0][2] == keys[-1][2]
            joined.append((numbers[-1], numbers[-1] if reverses else numbers[0]))
            ends_called[stops].append(numbers[-1])

    graph = coo_array((np.ones(len(joined)), tuple(np.array(joined).T)), (len(ends), len(ends)))
    labels = connected_components(graph, directed=False)[1].tolist()
    number_of: dict[int, int] = {}
    called = {
        stops: tuple(number_of.setdefault(labels[end], len(number_of)) for end in numbers)
        for stops, numbers in ends_called.items()
    }

    stop_of: dict[int, str] = {}
    lines: dict[int, set[tuple[str, int]]] = {}
    for stops, route, direction in {
        (trip.stop_ids, trip.route_id, trip.direction_id) for trip in network.trips
    }:
        for stop, platform in zip(stops, called[stops], strict=True):
            stop_of[platform] = stop
            lines.setdefault(platform, set()).add((route, direction))
    platforms = tuple(
        Platform(
            stop_of[platform],
            network.station_index[network.station_of_stop[stop_of[platform]]],
            tuple(sorted(lines[platform])),
        )
        for platform in range(len(number_of))
    )
    return platforms, called
