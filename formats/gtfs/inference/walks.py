"""Walking links: those of transfers.txt, and between nearby stations where it is silent."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from metrompc.formats.gtfs.inference.distances import great_circle_m
from metrompc.formats.gtfs.transfers import FORBIDDEN
from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.spellings import fold
from metrompc.models.phrases import counted, listed
from metrompc.models.railway.network import Station, Trip
from metrompc.models.settings import Transfers

_PACE_S_M = 1.0
"""For each metre as the crow flies: 1.3 m/s along a path that is 30% longer."""

_Pair = tuple[str, str]


def read_walks_s(
    rows: Sequence[Mapping[str, Any]],
    stations: Sequence[Station],
    station_of: Mapping[str, str],
    trips: Sequence[Trip],
    transfers: Transfers,
    radius_m: float,
    notebook: Notebook,
) -> dict[_Pair, float]:
    index = {station.id: number for number, station in enumerate(stations)}
    points = np.array([(station.lat, station.lon) for station in stations], float)
    apart_m = great_circle_m(points[:, None], points[None])

    def estimate_s(a: str, b: str) -> float:
        return round(transfers.walk_s + _PACE_S_M * np.nan_to_num(apart_m[index[a], index[b]]))

    stated, forbidden = _by_station(rows, station_of)
    walks: dict[_Pair, float] = {}
    for (a, b), times_s in stated.items():
        if a not in index or b not in index:
            continue
        if a != b:
            walks[a, b] = median(times_s) if times_s else estimate_s(a, b)
        elif times_s and "walk_s" not in transfers.model_fields_set:
            walks[a, b] = median(times_s)
    if walks:
        between = sum(a != b for a, b in walks)
        notebook.read(
            f"transfers.txt gives {counted(between, 'walk')} between stations, and the time to "
            f"change within {counted(len(walks) - between, 'station')}."
        )

    runs = {
        (station_of[a], station_of[b])
        for stops in {trip.stop_ids for trip in trips}
        for a, b in pairwise(stops)
    }
    names = []
    for first, second in np.argwhere(apart_m <= 2 * radius_m).tolist():
        one, other = stations[first], stations[second]
        a, b = one.id, other.id
        near = apart_m[first, second] <= radius_m or fold(one.name) == fold(other.name)
        settled = (a, b) in walks or (a, b) in forbidden or (a, b) in runs or (b, a) in runs
        if radius_m and near and a != b and not settled:
            walks[a, b] = estimate_s(a, b)
            names.append(" – ".join(sorted({one.name, other.name})))
    if names:
        notebook.assumed(
            f"People walk between stations within {radius_m:.0f} m, or twice that if they share "
            f"a name (timetable.walk_radius_m): {listed(dict.fromkeys(names), 5)}."
        )
    return walks


def _by_station(
    rows: Sequence[Mapping[str, Any]], station_of: Mapping[str, str]
) -> tuple[dict[_Pair, list[int]], set[_Pair]]:
    """The times stated for each pair of stations, and the pairs where changing is forbidden.

    A zero marks a timed or cross-platform change, and says nothing of the other platforms.
    """
    stated: dict[_Pair, list[int]] = {}
    forbidden = set()
    for row in rows:
        a, b, kind, time_s = (row[key] for key in ("from_stop_id", "to_stop_id", "kind", "time_s"))
        if a in station_of and b in station_of:
            pair = station_of[a], station_of[b]
            if kind == FORBIDDEN:
                forbidden.add(pair)
            elif kind < FORBIDDEN:
                stated.setdefault(pair, []).extend([time_s] if time_s else [])
    return stated, forbidden
