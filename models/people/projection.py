"""What people would do under given times, worked out for many trains at once.

The flows are those of `Passengers.follow`, which takes one event at a time. Here, events that
cannot affect each other form a *wave*, which takes one pass over arrays. A city's forecast has
about a hundred waves and 20,000 events.
"""

from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints, in_order_of, previous_alike, spans
from metrompc.models.people.groups import Groups
from metrompc.models.people.passengers import INSTANT_S, Loads, Passengers


@dataclass(frozen=True, eq=False)
class Projection(Loads):
    groups: Groups
    """Those who were walking already, and then those who change."""


def project(people: Passengers, calls: Ints, times_s: Floats) -> Projection:
    """The times are by event of `calls`, and NaN skips an event. `people` is not changed."""
    timetable, routing = people.scenario.timetable, people.scenario.routing
    events = np.argsort(times_s, kind="stable")[: np.count_nonzero(~np.isnan(times_s))]
    index, departs = events // 2, events % 2 == 1
    call, time_s = calls[index], times_s[events]
    ending = np.isin(routing.stage[call], list(routing.runs_on)) & ~departs
    into = {last: people.runs_into(last) for last in call[ending].tolist()}
    trips, train = _trains(timetable.trip, call, into)
    on_board = np.zeros((len(trips), people.queues.shape[1]))
    for trip, row in trips.items():
        if trip in people.on_board:
            on_board[row] += people.on_board[trip]

    edges = _waves(train, timetable.platform[call], departs)
    left = np.append(0, np.cumsum(departs))[edges]
    platforms = _Platforms(people, call[departs], time_s[departs])
    doors = _Doors(people, call[~departs], time_s[~departs], into)
    groups = [Groups.of([*chain(*people.walking)], on_board.shape[1])]
    platforms.expect(groups[0])
    arriving, leaving = train[~departs], train[departs]
    for arrivals, departures in zip(pairwise(edges - left), pairwise(left), strict=True):
        at = slice(*arrivals)
        riders = on_board[arriving[at]]
        if changing := doors.alight(at, riders):
            groups.append(changing)
            platforms.expect(changing)
        on_board[arriving[at]] = riders
        at = slice(*departures)
        on_board[leaving[at]] = platforms.board(at, on_board[leaving[at]])

    alighted, boarded, crowd, load = np.zeros((4, len(calls)))
    alighted[index[~departs]] = doors.alighted
    boarded[index[departs]], crowd[index[departs]], load[index[departs]] = platforms.counts
    load[timetable.is_last[calls]] = 0
    return Projection(alighted, boarded, load, crowd - boarded, crowd, Groups.joined(groups))


def _trains(trip_of: Ints, calls: Ints, into: dict[int, int]) -> tuple[dict[int, int], Ints]:
    """A row for each trip, and each call's row. Trips that riders stay aboard between share one.
    `into` is by last call, in time order."""
    trips, train = np.unique(trip_of[calls], return_inverse=True)
    rows = {trip: row for row, trip in enumerate(trips.tolist())}
    for last, onward in into.items():
        if onward in rows:
            rows[onward] = rows[trip_of.item(last)]
    return rows, np.array(list(rows.values()), np.int64)[train]


def _waves(train: Ints, platform: Ints, departs: Bools) -> Ints:
    """Where to cut events that are in time order into runs, in which a train may arrive and then
    leave, and a platform is left once. A run's arrivals can all go first: they feed only later
    departures."""
    same_train = previous_alike(train)
    just_arrived = departs & (same_train != NONE) & ~departs[same_train]
    same_platform = np.where(departs, previous_alike(np.where(departs, platform, NONE)), NONE)
    needs = np.maximum(np.where(just_arrived, NONE, same_train), same_platform)
    needs, edges = np.maximum.accumulate(needs), [0]
    while edges[-1] < len(train):
        edges.append(int(needs.searchsorted(edges[-1])))
    return np.array(edges)


