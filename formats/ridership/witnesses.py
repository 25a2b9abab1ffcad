"""Checking a row's station against the name and the coordinates that stand beside it."""

from dataclasses import dataclass

import numpy as np

from metrompc.formats.gtfs.inference.distances import great_circle_m
from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.cures import Keys, UnclearError
from metrompc.formats.station_names import StationFinder
from metrompc.models.arrays import Floats
from metrompc.models.phrases import counted

_AT_M, _NEAR_M = 250, 800
"""A point this close is at a station; one further than that is not, however large the complex."""

Found = list[int] | None
"""Stations: none if the network leaves it out, None if unknown."""


@dataclass(frozen=True)
class Mention:
    """A way in which a file gives a station, and the first row that does."""

    row: int
    label: str
    name: str | None = None
    lat: str | None = None
    lon: str | None = None


def identify(
    mentions: list[Mention], finder: StationFinder, source: str, notebook: Notebook
) -> list[Found]:
    """Labels that mostly contradict the rest of their rows are the agency's own numbering, and
    give way. Where they mostly agree, a row that contradicts itself is a fault."""
    by_label = finder.find({m.label for m in mentions})
    by_name = finder.find({m.name for m in mentions if m.name})
    distances = [_distances_m(mention, finder) for mention in mentions]
    told = [
        _told(by_name.get(m.name or ""), distances_m, finder, m.name)
        for m, distances_m in zip(mentions, distances, strict=True)
    ]
    verdicts = {
        number: _agrees(by_label[m.label], told[number], distances[number])
        for number, m in enumerate(mentions)
        if told[number] is not None and not finder.is_alias(m.label)
    }
    labels = [m.label for m in mentions]
    are_names = 2 * sum(map(finder.is_name, labels)) > len(labels)
    is_foreign = not are_names and 2 * sum(verdicts.values()) <= len(verdicts) > 0
    if is_foreign:
        notebook.assumed(
            "The file's ids are not the timetable's, so stations go by the names and coordinates "
            "in their rows."
        )
    found: list[Found] = []
    clashes = []
    for number, mention in enumerate(mentions):
        own = by_label[mention.label]
        if finder.is_alias(mention.label):
            found.append(own)
        elif is_foreign or own is None or finder.is_alias(mention.name or ""):
            found.append(told[number])
        else:
            found.append(_placed(own, distances[number], finder, mention.label))
            if found[-1] and told[number] and not verdicts[number]:
                clashes.append((mention, own, told[number] or []))
    if clashes:
        raise _contradiction(clashes, finder, source)
    return found


def _distances_m(mention: Mention, finder: StationFinder) -> Floats | None:
    try:
        lat, lon = (float((text or "").replace(",", ".")) for text in (mention.lat, mention.lon))
    except ValueError:
        return None
    if not np.isfinite(lat + lon):
        return None
    return np.nan_to_num(great_circle_m(finder.network.points, np.array([lat, lon])), nan=np.inf)


def _told(
    named: Found, distances_m: Floats | None, finder: StationFinder, name: str | None
) -> Found:
    """The station that a name and a point give, without the label."""
    if named is not None:
        return _placed(named, distances_m, finder, name or "")
    if distances_m is not None and distances_m.min() <= _AT_M:
        return [int(distances_m.argmin())]
    return None


def _placed(
    stations: list[int], distances_m: Floats | None, finder: StationFinder, text: str
) -> Found:
    """Among namesakes, those at the point. If none is there, it is one that has no trains."""
    if distances_m is None or not stations or not finder.has_namesakes(text):
        return stations
    closest_m = distances_m[stations].min()
    if closest_m > _NEAR_M:
        return [] if np.isfinite(closest_m) else stations
    near = [station for station in stations if distances_m[station] <= closest_m + _AT_M]
    return near if finder.is_interchange(near) else [min(near, key=distances_m.__getitem__)]


def _agrees(own: Found, told: Found, distances_m: Floats | None) -> bool:
    if not own or not told:
        return own == told
    is_there = distances_m is not None and distances_m[own].min() <= distances_m.min() + _AT_M
    return bool(set(own) & set(told)) or is_there


def _contradiction(
    clashes: list[tuple[Mention, list[int], list[int]]], finder: StationFinder, source: str
) -> UnclearError:
    stations = finder.network.stations
    mention, own, told = clashes[0]
    by_name = {m.label: stations[other[0]].id for m, _, other in clashes}
    by_label = {m.label: stations[other[0]].id for m, other, _ in clashes}
    readings: dict[str, Keys] = {
        f'"{mention.label}" is {stations[told[0]].name}': {"aliases": by_name},
        f'"{mention.label}" is {stations[own[0]].name}': {"aliases": by_label},
    }
    more = f" (and so for {counted(len(clashes) - 1, 'other')})" * (len(clashes) > 1)
    return UnclearError(
        f'{source}, row {mention.row}: "{mention.label}" is {stations[own[0]].name} in the '
        f"timetable, but the name or coordinates beside it are those of {stations[told[0]].name}"
        + more,
        readings,
    )
