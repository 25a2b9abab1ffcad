"""Where the trains are and when they are wanted: the start of any number of runs."""

from math import inf

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints, previous_alike
from metrompc.models.railway.events import by_event
from metrompc.models.railway.timetable import Timetable
from metrompc.models.settings import ON_TIME_S
from metrompc.models.track.resources import own_gaps_s, resources_of

PATIENCE_S = ON_TIME_S[1]
"""A train waits for its turn only for as long as it would still count as on time."""


class Traffic:
    """The lists are by event. A run takes one event at a time, for which they are quicker."""

    def __init__(
        self,
        timetable: Timetable,
        next_event: Ints,
        times_s: Floats,
        soonest_s: Floats,
        wanted_s: Floats,
        turn_s: Floats | None = None,
        patience_s: Floats | float = PATIENCE_S,
        due_by_s: float = inf,
        flight_s: Floats | float = 0.0,
    ) -> None:
        """`next_event`, `soonest_s` for that event, and `patience_s` are by trip. `times_s` gives
        the events that have happened. The rest are meant to come in the order of `turn_s`, or else
        of `wanted_s`. A train that stands at its first stop, and is not to leave until after
        `due_by_s`, is taken to be on a layover track. A train may follow another onto single track
        while one waits at the far end, if its turn is at most `flight_s` after that one's."""
        self.timetable, self.resources = timetable, resources_of(timetable)
        self.next_event, self.times_s, self.soonest_s = next_event, times_s, soonest_s
        first, end = 2 * timetable.first_call[:-1], 2 * timetable.first_call[1:]
        self.live: Bools = (next_event < end) & ~timetable.withdrawn
        trip = timetable.trip.repeat(2)
        self.pending: Bools = (np.arange(len(trip)) >= next_event[trip]) & self.live[trip]
        self.patience_s = np.broadcast_to(patience_s, len(first))
        self.flight_s = np.broadcast_to(flight_s, len(first))
        least_s, longest_s = own_gaps_s(timetable)
        self.aside: Bools = self.live & (next_event == first + 1)
        self.aside &= timetable.departure_s[first // 2] > due_by_s
        wanted_s, comes = wanted_s.copy(), first[self.aside]
        wanted_s[comes] = wanted_s[comes + 1] - least_s[comes + 1]
        self.place: list[int] = self.resources.place.tolist()
        self.least_s: list[float] = least_s.tolist()
        self.longest_s: list[float] = longest_s.tolist()
        self.wanted_s: list[float] = wanted_s.tolist()
        self.floor_s: list[float] = by_event(-inf, timetable.earliest_departure_s).tolist()
        self.turn_s = wanted_s if turn_s is None else turn_s
        self.prior: list[int] = self._priors(self.turn_s).tolist()

    def _priors(self, turn_s: Floats) -> Ints:
        """By event: the one that is meant to come before it at its platform, or into its stretch
        of single track."""
        timetable, events = self.timetable, np.flatnonzero(self.pending)
        events = events[np.lexsort((timetable.times_s[events], turn_s[events]))]
        ways = self.resources.ways
        stretch = (np.arange(1, len(ways) + 1) @ ways)[self.resources.place]
        enters = (stretch[events] != 0) & (stretch[events] != stretch[events - 1])
        meets_at = 2 * timetable.platform[events // 2] + events % 2
        earlier = previous_alike(np.where(enters, -abs(stretch[events]), meets_at))
        prior = np.full(len(turn_s), NONE)
        prior[events] = np.where(earlier == NONE, NONE, events[earlier])
        return prior
