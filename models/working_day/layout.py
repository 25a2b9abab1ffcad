"""The working day as arrays: a scenario whose timetable holds the trips that really run.

Whatever takes a scenario takes this one too. Its platforms and stations are the published
timetable's, and each of its calls takes its limits and its passengers' routes from a published
call, which is its `source`.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.people.routing import reroute
from metrompc.models.railway.events import events_of
from metrompc.models.railway.network import Trip, split_run
from metrompc.models.railway.timetable import Timetable, link_blocks
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import (
    Assign,
    BeginAt,
    CutShort,
    Edit,
    Pass,
    Schedule,
    Spare,
    TakeOver,
    Withdraw,
    WrongTrack,
)


def lay_out(
    day: WorkingDay, start_s: float = -np.inf, end_s: float = np.inf, also: Collection[str] = ()
) -> Scenario:
    """The timetabled trips that run between two times, every trip with an edit, and those in
    `also`. They keep the timetable's order, and added trips follow."""
    scenario, published = day.scenario, day.scenario.timetable
    network, first_call = published.network, published.first_call
    chosen = (published.arrival_s[first_call[:-1]] <= end_s) & (
        published.departure_s[first_call[1:] - 1] >= start_s
    )
    named = [*day.by_run, *also]
    chosen[[network.run_index[run] for run in named if run in network.run_index]] = True
    runs = [network.runs[trip] for trip in np.flatnonzero(chosen).tolist()]

    trips, rows, withdrawn, on_slot = [], [], [], []
    for run in dict.fromkeys((*runs, *named)):
        if (model := day.model_of(run)) is None:
            continue
        trip, row, gone, slotted = network.trips[model], first_call.item(model), False, True
        if any(type(edit) is not Assign for edit in day.by_run.get(run, ())):
            trip, schedule = day.whole_trip(run), day.edit_of(run, Schedule)
            gone, slotted = _is_withdrawn(day, run), schedule is None or _fills_slot(day, schedule)
            if len(stops := _stops_made(day, run, trip)) > 1:
                trip, row = trip.part(stops), row + stops.start
        trips.append(_named(day, run, trip))
        rows.append(row)
        withdrawn.append(gone)
        on_slot.append(slotted)

    timetable, routed = _gather(scenario, trips, rows, np.array(on_slot, bool))
    timetable = _passing(day, replace(timetable, withdrawn=np.array(withdrawn, bool)))
    timetable = _crossing_over(day, timetable)
    ends_early = timetable.is_last & ~published.is_last[routed]
    routing = reroute(scenario.routing, timetable, routed, ends_early)
    return _derived(scenario, timetable, _link_trains(day, timetable), routing=routing)


def relink(day: WorkingDay, laid_out: Scenario) -> Scenario:
    """The same layout, for a day that differs only in which trips run, and with which trains."""
    runs = laid_out.network.runs
    withdrawn = np.array([run in day.by_run and _is_withdrawn(day, run) for run in runs], bool)
    timetable = replace(laid_out.timetable, withdrawn=withdrawn)
    return _derived(laid_out, timetable, _link_trains(day, timetable))


def span_days(scenario: Scenario, neighbours: Sequence[Scenario]) -> Scenario:
    """The scenario of a railway that runs on from day to day, whose trips go by the agency's ids.

    It takes in the trips of neighbouring days, except those that call at a sequence of stops which
    its own day lacks.
    """
    published, network = scenario.timetable, scenario.network
    if not neighbours:
        return replace(scenario, published=scenario.origin, agency_ids=True)
    row_of = dict(zip((t.stop_ids for t in network.trips), published.first_call[:-1], strict=True))
    alike = {(t.pattern, t.runs_on): published.first_call[n] for n, t in enumerate(network.trips)}
    found = dict(
        zip(network.runs, zip(network.trips, published.first_call[:-1], strict=True), strict=True)
    )
    for other in neighbours:
        offset_s = round(scenario.day.seconds(other.day.moment(0)))
        for run, trip in zip(other.network.runs, other.network.trips, strict=True):
            if split_run(run)[1] == other.day.date and trip.stop_ids in row_of:
                block_id = trip.block_id and f"{trip.block_id}@{other.day.date}"
                moved = replace(trip.shifted(offset_s), id=run, block_id=block_id)
                found[run] = moved, alike.get((trip.pattern, trip.runs_on), row_of[trip.stop_ids])
    trips, rows = zip(*found.values(), strict=True)
    timetable, routed = _gather(scenario, trips, rows, np.ones(len(trips), bool))
    least_s = timetable.min_turnaround_s[timetable.platform]
    turns = link_blocks(timetable.network, timetable.first_call, least_s)
    routing = reroute(scenario.routing, timetable, routed, np.zeros(len(routed), bool))
    return _derived(scenario, timetable, turns, routing=routing, agency_ids=True)


