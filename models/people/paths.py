"""Where the people of each origin and destination get on, ride and get off, by the routing."""

from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Floats, Ints
from metrompc.models.people.routing import Routing
from metrompc.models.railway.timetable import Timetable

_NEGLIGIBLE = 1e-3
_LONGEST_S = 3 * 3600.0


class Paths(NamedTuple):
    """A row for each call that some of a pair's people leave on board."""

    pair: Ints
    """The origin times the number of stations, plus the destination."""
    call: Ints
    """One that stands for all those of its pattern."""
    after_s: Floats
    """Since they entered."""
    shares: Floats
    """Three columns: who get on there, who get off at the next stop, and who ride between."""


def find_paths(timetable: Timetable, routing: Routing) -> Paths:
    size = len(routing.journey_s)
    stages, like, trains = np.unique(routing.stage, return_index=True, return_counts=True)
    leg_s = np.roll(timetable.departure_s, -1) - timetable.departure_s

    def boarding(platform: int, pair: Ints, share: Floats, after_s: Floats) -> list[Floats]:
        """They take each pattern that helps them, as often as it runs."""
        here = np.flatnonzero((timetable.platform[like] == platform) & ~timetable.is_last[like])
        often = routing.boards[stages[here]][:, pair % size] * trains[here, None]
        taken = share * often / np.maximum(often.sum(axis=0), 1)
        pattern, row = np.nonzero(taken > _NEGLIGIBLE)
        ones = taken[pattern, row]
        return [np.column_stack((pair[row], like[here[pattern]], after_s[row], ones, ones))]

    # The columns are the pair, the call, the time, the share aboard and the share just got on.
    riders, found = [np.empty((0, 5))], []
    for origin, walks in enumerate(routing.entries):
        pairs = origin * size + np.arange(size)
        for walk in walks:
            riders += boarding(walk.platform, pairs, walk.share, np.full(size, walk.walk_s))
    while len(rows := np.concatenate(riders)):
        keys, same = np.unique(rows[:, 0] * len(timetable) + rows[:, 1], return_inverse=True)
        pair, call = np.divmod(keys.astype(np.int64), len(timetable))
        aboard, got_on = np.bincount(same, rows[:, 3]), np.bincount(same, rows[:, 4])
        after_s, stage = (
            np.bincount(same, rows[:, 2] * rows[:, 3]) / aboard,
            routing.stage[call + 1],
        )
        stays = aboard * routing.stays[stage, pair % size]
        found.append(Paths(pair, call, after_s, np.column_stack((got_on, aboard - stays, aboard))))
        then_s = after_s + leg_s[call]
        aboard = aboard * (then_s < _LONGEST_S)
        on = np.flatnonzero(~timetable.is_last[call + 1] & (stays * aboard > _NEGLIGIBLE**2))
        riders = [np.column_stack((pair, call + 1, then_s, stays, 0 * stays))[on]]
        for each in np.unique(stage).tolist():
            at = np.flatnonzero(stage == each)
            for walk in routing.changes[each]:
                changing = aboard[at] * walk.share[pair[at] % size]
                riders += boarding(walk.platform, pair[at], changing, then_s[at] + walk.walk_s)
            if each in routing.runs_on:
                ended = stays[at] * (aboard[at] > 0) * timetable.is_last[call[at] + 1]
                (through,) = boarding(routing.runs_on[each], pair[at], ended, then_s[at])
                riders.append(through * [1, 1, 1, 1, 0])
    return Paths(*map(np.concatenate, zip(*found, strict=True)))
