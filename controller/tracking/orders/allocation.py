"""Which train works which trip, once short turns or a long stoppage have broken the usual links.

A trip keeps its own train if that is there. Otherwise it takes the spare train that has waited
longest at its first station, and it lapses if none can start it in time. So no train is invented or
lost, and the timetable's own links come back by themselves.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from metrompc.controller.tracking.orders.restrictions import Restrictions, expected_end_s
from metrompc.controller.tracking.progress import Progress
from metrompc.models.arrays import NONE
from metrompc.models.working_day.circulation import Circulation, Duty, Fleet, Idle, track_of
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
        fleet = find_fleet(progress, day, earlier, routes, now_s, until_s=-np.inf)
        shut = [
            closure
            for obstacle in restrictions.obstacles
            for closure in obstacle.shut(expected_end_s(obstacle.stoppage, day.scenario, now_s))
        ]
        outcome = Circulation(fleet, shut, reallocating=True).play()
        edits += [TakeOver(run, after) for run, after in outcome.trains.items()]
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


def find_fleet(
    progress: Progress,
    day: WorkingDay,
    allocated: Sequence[Edit],
    routes: Collection[str],
    now_s: float,
    until_s: float,
) -> Fleet:
    """The trains of some routes, and their trips: those laid out, and any more that start by
    `until_s`. Of the edits that `day` lacks, `allocated` says which trains are spare."""
    return _Census(progress, day, allocated, routes, now_s).fleet(until_s)


class _Census:
    def __init__(
        self,
        progress: Progress,
        day: WorkingDay,
        allocated: Sequence[Edit],
        routes: Collection[str],
        now_s: float,
    ) -> None:
        self._progress, self._day, self._routes, self._now_s = progress, day, routes, now_s
        self._published = published = day.scenario.timetable
        self._track, self._index = track_of(day.scenario), progress.scenario.network.run_index
        self._first, self._end = progress.first.tolist(), progress.end.tolist()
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
        self._lapsed = {edit.run for edit in allocated if isinstance(edit, Withdraw)}

    def fleet(self, until_s: float) -> Fleet:
        progress, published = self._progress, self._published
        duties: dict[str, Duty] = {}
        idle: list[Idle] = []
        for run, index in self._index.items():
            route_id = progress.scenario.network.trips[index].route_id
            if route_id not in self._routes or self._is_withdrawn(run):
                continue
            if run in self._lapsed or progress.next_event[index] < self._end[index]:
                duties[run] = self._duty(run, index)
            elif run not in self._taken and not self._day.edit_of(run, CutShort):
                idle += self._idle(run, index)
        starts_s = published.departure_s[published.first_call[:-1]]
        for trip in np.flatnonzero((starts_s > self._now_s) & (starts_s <= until_s)).tolist():
            run, calls = published.network.runs[trip], published.calls_of(trip)
            if run not in self._index and published.network.trips[trip].route_id in self._routes:
                duties[run] = Duty(run, calls[0], calls[-1])
        self._link(duties, {train.run for train in idle})
        left_s = dict(enumerate(progress.last_left_s().tolist()))
        return Fleet(self._track, self._now_s, list(duties.values()), idle, left_s)

    def _duty(self, run: str, index: int) -> Duty:
        progress, timetable, track = self._progress, self._progress.timetable, self._track
        schedule, model = self._day.edit_of(run, Schedule), self._day.model_of(run) or 0
        sequences = self._published.network.trips[model].stop_sequences
        first, end = self._first[index], self._end[index]
        event = first if run in self._lapsed else progress.next_event.item(index)
        call = self._published.first_call.item(model)
        call += sequences.index(timetable.stop_sequence[event // 2])
        duty = Duty(
            run, call, call + end // 2 - 1 - event // 2, schedule.shift_s if schedule else 0
        )
        duty.spare_after = self._is_spare_after(run)
        if event > first:
            duty.stands, since_s = event % 2 == 1, progress.times_s.item(event - 1)
            duty.passage = None if duty.stands else (track.platform[call - 1], track.platform[call])
            duty.ready_s = since_s + (track.dwell_s[call] if duty.stands else track.run_s[call - 1])
            if duty.stands and call != duty.last:
                duty.ready_s = max(duty.ready_s, track.departure_s[call] + duty.shift_s)
            duty.ready_s = float(np.fmax(duty.ready_s, self._now_s))
        return duty

    def _idle(self, run: str, index: int) -> list[Idle]:
        """No train, if it has gone on to its next trip or to the depot."""
        then = self._then.get(run, "")
        waits = then in self._index and (self._is_withdrawn(then) or not self._has_begun(then))
        if not waits and run not in self._spare:
            return []
        last = self._end[index] - 1
        turnaround_s = self._track.turnaround_s[self._progress.timetable.source.item(last // 2)]
        ready_s = np.fmin(self._progress.times_s[last], self._now_s) + turnaround_s
        station = self._progress.timetable.station.item(last // 2)
        return [Idle(run, station, float(ready_s), self._is_spare_after(run))]

    def _link(self, duties: dict[str, Duty], idle: Collection[str]) -> None:
        for run, duty in list(duties.items()):
            handed, after = self._day.edit_of(run, TakeOver), self._after.get(run, "")
            if duty.ready_s is not None:
                continue
            if handed and handed.turn_s is not None and handed.after in duties:
                duties[handed.after].turns_into = duties.pop(run)
            elif handed and handed.turn_s is not None:
                duty.passage = self._track.platform[duty.call]
                duty.ready_s = max(self._track.departure_s[duty.call] + duty.shift_s, self._now_s)
            elif not self._day.edit_of(run, Schedule) and (
                after in duties or after in idle or self._is_lost(after)
            ):
                duty.after = after

    def _is_lost(self, run: str) -> bool:
        """Whether the train that was to end a trip will not be there for the next."""
        return (
            run in self._taken or self._is_withdrawn(run) or bool(self._day.edit_of(run, CutShort))
        )

    def _is_spare_after(self, run: str) -> bool:
        if (then := self._then.get(run)) is None:
            return run not in self._published.network.run_index
        return self._is_withdrawn(then) or self._has_begun(then) or run in self._spare

    def _is_withdrawn(self, run: str) -> bool:
        return self._day.edit_of(run, Withdraw) is not None

    def _has_begun(self, run: str) -> bool:
        index = self._index.get(run)
        if index is None or run in self._lapsed:
            return False
        return self._progress.next_event.item(index) > self._first[index]
