"""VehiclePositions and TripUpdates as a measurement. docs/realtime.md gives the rules.

Nothing is remembered here, and trains are not matched: a trip or stop that the timetable lacks is
passed on as it came, so that the step follows the train or warns of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

from google.transit import gtfs_realtime_pb2 as pb

from formats.realtime.locating import locate
from formats.realtime.messages import Part, id_of, optional, read_messages, refuse_above
from formats.realtime.predictions import STOP, find_stop, listed_stops, predict
from formats.realtime.trips import FeedTrip, gather, model_for, start_of
from models.errors import InputError
from models.messages.measurement import (
    MAX_STOPS,
    MAX_TRAINS,
    Call,
    Measurement,
    TrainReport,
    TripNotice,
)
from models.phrases import counted, listed
from models.railway.network import Trip
from models.scenario import Scenario
from models.working_day.day import OVER_S, WorkingDay

_UNSTATED = "(none)"
_FRESH_S = 300
"""A prediction, or a whole message beside a newer one, places no train once it is this old."""


@dataclass(frozen=True)
class Reading:
    measurement: Measurement
    left_out: list[tuple[str, str]]
    """Each vehicle position that is not in it: the trip, and why."""


def read_measurement(
    scenario_at: Callable[[datetime], Scenario], messages: Sequence[bytes]
) -> Measurement:
    return read_feed(scenario_at, messages).measurement


def read_feed(scenario_at: Callable[[datetime], Scenario], messages: Sequence[bytes]) -> Reading:
    """One measurement from all the messages, at the time of the newest."""
    parts = read_messages(messages)
    try:
        day = WorkingDay(scenario_at(datetime.fromtimestamp(parts.time, UTC)))
    except InputError as error:
        ids = (id_of(part.body.trip.trip_id) for part in (*parts.updates, *parts.positions))
        trips = list(dict.fromkeys(filter(None, ids)))
        unmatched = f"{counted(len(trips), 'trip')} unmatched: {listed(trips)}"
        raise InputError(f"{error}. That leaves {unmatched}") from error
    reader = _Reader(day, parts.time)
    for entry in gather(day, parts):
        reader.take(entry)
    return reader.finish()


class _Reader:
    def __init__(self, day: WorkingDay, time: int) -> None:
        self._day, self._network, self._time = day, day.scenario.network, time
        self._now_s = time - self._network.day.origin_s
        # In a named zone, a time in the hour that the clocks repeat would equal no stored time.
        self._zone = timezone(self._network.day.moment(self._now_s).utcoffset() or timedelta())
        self._seen: list[TrainReport] = []
        self._inferred: list[tuple[int, TrainReport]] = []
        """Each with its train's next event."""
        self._notices: list[TripNotice] = []
        self._left_out: list[tuple[str, str]] = []
        self._routes: set[str] = set()

    def take(self, entry: FeedTrip) -> None:
        trip = entry.trip or model_for(self._day, entry, self._now_s)
        if entry.named.trip_id and (entry.update or entry.status != "scheduled"):
            self._notices.append(self._notice(entry, trip))
        placed = False
        for position in entry.positions.values():
            if why := self._why_not(entry, position):
                self._left_out.append((entry.named.trip_id or position.vehicle_id or "", why))
            else:
                self._seen.append(self._from_position(entry, trip, position))
                placed = True
        if entry.update and not placed and entry.status in ("scheduled", "added"):
            self._from_update(entry, trip, entry.update)

    def finish(self) -> Reading:
        """A vehicle may be named on its coming trips too, but it is only on one."""
        trains, busy = self._seen, {report.vehicle_id for report in self._seen}
        for event, report in sorted(self._inferred, key=lambda entry: entry[0] < 2):
            if report.vehicle_id is None or report.vehicle_id not in busy:
                trains.append(report)
                busy.add(report.vehicle_id)
            elif report.trip_id:
                waits = {"status": "in_transit_to", "since": None} if event < 2 else {}
                trains.append(report.model_copy(update={"vehicle_id": None, **waits}))
        refuse_above(max(len(trains), len(self._notices)), MAX_TRAINS)
        measurement = Measurement(
            time=self._moment(self._now_s),
            trains=trains,
            trips=self._notices,
            complete=sorted(self._routes) or False,
        )
        return Reading(measurement, self._left_out)

    def _why_not(self, entry: FeedTrip, position: Part) -> str | None:
        if entry.status in ("cancelled", "deleted"):
            return f"its trip is {entry.status}"
        if self._time - position.listed > _FRESH_S:
            return f"its message is over {_FRESH_S // 60} minutes older than the newest"
        if self._time - position.measured > OVER_S:
            return f"its position is over {OVER_S // 3600} hours old"
        return None

    def _notice(self, entry: FeedTrip, trip: Trip | None) -> TripNotice:
        fields: dict[str, Any] = {"status": entry.status, "like": entry.like}
        update = entry.update.body if entry.update else pb.TripUpdate()
        stops = [(id_of(stop.stop_id), None, stop) for stop in update.stop_time_update]
        if own := entry.trip:
            places = listed_stops(self._network, own, update).items()
            stops = [(own.stop_ids[at], own.stop_sequences[at], stop) for at, stop in places]  # type: ignore[misc]
        fields["skipped"] = [
            Call(stop_id=stop_id, stop_sequence=sequence)
            for stop_id, sequence, stop in stops[:MAX_STOPS]
            if stop_id and stop.schedule_relationship == STOP.SKIPPED
        ]
        if entry.status == "added":
            leaves_s = entry.trip.departures_s[0] if entry.trip else None
            if not entry.trip and (served := entry.served[:MAX_STOPS]):
                fields |= {"like": None, "stop_ids": [id_of(stop.stop_id) for stop in served]}
                stated = served[0].departure.time or served[0].arrival.time
                start_s = start_of(self._day, entry.named, self._now_s)
                leaves_s = stated - self._network.day.origin_s if stated else start_s
            if leaves_s is not None and abs(leaves_s - self._now_s) < 86_400:
                fields["departure"] = self._moment(leaves_s)
        return TripNotice(**self._names(entry, trip), **fields)

    def _from_position(self, entry: FeedTrip, trip: Trip | None, part: Part) -> TrainReport:
        vehicle, measured_s = part.body, part.measured - self._network.day.origin_s
        stop_id, sequence = id_of(vehicle.stop_id), optional(vehicle, "current_stop_sequence")
        stands = vehicle.current_status == pb.VehiclePosition.STOPPED_AT
        if not entry.trip:
            numbered = (s for s in entry.served if optional(s, "stop_sequence") == sequence)
            if stop_id is None and sequence is not None:
                stop_id = next((id_of(stop.stop_id) for stop in numbered), None)
            sequence = None
        fields: dict[str, Any] = {"vehicle_id": part.vehicle_id}
        if part.measured < self._time:
            fields["seen_at"] = self._moment(measured_s)
        if (percentage := optional(vehicle, "occupancy_percentage")) is not None:
            fields["load"] = min(percentage / 100 * self._day.scenario.settings.trains.capacity, 1e7)
        if fields["vehicle_id"] is None and entry.update and len(entry.positions) == 1:
            fields["vehicle_id"] = entry.update.vehicle_id

        report = None
        if trip is not None:
            at = find_stop(self._network, trip, stop_id, sequence)
            event = None if at is None else 2 * at + stands
            if event is not None or self._network.station_of(stop_id or "") is None:
                report = self._on_trip(entry, trip, part, event, fields)
            if report and at is not None and report.stop_id == trip.stop_ids[at]:
                # The platform is kept, and a stop that comes twice is left for the step to settle.
                known = stop_id in self._network.station_of_stop
                twice = sequence is None and trip.stop_ids.count(report.stop_id) > 1
                changes: dict[str, Any] = {"stop_id": stop_id} if known else {}
                report = report.model_copy(update=changes | ({"stop_sequence": None} if twice else {}))
        report = report or self._report(entry, trip, stop_id or _UNSTATED, stands, **fields)
        route_id = entry.trip.route_id if entry.trip else report.route_id
        if route_id in self._network.lines and self._network.station_of(report.stop_id) is not None:
            self._routes.add(route_id)
        return report

    def _on_trip(
        self, entry: FeedTrip, trip: Trip, part: Part, event: int | None, fields: dict[str, Any]
    ) -> TrainReport | None:
        """`event` is the train's next, if the position names a stop of the trip."""
        update, now_s, place = entry.update, self._now_s, part.body.position
        fresh = update is not None and self._time - update.measured <= _FRESH_S
        said = predict(self._network, trip, update.body, bool(entry.trip)) if update else None
        if event is None and part.body.HasField("position"):
            event = locate(self._network, trip, place.latitude, place.longitude, now_s)
        if event is None:
            event = said.next_event(now_s) if said and fresh else None
            fields = fields | {"inferred": True, "seen_at": None}
        elif said and update and update.body.timestamp:
            # An update may have measured the train at a later stop since its position was taken.
            span_s = [time - self._network.day.origin_s for time in (part.measured, update.measured)]
            made = [e for e, time_s in said.stated_s.items() if span_s[0] < time_s <= span_s[1]]
            if made and max(made) > 2 * (event // 2) + 1:
                event = min(max(made) + 1, 2 * len(trip.stop_ids) - 1)
                fields = fields | {"inferred": True, "seen_at": self._moment(span_s[1])}
        if event is None or event == 2 * len(trip.stop_ids):
            return None
        since_s = said.time_s(event - 1, now_s) if said and event else None
        if fields.get("seen_at") and since_s and self._moment(since_s) > fields["seen_at"]:
            since_s = None
        return self._placed(entry, trip, event, since_s, **fields)

    def _from_update(self, entry: FeedTrip, trip: Trip | None, part: Part) -> None:
        if self._time - part.measured > _FRESH_S:
            return
        said = predict(self._network, trip, part.body, bool(entry.trip)) if trip else None
        fields: dict[str, Any] = {"vehicle_id": part.vehicle_id, "inferred": True}
        if trip is None or said is None:
            timed = [stop for stop in entry.served if stop.schedule_relationship != STOP.NO_DATA]
            strange = not trip or (timed and not listed_stops(self._network, trip, part.body))
            if strange and not self._network.runs_called(entry.named.trip_id or "") or (
                strange and trip
            ):
                stop_id = id_of(timed[0].stop_id) if timed and trip else None
                report = self._report(entry, trip, stop_id or _UNSTATED, False, **fields)
                self._inferred.append((0, report))
            return
        event, now_s = said.next_event(self._now_s), self._now_s
        if not entry.trip and event is not None and event < said.first:
            # With no timetable to go by, a stop that has an arrival is one that it is heading for.
            on_its_way = entry.status != "added" and said.first in said.stated_s
            event = said.first if on_its_way else None
        if event is None or event == len(said.times_s):
            return
        if event > 0 or said.scheduled_s[0] <= now_s:
            since_s = said.time_s(event - 1, now_s) if event else None
            self._inferred.append((event, self._placed(entry, trip, event, since_s, **fields)))

    def _placed(
        self, entry: FeedTrip, trip: Trip, event: int, since_s: float | None, **fields: Any
    ) -> TrainReport:
        fields["since"] = None if since_s is None else self._moment(since_s)
        fields["stop_sequence"] = trip.stop_sequences[event // 2] if entry.trip else None
        return self._report(entry, trip, trip.stop_ids[event // 2], event % 2 == 1, **fields)

    def _report(
        self, entry: FeedTrip, trip: Trip | None, stop_id: str, stands: bool, **fields: Any
    ) -> TrainReport:
        names = self._names(entry, trip)
        if names["trip_id"] is None and names["direction_id"] is None:
            find, route_id = self._day.scenario.timetable.find_platforms, names["route_id"] or ""
            ways = [way for way in (0, 1) if find(stop_id, route_id, way)]
            names["direction_id"] = ways[0] if len(ways) == 1 else None
        if names["trip_id"] is None and None in (names["route_id"], names["direction_id"]):
            names["trip_id"] = f"vehicle {fields['vehicle_id']}"
        status = "stopped_at" if stands else "in_transit_to"
        return TrainReport(**names, stop_id=stop_id, status=status, **fields)

    def _names(self, entry: FeedTrip, trip: Trip | None) -> dict[str, Any]:
        """The timetable's line outranks the feed's, whose directions may be numbered otherwise."""
        names, known = entry.named.model_dump(), entry.named.route_id in self._network.lines
        if trip and (names["route_id"] if entry.trip else known):
            names |= {"route_id": trip.route_id, "direction_id": trip.direction_id}
        elif trip and entry.status == "added" and not names["route_id"]:
            names |= {"route_id": trip.route_id, "direction_id": trip.direction_id}
        return names

    def _moment(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(self._network.day.origin_s + time_s, self._zone)
