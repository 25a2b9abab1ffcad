"""The geometry of a time-distance diagram: where a line's stations and trains go on the page.

Stations lie on *strips*. The stopping pattern with the most calls makes the main one. Short turns
and expresses run along it, and a loop shows its first station at both ends. A branch gets a strip
of its own, which repeats the junction, so a train leaves the page at one row and comes back at
another.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Bools, Floats
from metrompc.models.railway.network import Network, Route
from metrompc.models.railway.timetable import Timetable

_LABELS_ON_A_PAGE = 36
"""Stations too close for their names to fit on such a page are moved apart."""
_OFTEN = 0.25
"""A second terminus is named if more than this share of the trips end there."""

_Strip = list[str]
_Hop = tuple[str, str]


class Line(NamedTuple):
    """One route in one direction."""

    route: Route
    direction_id: int
    trips: list[int]
    heading: str
    """Where its trains go, in words."""

    @property
    def title(self) -> str:
        return f"{self.route.name} {self.heading}"


class Row(NamedTuple):
    station_id: str
    name: str
    position: float
    """From 0 at the top of the page to 1 at the bottom."""


class Stroke(NamedTuple):
    """A dwell or a run, as a straight piece of a train's path."""

    call: int
    """Where the train stands, or the call that it runs from."""
    start_s: float
    start_position: float
    end_s: float
    end_position: float


