"""The track between two platforms: how many trains it holds, whether they share it with trains
that come the other way, and when it is shut."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.railway.network import Network
from metrompc.models.railway.platforms import Platform
from metrompc.models.settings import SingleTrack


class Closure(NamedTuple):
    """None of these events may happen from `start_s` until just before `until_s`."""

    events: Ints
    start_s: float
    until_s: float


class SingleLine(NamedTuple):
    """A stretch of single track."""

    ways: Mapping[tuple[int, int], int]
    """By the two platforms of a section: its direction, as 1 or -1. A platform within the stretch
    stands as both."""
    release_s: float
    temporary: bool = False
    """There is a second track, and of direction 1 only the wrong-track trains use this one."""


def section_trains(
    platform: Ints, is_first: Bools, arrival_s: Floats, departure_s: Floats, least: int
) -> Ints:
    """By call: how many trains fit in the section that follows it. That is `least`, or as many as
    the timetable ever has there."""
    calls = np.flatnonzero(~is_first)
    pairs = platform[calls - 1] * (platform.max(initial=0) + 1) + platform[calls]
    section = np.unique(pairs, return_inverse=True)[1]
    times_s = np.append(arrival_s[calls], departure_s[calls - 1])
    order = np.lexsort((times_s, np.tile(section, 2)))
    inside = np.cumsum(np.repeat([-1, 1], len(calls))[order])
    most, by_call = np.full(len(calls), least), np.ones(len(platform), np.int64)
    np.maximum.at(most, np.tile(section, 2)[order], inside)
    by_call[calls - 1] = most[section]
    return by_call


def find_single_line(
    entry: SingleTrack,
    network: Network,
    platforms: Sequence[Platform],
    patterns: Iterable[tuple[int, ...]],
) -> SingleLine:
    """`patterns` holds the platforms of each sequence of stops. The stretch has no `ways` if no
    train runs from one of its stations to the other."""
    start, end = map(network.station_of, entry.between)
    stations = {pattern: [platforms[p].station for p in pattern] for pattern in patterns}
    towards_end: set[tuple[int, int]] = set()
    for called in stations.values():
        ends = [at for at, station in enumerate(called) if station in (start, end)]
        spans = [(a, b) for a, b in permutations(ends, 2) if (called[a], called[b]) == (start, end)]
        if spans and start != end:
            a, b = min(spans, key=lambda span: abs(span[0] - span[1]))
            towards_end.update(pairwise(called[a : b + 1] if a < b else called[b : a + 1][::-1]))
    ways: dict[tuple[int, int], int] = {}
    for pattern, called in stations.items():
        for section, pair in zip(pairwise(pattern), pairwise(called), strict=True):
            if pair in towards_end or pair[::-1] in towards_end:
                within = [(p, p) for p in section if platforms[p].station not in (start, end)]
                ways |= dict.fromkeys((section, *within), 1 if pair in towards_end else -1)
    return SingleLine(ways, entry.release_s)
