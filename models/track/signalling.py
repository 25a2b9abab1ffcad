"""Finds a complete order of trains on every resource, by running them as signals would.

Each train asks for its next place when it is ready, and gets it once it is free. The order in which
the events happen is the result. Trains did run in that order, so its graph has no cycle, and trains
that keep it cannot deadlock, whatever their delays.

Where tracks meet, the first to come goes first, except that a train waits a little for one that was
meant to go before it. If trains come to wait for each other in a ring, the run starts again with a
limit on how many may be in those places at once.
"""

import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from math import inf
from typing import Any, Self

import numpy as np

from metrompc.models.arrays import NONE
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.timetable import Timetable
from metrompc.models.track.resources import FAR_S
from metrompc.models.track.traffic import Traffic

_MOST_LIMITS = 12
"""Each costs another run. Beyond them, a ring of waiting trains is broken by force."""
_LOOKS_AGAIN_S = 10.0
"""How often a train on a layover track asks whether a late one has gone through."""


@dataclass(slots=True, eq=False)
class Train:
    """What is left of one trip."""

    trip: int
    event: int
    last: int
    """Its next event, and its last."""
    exit: int
    """The place that its last event takes."""
    patience_s: float
    """How much longer it may be kept waiting before it gives way to nobody."""
    ready_s: float = -inf
    """When it could make its next event, but for the others."""
    asks_s: float = inf
    """When it will next ask. It is infinite while it waits for a resource or for its vehicle."""
    holds: "Resource | None" = None
    then: "Train | None" = None
    after: "Train | None" = None
    """The next and the previous trip of its vehicle."""
    shift_s: float = 0.0
    """For a trip that borrows the events of another, how much later it runs."""


@dataclass(slots=True, eq=False)
class Resource:
    capacity: float
    release_s: float = 0.0
    trains: list[Train] = field(default_factory=list)
    waiting: list[Train] = field(default_factory=list)
    left_s: float = -inf
    left_by: int = NONE
    """When a train last left it, and by which event."""
    within: tuple["Resource", ...] = ()
    """The stretch of single track and the limited areas of which it is a part."""
    opposite: "Resource | None" = None
    """For one direction of a stretch of single track, the other."""


