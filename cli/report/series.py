"""How many people were where at given times, worked out from the stop calls of a run."""

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.plant.scoring.results import CallsMade


def on_board(made: CallsMade, times_s: Floats) -> Floats:
    boarded = _total_by(times_s, made.departure, made.boarded)
    return (boarded - _total_by(times_s, made.arrival, made.alighted)).clip(min=0)


def left_behind_so_far(made: CallsMade, times_s: Floats) -> Floats:
    return _total_by(times_s, made.departure, made.left_behind)


def waiting(made: CallsMade, times_s: Floats) -> Floats:
    """A queue is taken to grow evenly, from those one train left to those the next one found."""
    timetable, total = made.timetable, np.zeros(len(times_s))
    platform = np.where(timetable.is_last[made.calls], -1, timetable.platform[made.calls])
    for number in np.unique(platform[platform >= 0]):
        here = np.flatnonzero(platform == number)
        here = here[np.argsort(made.departure[here], kind="stable")]
        left = made.left_behind[here]
        queue = np.column_stack((left + made.boarded[here], left)).ravel()
        at_s = np.repeat(made.departure[here], 2)
        total += np.interp(times_s, [min(times_s[0], at_s[0]), *at_s], [0, *queue])
    return total


def _total_by(times_s: Floats, at_s: Floats, amounts: Floats) -> Floats:
    order = np.argsort(at_s)
    totals = np.concatenate(([0], np.cumsum(amounts[order])))
    return totals[np.searchsorted(at_s[order], times_s, side="right")]
