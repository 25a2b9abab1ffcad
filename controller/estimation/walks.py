"""Learns how long changes of train take, from who is counted where.

Each possible pace says how many of the recent groups are on a platform now, and how many caught the
train that has just left it. A count is evidence for the paces that would have given it, by Bayes'
rule.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from metrompc.controller.estimation.counts import Counts
from metrompc.controller.tracking.progress import Progress
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.people.changing import DOORS, PRIOR, STRETCH, ChangeTimes
from metrompc.models.people.passengers import INSTANT_S, Group, Passengers
from metrompc.models.railway.events import DEPARTURES

_MEMORY_S = 3600.0
"""Evidence fades to 1/e in this time, since a peak's crowds are slower than the midday's."""
_RECENT_S = 900.0
"""By then a group has all come and gone, at any pace."""
_SETTLING_S = 400.0
"""About three counts, and time enough to add a margin if they call for one. Tried on Beijing: with
margins over the whole horizon from the start, exact walks lose half a point of the gain."""
_ALIKE = 0.8
"""The chance that a platform's pace is that of the network's others."""

# Standard deviations, each as a share of what it is the error of. They are assumptions.
_COUNT_ERROR = 0.1
_FORECAST_ERROR = 0.2
_LEFT_ERROR = 0.5
_FEW_PEOPLE = 10.0
_DEGREES = 4
"""Of Student's t, whose long tails keep one wild count from settling the matter."""


def change_times_from(evidence: Floats) -> ChangeTimes:
    """`evidence` is the log-likelihood, by platform and possible pace."""
    elsewhere = softmax(np.log(PRIOR) + evidence.sum(axis=0) - evidence, axis=1)
    before = _ALIKE * elsewhere + (1 - _ALIKE) * PRIOR
    return ChangeTimes.likeliest(softmax(np.log(before) + evidence, axis=1), _SETTLING_S)


@dataclass(eq=False)
class Walks:
    """Mutable, for the length of one step."""

    evidence: Floats
    changes: Floats
    """Rows of (platform, its train's arrival, size, first_s, last_s, alighting_s) by group."""
    left: Floats
    """By platform: how many the last train left there."""

    def move_on(self, then_s: float, now_s: float, groups: list[Group], times: ChangeTimes) -> None:
        """`groups` have set out since the last step, under `times`."""
        self.evidence = self.evidence * np.exp((then_s - now_s) / _MEMORY_S)
        new = [
            (g.platform, g.start_s - times.span_s(g.platform, *g.change)[0], g.size, *g.change)
            for g in groups
            if g.change.last_s
        ]
        changes = np.vstack((self.changes, np.reshape(new, (-1, 6))))
        self.changes = changes[changes[:, 1] > now_s - _RECENT_S]

    def weigh_queues(
        self, passengers: Passengers, counts: Counts, then_s: float, now_s: float
    ) -> None:
        """A platform holds those whom the last train left, and those who have come since."""
        for platform in np.unique(self.changes[:, 0]).astype(int).tolist():
            since_s = counts.last_left_s[platform]
            changed = self._reaching(platform, since_s, now_s, passengers.change_times)
            entered = passengers.inflow.between(platform, since_s, now_s).sum()
            entered *= passengers.demand_factor[platform]
            if since_s >= then_s:
                waiting = passengers.queues[platform].sum()
                self.left[platform] = max(waiting - entered - changed[-1], 0)
            if (count := counts.queues.get(platform)) is not None:
                left = self.left[platform]
                error = np.hypot(_FORECAST_ERROR * entered, _LEFT_ERROR * left)
                self._weigh(platform, count, left + entered + changed, error)

    def weigh_loads(
        self, passengers: Passengers, counts: Counts, progress: Progress, departed: Ints
    ) -> None:
        """A train that has just left, with room to spare, holds those who came in time for it."""
        timetable = passengers.scenario.timetable
        for call in departed[np.isin(timetable.platform[departed], self.changes[:, 0])].tolist():
            trip, platform = timetable.trip.item(call), timetable.platform.item(call)
            capacity = passengers.scenario.train(call).capacity
            count, load = counts.loads.get(trip), passengers.load(trip)
            if count is None or progress.next_event[trip] != 2 * call + 2 or load > capacity - 1:
                continue
            before, left_s = timetable.succession.before[call], progress.times_s[DEPARTURES]
            since_s = (
                left_s[before] if before != NONE and left_s[before] < left_s[call] else -np.inf
            )
            caught = self._reaching(platform, since_s, left_s[call], passengers.change_times)
            expected = np.minimum(load + caught - caught[-1], capacity)
            self._weigh(platform, count, expected, _COUNT_ERROR * load)

    def _reaching(self, platform: int, start_s: float, end_s: float, times: ChangeTimes) -> Floats:
        """How many reach a platform from other trains in a span of time: at each possible pace,
        and last under `times`."""
        _, arrived_s, size, first_s, last_s, alighting_s = self.changes[
            self.changes[:, 0] == platform
        ].T
        stretch = np.append(STRETCH, times.stretch[platform])[:, None]
        doors = np.append(DOORS, times.doors[platform])[:, None]
        from_s = arrived_s + stretch * first_s
        spread_s = np.maximum(stretch * (last_s - first_s) + doors * alighting_s, INSTANT_S)
        by_start, by_end = (np.clip((s - from_s) / spread_s, 0, 1) for s in (start_s, end_s))
        return (by_end - by_start) @ size

    def _weigh(self, platform: int, count: float, expected: Floats, error: float) -> None:
        expected = np.maximum(expected[:-1], 0)
        variance = _FEW_PEOPLE**2 + error**2 + 2 * (_COUNT_ERROR * (count + expected) / 2) ** 2
        surprise = np.log1p((count - expected) ** 2 / (_DEGREES * variance)) * (_DEGREES + 1) / 2
        self.evidence[platform] -= surprise - surprise.min()