class Signalling:
    """One run of the trains."""

    def __init__(self, traffic: Traffic, closures: Iterable[Closure] = ()) -> None:
        self.traffic, self._timetable = traffic, traffic.timetable
        self._closures = sorted(closures, key=lambda closure: closure.start_s)

    def run(self, until_s: float = inf, needed: Iterable[int] = ()) -> Self:
        """Up to a time, and on until the `needed` events have happened."""
        limits: list[tuple[set[int], int]] = []
        self._begin(limits)
        while stuck := self._play(until_s, list(needed)):
            held = {train.holds for train in stuck}
            limit = {n for n, place in enumerate(self._places) if place in held}, len(stuck) - 1
            if limit not in limits and len(limits) < _MOST_LIMITS:
                limits.append(limit)
                self._begin(limits)
                continue
            # No train could have been kept out. One moves up into a full section, if any can.
            train = min(stuck, key=lambda train: (train.event % 2 == 0, train.ready_s, train.trip))
            self._stop_waiting(train)
            self.overfull.append(train.event)
            self._move(train, self._next_place(train), max(each.ready_s for each in stuck))
        return self

    def in_order(self) -> Timetable:
        """The timetable with the order of this run. The events that it did not reach come last."""
        traffic, timetable = self.traffic, self._timetable
        trains = self._trains.values()
        standing = [t.event for t in trains if t.event % 2 and t.event <= t.last]
        rank = FAR_S + timetable.times_s
        rank[[*self.times_s, *standing]] = np.arange(len(self.times_s) + len(standing))
        made = np.arange(len(rank)) < traffic.next_event[timetable.trip].repeat(2)
        past_s = np.where(made, traffic.times_s - FAR_S, np.nan)
        return timetable.in_order(np.where(traffic.pending, rank, past_s))

    # Setting out.

    def _begin(self, limits: Sequence[tuple[set[int], int]]) -> None:
        traffic, timetable = self.traffic, self._timetable
        self.times_s: dict[int, float] = {}
        """By event, in the order in which they happened."""
        self.overfull: list[int] = []
        """The events by which a train took a resource that had no room for it."""
        self._agenda: list[tuple[float, float, int, Callable[[Any, float], None], Any]] = []
        self._ticket = count()
        self.shut: dict[int, list[tuple[float, float]]] = {}
        """By event: the spans in which it may not happen."""
        for events, start_s, until_s in self._closures:
            for event in events.tolist():
                self.shut.setdefault(event, []).append((start_s, until_s))
        self._lay_track(limits)
        trips = np.flatnonzero(traffic.live)
        events, last = traffic.next_event[trips], 2 * timetable.first_call[trips + 1] - 1
        columns = trips, events, last, traffic.resources.place[last], traffic.patience_s[trips]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        self._trains = {row[0]: Train(*row) for row in rows}
        turns_from = timetable.succession.turns_from[events // 2]
        starts = events == 2 * timetable.first_call[trips]
        previous = np.where(
            starts, np.where(turns_from == NONE, NONE, 2 * turns_from + 1), events - 1
        )
        since_s = np.where(previous == NONE, -inf, np.fmax(traffic.times_s[previous], -inf))
        for at in np.lexsort((timetable.times_s[events], since_s)).tolist():
            self._take_up(self._trains[trips.item(at)], previous.item(at), since_s.item(at))

    def _lay_track(self, limits: Sequence[tuple[set[int], int]]) -> None:
        traffic, timetable = self.traffic, self._timetable
        places = traffic.resources
        self._places = list(map(Resource, places.capacity.tolist(), places.release_s.tolist()))
        self._areas: list[Resource] = []
        departures = np.arange(1, len(traffic.place), 2)
        left = departures[departures < traffic.next_event[timetable.trip]]
        left = left[np.argsort(np.nan_to_num(traffic.times_s[left], nan=-inf))]
        last_left = np.full(len(self._places), NONE)
        last_left[places.place[left - 1]] = left
        for event in last_left[last_left != NONE].tolist():
            if traffic.times_s[event] > -inf:
                platform = self._places[traffic.place[event - 1]]
                platform.left_s, platform.left_by = traffic.times_s.item(event), event

        def area(parts: Iterable[int], capacity: float, release_s: float = 0.0) -> Resource:
            self._areas.append(Resource(capacity, release_s))
            for place in parts:
                self._places[place].within += (self._areas[-1],)
            return self._areas[-1]

        for ways, line in zip(places.ways, timetable.single_lines, strict=True):
            up, down = (area(np.flatnonzero(ways == way), inf, line.release_s) for way in (1, -1))
            up.opposite, down.opposite = down, up
        for limit in limits:
            area(*limit)

    def _take_up(self, train: Train, previous: int, since_s: float) -> None:
        """`previous` is its vehicle's last event before this one, which was at `since_s`."""
        traffic = self.traffic
        if traffic.aside[train.trip]:
            train.event, previous, since_s = previous, NONE, -inf
        elif previous != NONE and traffic.pending[previous]:
            train.after = self._trains[self._timetable.trip.item(previous // 2)]
            train.after.then = train
            return
        if previous != NONE and traffic.place[previous] != NONE:
            train.holds = self._places[traffic.place[previous]]
            for resource in (train.holds, *train.holds.within):
                resource.trains.append(train)
                if resource.opposite and resource.opposite.trains:
                    self.overfull.append(previous)
        self._set_out(
            train, since_s, traffic.least_s[train.event], traffic.soonest_s.item(train.trip)
        )

    def _set_out(self, train: Train, since_s: float, least_s: float, soonest_s: float) -> None:
        """Books the next event of a train, whose last was at `since_s`. It waits for the wanted
        time only as long as a dwell or a run may last. This runs for every event, and comparisons
        are quicker than `min` and `max`."""
        traffic, event = self.traffic, train.event
        ready_s = traffic.wanted_s[event] + train.shift_s
        if ready_s > (limit_s := since_s + traffic.longest_s[event]) > -inf:
            ready_s = limit_s
        if ready_s < (limit_s := since_s + least_s):
            ready_s = limit_s
        if ready_s < (limit_s := traffic.floor_s[event] + train.shift_s):
            ready_s = limit_s
        train.ready_s = ready_s
        self._book(train, ready_s if ready_s > soonest_s else soonest_s)

    # Running.

    def _play(self, until_s: float, needed: list[int]) -> set[Train]:
        """Returns the trains that wait for each other in a ring, if there are any."""
        agenda = self._agenda
        while agenda:
            if agenda[0][0] > until_s:
                while needed and needed[-1] in self.times_s:
                    needed.pop()
                if not needed:
                    break
            time_s, _, _, act, train = heapq.heappop(agenda)
            act(train, time_s)
        resources = (*self._places, *self._areas)
        stuck = {train: set(r.trains) - {train} for r in resources for train in r.waiting}
        while True:
            awaited = set[Train]().union(*stuck.values())
            still = {t: by for t, by in stuck.items() if t in awaited and by <= stuck.keys()}
            if len(still) == len(stuck):
                return set(stuck)
            stuck = still

    def _book(self, train: Train, time_s: float) -> None:
        """Of those that ask at once, the longest ready goes first, and one from a layover last."""
        train.asks_s, since_s = time_s, train.ready_s + (0.0 if train.holds else FAR_S)
        heapq.heappush(self._agenda, (time_s, since_s, next(self._ticket), self._ask, train))

    def _at(self, time_s: float, act: Callable[[Any, float], None], subject: object) -> None:
        """Before any train asks at that time."""
        heapq.heappush(self._agenda, (time_s, -inf, next(self._ticket), act, subject))

    def _next_place(self, train: Train) -> Resource:
        event = train.event
        return self._places[train.exit if event == train.last else self.traffic.place[event]]

    def _ask(self, train: Train, time_s: float) -> None:
        if train.event > train.last:
            return  # Its trip has been given up.
        place = self._next_place(train)
        if (awaited := self._in_the_way(train, place, time_s)) is not None:
            train.asks_s = inf
            awaited.waiting.append(train)
        elif (clear_s := self._clear_s(train, place, time_s)) > time_s:
            self._book(train, clear_s)
        else:
            self._move(train, place, time_s)

    def _in_the_way(self, train: Train, place: Resource, time_s: float) -> Resource | None:
        """The resource that another train must leave before this one can move."""
        event, here = train.event, train.holds
        if event % 2:
            if len(place.trains) >= place.capacity:
                return place
        elif here and here.trains[0] is not train and not self._may_pass(train, here):
            return here
        elif place.trains and not all(self._side_by_side(train, t.event) for t in place.trains):
            return place
        elif here is None:
            # A train from a layover does not take a platform only to stand in a queue there.
            onward = self._places[self.traffic.place[event + 1]]
            leaves_s = max(time_s, self.traffic.wanted_s[event + 1] + train.shift_s)
            if len(onward.trains) >= onward.capacity and all(
                other.asks_s > leaves_s for other in onward.trains
            ):
                return onward
        for area in place.within:
            if train not in area.trains:
                if area.opposite and any(other is not train for other in area.opposite.trains):
                    return area.opposite
                if len(area.trains) >= area.capacity or (
                    area.opposite and any(self._is_kept_too_long(w, train) for w in area.waiting)
                ):
                    return area
        return None

    def _is_kept_too_long(self, waiting: Train, follower: Train) -> bool:
        """Whether a train that waits for single track must go before another follows onto it."""
        turn_s, flight_s = self.traffic.turn_s, self.traffic.flight_s.item(follower.trip)
        return bool(turn_s[waiting.event] + flight_s < turn_s[follower.event])

    def _clear_s(self, train: Train, place: Resource, time_s: float) -> float:
        """When a train with nobody in its way may move, or should ask again."""
        event, clear_s = train.event, time_s
        platform = train.holds if event % 2 else place
        if platform and platform.left_s + platform.release_s > time_s:
            clear_s = max(time_s, platform.left_s + self._release_s(train, platform))
        for area in place.within:
            if area.opposite and train not in area.trains:
                clear_s = max(clear_s, area.opposite.left_s + area.release_s)
                if train.ready_s < area.left_s:  # Those who waited at the other end come first.
                    clear_s = max(clear_s, area.left_s + area.release_s)
        if event in self.shut:
            clear_s = self._open_s(event, clear_s)
        if train.holds is None:  # It stays on its layover track until it will be able to leave.
            dwell_s = self.traffic.least_s[event + 1]
            if (opens_s := self._open_s(event + 1, clear_s + dwell_s)) > clear_s + dwell_s + 1:
                clear_s = opens_s - dwell_s
        prior = self.traffic.prior[event]
        if clear_s > time_s or prior == NONE or prior in self.times_s:
            return clear_s
        if train.holds is None:  # Until it must, it takes no platform ahead of a late train.
            must_s = self.traffic.wanted_s[event + 1] + train.shift_s - dwell_s
            train.ready_s = max(train.ready_s, min(must_s, time_s))
            if time_s < must_s and not self._side_by_side(train, prior):
                return min(must_s, time_s + _LOOKS_AGAIN_S)
        by_s = train.ready_s + train.patience_s
        if time_s < by_s and self._could_go_first(prior, train, place):
            other = self._trains[self._timetable.trip.item(prior // 2)]
            if (comes_s := self._soonest_s(other, prior, by_s)) <= by_s:
                return comes_s + 1e-3 if comes_s > time_s else time_s + 1
        return clear_s

    def _move(self, train: Train, place: Resource, time_s: float) -> None:
        event, here = train.event, train.holds
        self.times_s[event] = time_s
        train.patience_s -= time_s - train.ready_s
        if here is not None:
            self._release(here, train, time_s)
            for area in here.within:
                if area not in place.within:
                    self._release(area, train, time_s)
        least_s = self._next_leg_s(train, time_s)
        train.event, train.asks_s = event + 1, inf
        onward = train.then if event == train.last else train
        if place is not self._places[NONE] and onward is not None:
            onward.holds = place
            place.trains.append(onward)
            for area in place.within:
                if onward not in area.trains:
                    area.trains.append(onward)
        if onward is train:
            self._set_out(train, time_s, least_s, time_s)
        else:
            self._finish(train, time_s, least_s)

    def _next_leg_s(self, train: Train, time_s: float) -> float:
        """The least time from the event that a train makes now to its vehicle's next."""
        if train.event != train.last:
            return self.traffic.least_s[train.event + 1]
        return self.traffic.least_s[train.then.event] if train.then else 0.0

    def _finish(self, train: Train, time_s: float, turnaround_s: float) -> None:
        if train.then is not None:
            self._set_out(
                train.then, time_s, turnaround_s, self.traffic.soonest_s.item(train.then.trip)
            )

    def _release(self, resource: Resource, train: Train, time_s: float) -> None:
        resource.trains.remove(train)
        resource.left_s, resource.left_by = time_s, train.event
        while resource.waiting:
            self._book(resource.waiting.pop(), time_s)

    def _stop_waiting(self, train: Train) -> None:
        for resource in (*self._places, *self._areas):
            if train in resource.waiting:
                resource.waiting.remove(train)

    def _open_s(self, event: int, time_s: float) -> float:
        for start_s, until_s in self.shut.get(event, ()):
            if start_s <= time_s < until_s:
                time_s = until_s
        return time_s

    # Whose turn it is.

    def _could_go_first(self, prior: int, train: Train, place: Resource) -> bool:
        """Whether another train can make that event while this one stays where it is."""
        taken, event = self.traffic.place, train.event
        if any(area.opposite in self._places[taken[prior]].within for area in place.within):
            return True
        if event % 2:
            return self._side_by_side(train, prior)
        follows = train.holds is not None and self._places[taken[prior - 1]] is train.holds
        return not follows or self._overtakes(prior // 2, event // 2)

    def _soonest_s(self, train: Train, event: int, by_s: float) -> float:
        """When a train can make a later event if nobody delays it, or any time after `by_s`."""
        traffic, time_s = self.traffic, train.asks_s
        if train.after is not None and train.after.event <= train.after.last:
            time_s = self._soonest_s(train.after, train.after.last, by_s)
            time_s += traffic.least_s[train.event]
        for each in range(train.event, event + 1):
            if time_s > by_s:
                break
            if each > train.event:
                wanted_s = min(traffic.wanted_s[each], time_s + traffic.longest_s[each])
                time_s = max(time_s + traffic.least_s[each], wanted_s)
            time_s = self._open_s(each, time_s)
        return time_s if train.event <= event <= train.last else inf

    # What the timetable shows to be possible for two of its own trains.

    def _side_by_side(self, train: Train, other: int) -> bool:
        return not train.shift_s and bool(
            self._timetable.side_by_side(train.event // 2, other // 2)
        )

    def _overtakes(self, call: int, other: int) -> bool:
        return bool(self._timetable.may_overtake(call, other))

    def _may_pass(self, train: Train, section: Resource) -> bool:
        ahead = section.trains[: section.trains.index(train)]
        return all(self._overtakes(train.event // 2, other.event // 2) for other in ahead)

    def _release_s(self, train: Train, platform: Resource) -> float:
        timetable, call, other = self._timetable, train.event // 2, platform.left_by // 2
        if train.event % 2 == 0 and self._side_by_side(train, platform.left_by):
            return 0.0
        gap_s = timetable.timetabled_gap_s(call, other, timetable.times_s.item(train.event))
        return min(platform.release_s, inf if train.shift_s else float(gap_s))
