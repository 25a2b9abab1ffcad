"""What lies ahead of the trains: their order on each resource, and the window of calls to plan."""

from typing import NamedTuple

import numpy as np

from metrompc.controller.tracking import advancing
from metrompc.controller.tracking.orders.restrictions import Restrictions
from metrompc.controller.tracking.progress import Progress
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.messages.plan import PlanWarning, WarningCode
from metrompc.models.railway.events import DEPARTURES, events_of
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.track.graph import Window, open_window
from metrompc.models.track.resources import FAR_S, OWN, Arcs, arcs_of
from metrompc.models.track.signalling import Signalling
from metrompc.models.track.traffic import PATIENCE_S, Traffic

LOOK_BEYOND_S = 1200.0
"""The window reaches this far past the horizon, so that what a plan does to later trains counts."""
_LONGEST_FURTHER_STAY_S = 240.0


def reach_s(scenario: Scenario, now_s: float) -> float:
    return now_s + scenario.settings.control.horizon_s + LOOK_BEYOND_S


def further_stay_s(overstay_s: Floats) -> Floats:
    """Delays have a long tail, so a train that has overstayed is expected to do so again."""
    return np.minimum(overstay_s, _LONGEST_FURTHER_STAY_S)


class Course(NamedTuple):
    """The trains in one complete order."""

    window: Window
    warnings: list[PlanWarning]


