"""The operating limits on some events of the day, while every other event stays where it is.

A variable is the shift of one event from a reference schedule. Where the reference is tighter than
a limit its own value is the limit, so no shift at all is always feasible.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import by_event
from metrompc.models.railway.timetable import Timetable

_SEARCH_ROOM_S = 600.0
"""How far a method that needs a bounded box may shift an event."""


@dataclass(frozen=True, eq=False)
class Frame:
    """`lower_s <= shift <= upper_s` and `shift[later] - shift[earlier] >= -spare_s`."""

    reference_s: Floats
    """By event of the day. NaN for an event that limits nothing."""
    events: Ints
    """The event of each variable, in time order."""
    lower_s: Floats
    upper_s: Floats
    later: Ints
    earlier: Ints
    spare_s: Floats

    def __len__(self) -> int:
        return len(self.events)

    @cached_property
    def column(self) -> Ints:
        """By event of the day: its variable, or NONE."""
        column = np.full(len(self.reference_s), NONE)
        column[self.events] = np.arange(len(self))
        return column

    @cached_property
    def matrix(self) -> Floats:
        rows = np.arange(len(self.later))
        matrix = np.zeros((len(rows), len(self)))
        matrix[rows, self.later], matrix[rows, self.earlier] = 1, -1
        return matrix

    @cached_property
    def reach_s(self) -> Floats:
        """The most that shift j can exceed shift i. The last index, NONE, is any fixed event."""
        direct = np.full((len(self) + 1,) * 2, np.inf)
        np.minimum.at(direct, (self.later, self.earlier), self.spare_s)
        direct[NONE, :-1] = np.minimum(self.upper_s, _SEARCH_ROOM_S)
        direct[:-1, NONE] = np.minimum(-self.lower_s, _SEARCH_ROOM_S)
        return floyd_warshall(csgraph_from_dense(direct, null_value=np.inf))

    @property
    def range_s(self) -> tuple[Floats, Floats]:
        """The least and the most of each shift that all the limits together allow."""
        return -self.reach_s[:-1, NONE], self.reach_s[NONE, :-1]

    def times_s(self, points: Floats, events: Ints) -> Floats:
        """The times of these events, with a last axis for the rows of `points`."""
        shifts_s = np.vstack((points.T[: len(self)], np.zeros(len(points))))
        return self.reference_s[events][..., None] + shifts_s[self.column[events]]

    def schedule_s(self, point: Floats) -> Floats:
        """By event of the day."""
        times_s = self.reference_s.copy()
        times_s[self.events] += point[: len(self)]
        return times_s

    def near(self, point: Floats, radius_s: float) -> "Frame":
        lower_s = np.maximum(self.lower_s, point - radius_s)
        return replace(self, lower_s=lower_s, upper_s=np.minimum(self.upper_s, point + radius_s))

    def decode(self, genes: Floats) -> Floats:
        """Map rows in the unit box onto shifts that keep every limit.

        Each gene places its event within the room that the earlier events have left it.
        """
        least, most = self._room_s(len(genes))
        for index in range(len(self)):
            least[index] += genes[:, index] * (most[index] - least[index])
            self._narrow(least, most, index)
        return least.T

    def encode(self, points: Floats) -> Floats:
        """The inverse of `decode`."""
        least, most = self._room_s(len(points))
        genes = np.empty((len(points), len(self)))
        for index in range(len(self)):
            room_s = np.maximum(most[index] - least[index], 1e-9)
            genes[:, index] = np.clip((points[:, index] - least[index]) / room_s, 0, 1)
            least[index] += genes[:, index] * room_s
            self._narrow(least, most, index)
        return genes

    def _room_s(self, batch: int) -> tuple[Floats, Floats]:
        least, most = self.range_s
        return np.repeat(least[:, None], batch, 1), np.repeat(most[:, None], batch, 1)

    def _narrow(self, least: Floats, most: Floats, index: int) -> None:
        rest = slice(index + 1, len(self))
        np.maximum(least[rest], least[index] - self.reach_s[rest, index, None], out=least[rest])
        np.minimum(most[rest], least[index] + self.reach_s[index, rest, None], out=most[rest])


def open_frame(
    timetable: Timetable,
    reference_s: Floats,
    free: Bools,
    earliest_s: Floats | float = -np.inf,
    latest_s: Floats | float = np.inf,
    max_headway_s: float = np.inf,
) -> Frame:
    """Wang 2013a (1)-(4) and Wang 2015 (45)-(48), (50), (51). Arrays are by event of the day."""
    events = np.flatnonzero(free)
    events = events[np.argsort(reference_s[events], kind="stable")]
    column = np.full(len(free), NONE)
    column[events] = np.arange(len(events))
    later, earlier, least_s = _least_gaps(timetable, max_headway_s)
    spare_s = np.maximum(reference_s[later] - reference_s[earlier] - least_s, 0)
    known = np.isfinite(spare_s)
    later, earlier, spare_s = column[later[known]], column[earlier[known]], spare_s[known]

    floor_s = np.fmax(earliest_s, by_event(-np.inf, timetable.earliest_departure_s))
    # The extra entry takes the limits between two fixed events.
    lower_s = np.append(np.minimum(floor_s - reference_s, 0)[events], 0)
    upper_s = np.append(np.maximum(latest_s - reference_s, 0)[events], 0)
    np.maximum.at(lower_s, later[earlier == NONE], -spare_s[earlier == NONE])
    np.minimum.at(upper_s, earlier[later == NONE], spare_s[later == NONE])
    both = (later != NONE) & (earlier != NONE)
    return Frame(
        reference_s, events, lower_s[:-1], upper_s[:-1], later[both], earlier[both], spare_s[both]
    )


def _least_gaps(timetable: Timetable, max_headway_s: float) -> tuple[Ints, Ints, Floats]:
    """Each limit as: later event − earlier event ≥ gap. An upper limit is a negative gap."""
    order, calls = timetable.succession, np.arange(len(timetable))
    arrival, departure, runs = 2 * calls, 2 * calls + 1, ~timetable.is_last
    follows, always = order.before != NONE, np.ones(len(calls), bool)
    implied = (order.ahead == order.before) & (order.spacing_s <= order.headway_s)
    families = [
        (always, departure, arrival, timetable.min_dwell_s),
        (always, arrival, departure, -timetable.max_dwell_s),
        (runs, arrival + 2, departure, timetable.min_run_s),
        (runs, departure, arrival + 2, -timetable.max_run_s),
        (order.ahead != NONE, arrival, departure[order.ahead], order.headway_s),
        (follows & ~implied, departure, departure[order.before], order.spacing_s),
        (order.turns_from != NONE, arrival, departure[order.turns_from], order.turnaround_s),
        (follows & runs, departure[order.before], departure, np.full(len(calls), -max_headway_s)),
    ]
    later, earlier, least_s = (
        np.concatenate([family[part][family[0]] for family in families]) for part in (1, 2, 3)
    )
    return later, earlier, least_s
