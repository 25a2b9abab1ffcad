"""The track between two platforms, and turnbacks: how many trains each holds, and when it is shut.

Both are *passages*. A train enters one by a departure, and leaves it by its next arrival.
"""

from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints


class Closure(NamedTuple):
    """None of these events may happen from `start_s` until just before `until_s`."""

    events: Ints
    start_s: float
    until_s: float


class Passages(NamedTuple):
    """Sorted by place. Within each, `enters` is in order of entering, and `leaves` of leaving."""

    place: Ints
    enters: Ints
    leaves: Ints

    def making_room(self, holds: Ints) -> Ints:
        """For each entry: the call whose arrival leaves fewer trains inside than `holds`."""
        earlier = np.arange(len(self.place)) - holds
        same = (earlier >= 0) & (self.place[np.maximum(earlier, 0)] == self.place)
        return np.where(same, self.leaves[np.maximum(earlier, 0)], NONE)


def through_sections(platform: Ints, is_first: Bools, order_s: Floats) -> Passages:
    calls = np.flatnonzero(~is_first & ~np.isnan(order_s))
    place = platform[calls - 1] * (platform.max(initial=0) + 1) + platform[calls]
    entering = np.lexsort((np.nan_to_num(order_s[calls - 1], nan=-np.inf), place))
    leaving = np.lexsort((order_s[calls], place))
    return Passages(place[entering], calls[entering] - 1, calls[leaving])


def through_turnbacks(platform: Ints, turned: Ints, turns_from: Ints, order_s: Floats) -> Passages:
    """`turned` holds the first calls of the trips whose trains come from a turnback. Each way has
    its own, or two trains could each stand at the platform that the other needs."""
    calls = turned[~np.isnan(order_s[turned])]
    entered_s = np.nan_to_num(order_s[turns_from[calls]], nan=-np.inf)
    calls = calls[np.lexsort((entered_s, platform[calls]))]
    return Passages(platform[calls], turns_from[calls], calls)


def section_trains(
    platform: Ints, is_first: Bools, arrival_s: Floats, departure_s: Floats, least: int
) -> Ints:
    """By call: how many trains fit in what follows it. That is `least`, or as many as the timetable
    ever has there. After a last call it is one, which is what a turnback holds."""
    sections = through_sections(platform, is_first, departure_s)
    holds = np.full(len(sections.place), least)
    while True:
        room = sections.making_room(holds)
        full = (room != NONE) & (arrival_s[room] > departure_s[sections.enters])
        if not full.any():
            break
        holds += np.isin(sections.place, sections.place[full])
    by_call = np.ones(len(platform), np.int64)
    by_call[sections.enters] = holds
    return by_call
