"""The event-driven network model of Wang 2015: trains that follow advice as far as physics allows.

Arrivals and departures wait in one list ordered by time. Rate changes touch only their own
platform, so each platform applies its own in `Passengers.advance`.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import fields

import numpy as np

from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.people.inflow import Inflow
from metrompc.models.people.passengers import Flows, Passengers, boarding_time_s
from metrompc.models.railway.sections import Closure
from metrompc.models.scenario import Scenario
from metrompc.models.track.railway import Railway, carried

_DOORS_CLOSE_S = 0.05
"""Boarding that would take less than this does not hold a train."""


class EventModel(Railway):
    """Before `start_s` every train ran on time and empty."""

    def __init__(
        self,
        scenario: Scenario,
        inflow: Inflow,
        start_s: float,
        slip_s: Callable[[int], float] = lambda call: 0.0,
    ) -> None:
        self._scenario = scenario
        timetable = scenario.timetable
        super().__init__(timetable, timetable.next_events(start_s), start_s)
        self._slip_s = slip_s
        self.passengers = Passengers(scenario, inflow, start_s)
        self.flows = Flows.empty(len(timetable))
        self.riding_s = 0.0
        """Passenger-seconds on board: Wang 2015 (37)."""
        self.passengers.withdrawn = self.withdrawn
        self._agenda: list[tuple[float, int, int]] = []
        self._ticket = [0] * len(self.next_event)
        self._waiting_on: dict[int, set[int]] = {}
        """By event: the trips that cannot go on before it."""
        self._leaving: dict[int, float] = {}
        """By trip: when a train that has begun to leave will be gone."""
        self._emptied_s: dict[int, float] = {}
        """By trip: when a train that was told to turn where it stood will be empty."""
        self._book_all()

    def load(self, trip: int) -> float:
        return self.passengers.load(trip)

    def waiting(self) -> Floats:
        self.passengers.advance_all(self.now_s)
        return self.passengers.queues.sum(axis=1)

    def delivered(self) -> float:
        return self.passengers.totals.delivered

    def aboard_s(self) -> float:
        """The passenger-seconds of those on board that `riding_s` does not hold yet."""
        riding = (trip for trip in self.passengers.on_board if self.load(trip) > 0)
        return sum(self.load(t) * self._since_last_event_s(self.next_event[t]) for t in riding)

    def alighting(self) -> bool:
        return bool((self.to_make() & (self.flows.alighted > 0)).any())

    def reorder(self, wanted_s: Floats, until_s: float = math.inf) -> None:
        super().reorder(wanted_s, until_s)
        self._book_all()

    def shut(self, closures: Sequence[Closure]) -> None:
        super().shut(closures)
        self._book_all()

    def rework(self, scenario: Scenario, slip_s: Callable[[int], float]) -> None:
        old, new, people = self.timetable, scenario.timetable, self.passengers
        stayed = people.scenario.routing.stays, people.scenario.routing.stage
        for trip in list(people.on_board):
            first, was_first = new.first_call.item(trip), old.first_call.item(trip)
            links = old.succession.turns_from[was_first], new.succession.turns_from[first]
            if self.next_event[trip] == 2 * was_first and (
                NONE in links or old.trip[links[0]] != new.trip[links[1]]
            ):
                self._set_down(trip)  # They stayed aboard for a trip that their train has lost.
        was = self._take_up(new)
        self._scenario = people.scenario = scenario
        self._slip_s, people.withdrawn = slip_s, self.withdrawn
        counts = {f.name: getattr(self.flows, f.name) for f in fields(Flows) if f.name != "groups"}
        now_at = old.calls_in(new).tolist()
        groups = [group._replace(feeder=now_at[group.feeder]) for group in self.flows.groups]
        self.flows = Flows(
            **{name: carried(c, was, 0) for name, c in counts.items()}, groups=groups
        )
        self._ticket = [0] * len(self.next_event)
        self._agenda = []
        for trip in self.running().tolist():
            call, stands = divmod(self.next_event.item(trip), 2)
            stays = scenario.routing.stays[scenario.routing.stage[call]]
            if stands and not np.array_equal(stays, stayed[0][stayed[1][was[call]]]):
                self._alight_again(trip, call)

    def _alight_again(self, trip: int, call: int) -> None:
        """Riders of a standing train are told that it no longer goes their way."""
        alighted, groups = self.passengers.alight(call, self.now_s)
        self.riding_s += alighted * (self.now_s - self.times_s[2 * call])
        self.flows.alighted[call] += alighted
        self.flows.groups.extend(groups)
        needed_s = float(boarding_time_s(self._scenario.train(call), alighted, 0, 0))
        self._emptied_s[trip] = self.now_s + min(needed_s, self.timetable.max_dwell_s.item(call))

    def advise(self, events: Ints, times_s: Floats) -> None:
        changed = events[self.advice_s[events] != times_s]
        self.advice_s[events] = times_s
        trips = self.timetable.trip[changed // 2]
        for trip in trips[self.next_event[trips] == changed].tolist():
            self._book(trip)

    def hold(self, until_s: dict[int, float]) -> None:
        changed, self._held_s = self._held_s.keys() | until_s.keys(), until_s
        for trip in sorted({int(self.timetable.trip[call]) for call in changed}):
            self._book(trip)

    def withdraw(self, trip: int) -> None:
        self._set_down(trip)
        self._leaving.pop(trip, None)
        self._ticket[trip] += 1
        super().withdraw(trip)

    def _set_down(self, trip: int) -> None:
        if (load := self.passengers.load(trip)) > 0:
            event = self.next_event.item(trip)
            self.riding_s += load * self._since_last_event_s(event)
            self.passengers.advance(self.timetable.platform.item(event // 2), self.now_s)
            self.passengers.set_down(event // 2)

    def run_until(self, time_s: float) -> None:
        while self._agenda and self._agenda[0][0] <= time_s:
            self.now_s, trip, ticket = heapq.heappop(self._agenda)
            if ticket == self._ticket[trip]:
                event = int(self.next_event[trip])
                (self._depart if event % 2 else self._arrive)(trip, event // 2)
        self.now_s = time_s

    def _book_all(self) -> None:
        self._waiting_on.clear()
        for trip in np.flatnonzero(self.next_event < self._end_event).tolist():
            self._book(trip)

    def _book(self, trip: int, not_before_s: float = -math.inf) -> None:
        """Put a trip's next event on the agenda, replacing any earlier entry. If it depends on an
        event that is yet to come, wait for that instead."""
        self._ticket[trip] += 1
        event = int(self.next_event[trip])
        if event == self._end_event[trip]:
            return
        time_s = max(self.now_s, not_before_s, self._leaving.get(trip, self.advice_s[event]))
        if event % 2:
            time_s = max(time_s, self._held_s.get(event // 2, time_s))
            time_s = max(time_s, self._emptied_s.get(trip, time_s))
        time_s, awaited = self.signal(event, time_s)
        if awaited == NONE:
            heapq.heappush(self._agenda, (float(time_s), trip, self._ticket[trip]))
        else:
            self._waiting_on.setdefault(awaited, set()).add(trip)

    def _since_last_event_s(self, event: int) -> float:
        """Riders who are aboard before a trip starts have been since its train's last arrival."""
        last = self.timetable.succession.turns_from[event // 2] if event % 2 == 0 else NONE
        return self.now_s - self.times_s[event - 1 if last == NONE else 2 * last]

    def _happen(self, trip: int) -> None:
        event = self.next_event[trip]
        if (load := self.passengers.load(trip)) > 0:
            self.riding_s += load * self._since_last_event_s(event)
        self.times_s[event] = self.now_s
        self.next_event[trip] += 1
        for other in sorted(self._waiting_on.pop(int(event), ())):
            self._book(other)

    def _arrive(self, trip: int, call: int) -> None:
        self._happen(trip)
        self.flows.alighted[call], groups = self.passengers.alight(call, self.now_s)
        self.flows.groups.extend(groups)
        self._book(trip)

    def _depart(self, trip: int, call: int) -> None:
        if trip not in self._leaving:
            ready_s = self.times_s[2 * call] + self._dwell_needed_s(call)
            if ready_s > self.now_s + _DOORS_CLOSE_S:
                self._book(trip, ready_s)
                return
            if (slip_s := self._slip_s(call)) > 0:
                self._leaving[trip] = self.now_s + slip_s
                self._book(trip)
                return
        self._leaving.pop(trip, None)
        self._happen(trip)
        flows = self.flows
        flows.boarded[call], flows.crowd[call] = self.passengers.board(call, self.now_s)
        flows.left_behind[call] = flows.crowd[call] - flows.boarded[call]
        flows.load[call] = self.passengers.load(trip)
        self._book(trip)

    def _dwell_needed_s(self, call: int) -> float:
        """Wang 2015 (48) and (49): boarding holds the doors, up to the longest dwell."""
        if self.timetable.passes[call]:
            return 0.0
        _, crowd, boarded = self.passengers.offer(call, self.now_s)
        trains = self._scenario.train(call)
        needed_s = boarding_time_s(trains, self.flows.alighted[call], boarded, crowd)
        return float(min(needed_s, self.timetable.max_dwell_s[call]))
