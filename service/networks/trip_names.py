"""Between an agency's trip ids and a service day's.

A day also holds its neighbours' trips that reach into it, named like `T@2026-03-03`. A dispatch
system says only `T`, and means the run of that trip which is nearest in time.
"""

import re
from datetime import date, datetime

from models.messages.measurement import Measurement
from models.messages.plan import Plan
from models.scenario import Scenario

_DATED = re.compile(r"(.+)@(\d{4}-\d\d-\d\d)")


class TripNames:
    def __init__(self, scenario: Scenario) -> None:
        self._network = network = scenario.network
        neighbours = {str(date.fromordinal(network.day.date.toordinal() + n)) for n in (-1, 1)}
        self._borrowed: dict[str, tuple[str, date]] = {}
        self._runs: dict[str, list[str]] = {}
        for trip in network.trips:
            if (dated := _DATED.fullmatch(trip.id)) and dated[2] in neighbours:
                self._borrowed[trip.id] = dated[1], date.fromisoformat(dated[2])
            self._runs.setdefault(self.published(trip.id)[0], []).append(trip.id)

    def published(self, name: str) -> tuple[str, date]:
        """The agency's id for one of the day's trips, and its service date."""
        return self._borrowed.get(name, (name, self._network.day.date))

    def nearest(self, trip_id: str, moment: datetime) -> str:
        """The day's name for a trip. An id that it does not know comes back unchanged."""
        runs = self._runs.get(trip_id, [trip_id])
        if len(runs) == 1:
            return runs[0]
        time_s = self._network.day.seconds(moment)

        def away_s(name: str) -> float:
            trip = self._network.trips[self._network.trip_index[name]]
            return max(trip.departures_s[0] - time_s, time_s - trip.arrivals_s[-1])

        return min(runs, key=away_s)

    def inward(self, measurement: Measurement) -> Measurement:
        if not self._borrowed:
            return measurement
        trains = [
            train.model_copy(update={"trip_id": self.nearest(train.trip_id, measurement.time)})
            for train in measurement.trains
        ]
        return measurement.model_copy(update={"trains": trains})

    def outward(self, plan: Plan) -> Plan:
        if not self._borrowed:
            return plan
        renamed: dict[str, list] = {
            part: [
                entry.model_copy(update={"trip_id": self._borrowed[entry.trip_id][0]})
                if entry.trip_id in self._borrowed
                else entry
                for entry in getattr(plan, part)
            ]
            for part in ("departures", "warnings")
        }
        renamed["cancelled"] = [self.published(name)[0] for name in plan.cancelled]
        return plan.model_copy(update=renamed)
