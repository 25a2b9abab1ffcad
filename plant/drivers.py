"""Hands a plan to the drivers, and notes how much it changed what they were about to do."""

import numpy as np

from models.event_driven import EventModel
from models.messages.plan import HoldReason, Plan
from models.scenario import Scenario
from plant.disturbances import Draws

_SOON_S = 180.0


class Drivers:
    """A driver who ignores advice works to the timetable, but obeys a dispatcher's order."""

    def __init__(self, scenario: Scenario, model: EventModel, draws: Draws, compliance: float):
        self._scenario = scenario
        self._model = model
        self._draws = draws
        self._compliance = compliance
        self._told_s: dict[int, float] = {}
        self.changes_s: list[float] = []
        """How far each departure that was due within three minutes moved from one plan to the
        next."""

    def receive(self, plan: Plan) -> None:
        timetable, day, model = self._scenario.timetable, self._scenario.day, self._model
        for trip_id in plan.cancelled:
            if (trip := timetable.network.trip_index.get(trip_id)) is not None:
                model.withdraw(trip)
        advice: dict[int, float] = {}
        told_s, ordered_s = {}, {}
        for entry in plan.departures:
            call = timetable.find_call(entry.trip_id, entry.stop_sequence)
            if call is None:
                continue
            told_s[call] = departure_s = day.seconds(entry.departure)
            if model.now_s <= self._told_s.get(call, -np.inf) <= model.now_s + _SOON_S:
                self.changes_s.append(abs(departure_s - self._told_s[call]))
            if entry.hold_reason is HoldReason.ORDER:
                ordered_s[call] = departure_s
            if self._draws.heeds(call, self._compliance):
                advice[2 * call + 1] = departure_s
            if self._draws.heeds(call if timetable.is_first[call] else call - 1, self._compliance):
                advice[2 * call] = day.seconds(entry.arrival)
        self._told_s = told_s
        model.hold(ordered_s)
        model.advise(np.fromiter(advice, np.int64), np.fromiter(advice.values(), float))
