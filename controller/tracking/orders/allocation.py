"""Which train works which trip, once short turns or a long stoppage have broken the usual links.

`Circulation` has the rule. No train is invented or lost, and the timetable's own links come back
by themselves.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from metrompc.controller.tracking.orders.restrictions import Restrictions, read_orders
from metrompc.controller.tracking.outlook import reach_s
from metrompc.controller.tracking.progress import Progress, recall
from metrompc.models.arrays import NONE, Bools
from metrompc.models.people.nominal import nominal_boarding_s
from metrompc.models.track.circulation import Circulation, Fleet, Vehicle
from metrompc.models.track.resources import group_of_trips
from metrompc.models.track.traffic import Traffic
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import (
    LAPSE_S,
    Assign,
    CutShort,
    Edit,
    Schedule,
    Spare,
    TakeOver,
    Withdraw,
)
from metrompc.models.working_day.layout import relink
from metrompc.models.working_day.ordered import carried_out


def is_allocated(edit: Edit) -> bool:
    """Whether `allocate` made it, and not an order."""
    handed = isinstance(edit, TakeOver) and edit.turn_s is None
    return handed or isinstance(edit, Spare) or (isinstance(edit, Withdraw) and edit.lapsed)


def still_allocated(day: WorkingDay, earlier: Iterable[Edit]) -> list[Edit]:
    """The last step's allocation, except that a lapsed trip comes back if a train reports it."""
    return [
        edit
        for edit in filter(is_allocated, earlier)
        if not (isinstance(edit, Withdraw) and day.edit_of(edit.run, Assign))
    ]


def allocate(
    progress: Progress,
    seen: WorkingDay,
    ordered: Sequence[Edit],
    restrictions: Restrictions,
    now_s: float,
) -> tuple[Progress, WorkingDay, tuple[Edit, ...]]:
    """`progress` is on the day that was `seen`, with what is `ordered` and the last allocation.

    Returns the same trips under a new allocation; the day seen, with all of that which has been
    carried out; and what is now ordered and allocated.
    """
    if not ordered and not restrictions.reallocated:
        return progress, seen, ()
    done = carried_out(progress.day, ordered, progress.marks_made(), now_s)
    seen, routes = seen.edited(done), restrictions.reallocated
    earlier = [edit for edit in filter(is_allocated, ordered) if edit not in done]
    edits = [edit for edit in ordered if not is_allocated(edit)]
    day = seen.edited(edits)
    if not routes and not earlier:
        return progress, seen, tuple(edits)
    runs = progress.scenario.network.runs
    lapsed = {
        e.run for e in earlier if isinstance(e, Withdraw) and not day.edit_of(e.run, Withdraw)
    }
    progress.restart(np.array([run in lapsed for run in runs], bool))
    if routes:
        until_s = reach_s(day.scenario, now_s)
        survey = Survey(progress, day, earlier, restrictions, routes, (now_s, until_s))
        outcome = Circulation(survey.fleet(), survey.restrictions.closures).run()
        edits += [TakeOver(run, after) for run, after in outcome.handed.items()]
        edits += [Withdraw(run, lapsed=True) for run in outcome.lapsed]
        edits += [Withdraw(run, lapsed=True) for run in _never_came(progress, day, routes, now_s)]
        edits += map(Spare, outcome.spare)
    day = day.edited(edits)
    return replace(progress, day=day, scenario=relink(day, progress.scenario)), seen, tuple(edits)


def _never_came(
    progress: Progress, day: WorkingDay, routes: Collection[str], now_s: float
) -> list[str]:
    """Dropped trips, whose trains have been given to others, so that they must not start late."""
    network = progress.scenario.network
    return [
        run
        for run, trip, seen in zip(network.runs, network.trips, progress.seen_event, strict=True)
        if trip.route_id in routes and seen == NONE and day.edit_of(run, Withdraw)
        if trip.departures_s[0] <= now_s <= trip.departures_s[0] + LAPSE_S
    ]


