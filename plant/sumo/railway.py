"""The trains in SUMO, behind the same few methods as the event-driven model's.

This only relays advice, orders and disturbances, as a driver or a signaller would. When a train
gets anywhere, and who is on it, is read back from SUMO.
"""

import math
from collections.abc import Callable

import libsumo
import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.scenario import Scenario
from metrompc.models.track.railway import Railway, carried
from metrompc.plant.sumo.tracks import STEP_S, Tracks, least_stop_s, type_of
from metrompc.plant.sumo.vehicle import Vehicle, bound_for, cruising_speed, waiting_at

_ENTERING_S = 2 * STEP_S
"""From asking for a train to its doors opening."""
_GLANCE_S = 10.0
"""How often a driver checks the speed against the advice, in case a train ahead has slowed them."""


def warm_up_s(scenario: Scenario) -> float:
    """When SUMO must begin, for each train that runs at the period's start to set out from the last
    stop that it reached before then."""
    timetable, start_s = scenario.timetable, scenario.settings.period.start
    upcoming = timetable.next_events(start_s)
    begun = (upcoming > 2 * timetable.first_call[:-1]) & (upcoming < 2 * timetable.first_call[1:])
    first_s = timetable.arrival_s[(upcoming[begun] - 1) // 2].min(initial=start_s)
    return math.floor(first_s - 2 * _ENTERING_S)


class SumoRailway(Railway):
    """SUMO's clock reads zero at `warm_up_s`. Each trip is a vehicle of its own."""

    def __init__(
        self, scenario: Scenario, tracks: Tracks, scale: float, slip_s: Callable[[int], float]
    ) -> None:
        self._scenario, self._tracks, self._scale, self._slip_s = scenario, tracks, scale, slip_s
        self._least_stop_s = least_stop_s(scenario.settings.trains, scale)
        timetable, self.zero_s = scenario.timetable, warm_up_s(scenario)
        upcoming = timetable.next_events(scenario.settings.period.start)
        reached = np.maximum((upcoming - 1) // 2, timetable.first_call[:-1])
        over = upcoming == 2 * timetable.first_call[1:]
        super().__init__(timetable, np.where(over, upcoming, 2 * reached), self.zero_s - STEP_S)
        self.left_behind, self.run_kwh = np.zeros((2, len(timetable)))
        """By call."""
        self.stops_left: dict[str, list[tuple[int, int]]] = {}
        """By vehicle: the call and the platform of each stop that it has left."""
        self._people_home = 0
        self._trains: dict[int, Vehicle] = {}
        """By trip."""
        self._vehicles: dict[str, Vehicle] = {}
        """By id, with those that are going out of service."""
        self._aside = _overlapping(scenario.origin)
        self._entering: list[tuple[float, int]] = []
        self._list_entries()
        self.run_until(scenario.settings.period.start)

    def load(self, trip: int) -> float:
        return self._trains[trip].load() / self._scale if trip in self._trains else 0.0

    def waiting(self) -> Floats:
        platforms = range(len(self.timetable.platforms))
        return np.array([len(waiting_at(platform)) for platform in platforms]) / self._scale

    def delivered(self) -> float:
        return self._people_home / self._scale

    def alighting(self) -> bool:
        return any(train.standing and train.brought for train in self._trains.values())

    def reorder(self, wanted_s: Floats, until_s: float = math.inf) -> None:
        super().reorder(wanted_s, until_s)
        self._drive_all()

    def rework(self, scenario: Scenario, slip_s: Callable[[int], float]) -> None:
        old, next_calls = self.timetable, self.next_event // 2
        was, now_at = self._take_up(scenario.timetable), old.calls_in(scenario.timetable)
        self._scenario, self._slip_s = scenario, slip_s
        self.left_behind = carried(self.left_behind, was, 0)
        self.run_kwh = carried(self.run_kwh, was, 0)
        for stops in self.stops_left.values():
            stops[:] = [(NONE if call == NONE else now_at.item(call), at) for call, at in stops]
        for trip, train in list(self._trains.items()):
            call, event = now_at[next_calls[trip]], self.next_event[trip]
            if call == event // 2 and event + 2 * train.passing < self._end_event[trip]:
                self._set_stops(train)
            else:
                self._retire(trip)

    def advise(self, events: Ints, times_s: Floats) -> None:
        self.advice_s[events] = times_s
        self._drive_all()

    def withdraw(self, trip: int) -> None:
        self._retire(trip)
        super().withdraw(trip)

    def run_until(self, time_s: float) -> None:
        simulation = libsumo.simulation
        while self.now_s + STEP_S <= time_s:
            while self._entering and self._entering[-1][0] <= self.now_s + _ENTERING_S:
                self._enter(self._entering.pop()[1])
            libsumo.simulationStep()
            self.now_s += STEP_S
            self._people_home += simulation.getArrivedPersonNumber()
            for vehicle in simulation.getStopEndingVehiclesIDList():
                self._depart(self._vehicles[vehicle])
            for vehicle in simulation.getStopStartingVehiclesIDList():
                self._arrive(self._vehicles[vehicle])
            if self.now_s % _GLANCE_S == 0:
                self._drive_all()
            for train in self._trains.values():
                if train.passing:
                    self._watch_passing(train)
                elif train.leaves_s <= self.now_s + 2 * STEP_S:
                    self._watch_signal(train)

    def _drive_all(self) -> None:
        for trip, train in list(self._trains.items()):
            if train.is_queued() and self._due_s(self.next_event[trip]) > self.now_s + _GLANCE_S:
                self._retire(trip)
            else:
                self._drive(train)
        self._list_entries()

    def _list_entries(self) -> None:
        """When each trip that has no vehicle yet is to get one, the soonest last."""
        trips, soon_s = (
            np.flatnonzero(self.next_event < self._end_event),
            self.now_s + 2 * _GLANCE_S,
        )
        advised = trips[self.advice_s[self.next_event[trips]] < soon_s].tolist()
        entries = ((self._due_s(self.next_event[t]), t) for t in advised if t not in self._trains)
        self._entering = sorted((entry for entry in entries if entry[0] < soon_s), reverse=True)

    def _due_s(self, event: int) -> float:
        """Infinite while the signals wait for another train."""
        return self.signal(event, self.advice_s.item(event))[0]

    def _enter(self, trip: int) -> None:
        published, call = self._scenario.origin.timetable, self.next_event.item(trip) // 2
        source = self.timetable.source.item(call)
        whole = published.calls_of(published.trip.item(source))
        pattern, start = published.platform[whole].tolist(), source - whole.start
        kind, stops = self._scenario.train(call), list(range(start, len(pattern)))
        train = Vehicle(f"t{len(self.stops_left)}", kind, trip, pattern, stops)
        self._trains[trip] = self._vehicles[train.id] = train
        self.stops_left[train.id] = []
        type_id = type_of(self._scenario.settings.trains, kind)
        aside = self._aside[source : whole.stop].tolist()
        train.enter(self._tracks.route_of(pattern, start), type_id, aside)
        self._set_stops(train)

    def _retire(self, trip: int) -> None:
        """Its train goes out of service at its present or next stop, where everyone gets off."""
        if (train := self._trains.pop(trip, None)) is None:
            return
        if train.is_queued():
            libsumo.vehicle.remove(self._vehicles.pop(train.id).id)
            return
        train.trip = NONE
        train.stop_at([], self._least_stop_s)
        if train.standing:
            train.put_off()
            train.stand_for(self._least_stop_s)
        elif train.top_speed:
            libsumo.vehicle.setSpeed(train.id, train.top_speed)

    def _stopping_call(self, train: Vehicle) -> int:
        """Where it stands, or will next."""
        return self.next_event.item(train.trip) // 2 + train.passing

    def _set_stops(self, train: Vehicle) -> None:
        """A train shows all the stops of its published trip, so that people take it as far as it
        goes. It loses one only at its last stop before that, where they are asked to get off."""
        call = onward = self._stopping_call(train)
        later = list(range(train.stops[0] + 1, len(train.pattern)))
        if self.timetable.is_last[call]:
            later = []
        while later and self.timetable.passes[onward := onward + 1]:
            del later[0]
        train.stop_at(later, self._least_stop_s)
        if train.standing and len(train.stops) < len(train.pattern) - train.stops[0]:
            train.put_off()

    def _drive(self, train: Vehicle) -> None:
        call, timetable = self._stopping_call(train), self.timetable
        if train.standing:
            if train.due_s > self.now_s:
                ready_s = self.times_s[2 * call] + timetable.min_dwell_s[call]
                train.due_s = max(self.advice_s[2 * call + 1], ready_s, self.now_s)
            begun = train.due_s >= self._scenario.settings.period.start
            slip_s = self._slip_s(call) if begun else 0.0
            leaves_s = max(train.due_s + slip_s, self._held_s.get(call, -math.inf))
            if leaves_s != train.leaves_s:
                train.leaves_s = leaves_s
                train.stand_for(max(leaves_s - self.now_s - STEP_S / 2, self._least_stop_s))
        elif train.top_speed:
            passed, due_s = call - train.passing, self.advice_s.item(2 * call)
            slowest_s = self.times_s[2 * passed - 1] + timetable.max_run_s[passed - 1 : call].sum()
            if at_red := not train.passing and (due_s := self._due_s(2 * call)) == math.inf:
                due_s = max(
                    self.advice_s[2 * call], self.now_s + timetable.succession.headway_s[call]
                )
            # SUMO takes a train to have stopped a step after it gets there.
            train.aim(due_s - self.now_s - STEP_S, due_s > slowest_s + _GLANCE_S, at_red)

    def _watch_signal(self, train: Vehicle) -> None:
        leaves_s = self.now_s + STEP_S
        if self.signal(2 * self._stopping_call(train) + 1, leaves_s)[0] > leaves_s + STEP_S:
            train.stand_for(self._least_stop_s)

    def _watch_passing(self, train: Vehicle) -> None:
        if train.is_at(self.timetable.platform.item(self.next_event[train.trip] // 2)):
            self.run_kwh[self._happen(train) - 1] = train.read_meter_kwh()
            self._happen(train)
            train.passing -= 1

    def _happen(self, train: Vehicle) -> int:
        """Returns the call."""
        event = self.next_event.item(train.trip)
        self.times_s[event] = self.now_s
        self.next_event[train.trip] += 1
        return event // 2

    def _arrive(self, train: Vehicle) -> None:
        train.standing = True
        if train.trip == NONE:
            train.put_off()
            return
        call = self._happen(train)
        if train.top_speed:
            self.run_kwh[call - 1] = train.read_meter_kwh()
        self._set_stops(train)
        self._drive(train)

    def _depart(self, train: Vehicle) -> None:
        timetable, left = self.timetable, train.stops.pop(0)
        call = NONE if train.trip == NONE else self._happen(train)
        self.stops_left[train.id].append((call, train.pattern[left]))
        if not train.stops:
            libsumo.vehicle.remove(train.id, libsumo.REMOVE_ARRIVED)
            self._trains.pop(train.trip, None)
            del self._vehicles[train.id]
            self._list_entries()
            return
        train.standing, train.due_s, train.leaves_s = False, math.inf, math.inf
        train.passing, train.brought = train.stops[0] - left - 1, train.load()
        if train.brought >= libsumo.vehicle.getPersonCapacity(train.id):
            served, people = train.calls_at(), waiting_at(train.pattern[left])
            self.left_behind[call] = sum(bound_for(p) in served for p in people) / self._scale
        distance_m = self._tracks.distance_m(train.pattern[left : train.stops[0] + 1])
        least_s = timetable.min_run_s[call : call + train.passing + 1].sum()
        train.top_speed = cruising_speed(train.kind, distance_m, least_s)
        libsumo.vehicle.setSpeed(train.id, train.top_speed)
        self._set_stops(train)
        self._drive(train)


def _overlapping(scenario: Scenario) -> Bools:
    """By call: the timetable has another train at the platform too, so there is a second track."""
    timetable = scenario.timetable
    found, other = np.zeros(len(timetable), bool), timetable.succession.before
    while (both := other != timetable.succession.ahead).any():
        found[both] = found[other[both]] = True
        other = np.where(both, timetable.succession.before[other], other)
    return found
