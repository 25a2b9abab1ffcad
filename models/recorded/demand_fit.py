"""The demand by origin and destination that gives the counts of real trains.

Counts cannot tell every journey apart. Of all the demands that give them, this finds the one that
is nearest to a prior, in relative entropy (Van Zuylen and Willumsen, 1980). With boardings and
alightings on one line, that is proportional fitting.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from metrompc.models.arrays import NONE, Floats, Ints, previous_alike
from metrompc.models.people.demand import Demand
from metrompc.models.people.paths import find_paths
from metrompc.models.recorded.counts import LOAD, OFF, ON
from metrompc.models.recorded.visits import Visits, groups_of
from metrompc.models.scenario import Scenario

_LONGEST_GAP_S = 1800.0
"""People do not gather for longer than this, however long ago the last train left."""
_FEW = 5.0
"""Added to a count where it stands for its own variance, so that a zero is not certain."""
_DOUBT = 0.1
"""A count's variance, as a multiple of a Poisson count's, against a prior that has all of that."""
_PASSES = 3
"""Each takes the last one's result as its prior, so that the counts come to outweigh the first."""
_MOST_RECORDED = 0.8
"""Records with fewer than this share of the timetable's trains leave some out."""


class Fit(NamedTuple):
    demand: Demand
    counted: Floats
    fitted: Floats
    """By column of `Visits.people`, section and interval: the people of one day. `counted` is NaN
    where no train had a count."""


