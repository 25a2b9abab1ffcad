"""Hands a plan to the drivers, and notes how much it changed what they were about to do."""

from collections.abc import Iterator, Mapping

import numpy as np

from metrompc.models.arrays import NONE, Floats
from metrompc.models.messages.plan import OBSERVE, Departure, HoldReason, Plan
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, events_of
from metrompc.models.scenario import Scenario
from metrompc.models.track.railway import Railway, carried
from metrompc.models.track.resources import OWN
from metrompc.plant.dispatch.sensors import identity_of
from metrompc.plant.trouble.disturbances import Draws

_SOON_S = 180.0
_NEAR_S = 900.0
_ORDERED_S = 2 * 3600.0
"""The order of trains is checked for the first of these spans, and made anew for the second."""


class Drivers:
    """A driver who ignores advice works to the timetable, or as the recorded ones did, but obeys a
    dispatcher's order. The signallers give trains every resource in the plan's order."""

    def __init__(
        self,
        model: Railway,
        draws: Draws,
        compliance: float,
        reported_ids: Mapping[str, str] | None = None,
    ):
        self._model = model
        self._draws = draws
        self._compliance = compliance
        self._reported_ids = reported_ids or {}
        self._told_s: dict[int, float] = {}
        self._turn_s = model.timetable.times_s.copy()
        """By event: its time in the last plan that had it."""
        self._ordered_until_s = np.inf
        self._kept_s = np.full(len(model.timetable), -np.inf)
        """By call: until when a dispatcher's order kept its train."""
        self.changes_s: list[float] = []
        """How far each departure that was due within three minutes moved from one plan to the
        next."""
        if draws.habits_s is not None:
            model.advise(np.arange(len(model.times_s)), draws.habits_s[0])

    def rework(self, scenario: Scenario, draws: Draws) -> None:
        """Takes up another layout of the day."""
        old, new = self._model.timetable, scenario.timetable
        was, now_at = new.calls_in(old), old.calls_in(new)
        self._turn_s = np.where(was.repeat(2) == NONE, new.times_s, self._turn_s[events_of(was)])
        self._kept_s = carried(self._kept_s, was, -np.inf)
        self._told_s = {now_at.item(call): time_s for call, time_s in self._told_s.items()}
        self._draws = draws
        self._model.rework(scenario, draws.slip_s)
        self._reorder()

    def receive(self, plan: Plan) -> None:
        model = self._model
        timetable, day = model.timetable, model.timetable.network.day
        trips = self._trips_by_name()
        for trip_id in plan.cancelled:
            named = (trip for (name, _), trip in trips.items() if name == trip_id)
            if (trip := next(named, timetable.network.trip_index.get(trip_id))) is not None:
                self._withdraw(trip)
        advice: dict[int, float] = {}
        told_s, ordered_s = {}, {}
        for call, entry in self._calls_of(plan, trips):
            told_s[call] = departure_s = day.seconds(entry.departure)
            self._turn_s[2 * call : 2 * call + 2] = day.seconds(entry.arrival), departure_s
            if entry.hold_reason is HoldReason.ORDER:
                ordered_s[call] = self._kept_s[call] = departure_s
            if plan.controller == OBSERVE:
                continue
            if model.now_s <= self._told_s.get(call, -np.inf) <= model.now_s + _SOON_S:
                self.changes_s.append(abs(departure_s - self._told_s[call]))
            if self._draws.heeds(call, self._compliance):
                advice[2 * call + 1] = departure_s
            if self._draws.heeds(call if timetable.is_first[call] else call - 1, self._compliance):
                advice[2 * call] = self._turn_s[2 * call]
        # A plan leaves out the stops that a train runs through, which it does as soon as it can.
        for call in np.flatnonzero(timetable.passes & model.to_make())[::-1].tolist():
            advice |= dict.fromkeys((2 * call, 2 * call + 1), model.now_s)
            passes_s = self._turn_s[2 * call + 2] - timetable.min_run_s[call]
            self._turn_s[2 * call : 2 * call + 2] = passes_s
        self._told_s = told_s
        model.hold(ordered_s)
        events, times_s = np.fromiter(advice, np.int64), np.fromiter(advice.values(), float)
        if self._draws.habits_s is not None:
            times_s = np.maximum(times_s, self._draws.habits_s[1][events])
        model.advise(events, times_s)

    def _withdraw(self, trip: int) -> None:
        """Its last stay has no end in the record, so it is noted as the cause of others' waits."""
        model, platform = self._model, self._model.timetable.platform
        if trip in model.running():
            there = platform == platform[model.next_event[trip] // 2]
            self._kept_s[there | np.roll(there, -1)] = model.now_s
        model.withdraw(trip)

    def excused_s(self) -> Floats:
        """By event: until when an order, a blockage or its own slip kept the train."""
        model, excused_s = self._model, self._kept_s.repeat(2)
        for events, start_s, until_s in model.closures:
            caught = events[model.times_s[events] >= start_s]
            excused_s[caught] = np.maximum(excused_s[caught], until_s)
        dwell_s = model.times_s[DEPARTURES] - model.times_s[ARRIVALS]
        for call in np.flatnonzero(dwell_s > model.timetable.max_dwell_s).tolist():
            if self._draws.slip_s(call) > model.timetable.max_dwell_s[call]:
                excused_s[2 * call + 1] = np.inf
        return excused_s

    def _trips_by_name(self) -> dict[tuple[str, str], int]:
        """The running ones, by the trip id and the vehicle id that they report."""
        model = self._model
        return {
            identity_of(model, trip, self._reported_ids): trip for trip in model.running().tolist()
        }

    def _calls_of(
        self, plan: Plan, running: Mapping[tuple[str, str], int]
    ) -> Iterator[tuple[int, Departure]]:
        """Advice that names a vehicle goes to that train. The rest goes to the trip that has its
        id, unless that trip is running under another."""
        model, timetable = self._model, self._model.timetable
        trips, taken = timetable.network.trips, {trip: name for (name, _), trip in running.items()}
        for entry in plan.departures:
            trip = running.get((entry.trip_id, entry.vehicle_id or ""))
            if trip is None:
                trip = timetable.network.trip_index.get(entry.trip_id)
                if (
                    trip is None
                    or entry.vehicle_id
                    or taken.get(trip, entry.trip_id) != entry.trip_id
                ):
                    continue
            call = timetable.find_call(trips[trip].id, entry.stop_sequence)
            if call is None or timetable.stop_id(call) != entry.stop_id:
                coming = range(model.next_event[trip] // 2, timetable.first_call[trip + 1])
                call = next((c for c in coming if timetable.stop_id(c) == entry.stop_id), None)
            if call is not None:
                yield call, entry

    def set_routes(self) -> None:
        """Orders the trains anew if one that is soon to move would wait for one that is planned
        after it, or is not planned at all."""
        model, turn_s = self._model, self._turn_s
        to_make = model.to_make().repeat(2) & np.isnan(model.times_s)
        planned = np.zeros(len(model.timetable), bool)
        planned[list(self._told_s)] = True
        planned |= model.timetable.passes | (not self._told_s)
        near = np.flatnonzero(to_make & (turn_s < model.now_s + _NEAR_S))
        source = model.arcs.source[OWN + 1 :, near]
        later = (turn_s[source] > turn_s[near]) | (planned[near // 2] > planned[source // 2])
        runs_out = model.now_s + _ORDERED_S / 2 > self._ordered_until_s
        if runs_out or ((source != NONE) & to_make[source] & later).any():
            self._reorder()

    def _reorder(self) -> None:
        self._ordered_until_s = self._model.now_s + _ORDERED_S
        self._model.reorder(self._turn_s, self._ordered_until_s)
