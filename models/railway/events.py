"""How arrivals and departures are numbered.

Call `c` has the events `2c` (its arrival) and `2c + 1` (its departure). So a trip's events are
consecutive and in time order, and one array holds a whole schedule: `times_s[ARRIVALS]` and
`times_s[DEPARTURES]` are its views by call. NaN marks a time that is not known.
"""

import numpy as np
from numpy.typing import ArrayLike

from metrompc.models.arrays import Ints

ARRIVALS = slice(0, None, 2)
DEPARTURES = slice(1, None, 2)


def by_event(at_arrival: ArrayLike, at_departure: ArrayLike) -> np.ndarray:
    """Interleave two arrays that are by call."""
    arrivals, departures = np.asarray(at_arrival), np.asarray(at_departure)
    events = np.empty(
        2 * np.broadcast(arrivals, departures).size, np.result_type(arrivals, departures)
    )
    events[ARRIVALS], events[DEPARTURES] = arrivals, departures
    return events


def events_of(calls: Ints) -> Ints:
    return np.stack((2 * calls, 2 * calls + 1), axis=1).ravel()
