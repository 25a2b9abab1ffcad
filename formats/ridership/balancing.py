"""Pairs from the totals at each station, by iterative proportional fitting."""

import numpy as np

from metrompc.models.arrays import Floats

_SWEEPS = 500
_TOLERANCE = 1e-9


def balanced(entries: Floats, exits: Floats, affinity: Floats) -> Floats:
    """People by origin and destination: `affinity`, scaled by row and by column.

    Everyone who enters at a station with somewhere to go travels. The exits are matched in
    proportion, as nearly as the entries allow.
    """
    # A trace of exits everywhere gives people a destination where none of theirs has any.
    exits = exits + _TOLERANCE * max(exits.sum(), 1) / len(exits)
    exits = exits * entries.sum() / exits.sum()
    pairs = affinity * exits
    for _ in range(_SWEEPS):
        pairs *= _ratio(entries, pairs.sum(axis=1))[:, None]
        arriving = pairs.sum(axis=0)
        if np.abs(arriving - exits).sum() <= 100 * _TOLERANCE * entries.sum():
            break
        pairs *= _ratio(exits, arriving)
    return pairs * _ratio(entries, pairs.sum(axis=1))[:, None]


def _ratio(wanted: Floats, present: Floats) -> Floats:
    return np.divide(wanted, present, out=np.zeros(len(wanted)), where=present > 1e-200)
