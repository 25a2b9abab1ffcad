"""VehiclePositions and TripUpdates as a measurement.

A trip or stop that matches nothing is passed on as it came, so that the step warns of it.
"""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone
from itertools import chain
from typing import Any

import numpy as np
from google.transit import gtfs_realtime_pb2 as pb

from formats.realtime.locating import locate
from formats.realtime.messages import clock_of, date_of, optional, read_messages, text_of
from models.arrays import Floats
from models.errors import InputError
from models.messages.measurement import MAX_TRAINS, Measurement, TrainReport
from models.phrases import counted, listed
from models.railway.clock import format_clock
from models.railway.events import by_event
from models.railway.network import Trip, split_run
from models.scenario import Scenario
from models.working_day.day import WorkingDay

_UNSTATED = "(none)"
_NO_TIMES = (pb.TripUpdate.StopTimeUpdate.SKIPPED, pb.TripUpdate.StopTimeUpdate.NO_DATA)


def read_measurement(
    scenario_at: Callable[[datetime], Scenario], messages: Sequence[bytes]
) -> Measurement:
    """One measurement from all the messages, at the time of the newest."""
    moment, parts = read_messages(messages)
    _refuse_above(len(parts), 2 * MAX_TRAINS)  # A trip may have both an update and a position.
    try:
        day = WorkingDay(scenario_at(moment))
    except InputError as error:
        trips = list(dict.fromkeys(text_of(part.trip.trip_id) for part in parts))
        unmatched = f"{counted(len(trips), 'trip')} unmatched: {listed(trips)}"
        raise InputError(f"{error}. That leaves {unmatched}") from error

    reader = _Reader(day, moment)
    for part in parts:
        reader.take(part)
    _refuse_above(len(reader.reports), MAX_TRAINS)
    local = day.scenario.day.moment(day.scenario.day.seconds(moment))
    # In a named zone, a time in the hour that the clocks repeat would equal no stored time.
    time = moment.astimezone(timezone(local.utcoffset() or timedelta()))
    return Measurement(time=time, trains=list(reader.reports.values()))


def _refuse_above(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"entity: the feed is over the limit of {MAX_TRAINS:,} trips")


