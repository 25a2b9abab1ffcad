"""The starting signals. SUMO keeps trains from running into each other, but knows nothing of a
blockage, of `limits.section_trains`, or that a turnback holds one train."""

from collections.abc import Sequence

import numpy as np

from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.timetable import Timetable


class Signaller:
    """It counts the trains that are really in each place, whatever order they were to come in."""

    def __init__(self, timetable: Timetable, closures: Sequence[Closure] = ()) -> None:
        self._timetable = timetable
        self._shut_s: dict[int, list[tuple[float, float]]] = {}
        for events, start_s, until_s in closures:
            for event in events.tolist():
                self._shut_s.setdefault(event // 2, []).append((start_s, until_s))
        order, platform = timetable.succession, timetable.platform
        runs = np.flatnonzero(~timetable.is_last)
        enters = np.append(runs, order.turns_from[order.turned])
        sections = platform[runs] * len(timetable.platforms) + platform[runs + 1]
        places = np.append(sections, -1 - timetable.station[order.turned])
        leaves, by_place = np.append(runs + 1, order.turned), np.argsort(places)
        self._sharing: dict[int, tuple[Ints, Ints]] = {}
        """By call: the calls by which trains enter and leave the place that follows it."""
        for same in np.split(by_place, np.flatnonzero(np.diff(places[by_place])) + 1):
            self._sharing |= dict.fromkeys(enters[same].tolist(), (enters[same], leaves[same]))

    def clears(self, call: int, time_s: float, times_s: Floats, withdrawn: Bools) -> bool:
        """Whether a train may leave a call at a time, after the events in `times_s`."""
        if any(start_s <= time_s < until_s for start_s, until_s in self._shut_s.get(call, ())):
            return False
        if call not in self._sharing:
            return True
        enters, leaves = self._sharing[call]
        inside = ~np.isnan(times_s[DEPARTURES][enters]) & np.isnan(times_s[ARRIVALS][leaves])
        return (inside & ~withdrawn[leaves]).sum() < self._timetable.section_trains[call]
