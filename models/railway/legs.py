"""The day's runs and dwells, grouped by where they are made.

A *leg* is the run over one section or the dwell at one platform. Each event ends one, except at
either end of a trip, where a train lays over.
"""

from dataclasses import dataclass

import numpy as np

from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.railway.events import by_event
from metrompc.models.railway.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Legs:
    start: Ints
    end: Ints
    """By leg: its platforms. A dwell has the same one twice."""
    from_call: Ints
    """By call of the published timetable: the run that follows it."""

    def __len__(self) -> int:
        return len(self.start)

    def ended_by(self, timetable: Timetable) -> Ints:
        """By event of a working day, or NONE. The dwell at platform `p` is leg `p`."""
        run = np.where(timetable.is_first, NONE, self.from_call[np.roll(timetable.source, 1)])
        stops = ~(timetable.is_first | timetable.is_last | timetable.passes)
        return by_event(run, np.where(stops, timetable.platform, NONE)).astype(np.int64)


def find_legs(published: Timetable) -> Legs:
    count, leaves = len(published.platforms), ~published.is_last
    pairs = published.platform * count + np.roll(published.platform, -1)
    sections, section = np.unique(pairs[leaves], return_inverse=True)
    from_call = np.full(len(published), NONE)
    from_call[leaves] = count + section
    start, end = (np.append(np.arange(count), side) for side in np.divmod(sections, count))
    return Legs(start, end, from_call)


def scheduled_legs_s(timetable: Timetable) -> Floats:
    """By event: the timetable's time for the run or the dwell that it ends."""
    return by_event(np.roll(timetable.run_s, 1), timetable.departure_s - timetable.arrival_s)


def least_legs_s(timetable: Timetable) -> Floats:
    """Likewise, the least time that the limits allow."""
    return by_event(np.roll(timetable.min_run_s, 1), timetable.min_dwell_s)
