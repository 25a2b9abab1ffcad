"""Names for the array types used throughout, and what their indices need."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Figure = TypeVar("Figure", float, Floats)
"""One number, or many."""

NONE = -1
"""Stands for "no such call" in an array of indices."""


def previous_alike(keys: Ints) -> Ints:
    """For each key, where it last occurred before, or NONE."""
    order, previous = np.argsort(keys, kind="stable"), np.full(len(keys), NONE)
    previous[order[1:]] = np.where(np.diff(keys[order]) == 0, order[:-1], NONE)
    return previous


def spans(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Every index from each start up to its end: which span it is of, and the index."""
    counts = ends - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (ends - np.cumsum(counts))[owner]


def in_order_of(places: Ints, times_s: Floats) -> Floats:
    """Keys that sort by place and then by time, for times within a few days."""
    return places * 2.0**21 + times_s
