"""Turns the orders that change trips into edits of the working day, and says what they changed."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from metrompc.controller.state import Memory
from metrompc.controller.tracking.orders.single_track import find_diversion
from metrompc.controller.tracking.progress import MEMORY_S, Progress
from metrompc.models.arrays import NONE, Ints
from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import TrainReport
from metrompc.models.messages.orders import (
    Block,
    Cancel,
    Extra,
    Order,
    ShortTurn,
    SingleTrackWorking,
    Skip,
)
from metrompc.models.messages.plan import PlanWarning, TripChange, WarningCode
from metrompc.models.railway.clock import DAY_S, format_clock
from metrompc.models.railway.network import split_run
from metrompc.models.railway.turnbacks import turnback_stations
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import (
    Assign,
    BeginAt,
    CutShort,
    Edit,
    Pass,
    Schedule,
    TakeOver,
    Withdraw,
    WrongTrack,
)
from metrompc.models.working_day.ordered import usual_departure, way_back

_AHEAD_S = 2 * 3600.0
"""An order for a place changes the trips that are due there within this long."""


def run_ordered(day: WorkingDay, trip_id: str, now_s: float) -> str:
    if (run := day.find(trip_id, now_s)) is None:
        raise InputError(f'trip_id: no trip "{trip_id}" runs on {day.scenario.day.date}')
    return run


def ignored(order: Order, error: InputError) -> PlanWarning:
    return PlanWarning(code=WarningCode.ORDER_IGNORED, message=f"{order.kind}: {error}")


class TripOrders:
    """Reads orders against where the trains were at the last step, and what they report now."""

    def __init__(
        self, memory: Memory | None, now_s: float, reports: Sequence[TrainReport] = ()
    ) -> None:
        self._memory, self._now_s, self._reports = memory, now_s, reports
        self._earlier = memory.ordered if memory else ()
        self._made = memory.positions.made_by_run if memory else {}
        self._blocks: list[Block] | None = None
        """Those that are not over, once the orders are known."""

    def edits(
        self, day: WorkingDay, orders: Sequence[Order]
    ) -> tuple[tuple[Edit, ...], list[PlanWarning]]:
        """Each order sees the trips that earlier ones added."""
        edits, warnings, seconds = list[Edit](), [], day.scenario.day.seconds
        self._blocks = [
            order
            for order in orders
            if isinstance(order, Block) and (not order.until or seconds(order.until) > self._now_s)
        ]
        for order in sorted(orders, key=lambda order: not isinstance(order, Extra | ShortTurn)):
            try:
                new = list(self.edits_of(day, order))
            except InputError as error:
                warnings.append(ignored(order, error))
                continue
            day = day.edited(new) if new else day
            edits += new
        return tuple(dict.fromkeys((*edits, *self._past_recall(day)))), warnings

    def edits_of(self, day: WorkingDay, order: Order) -> Iterator[Edit]:
        """Raises InputError if the order cannot be carried out."""
        match order:
            case Cancel():
                yield Withdraw(run_ordered(day, order.trip_id, self._now_s))
            case ShortTurn():
                yield from self._short_turn(day, order)
            case Extra():
                yield from self._extra(day, order)
            case Skip(trip_id=str(trip_id)):
                run = run_ordered(day, trip_id, self._now_s)
                sequence = self._stop_ahead(day, run, trip_id, order.stop_id, standing=False)
                yield Pass(run, sequence)
            case Skip():
                yield from self._closed_station(day, order)
            case SingleTrackWorking():
                yield from self._single_track(day, order)

    def _short_turn(self, day: WorkingDay, order: ShortTurn) -> Iterator[Edit]:
        scenario, timetable = day.scenario, day.scenario.timetable
        run = run_ordered(day, order.trip_id, self._now_s)
        trip, turnbacks = day.whole_trip(run), scenario.settings.turnbacks
        if order.while_blocked and self._blocks == [] and not self._is_turning(day, run):
            return
        sequence = self._stop_ahead(day, run, order.trip_id, order.stop_id, standing=True)
        at = trip.stop_sequences.index(sequence)
        call = timetable.first_call.item(day.model_of(run) or 0) + at
        if timetable.station[call] not in turnback_stations(timetable, turnbacks, trip.route_id):
            raise InputError(
                f'stop_id: trains of route "{trip.route_id}" cannot turn at "{order.stop_id}"; '
                "the scenario lists the stations where they can, under [turnbacks]"
            )
        if day.edit_of(run, Withdraw):
            raise InputError(f'trip_id: trip "{order.trip_id}" is not running')
        begin, cut = day.edit_of(run, BeginAt), day.edit_of(run, CutShort)
        first = begin.stop_sequence if begin else trip.stop_sequences[0]
        last = cut.stop_sequence + 1 if cut else trip.stop_sequences[-1]
        if not first < sequence < last or (back := way_back(timetable, call)) == NONE:
            raise InputError(
                f'stop_id: trip "{order.trip_id}" cannot turn at "{order.stop_id}", since it '
                "begins or ends there, or no trip goes back from there"
            )
        # As soon as the train can, since a trip may run late but not early.
        made = self._made.get(run, NONE)
        behind = [n for n, other in enumerate(trip.stop_sequences) if 2 * other <= made]
        late_s = self._now_s - trip.departures_s[min(behind[-1] + made % 2, at)] if behind else 0
        leaves_s = max(trip.departures_s[at] + max(late_s, 0), self._now_s) + turnbacks.turn_s
        name, date = split_run(run)
        turned = f"{name}-turned@{date}"
        yield CutShort(run, sequence)
        yield from self._added(day, turned, back, leaves_s)
        yield TakeOver(turned, run, turnbacks.turn_s)

    def _is_turning(self, day: WorkingDay, run: str) -> bool:
        """Whether the train has reached its turnback, and so has been emptied."""
        cut = WorkingDay(day.scenario, (*day.edits, *self._earlier)).edit_of(run, CutShort)
        return cut is not None and self._last_made(day, run) >= 2 * cut.stop_sequence

    def turned_meanwhile(self, day: WorkingDay) -> set[str]:
        """The trips that were to have turned short by now, and are no longer reported."""
        return {
            cut.run
            for cut in self._earlier
            if isinstance(cut, CutShort) and not day.edit_of(cut.run, CutShort)
            if self._planned_s.get((cut.run, 2 * cut.stop_sequence + 1), np.inf) <= self._now_s
            if day.model_of(cut.run) is not None and not any(self._reports_of(day, cut.run))
        }

    def _past_recall(self, day: WorkingDay) -> Iterator[Edit]:
        """The edits of those turns, and of trains that have crossed over to the wrong track. It is
        too late to take them back."""
        gone = self.turned_meanwhile(day)
        back = {e.run for e in self._earlier if isinstance(e, TakeOver) and e.after in gone}
        for edit in self._earlier:
            adds = edit.run in back and isinstance(edit, Schedule | BeginAt | TakeOver)
            if adds or (edit.run in gone and isinstance(edit, CutShort)):
                yield edit
            elif isinstance(edit, WrongTrack) and day.model_of(edit.run) is not None:
                leaves = 2 * edit.stop_sequence + 1
                left = self._planned_s.get((edit.run, leaves), np.inf) <= self._now_s
                if any(self._reports_of(day, edit.run)):
                    left = self._last_made(day, edit.run) >= leaves
                if left:
                    yield edit

    def _reports_of(self, day: WorkingDay, run: str) -> Iterator[TrainReport]:
        assigned, way = day.edit_of(run, Assign) or Assign(run), day.whole_trip(run).direction_id
        for report in self._reports:
            if report.trip_id is None:
                ours = report.vehicle_id == assigned.vehicle_id
            else:
                ours = report.trip_id == (assigned.trip_id or split_run(run)[0])
            if ours and report.direction_id in (None, way):
                yield report

    def _extra(self, day: WorkingDay, order: Extra) -> Iterator[Edit]:
        scenario, timetable = day.scenario, day.scenario.timetable
        line, network = (order.route_id, order.direction_id), scenario.network
        platform = timetable.require_platforms(order.stop_id, *line, "stop_id")[0]
        station, trips = timetable.platforms[platform].station, network.lines[line[0]][line[1]]
        starts = {
            *timetable.station[timetable.first_call[trips]].tolist(),
            *turnback_stations(timetable, scenario.settings.turnbacks, order.route_id),
        }
        leaves_s = scenario.day.seconds(order.departure)
        call = usual_departure(timetable, trips, station, leaves_s)
        if station not in starts or call == NONE:
            raise InputError(
                f'stop_id: a train cannot start from "{order.stop_id}" in that direction; give a '
                "station where its trips begin, or one of the scenario's [turnbacks]"
            )
        clock = format_clock(leaves_s % DAY_S).replace(":", "")
        name = order.trip_id or f"extra-{line[0]}-{line[1]}-{order.stop_id}-{clock}"
        if network.runs_called(name):
            raise InputError(f'trip_id: the timetable has a trip "{name}"; choose another id')
        run = f"{name}@{split_run(network.runs[timetable.trip[call]])[1]}"
        yield from self._added(day, run, call, leaves_s)

    def _added(self, day: WorkingDay, run: str, call: int, leaves_s: float) -> Iterator[Edit]:
        """A trip that copies a timetabled one from a call on. It keeps the times it first got."""
        timetable = day.scenario.timetable
        like = timetable.network.runs[timetable.trip[call]]
        earlier = WorkingDay(day.scenario, (*day.edits, *self._earlier))
        schedule, begin = earlier.edit_of(run, Schedule), earlier.edit_of(run, BeginAt)
        sequence = timetable.stop_sequence.item(call)
        if schedule is None or schedule.like != like or begin != BeginAt(run, sequence):
            schedule = Schedule(run, like, round(leaves_s - timetable.departure_s[call]))
        yield schedule
        yield BeginAt(run, sequence)

    def _stop_ahead(
        self, day: WorkingDay, run: str, trip_id: str, stop_id: str, standing: bool
    ) -> int:
        """The `stop_sequence` of a stop that a train has not reached, or, with `standing`, left.
        One at which an order has been carried out still counts."""
        there = day.scenario.network.sequences_at(day.whole_trip(run), stop_id)
        if not there:
            raise InputError(f'stop_id: trip "{trip_id}" does not call at "{stop_id}"')
        made = self._last_made(day, run)
        for sequence in there:
            ordered = CutShort(run, sequence) if standing else Pass(run, sequence)
            in_time = made < 2 * sequence + standing or (not standing and ordered in self._earlier)
            if in_time or ordered in day.by_run.get(run, ()):
                return sequence
        raise InputError(f'stop_id: trip "{trip_id}" has already passed "{stop_id}"')

    def _last_made(self, day: WorkingDay, run: str) -> int:
        """The mark of a train's last event, by the last step and by its new report."""
        network, trip = day.scenario.network, day.whole_trip(run)
        stations, made = network.stations_on(trip), self._made.get(run, NONE)
        if run not in self._made and trip.departures_s[-1] < self._now_s - MEMORY_S:
            made = 2 * trip.stop_sequences[-1] + 1
        for report in self._reports_of(day, run):
            if (at := network.station_of(report.stop_id)) in stations[1:]:
                sequence = trip.stop_sequences[stations.index(at, 1)]
                made = max(made, 2 * sequence - (report.status != "stopped_at"))
        return made

    def _closed_station(self, day: WorkingDay, order: Skip) -> Iterator[Edit]:
        timetable, network = day.scenario.timetable, day.scenario.network
        station = network.station_of(order.stop_id)
        calls = [
            call
            for call in np.flatnonzero(timetable.station == station).tolist()
            for route_id, direction_id in [network.trips[timetable.trip[call]].line]
            if order.route_id in (None, route_id) and order.direction_id in (None, direction_id)
        ]
        if not calls:
            raise InputError(f'stop_id: no such train calls at "{order.stop_id}"')
        start_s, until_s = self._span_s(day, order)
        for run, event, _, due_s in self._to_come(day, 2 * np.array(calls)):
            if start_s <= due_s < until_s:
                yield Pass(run, timetable.stop_sequence.item(event // 2))

    def _single_track(self, day: WorkingDay, order: SingleTrackWorking) -> Iterator[Edit]:
        """A train that is already between the crossovers stays on its own track."""
        crossed = (edit for edit in (*day.edits, *self._earlier) if isinstance(edit, WrongTrack))
        worked = {day.crossovers(edit) for edit in crossed if day.model_of(edit.run) is not None}
        timetable, (start_s, until_s) = day.scenario.timetable, self._span_s(day, order)
        enter, leave, blocked = find_diversion(timetable, order, self._blocks or (), worked)
        events = 2 * enter + 1 if blocked else 2 * leave
        for run, event, scheduled_s, due_s in self._to_come(day, events):
            at = events.searchsorted(event)
            first, last = timetable.stop_sequence[[enter[at], leave[at]]].tolist()
            enters_s = scheduled_s - timetable.times_s[event] + timetable.departure_s[enter[at]]
            in_span = start_s <= due_s and max(enters_s, self._now_s) < until_s
            if in_span and self._last_made(day, run) <= 2 * first:
                yield WrongTrack(run, first, last)

    def _span_s(self, day: WorkingDay, order: Skip | SingleTrackWorking) -> tuple[float, float]:
        seconds = day.scenario.day.seconds
        start_s = -np.inf if order.start is None else seconds(order.start)
        until_s = np.inf if order.until is None else seconds(order.until)
        return start_s, min(until_s, self._now_s + _AHEAD_S)

    def _to_come(self, day: WorkingDay, events: Ints) -> Iterator[tuple[str, int, float, float]]:
        """Each trip, timetabled or added, that has yet to make one of these published events; that
        event; and when it is scheduled and expected."""
        timetable, by_trip = day.scenario.timetable, dict[int | None, list[int]]()
        for event in events.tolist():
            by_trip.setdefault(timetable.trip.item(event // 2), []).append(event)
        timetabled = (timetable.network.runs[trip or 0] for trip in by_trip)
        for run in dict.fromkeys((*timetabled, *day.by_run)):
            schedule = day.edit_of(run, Schedule)
            for event in by_trip.get(day.model_of(run), ()):
                mark = 2 * timetable.stop_sequence.item(event // 2) + event % 2
                scheduled_s = timetable.times_s.item(event) + (schedule.shift_s if schedule else 0)
                due_s = self._planned_s.get((run, mark), scheduled_s)
                if self._made[run] < mark if run in self._made else due_s > self._now_s:
                    yield run, event, scheduled_s, max(due_s, self._now_s)

    @cached_property
    def _planned_s(self) -> dict[tuple[str, int], float]:
        if self._memory is None:
            return {}
        kept = self._memory.positions
        names = zip((kept.runs[run] for run in kept.run.tolist()), kept.mark.tolist(), strict=True)
        return dict(zip(names, kept.times_s.tolist(), strict=True))


def changes_ordered(progress: Progress, ordered: Sequence[Edit]) -> list[TripChange]:
    """For the trips that are not over."""
    network, scenario = progress.scenario.network, progress.day.scenario
    changes, live = [], progress.live
    for run, edits in WorkingDay(scenario, tuple(ordered)).by_run.items():
        if (index := network.run_index.get(run)) is None:
            continue
        trip, whole = network.trips[index], progress.day.whole_trip(run)
        stop_at = dict(zip(whole.stop_sequences, whole.stop_ids, strict=True))
        fields: dict[str, object] = {}
        for edit in edits:
            match edit:
                case Withdraw(lapsed=True):
                    fields["lapsed"] = True
                case Schedule():
                    fields |= {"like_trip_id": scenario.name_of(edit.like), "shift_s": edit.shift_s}
                case BeginAt():
                    fields["begins_at"] = stop_at[edit.stop_sequence]
                case CutShort():
                    fields["ends_at"] = stop_at[edit.stop_sequence]
                case TakeOver() if edit.after in network.run_index:
                    fields["after_trip_id"] = network.trip_of(edit.after).id
                case Pass():
                    fields["passes"] = [
                        stop_at[other.stop_sequence] for other in edits if isinstance(other, Pass)
                    ]
                case WrongTrack():
                    fields["wrong_track"] = [
                        progress.day.crossovers(e) for e in edits if isinstance(e, WrongTrack)
                    ]
        if fields and (live[index] or "lapsed" in fields):
            line = {"route_id": trip.route_id, "direction_id": trip.direction_id}
            changes.append(TripChange.model_validate({"trip_id": trip.id, **line, **fields}))
    return changes