class _Doors:
    """Arrays are by arrival, in time order."""

    def __init__(
        self, people: Passengers, calls: Ints, times_s: Floats, into: dict[int, int]
    ) -> None:
        scenario = people.scenario
        self._people, self._routing, self._ways = people, scenario.routing, scenario.routing.ways
        self._calls, self._times_s, self._stage = calls, times_s, scenario.routing.stage[calls]
        self._per_person_s = np.broadcast_to(
            scenario.trains(calls).dwell_per_alighting_s, len(calls)
        )
        self._put_off = np.isin(calls, [last for last, onward in into.items() if onward == NONE])
        """The train does not run on as it usually does."""
        self._ones = np.ones(people.queues.shape[1])
        self.alighted = np.zeros(len(calls))

    def alight(self, at: slice, riders: Floats) -> Groups | None:
        """Takes those who get off from `riders`. Returns the groups that change, if any do."""
        stage, ways = self._stage[at], self._ways
        cells = np.flatnonzero((riders > 0) & ways.changing[stage])
        bound_for, aboard = riders.ravel()[cells], riders @ self._ones
        riders *= self._routing.stays[stage]
        riders[self._put_off[at]] = 0
        self.alighted[at] = np.maximum(aboard - riders @ self._ones, 0)
        if not len(cells):
            return None

        row, destination = np.divmod(cells, len(self._ones))
        cell = stage[row] * len(self._ones) + destination
        owner, entry = spans(ways.first_entry[cell], ways.first_entry[cell + 1])
        arrival, walk = row[owner] + at.start, ways.walk[entry]
        people = bound_for[owner] * ways.share[entry]
        if self._routing.runs_on:
            people *= self._put_off[arrival] | ~ways.instead[walk]
        keys, group = np.unique(arrival * len(ways.platform) + walk, return_inverse=True)
        arrival, walk = np.divmod(keys, len(ways.platform))
        size: Floats = np.bincount(group, people).astype(float)
        platform, walk_s = ways.platform[walk], ways.walk_s[walk]
        first_s, last_s = self._people.scenario.settings.transfers.span_s(walk_s, size)
        alighting_s = self._per_person_s[arrival] * self.alighted[arrival]
        change = np.where(walk_s > 0, (first_s, last_s, alighting_s), 0)
        first_s, last_s = self._people.change_times.span_s(platform, *change)
        time_s = self._times_s[arrival]
        return Groups(
            platform,
            self._calls[arrival],
            time_s + first_s,
            time_s + np.maximum(last_s, first_s + INSTANT_S),
            size,
            change[1],
            change[2],
            group,
            destination[owner],
            people,
        )


class _Platforms:
    """Arrays are by departure, in time order."""

    def __init__(self, people: Passengers, calls: Ints, times_s: Floats) -> None:
        scenario, inflow = people.scenario, people.inflow
        self._platform = platform = scenario.timetable.platform[calls]
        self._boards, self._stage = scenario.routing.boards, scenario.routing.stage[calls]
        self._capacity = np.broadcast_to(scenario.trains(calls).capacity, len(calls))
        self._queues, self._ones = people.queues.copy(), np.ones(people.queues.shape[1])
        self.counts = np.zeros((3, len(calls)))
        """Those who board, those who wanted to, and the load."""

        clock_s, before = np.array(people.clock_s, float)[platform], previous_alike(platform)
        self._until_s = until_s = np.maximum(times_s, clock_s)
        self._since_s = since_s = np.where(before == NONE, clock_s, until_s[before])
        self._by_platform = np.argsort(platform, kind="stable")
        self._keys = in_order_of(platform, until_s)[self._by_platform]
        self._rates, self._street = inflow.rates, list[tuple[int, Floats]]()
        """For each interval of the demand: for how long people come to each departure."""
        whole_s = since_s.min(initial=np.inf), until_s.max(initial=-np.inf)
        for interval, start_s, end_s in inflow.pieces(*whole_s):
            spans_s = np.maximum(np.minimum(until_s, end_s) - np.maximum(since_s, start_s), 0)
            self._street.append((interval, spans_s * people.demand_factor[platform]))
        self._walking = np.zeros((len(calls), len(self._ones)))
        """By destination too: those who walk there after the last train has left."""

    def expect(self, groups: Groups) -> None:
        """Shares each group out among the departures before which its people come."""
        count = len(self._keys)
        place = self._keys.searchsorted(in_order_of(groups.platform, groups.start_s) - INSTANT_S)
        coming = np.full(len(place), count > 0)
        while coming.any():
            departure = self._by_platform[np.minimum(place, count - 1)]
            coming &= (place < count) & (self._platform[departure] == groups.platform)
            until_s = self._until_s[departure]
            within_s = np.minimum(until_s, groups.end_s)
            within_s -= np.maximum(self._since_s[departure], groups.start_s)
            share = coming * np.maximum(within_s, 0) / (groups.end_s - groups.start_s)
            cells = (departure * len(self._ones))[groups.group] + groups.destination
            np.add.at(self._walking.ravel(), cells, groups.people * share[groups.group])
            coming &= until_s < groups.end_s
            place += 1

    def board(self, at: slice, riders: Floats) -> Floats:
        """Moves people from the queues to `riders`, and returns those."""
        platform = self._platform[at]
        queues = self._queues[platform]
        queues += self._walking[at]
        for interval, spans_s in self._street:
            if spans_s[at].any():
                entering = self._rates[interval, platform]
                entering *= spans_s[at, None]
                queues += entering
        boarding = queues * self._boards[self._stage[at]]
        crowd, load = boarding @ self._ones, riders @ self._ones
        boarded = np.minimum(crowd, np.maximum(self._capacity[at] - load, 0))
        if len(full := np.flatnonzero(boarded < crowd)):
            boarding[full] *= (boarded[full] / crowd[full])[:, None]
        queues -= boarding
        riders += boarding
        self._queues[platform], self.counts[:, at] = queues, (boarded, crowd, load + boarded)
        return riders
