"""Names for the array types used throughout, and what their indices need."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

NONE = -1
"""Stands for "no such call" in an array of indices."""


def previous_alike(keys: Ints) -> Ints:
    """For each key, where it last occurred before, or NONE."""
    order, previous = np.argsort(keys, kind="stable"), np.full(len(keys), NONE)
    previous[order[1:]] = np.where(np.diff(keys[order]) == 0, order[:-1], NONE)
    return previous