@dataclass(frozen=True, eq=False)
class Diagram:
    timetable: Timetable
    rows: list[Row]
    dividers: list[float]
    """The positions between one strip and the next."""
    position: dict[int, float]
    """By event of the trips that were laid out."""
    jumps: dict[int, float]
    """By call: the row where the next run starts, if the train arrived at another."""

    def strokes(self, times_s: Floats, start_s: float, end_s: float) -> list[Stroke]:
        """The paths for these times by event, cut to a span of time. NaN leaves a gap."""
        events = np.fromiter(self.position, np.int64)
        events = events[~(self.timetable.is_last[events // 2] & (events % 2 == 1))]
        seen: Bools = (times_s[events] < end_s) & (times_s[events + 1] > start_s)
        strokes = []
        for event in events[seen].tolist():
            call, (first_s, last_s) = event // 2, times_s[event : event + 2].tolist()
            start = (
                self.jumps.get(call, self.position[event]) if event % 2 else self.position[event]
            )
            end = self.position[event + 1]
            cut_s = max(first_s, start_s), min(last_s, end_s)
            if last_s > first_s:
                start, end = (
                    start + (end - start) * (time_s - first_s) / (last_s - first_s)
                    for time_s in cut_s
                )
            strokes.append(Stroke(call, cut_s[0], start, cut_s[1], end))
        return strokes


def find_lines(network: Network) -> list[Line]:
    trips: dict[tuple[str, int], list[int]] = {}
    for index, trip in enumerate(network.trips):
        trips.setdefault((trip.route_id, trip.direction_id), []).append(index)
    return [
        Line(route, direction, found, _heading(network, found))
        for route in network.routes
        for direction in (0, 1)
        if (found := trips.get((route.id, direction)))
    ]


def lay_out(timetable: Timetable, trips: Iterable[int]) -> Diagram:
    """The diagram for some trips of one line, at least one."""
    network = timetable.network
    pattern_of = {trip: _stations(network, trip) for trip in trips}
    lengths_m = {
        hop: length_m
        for pattern, trip in {pattern: trip for trip, pattern in pattern_of.items()}.items()
        for hop, length_m in zip(pairwise(pattern), network.trips[trip].distances_m, strict=True)
    }
    uses = Counter(pattern_of.values())
    strips: list[_Strip] = []
    for pattern in sorted(uses, key=lambda pattern: (-len(pattern) * uses[pattern], pattern)):
        _add_pattern(strips, pattern)

    positions = _positions(strips, lengths_m)
    places = {pattern: _follow(strips, positions, pattern) for pattern in uses}
    position, jumps = {}, {}
    for trip, pattern in pattern_of.items():
        for call, (arrives, leaves) in zip(timetable.calls_of(trip), places[pattern], strict=True):
            position[2 * call] = position[2 * call + 1] = arrives
            if leaves != arrives:
                jumps[call] = leaves
    rows = [
        Row(station, network.stations[network.station_index[station]].name, at)
        for strip, along in zip(strips, positions, strict=True)
        for station, at in zip(strip, along, strict=True)
    ]
    dividers = [(above[-1] + below[0]) / 2 for above, below in pairwise(positions)]
    return Diagram(timetable, rows, dividers, position, jumps)


def _stations(network: Network, trip: int) -> tuple[str, ...]:
    return tuple(network.station_of_stop[stop] for stop in network.trips[trip].stop_ids)


def _heading(network: Network, trips: Sequence[int]) -> str:
    uses = Counter(_stations(network, trip) for trip in trips)
    usual = max(uses, key=lambda pattern: uses[pattern] * len(pattern))

    def name(station: str) -> str:
        return network.stations[network.station_index[station]].name

    if usual[0] == usual[-1]:
        return f"loop via {name(usual[1])}"
    ends = Counter(pattern[-1] for pattern in uses.elements() if pattern[-1] not in usual)
    branches = [end for end, count in ends.most_common(1) if count > _OFTEN * len(trips)]
    return "to " + " or ".join(map(name, (usual[-1], *branches)))


def _find(strips: list[_Strip], hop: _Hop) -> list[tuple[int, int, int]]:
    """Each strip that has the hop's stations in order, with their two places on it."""
    return [
        (number, start, strip.index(hop[1], start + 1))
        for number, strip in enumerate(strips)
        for start, station in enumerate(strip)
        if station == hop[0] and hop[1] in strip[start + 1 :]
    ]


def _add_pattern(strips: list[_Strip], pattern: Sequence[str]) -> None:
    """Give a place to every run of the pattern that has none yet."""
    hops = [(hop, bool(_find(strips, hop))) for hop in pairwise(pattern)]
    for placed, group in groupby(hops, key=lambda entry: entry[1]):
        if not placed:
            new = [hop for hop, _ in group]
            _add_stretch(strips, [new[0][0], *(end for _, end in new)])


def _add_stretch(strips: list[_Strip], stretch: _Strip) -> None:
    for number, start, end in _find(strips, (stretch[0], stretch[-1])):
        if end == start + 1:  # stations that the strip's own trains pass without stopping
            strips[number][start : end + 1] = stretch
            return
    for strip in strips:
        if strip[-1] == stretch[0]:
            strip.extend(stretch[1:])
            return
        if strip[0] == stretch[-1]:
            strip[:0] = stretch[:-1]
            return
    # A branch that only joins the others goes above them, since its trains come from there.
    joins = strips and not any(stretch[0] in strip for strip in strips)
    strips.insert(0 if joins else len(strips), stretch)


def _positions(strips: list[_Strip], lengths_m: dict[_Hop, float]) -> list[list[float]]:
    usual_m = max(float(np.median(list(lengths_m.values()))), 1.0)
    gaps_m = np.array(
        [
            gap_m
            for strip in strips
            for gap_m in (1.5 * usual_m, *(lengths_m.get(hop, usual_m) for hop in pairwise(strip)))
        ][1:]
    ).clip(min=1.0)
    gaps = gaps_m / gaps_m.sum()
    least = min(1 / _LABELS_ON_A_PAGE, 1 / len(gaps))
    for _ in range(50):
        gaps = np.maximum(gaps, least)
        gaps /= gaps.sum()
    along = iter(np.concatenate(([0], np.cumsum(gaps))).round(5).tolist())
    return [[next(along) for _ in strip] for strip in strips]


def _follow(
    strips: list[_Strip], positions: list[list[float]], pattern: Sequence[str]
) -> list[tuple[float, float]]:
    """For each stop of a pattern, the position where its trains arrive and where they leave."""
    starts: list[float] = []
    ends: list[float] = []
    for hop in pairwise(pattern):
        # Skip the fewest stations; then, carry on from the row that the train is at.
        _, _, start, end = min(
            (end - start, [along[start]] != ends[-1:], along[start], along[end])
            for number, start, end in _find(strips, hop)
            for along in (positions[number],)
        )
        starts.append(start)
        ends.append(end)
    return list(zip([starts[0], *ends], [*starts, ends[-1]], strict=True))