class Outlook:
    """Where the trains set out from, and the courses that they could take from there."""

    def __init__(
        self,
        progress: Progress,
        restrictions: Restrictions,
        were_at: Ints,
        known: Bools,
        span_s: tuple[float, float],
        until_s: float,
    ) -> None:
        """The span runs from when the trains `were_at` those events until now. Only the `known`
        trips are sure not to have moved since. Windows reach to `until_s`."""
        self._progress, self._closures, self._were_at = progress, restrictions.closures, were_at
        (self._then_s, self.now_s), self._until_s = span_s, until_s
        self._timetable = timetable = restrictions.applied(progress.timetable, progress.times_s)
        soonest_s = np.where(known, self.now_s, self._then_s)
        self._soonest_s = np.fmax(soonest_s, advancing.committed_arrivals_s(progress, timetable))
        stays_s = self.now_s + further_stay_s(self.now_s - progress.due_s)
        self._likely_s = np.fmax(self._soonest_s, stays_s)
        """By trip: the soonest that its next event is likely, which is later if it is overdue."""
        self._likely_s[were_at < progress.next_event] = -np.inf
        self._stalled = np.empty(0, np.int64)
        self._soon_s = min(self._then_s + progress.scenario.settings.control.horizon_s, until_s)
        due = progress.live & (timetable.times_s[progress.first] < self._soon_s)
        self._needed = progress.next_event[(due | progress.running) & (until_s > self.now_s)] | 1
        """A plan gives every train that runs, or soon should, a time to leave, however far off."""

    def note_stalls(self, trips: Ints) -> None:
        """No train is planned into their platforms. Those that were told to move, and have not,
        lose their turns."""
        events = self._progress.next_event[trips]
        told = trips[self._progress.times_s[events] < self.now_s]
        self._likely_s[told] = np.fmax(self._likely_s[told], self.now_s + _LONGEST_FURTHER_STAY_S)
        self._stalled = events[events % 2 == 1] // 2

    def carried_on(self, plan_s: Floats) -> Course:
        """The order of a plan, if the trains can still keep it and none keeps another waiting for
        too long. Otherwise they are run to find another. `plan_s` is as for `course`."""
        progress, timetable, new = self._progress, self._timetable, np.isnan(plan_s)
        wanted_s, trip = np.where(new, timetable.times_s, plan_s), timetable.trip.repeat(2)
        made = np.arange(len(trip)) < progress.next_event[trip]
        rank = np.where(progress.live[trip], wanted_s + FAR_S * new, np.nan)
        timetable = timetable.in_order(np.where(made, progress.times_s - FAR_S, rank))
        if self._closures or not (arcs := arcs_of(timetable)).complete:
            return self.course(plan_s)
        due = np.minimum(wanted_s, timetable.times_s)[DEPARTURES] <= self._until_s
        window = self._open(timetable, arcs, np.flatnonzero(due), progress.live[timetable.trip])
        events, trip = window.events, trip[window.events]
        likely_s = np.where(events == progress.next_event[trip], self._likely_s[trip], -np.inf)
        times_s = window.settle(wanted_s[events], not_before_s=likely_s)
        kept = (times_s[window.source] + window.gap_s)[OWN + 1 :].max(axis=0) >= times_s
        # Calls that are new and far off are late only because the plan runs its trains so.
        kept &= (~new | (wanted_s < self._soon_s))[events]
        too_long = (times_s - wanted_s[events])[kept] > PATIENCE_S
        return self.course(plan_s) if too_long.any() else Course(window, [])

    def course(
        self,
        plan_s: Floats,
        patience_s: Floats | float = PATIENCE_S,
        turn_s: Floats | None = None,
        flight_s: Floats | float = 0.0,
    ) -> Course:
        """`plan_s` is by event of the day. Events that it leaves NaN are wanted at the timetable's
        times, and take their turns after the others, unless `turn_s` gives the turns."""
        timetable, new = self._timetable, np.isnan(plan_s)
        wanted_s = np.where(new, timetable.times_s, plan_s)
        turn_s = wanted_s + FAR_S * new if turn_s is None else turn_s
        start = self._were_at, self._progress.times_s, self._likely_s
        traffic = Traffic(timetable, *start, wanted_s, turn_s, patience_s, self._then_s, flight_s)
        run = Signalling(traffic, self._closures).run(self._until_s, self._needed.tolist())
        timetable, events = run.in_order(), np.fromiter(run.times_s, np.int64)
        soon = np.array([*run.times_s.values()]) <= np.where(events % 2, self._until_s, self.now_s)
        placed = np.isin(np.arange(len(timetable)), events // 2)
        window = self._open(timetable, arcs_of(timetable), events[soon] // 2, placed)
        return Course(window, [_overfull(timetable, event) for event in run.overfull])

    def _open(self, timetable: Timetable, arcs: Arcs, calls: Ints, placed: Bools) -> Window:
        """The window of these calls, and of all those `placed` that they must wait for."""
        progress, within = self._progress, np.zeros(len(timetable), bool)
        placed = placed & (2 * np.arange(len(timetable)) + 1 >= progress.next_event[timetable.trip])
        calls = np.append(calls, self._needed // 2)
        while len(calls := calls[placed[calls] & ~within[calls]]):
            within[calls] = True
            causes = arcs.source[:, events_of(calls)]
            calls = np.unique(causes[(causes != NONE) & ~within[causes // 2]] // 2)
        start = progress.next_event, progress.times_s, self._soonest_s
        window = open_window(timetable, np.flatnonzero(within), *start, self._closures, arcs)
        next_step_s = self.now_s + progress.scenario.settings.control.step_s
        return window.behind(self._stalled, next_step_s) if len(self._stalled) else window


def predict(
    progress: Progress,
    restrictions: Restrictions,
    unseen: Bools,
    were_at: Ints,
    last_s: Floats,
    span_s: tuple[float, float],
) -> None:
    """Moves the `unseen` trips on as the last plan had them, each in the turn that it then had.
    `last_s` is that plan, by event, and the span runs from then until now."""
    now_s = span_s[1]
    next_s = progress.expected_s(np.minimum(progress.next_event, progress.end - 1))
    if not (unseen & progress.live & ((next_s <= now_s) | progress.running)).any():
        return
    were_at = np.minimum(were_at, progress.next_event)
    outlook = Outlook(progress, restrictions, were_at, ~unseen, span_s, now_s)
    wanted_s = progress.expected_s(np.arange(len(progress.times_s)))
    window = outlook.course(wanted_s, FAR_S, last_s).window
    expected_s = window.settle(wanted_s[window.events])
    trip = window.timetable.trip[window.events // 2]
    # A train that is due to end its trip at this very moment is gone, not missing.
    ends = window.events == progress.end[trip] - 1
    assumed = window.pending & unseen[trip]
    assumed &= (expected_s < now_s) | (ends & (expected_s == now_s))
    progress.times_s[window.events[assumed]] = expected_s[assumed]
    np.add.at(progress.next_event, trip[assumed], 1)


def _overfull(timetable: Timetable, event: int) -> PlanWarning:
    station = timetable.network.stations[timetable.station[event // 2]].name
    return PlanWarning(
        code=WarningCode.TRACK_OVERFULL,
        message=f"the trains around {station} block each other, so it is planned onto track that "
        "has no room for it; check their positions",
        trip_id=timetable.trip_id(event // 2),
    )