def _fills_slot(day: WorkingDay, schedule: Schedule) -> bool:
    """Whether a trip has exactly the times of one that has left them."""
    left = day.edit_of(schedule.like, Withdraw) or day.edit_of(schedule.like, Schedule)
    return (schedule.slot, schedule.shift_s) == (schedule.like, 0) and left is not None


def _is_withdrawn(day: WorkingDay, run: str) -> bool:
    stops = _stops_made(day, run, day.whole_trip(run))
    return len(stops) < 2 or day.edit_of(run, Withdraw) is not None


def _stops_made(day: WorkingDay, run: str, trip: Trip) -> range:
    """To pass a trip's first or last stop is to begin later or end sooner. But a train that turns
    short stops at its turnback, even if that station is closed."""
    if run not in day.by_run:
        return range(len(trip.stop_ids))
    begin, cut = day.edit_of(run, BeginAt), day.edit_of(run, CutShort)
    turned = (handed := day.edit_of(run, TakeOver)) is not None and handed.turn_s is not None
    turns_at = [edit.stop_sequence for edit in (cut, begin if turned else None) if edit]
    served = [
        at
        for at, sequence in enumerate(trip.stop_sequences)
        if (begin is None or sequence >= begin.stop_sequence)
        and (cut is None or sequence <= cut.stop_sequence)
        and (sequence in turns_at or Pass(run, sequence) not in day.by_run[run])
    ]
    return range(served[0], served[-1] + 1) if served else range(0)


def _named(day: WorkingDay, run: str, trip: Trip) -> Trip:
    """Under the id that its train reports, or else its own."""
    assigned = day.edit_of(run, Assign) or Assign(run)
    name = assigned.trip_id or day.scenario.name_of(run)
    if name == trip.id == split_run(run)[0] and run not in day.by_run:
        return trip
    names: dict[str, Any] = {"id": name, "run": run, "vehicle_id": assigned.vehicle_id}
    return Trip(**vars(trip) | names)  # As `replace` would, in a third of the time.


