"""Hands a plan to the drivers, and notes how much it changed what they were about to do."""

from collections.abc import Iterator, Mapping

import numpy as np

from metrompc.models.arrays import NONE
from metrompc.models.messages.plan import OBSERVE, Departure, HoldReason, Plan
from metrompc.models.scenario import Scenario
from metrompc.plant.dispatch.sensors import identity_of
from metrompc.plant.railway import Railway
from metrompc.plant.trouble.disturbances import Draws

_SOON_S = 180.0
_NEAR_S = 900.0
"""The order of trains is looked at only this far ahead."""


class Drivers:
    """A driver who ignores advice works to the timetable, or as the recorded ones did, but obeys a
    dispatcher's order. The signallers give trains the platforms in the plan's order."""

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
        self._turn_s = model.timetable.departure_s.copy()
        """By call: its departure in the last plan that had it."""
        self.changes_s: list[float] = []
        """How far each departure that was due within three minutes moved from one plan to the
        next."""
        if draws.habits_s is not None:
            model.advise(np.arange(len(model.times_s)), draws.habits_s[0])

    def rework(self, scenario: Scenario, draws: Draws) -> None:
        """Takes up another layout of the day."""
        old, new = self._model.timetable, scenario.timetable
        was, now_at = new.calls_in(old), old.calls_in(new)
        self._turn_s = np.where(was == NONE, new.departure_s, self._turn_s[was])
        self._told_s = {now_at.item(call): time_s for call, time_s in self._told_s.items()}
        self._draws = draws
        self._model.rework(scenario, draws.slip_s)
        self._model.reorder(np.maximum(self._turn_s, self._model.now_s))

    def receive(self, plan: Plan) -> None:
        model = self._model
        timetable, day = model.timetable, model.timetable.network.day
        trips = self._trips_by_name()
        for trip_id in plan.cancelled:
            named = (trip for (name, _), trip in trips.items() if name == trip_id)
            if (trip := next(named, timetable.network.trip_index.get(trip_id))) is not None:
                model.withdraw(trip)
        advice: dict[int, float] = {}
        told_s, ordered_s = {}, {}
        for call, entry in self._calls_of(plan, trips):
            told_s[call] = departure_s = day.seconds(entry.departure)
            if entry.hold_reason is HoldReason.ORDER:
                ordered_s[call] = departure_s
            if plan.controller == OBSERVE:
                continue
            if model.now_s <= self._told_s.get(call, -np.inf) <= model.now_s + _SOON_S:
                self.changes_s.append(abs(departure_s - self._told_s[call]))
            if self._draws.heeds(call, self._compliance):
                advice[2 * call + 1] = departure_s
            if self._draws.heeds(call if timetable.is_first[call] else call - 1, self._compliance):
                advice[2 * call] = day.seconds(entry.arrival)
        self._told_s = told_s
        self._turn_s[list(told_s)] = list(told_s.values())
        self._set_routes(bool(plan.changes))
        model.hold(ordered_s)
        events, times_s = np.fromiter(advice, np.int64), np.fromiter(advice.values(), float)
        if self._draws.habits_s is not None:
            times_s = np.maximum(times_s, self._draws.habits_s[1][events])
        model.advise(events, times_s)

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

    def _set_routes(self, anew: bool) -> None:
        model, turn_s = self._model, np.maximum(self._turn_s, self._model.now_s)
        before, to_make = model.timetable.succession.before, model.to_make()
        near = to_make & (turn_s < model.now_s + _NEAR_S) & (before != NONE)
        if anew or (near & to_make[before] & (turn_s < turn_s[before])).any():
            model.reorder(turn_s)