class _Reader:
    def __init__(self, day: WorkingDay, moment: datetime) -> None:
        self._day, self._moment = day, moment
        self._network = day.scenario.network
        self._now_s = self._network.day.seconds(moment)
        self.reports: dict[str, TrainReport] = {}

    def take(self, part: Any) -> None:
        trip_id = self._trip_id(part.trip)
        index = self._network.run_index.get(self._day.nearest_run(trip_id, self._now_s) or "")
        if index is None:
            self.reports[trip_id] = _unplaced(trip_id, _UNSTATED)
            return
        trip = self._network.trips[index]
        if isinstance(part, pb.VehiclePosition):
            self.reports[trip_id] = self._from_position(trip_id, trip, part)
        elif report := self._from_update(trip_id, trip, part):
            self.reports[trip_id] = report

    def _trip_id(self, descriptor: Any) -> str:
        """The agency's id, with its start time if the trip is one of frequencies.txt."""
        trip_id, start_s = text_of(descriptor.trip_id), clock_of(descriptor.start_time)
        start = "" if start_s is None else format_clock(start_s)
        if not trip_id:
            line = text_of(descriptor.route_id), descriptor.direction_id, start_s
            trip_id = self._starting(*line) or f"route {line[0]} at {start or _UNSTATED}"
        elif self._day.nearest_run(f"{trip_id}@{start}", self._now_s):
            trip_id = f"{trip_id}@{start}"
        # Agencies disagree on the date of a trip that starts after midnight, so a day is allowed.
        started = date_of(descriptor.start_date)
        if started and abs(started - self._network.day.date) > timedelta(days=1):
            trip_id = f"{trip_id}@{started}"
        return trip_id[:256]

    def _starting(self, route_id: str, direction_id: int, start_s: int | None) -> str | None:
        network = self._network
        for index in network.lines.get(route_id, {}).get(direction_id, ()):
            if (
                start_s is not None
                and (network.trips[index].departures_s[0] - start_s) % 86_400 == 0
            ):
                return split_run(network.runs[index])[0]
        return None

    def _from_position(self, trip_id: str, trip: Trip, vehicle: Any) -> TrainReport:
        earlier, stop_id = self.reports.get(trip_id), text_of(vehicle.stop_id)
        sequence = optional(vehicle, "current_stop_sequence")
        position, event = self._position(trip, stop_id, sequence), None
        if position is not None:
            event = 2 * position + (vehicle.current_status == pb.VehiclePosition.STOPPED_AT)
        elif earlier is None and vehicle.HasField("position"):
            place = vehicle.position.latitude, vehicle.position.longitude
            event = locate(self._network, trip, *place, self._now_s)
        if event is None:
            report = earlier or _unplaced(trip_id, stop_id or _UNSTATED)
        else:
            report = _placed(trip_id, trip, event, None)
            # The vehicle's timestamp says when it was seen, not when it arrived or left.
            if earlier and earlier.model_copy(update={"since": None}) == report:
                report = earlier
            elif sequence is None and trip.stop_ids.count(stop_id) > 1:
                report = report.model_copy(update={"stop_sequence": None})
        if (percentage := optional(vehicle, "occupancy_percentage")) is None:
            return report
        load = min(percentage / 100 * self._day.scenario.settings.trains.capacity, 1e7)
        return report.model_copy(update={"load": load})

    def _from_update(self, trip_id: str, trip: Trip, update: Any) -> TrainReport | None:
        times_s = self._expected_s(trip, update)
        if times_s is None:
            timed = (u for u in update.stop_time_update if u.schedule_relationship not in _NO_TIMES)
            strange = [u for u in timed if self._stop_of(trip, u, 0) is None]
            return _unplaced(trip_id, text_of(strange[0].stop_id) or _UNSTATED) if strange else None
        made = int(np.searchsorted(times_s, self._now_s, side="right"))
        if made == len(times_s) or (made == 0 and trip.arrivals_s[0] > self._now_s):
            return None
        since = self._network.day.moment(float(times_s[made - 1])) if made else None
        return _placed(trip_id, trip, made, since)

    def _expected_s(self, trip: Trip, update: Any) -> Floats | None:
        """By event of the trip. A delay holds until the next is stated; the first holds backwards
        too, unless the trip states one of its own."""
        scheduled_s = by_event(trip.arrivals_s, trip.departures_s)
        delays_s: dict[int, float] = {0: update.delay} if update.HasField("delay") else {}
        origin_s, start = self._moment.timestamp() - self._now_s, 0
        for stop in update.stop_time_update:
            position = self._stop_of(trip, stop, start)
            if position is None or stop.schedule_relationship in _NO_TIMES:
                continue
            start = position + 1
            for event, stated in enumerate((stop.arrival, stop.departure), 2 * position):
                if stated.time:
                    delays_s[event] = stated.time - origin_s - scheduled_s[event]
                elif stated.HasField("delay"):
                    delays_s[event] = stated.delay
        events = sorted(event for event, delay_s in delays_s.items() if abs(delay_s) < 86_400)
        if not events:
            return None
        latest = np.maximum(np.searchsorted(events, range(len(scheduled_s)), side="right") - 1, 0)
        return np.maximum.accumulate(scheduled_s + np.array([delays_s[e] for e in events])[latest])

    def _stop_of(self, trip: Trip, stop: Any, start: int) -> int | None:
        return self._position(trip, text_of(stop.stop_id), optional(stop, "stop_sequence"), start)

    def _position(
        self, trip: Trip, stop_id: str, sequence: int | None, start: int = 0
    ) -> int | None:
        """Where the two disagree, the stop is believed: some feeds number stops their own way."""
        station_of = self._network.station_of_stop
        station, later = station_of.get(stop_id, stop_id), range(start, len(trip.stop_ids))
        there = [at for at in later if station_of[trip.stop_ids[at]] == station]
        numbered = (at for at in there or later if trip.stop_sequences[at] == sequence)
        return next(chain(numbered, there), None)


def _placed(trip_id: str, trip: Trip, next_event: int, since: datetime | None) -> TrainReport:
    return TrainReport(
        trip_id=trip_id,
        stop_id=trip.stop_ids[next_event // 2],
        stop_sequence=trip.stop_sequences[next_event // 2],
        status="stopped_at" if next_event % 2 else "in_transit_to",
        since=since,
    )


def _unplaced(trip_id: str, stop_id: str) -> TrainReport:
    return TrainReport(trip_id=trip_id, stop_id=stop_id[:256], status="in_transit_to")
