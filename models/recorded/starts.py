"""When trains start, against the timetable's slots and the holes between them."""

import numpy as np
from scipy.ndimage import median_filter

from metrompc.models.arrays import Floats, Ints

_NEIGHBOURS = 7
_MOST_MISSING = 3
_WHOLE = 0.2
"""How near to a whole number of its neighbours a gap must be, to count as a hole."""


def empty_slots(slots_s: Floats) -> tuple[Ints, Floats]:
    """Where a timetable's even gaps lack a trip: which of the ascending slots comes before, and by
    how long."""
    gaps_s = np.diff(slots_s)
    if len(gaps_s) < _NEIGHBOURS:
        return np.empty(0, np.int64), np.empty(0)
    times = gaps_s / np.maximum(median_filter(gaps_s, _NEIGHBOURS, mode="mirror"), 1)
    missing = np.round(times).astype(np.int64) - 1
    missing *= (
        (missing > 0) & (missing <= _MOST_MISSING) & (abs(times - missing - 1) < _WHOLE * times)
    )
    before = np.repeat(np.arange(len(gaps_s)), missing)
    nth = np.arange(len(before)) - np.searchsorted(before, before) + 1
    return before, gaps_s[before] * nth / (missing[before] + 1)


def match_starts(slots_s: Floats, day: Ints, left_s: Floats) -> tuple[Floats, int, int]:
    """How late each train left for the slot that it took; how many empty slots came up while trains
    were recorded; and how many of those were taken.

    A train takes the nearest slot, since many carry another's id. Of two that want one, the further
    is left out.
    """
    slots_s = np.sort(slots_s)
    before, after_s = empty_slots(slots_s)
    empty_s = slots_s[before] + after_s
    slots_s = np.sort(np.append(slots_s, empty_s))
    slot = np.searchsorted((slots_s[1:] + slots_s[:-1]) / 2, left_s)
    late_s = left_s - slots_s[slot]
    order = np.argsort(np.abs(late_s), kind="stable")
    taken = order[np.unique((day * len(slots_s) + slot)[order], return_index=True)[1]]
    spans_s = (
        (slots_s[slot[day == each]].min(), slots_s[slot[day == each]].max())
        for each in np.unique(day)
    )
    chances = sum(
        int(((empty_s >= first_s) & (empty_s <= last_s)).sum()) for first_s, last_s in spans_s
    )
    return late_s[taken], chances, int(np.isin(slots_s[slot[taken]], empty_s).sum())