def _gather(
    scenario: Scenario, trips: Sequence[Trip], first_rows: Sequence[int], on_slot: Bools
) -> tuple[Timetable, Ints]:
    """A timetable of trips that each follow the scenario's calls from a row on, and those rows.
    It is not linked yet."""
    like = scenario.timetable
    lengths = np.array([len(trip.stop_ids) for trip in trips], np.int64)
    first_call = np.concatenate(([0], np.cumsum(lengths)))
    trip = np.repeat(np.arange(len(trips)), lengths)
    rows = np.arange(len(trip)) + (np.array(first_rows, np.int64) - first_call[:-1])[trip]
    arrival_s = np.fromiter(chain.from_iterable(t.arrivals_s for t in trips), float)
    departure_s = np.fromiter(chain.from_iterable(t.departures_s for t in trips), float)
    is_first = np.diff(trip, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    run_s = np.where(is_last, 0, np.roll(arrival_s, -1) - departure_s)
    short_s = np.maximum(like.min_dwell_s[rows] - like.departure_s[rows] + like.arrival_s[rows], 0)
    pace = run_s / np.maximum(like.run_s[rows], 1)
    timetable = replace(
        like,
        network=replace(like.network, trips=tuple(trips)),
        first_call=first_call,
        trip=trip,
        source=like.source[rows],
        platform=like.platform[rows],
        stop_sequence=np.fromiter(chain.from_iterable(t.stop_sequences for t in trips), np.int64),
        arrival_s=arrival_s,
        departure_s=departure_s,
        is_first=is_first,
        is_last=is_last,
        passes=np.zeros(len(trip), bool),
        wrong_track=np.zeros(2 * len(trip), bool),
        on_slot=on_slot[trip],
        withdrawn=np.zeros(len(trips), bool),
        distance_m=like.distance_m[rows] * ~is_last,
        run_s=run_s,
        min_run_s=like.min_run_s[rows] * pace,
        max_run_s=like.max_run_s[rows] * pace,
        min_dwell_s=np.minimum(like.min_dwell_s[rows], departure_s - arrival_s + short_s),
        max_dwell_s=np.maximum(like.max_dwell_s[rows], departure_s - arrival_s),
        earliest_departure_s=like.earliest_departure_s[rows]
        + (departure_s - like.departure_s[rows]),
        section_trains=np.where(is_last, 1, like.section_trains[rows]),
    )
    return timetable, rows


def _passing(day: WorkingDay, timetable: Timetable) -> Timetable:
    """A train that runs through a stop still takes its turn at the platform, but need not stand."""
    network, passes = timetable.network, timetable.passes.copy()
    for edit in day.edits:
        if isinstance(edit, Pass) and edit.run in network.run_index:
            calls = timetable.calls_of(network.run_index[edit.run])
            passes[calls] |= timetable.stop_sequence[calls] == edit.stop_sequence
    passes &= ~timetable.is_first & ~timetable.is_last
    return replace(
        timetable,
        passes=passes,
        min_dwell_s=np.where(passes, 0, timetable.min_dwell_s),
        earliest_departure_s=np.where(passes, -np.inf, timetable.earliest_departure_s),
    )


def _crossing_over(day: WorkingDay, timetable: Timetable) -> Timetable:
    """Wherever a train takes the wrong track, that track is a single line for it."""
    network, wrong = timetable.network, timetable.wrong_track.copy()
    stretches: dict[tuple[str, str], None] = {}
    for edit in day.edits:
        if isinstance(edit, WrongTrack) and edit.run in network.run_index:
            events = events_of(np.array(timetable.calls_of(network.run_index[edit.run])))
            marks = 2 * timetable.stop_sequence[events // 2] + events % 2
            wrong[events] |= (marks > 2 * edit.stop_sequence) & (marks < 2 * edit.to_sequence)
            stretches[day.crossovers(edit)] = None
    lines = (*timetable.single_lines, *map(day.scenario.timetable.single_line, stretches))
    return replace(timetable, wrong_track=wrong, single_lines=lines)


def _link_trains(day: WorkingDay, timetable: Timetable) -> tuple[Ints, Floats, Ints]:
    """`turns_from`, `turnaround_s` and `turned`. A timetabled turnaround holds while both trips are
    there for it, and are not known to have different trains."""
    published, network = day.scenario.timetable, timetable.network
    first, last = timetable.first_call[:-1], timetable.first_call[1:] - 1

    def usual(*unless: type[Edit]) -> dict[int, int]:
        """By timetabled trip, the same one here."""
        edited = {edit.run for edit in day.edits if isinstance(edit, (Schedule, *unless))}
        return {
            published.network.run_index[run]: trip
            for trip, run in enumerate(network.runs)
            if run not in edited and not timetable.withdrawn.item(trip)
        }

    ending, follows = usual(CutShort, Spare), dict[int, tuple[int, float]]()
    """By trip: its train's next trip, and the least time between them."""
    for model, trip in usual(BeginAt, TakeOver).items():
        row = published.first_call.item(model)
        ends = published.succession.turns_from.item(row)
        if ends != NONE and (earlier := ending.get(published.trip.item(ends))) is not None:
            vehicle_id = network.trips[trip].vehicle_id
            if vehicle_id is None or network.trips[earlier].vehicle_id in (None, vehicle_id):
                # If the terminus is closed, the train runs there and back empty.
                empty_s = published.departure_s[ends] - timetable.departure_s[last[earlier]]
                empty_s += timetable.arrival_s[first[trip]] - published.arrival_s[row]
                follows[earlier] = trip, published.succession.turnaround_s.item(row) + empty_s
    handed = [e for e in day.edits if isinstance(e, TakeOver) and e.run in network.run_index]
    for edit in handed:
        trip, earlier = network.run_index[edit.run], network.run_index.get(edit.after)
        if earlier is None or timetable.withdrawn[[trip, earlier]].any():
            continue
        later = trip
        while later != earlier and later in follows:
            later = follows[later][0]
        if later != earlier:  # No train can work a trip after one that comes after it.
            usual_s = timetable.min_turnaround_s.item(timetable.platform[first[trip]])
            follows[earlier] = trip, usual_s if edit.turn_s is None else edit.turn_s

    turns_from, turnaround_s = np.full(len(timetable), NONE), np.zeros(len(timetable))
    for earlier, (trip, least_s) in follows.items():
        turns_from[first[trip]], turnaround_s[first[trip]] = last[earlier], least_s
    turned = first[[network.run_index[edit.run] for edit in handed if edit.turn_s is not None]]
    return turns_from, turnaround_s, turned[turns_from[turned] != NONE]


def _derived(
    scenario: Scenario, timetable: Timetable, turns: tuple[np.ndarray, ...], **changes: object
) -> Scenario:
    rank = np.where(timetable.withdrawn[timetable.trip].repeat(2), np.nan, timetable.times_s)
    linked = timetable.in_order(rank, turns)
    return replace(scenario, timetable=linked, published=scenario.origin, **changes)  # type: ignore[arg-type]