class Survey:
    """The trains of some routes and of those that share their track, with their trips for a span
    of time from now. Of the edits that `day` lacks, `allocated` says which trains are spare."""

    def __init__(
        self,
        progress: Progress,
        day: WorkingDay,
        allocated: Sequence[Edit],
        restrictions: Restrictions,
        routes: Collection[str],
        span_s: tuple[float, float],
    ) -> None:
        self._day, self._routes, self._now_s = day, routes, span_s[0]
        known = progress.remember(self._now_s, progress.scenario.network.run_index)
        self.progress = progress = recall(day, known, *span_s)
        self._index = progress.scenario.network.run_index
        lapsed = {edit.run for edit in allocated if isinstance(edit, Withdraw)}
        progress.restart(np.array([run in lapsed for run in self._index], bool))
        orders = read_orders(day, progress.scenario, restrictions.orders, self._now_s)
        self.restrictions = replace(orders, paced=restrictions.paced)
        group = group_of_trips(progress.scenario)
        self.played: Bools = np.isin(group, group[progress.on_routes(routes)])
        """By trip."""
        published = day.scenario.timetable
        runs, turns_from = published.network.runs, published.succession.turns_from
        self._after = {
            runs[published.trip[call]]: runs[published.trip[turns_from[call]]]
            for call in np.flatnonzero(turns_from != NONE).tolist()
        }
        self._then = {earlier: later for later, earlier in self._after.items()}
        self._taken = {edit.after for edit in day.edits if isinstance(edit, TakeOver)}
        self._spare = {
            e.after if isinstance(e, TakeOver) else e.run
            for e in allocated
            if not isinstance(e, Withdraw)
        }

    def fleet(self) -> Fleet:
        progress, day = self.progress, self._day
        ours = progress.on_routes(self._routes) & ~progress.timetable.withdrawn
        trips = {run: trip for run, trip in self._index.items() if ours[trip]}
        live = {run: trips[run] for run in compress(self._index, ours & progress.live)}
        idle = [
            self._vehicle(run, trip)
            for run, trip in trips.items()
            if run not in live and run not in self._taken and not day.edit_of(run, CutShort)
            if run in self._spare or self._waits(self._then.get(run, ""))
        ]
        coming = live.keys() | {vehicle.run for vehicle in idle}
        booked = {
            trip: after
            for run, trip in live.items()
            if not self._has_begun(run) and not day.edit_of(run, Schedule)
            if (after := self._after.get(run, "")) in coming or self._is_lost(after)
        }
        needed = {trip for run, trip in self._index.items() if not self._is_spare_after(run)}
        needed.update(np.flatnonzero(~ours).tolist())
        return Fleet(self._traffic(), self._now_s, booked, needed, idle)

    def _traffic(self) -> Traffic:
        """Late trains make up time at half the rate that the limits allow, and stand for as long as
        their usual passengers need."""
        progress, timetable = self.progress, self.progress.timetable
        boarding_s = nominal_boarding_s(progress.scenario)[timetable.source] * ~timetable.passes
        timetable = replace(
            timetable,
            min_run_s=(timetable.min_run_s + timetable.run_s) / 2,
            min_dwell_s=np.clip(boarding_s, timetable.min_dwell_s, timetable.max_dwell_s),
        )
        timetable = self.restrictions.applied(timetable, progress.times_s)
        next_event = np.where(self.played, progress.next_event, progress.end)
        now_s = np.full(len(next_event), self._now_s)
        return Traffic(
            timetable, next_event, progress.times_s, now_s, timetable.times_s, due_by_s=self._now_s
        )

    def _vehicle(self, run: str, trip: int) -> Vehicle:
        timetable, last = self.progress.timetable, self.progress.end.item(trip) - 1
        ready_s = np.fmin(self.progress.times_s[last], self._now_s)
        ready_s += timetable.min_turnaround_s[timetable.platform[last // 2]]
        return Vehicle(run, timetable.station.item(last // 2), ready_s, self._is_spare_after(run))

    def _waits(self, then: str) -> bool:
        """Whether the train that was to work a trip has not gone on to it."""
        return then in self._index and (self._is_withdrawn(then) or not self._has_begun(then))

    def _is_lost(self, run: str) -> bool:
        """Whether the train that was to end a trip will not be there for the next."""
        return (
            run in self._taken or self._is_withdrawn(run) or bool(self._day.edit_of(run, CutShort))
        )

    def _is_spare_after(self, run: str) -> bool:
        if (then := self._then.get(run)) is None:
            return run not in self._day.scenario.network.run_index
        return self._is_withdrawn(then) or self._has_begun(then) or run in self._spare

    def _is_withdrawn(self, run: str) -> bool:
        return self._day.edit_of(run, Withdraw) is not None

    def _has_begun(self, run: str) -> bool:
        trip = self._index.get(run)
        first_call = self.progress.timetable.first_call
        return trip is not None and self.progress.next_event.item(trip) > 2 * first_call.item(trip)
