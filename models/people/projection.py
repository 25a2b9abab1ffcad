"""What people would do under given times, worked out for many trains at once.

The flows are those of `Passengers.follow`, which takes one event at a time. Here, events that
cannot affect each other form a *wave*, which takes one pass over arrays. A city's forecast has
about a hundred waves and 20,000 events.
"""

from collections.abc import Iterator

import numpy as np

from models.arrays import NONE, Bools, Floats, Ints, previous_alike
from models.people.passengers import Flows, Group, Passengers, join_queue
from models.scenario import Scenario


def project(passengers: Passengers, calls: Ints, times_s: Floats) -> Flows:
    """The times are by event of `calls`, and NaN skips an event. `passengers` is not changed."""
    people = passengers.copy()
    timetable, flows = people.scenario.timetable, Flows.empty(len(calls))
    events = np.argsort(times_s, kind="stable")[: np.count_nonzero(~np.isnan(times_s))]
    index, departs = events // 2, events % 2 == 1
    call, time_s = calls[index], times_s[events]
    lasts = (
        call[~departs & timetable.is_last[call]] if people.scenario.routing.runs_on else call[:0]
    )
    into = {last: people.runs_into(last) for last in lasts.tolist()}
    trips, train = _trains(timetable.trip, call, into)
    on_board = np.zeros((len(trips), people.queues.shape[1]))
    for trip, row in trips.items():
        on_board[row] += people.on_board.get(trip, 0)
    clock_s = np.array(people.clock_s, float)

    for wave in _waves(train, timetable.platform[call], departs):
        at = wave[~departs[wave]]
        riders = on_board[train[at]]
        flows.alighted[index[at]], groups = _alight(people, call[at], time_s[at], riders)
        flows.groups.extend(groups)
        on_board[train[at]] = riders

        at = wave[departs[wave]]
        riders, rows, platforms = on_board[train[at]], index[at], timetable.platform[call[at]]
        queues = _filled_queues(people, clock_s, platforms, time_s[at])
        counts = _board(people.scenario, call[at], queues, riders)
        flows.boarded[rows], flows.crowd[rows], flows.load[rows] = counts
        on_board[train[at]], people.queues[platforms] = riders, queues
    flows.load[timetable.is_last[calls]] = 0
    flows.left_behind[:] = flows.crowd - flows.boarded
    return flows


def _trains(trip_of: Ints, calls: Ints, into: dict[int, int]) -> tuple[dict[int, int], Ints]:
    """A row for each trip, and each call's row. Trips that riders stay aboard between share one.
    `into` is by last call, in time order."""
    trips, train = np.unique(trip_of[calls], return_inverse=True)
    rows = {trip: row for row, trip in enumerate(trips.tolist())}
    for last, onward in into.items():
        if onward in rows:
            rows[onward] = rows[trip_of.item(last)]
    return rows, np.array(list(rows.values()), np.int64)[train]


def _waves(train: Ints, platform: Ints, departs: Bools) -> Iterator[Ints]:
    """Cuts events that are in time order into runs, in which a train may arrive and then leave, and
    a platform is left once. A run's arrivals can all go first: they feed only later departures."""
    same_train = previous_alike(train)
    just_arrived = departs & (same_train != NONE) & ~departs[same_train]
    same_platform = np.where(departs, previous_alike(np.where(departs, platform, NONE)), NONE)
    start = 0
    needs = np.maximum(np.where(just_arrived, NONE, same_train), same_platform)
    for event, needed in enumerate(needs.tolist()):
        if needed >= start:
            yield np.arange(start, event)
            start = event
    yield np.arange(start, len(train))


def _alight(
    people: Passengers, calls: Ints, times_s: Floats, riders: Floats
) -> tuple[Floats, list[Group]]:
    """Takes those who get off from `riders`. Returns how many, and the groups that change."""
    routing = people.scenario.routing
    stages, groups = routing.stage[calls], []
    stays = routing.stays[stages]
    changing = np.flatnonzero(((riders > 0) & routing.changing[stages]).any(axis=1)).tolist()
    ending = [row for row, stage in enumerate(stages.tolist()) if stage in routing.runs_on]
    for row in ending:
        stays[row] = people.ways_off(calls.item(row))[0]
    alighted = np.einsum("ij,ij->i", riders, 1 - stays)
    for row in sorted({*changing, *ending}):
        train, call, time_s = riders[row], calls.item(row), times_s.item(row)
        for walk in people.ways_off(call)[1]:
            if group := people.start_walk(walk, train, alighted.item(row), call, time_s):
                groups.append(group)
    riders *= stays
    return alighted, groups


def _filled_queues(people: Passengers, clock_s: Floats, platforms: Ints, times_s: Floats) -> Floats:
    queues, since_s = people.queues[platforms], clock_s[platforms]
    clock_s[platforms] = until_s = np.maximum(times_s, since_s)
    span_s = since_s.min(initial=np.inf), until_s.max(initial=-np.inf)
    for interval, start_s, end_s in people.inflow.pieces(*span_s):
        spans_s = np.maximum(np.minimum(until_s, end_s) - np.maximum(since_s, start_s), 0)
        entering = people.inflow.rates[interval, platforms]
        entering *= (spans_s * people.demand_factor[platforms])[:, None]
        queues += entering
    for row, platform in enumerate(platforms.tolist()):
        if groups := people.walking[platform]:
            join_queue(queues[row], groups, since_s.item(row), until_s.item(row))
    return queues


def _board(
    scenario: Scenario, calls: Ints, queues: Floats, riders: Floats
) -> tuple[Floats, Floats, Floats]:
    """Moves people from `queues` to `riders`. Returns how many, the crowds, and the loads."""
    boarding = queues * scenario.routing.boards[scenario.routing.stage[calls]]
    crowd, load = boarding.sum(axis=1), riders.sum(axis=1)
    boarded = np.minimum(crowd, np.maximum(scenario.trains(calls).capacity - load, 0))
    full = np.flatnonzero(boarded < crowd)
    boarding[full] *= (boarded[full] / crowd[full])[:, None]
    queues -= boarding
    riders += boarding
    return boarded, crowd, load + boarded