class Fitter:
    """A count belongs to a section: who got on to ride it, who got off after it, or who rode it."""

    def __init__(self, scenario: Scenario, edges_s: Floats) -> None:
        """The intervals are of one length."""
        self._timetable = timetable = scenario.original_timetable
        self._edges_s, self._size = edges_s, len(timetable.network.stations)
        ends = timetable.station * self._size + np.roll(timetable.station, -1)
        self._section_of = np.where(timetable.is_last, NONE, ends)
        self.sections = np.unique(ends[~timetable.is_last])
        """Each is its first station times the number of stations, plus its second."""
        paths, count = find_paths(timetable, scenario.routing), len(self.sections)
        rows = self.sections.searchsorted(ends[paths.call])[:, None] + count * np.arange(3)
        later, part = np.divmod(paths.after_s / (edges_s[1] - edges_s[0]), 1)
        self._counted_by: list[csr_array] = []
        """By the number of intervals since they entered: each pair's share in each count."""
        for lag in range(min(int(later.max()) + 2, len(edges_s) - 1)):
            share = np.where(later == lag, 1 - part, part * (later == lag - 1))
            at = np.flatnonzero(share)
            cells = rows[at].ravel(), paths.pair[at].repeat(3)
            values = (paths.shares[at] * share[at, None]).ravel()
            self._counted_by.append(csr_array((values, cells), (3 * count, self._size**2)))
            self._counted_by[-1].eliminate_zeros()

    def fit(self, visits: Visits, prior: Demand) -> Fit:
        """`prior` has the same intervals. A synthetic one gives only a pattern, and is not used for
        the hours or the lines that no count bears on."""
        counted, days = self._flows(visits)
        known, target = days > 0, np.nan_to_num(counted)
        people = prior.passengers.reshape(len(prior.passengers), -1).T
        seen = self._back(known.astype(float)) > 0
        level, due = (self._back(each).sum(axis=0) for each in (target, known * self._on(people)))
        people = people * np.where(seen, (level + 1e-9) / (due + 1e-9), not prior.synthetic)
        spread = np.sqrt(target + _FEW)
        doubt = _DOUBT / np.clip(days, 0.05, 1)

        def scaled(weights: Floats) -> Floats:
            return people * np.exp(np.minimum(self._back(weights / spread * known), 20))

        def dual(flat: Floats) -> tuple[float, Floats]:
            weights = flat.reshape(target.shape)
            trial = scaled(weights)
            cost = trial.sum() + (weights * (doubt * weights / 2 - target / spread)).sum()
            return cost, ((self._on(trial) * known - target) / spread + doubt * weights).ravel()

        for _ in range(_PASSES):
            options = {"maxiter": 100, "ftol": 1e-10}
            best = minimize(
                dual, np.zeros(target.size), jac=True, method="L-BFGS-B", options=options
            )
            people = scaled(best.x.reshape(target.shape))
        shape = 3, len(self.sections), -1
        demand = Demand(self._edges_s, people.T.reshape(-1, self._size, self._size))
        return Fit(demand, counted.reshape(shape), self._on(people).reshape(shape))

    def _on(self, people: Floats) -> Floats:
        """The counts that a demand gives. Both are by interval along their last axis."""
        counts = self._counted_by[0] @ people
        for lag, shares in enumerate(self._counted_by[1:], 1):
            counts[:, lag:] += (shares @ people)[:, :-lag]
        return counts

    def _back(self, counts: Floats) -> Floats:
        """The transpose of `_on`."""
        people = self._counted_by[0].T @ counts
        for lag, shares in enumerate(self._counted_by[1:], 1):
            people[:, :-lag] += shares.T @ counts[:, lag:]
        return people

    def _flows(self, visits: Visits) -> tuple[Floats, Floats]:
        """Each count for a whole interval, and on how many days it rests. A train took the people
        who came since the one before it, whether or not that one was counted."""
        ends = visits.station * self._size + np.roll(visits.station, -1)
        rows = np.flatnonzero(
            ~visits.is_last & np.isin(ends, self.sections) & ~np.isnan(visits.departure_s)
        )
        rows = rows[np.argsort(visits.departure_s[rows], kind="stable")]
        section, left_s = self.sections.searchsorted(ends[rows]), visits.departure_s[rows]
        gap_s = np.minimum(self._gaps_s(section, visits.day[rows], left_s), _LONGEST_GAP_S)
        intervals, length_s = len(self._edges_s) - 1, self._edges_s[1] - self._edges_s[0]
        people, time_s = np.zeros((2, 3, len(self.sections) * intervals))
        last = (left_s - self._edges_s[0]) // length_s
        for earlier in range(int(_LONGEST_GAP_S // length_s) + 2):
            from_s = self._edges_s[0] + (last - earlier) * length_s
            within_s = np.minimum(left_s, from_s + length_s) - np.maximum(left_s - gap_s, from_s)
            inside = (within_s > 0) & (last - earlier >= 0) & (last - earlier < intervals)
            cell = (section * intervals + last - earlier).astype(np.int64)
            for kind in (ON, OFF, LOAD):
                count = visits.people[rows + (kind == OFF), kind]
                at = inside & ~np.isnan(count)
                share = within_s[at] / gap_s[at]
                people[kind] += np.bincount(cell[at], count[at] * share, people.shape[1])
                time_s[kind] += np.bincount(cell[at], within_s[at], people.shape[1])
        days = time_s.reshape(-1, intervals) / length_s
        return people.reshape(days.shape) / np.where(days > 0, days, np.nan), days

    def _gaps_s(self, section: Ints, day: Ints, left_s: Floats) -> Floats:
        """Since the train before, by the records; or by the timetable, where they lack that one."""
        before = previous_alike(day * len(self.sections) + section)
        gap_s = np.where(before == NONE, np.nan, left_s - left_s[before])
        for (each,), rows in groups_of(section).items():
            due_s = np.sort(self._timetable.departure_s[self._section_of == self.sections[each]])
            usual_s = np.diff(due_s) if len(due_s) > 1 else np.array([_LONGEST_GAP_S])
            usual_s = np.interp(left_s[rows], due_s[-len(usual_s) :], usual_s)
            follows = gap_s[rows] < 2 * _LONGEST_GAP_S
            sparse = usual_s[follows].sum() < _MOST_RECORDED * gap_s[rows][follows].sum()
            gap_s[rows] = np.where(follows & (not sparse), gap_s[rows], usual_s)
        return np.maximum(gap_s, 1)
