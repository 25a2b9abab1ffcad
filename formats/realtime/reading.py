"""VehiclePositions and TripUpdates as a measurement. docs/realtime.md gives the rules.

Nothing is remembered here, and trains are not matched: a trip or stop that the timetable lacks is
passed on as it came, so that the step follows the train or warns of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

from google.transit import gtfs_realtime_pb2 as pb

from metrompc.formats.realtime.messages import Part, id_of, optional, read_messages, refuse_above
from metrompc.formats.realtime.placing import FRESH_S, Place, by_position, by_update
from metrompc.formats.realtime.predictions import STOP, listed_stops
from metrompc.formats.realtime.trips import FeedTrip, gather, start_of
from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import (
    MAX_STOPS,
    MAX_TRAINS,
    Call,
    Measurement,
    TrainReport,
    TripNotice,
)
from metrompc.models.phrases import counted, listed
from metrompc.models.railway.clock import DAY_S
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.day import OVER_S, WorkingDay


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
        self._trains: list[TrainReport] = []
        self._inferred: list[tuple[FeedTrip, Place, str | None]] = []
        """Each with its vehicle."""
        self._notices: list[TripNotice] = []
        self._left_out: list[tuple[str, str]] = []
        self._routes: set[str] = set()

    def take(self, entry: FeedTrip) -> None:
        if entry.named.trip_id and ((entry.update and entry.model) or entry.status != "scheduled"):
            self._notices.append(self._notice(entry))
        usable = []
        for position in entry.positions.values():
            if why := self._why_not(entry, position):
                self._left_out.append((entry.named.trip_id or position.vehicle_id or "", why))
            else:
                usable.append(position)
        assigned = entry.update.vehicle_id if entry.update else None
        for position in usable:
            place = by_position(self._network, entry, position, self._now_s)
            vehicle_id = position.vehicle_id or (assigned if len(usable) == 1 else None)
            report = self._report(entry, place, vehicle_id, self._load(entry, position))
            self._trains.append(report)
            route_id = entry.trip.route_id if entry.trip else report.route_id
            if route_id in self._network.lines and place.stop_id in self._network.station_of_stop:
                self._routes.add(route_id)
        runs = entry.status in ("scheduled", "added")
        if runs and not usable and (implied := by_update(self._network, entry, self._now_s)):
            self._inferred.append((entry, implied, assigned))

    def finish(self) -> Reading:
        """A vehicle may be named on its coming trips too, but it is only on one."""
        trains, busy = self._trains, {report.vehicle_id for report in self._trains}
        for entry, place, vehicle_id in sorted(self._inferred, key=lambda e: not e[1].under_way):
            if vehicle_id is None or vehicle_id not in busy:
                trains.append(self._report(entry, place, vehicle_id))
                busy.add(vehicle_id)
            elif entry.named.trip_id and not place.under_way:
                trains.append(self._report(entry, place._replace(stands=False, since_s=None), None))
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
        if self._time - position.listed > FRESH_S:
            return f"its message is over {FRESH_S // 60} minutes older than the newest"
        if self._time - position.measured > OVER_S:
            return f"its position is over {OVER_S // 3600} hours old"
        return None

    def _load(self, entry: FeedTrip, position: Part) -> float | None:
        if (percentage := optional(position.body, "occupancy_percentage")) is None:
            return None
        route_id = entry.trip.route_id if entry.trip else entry.named.route_id
        capacity = self._day.scenario.settings.trains.on(route_id or "").capacity
        return min(percentage / 100 * capacity, 1e7)

    def _notice(self, entry: FeedTrip) -> TripNotice:
        update, trip = entry.update.body if entry.update else pb.TripUpdate(), entry.trip
        if trip:
            skipped = [
                Call(stop_id=trip.stop_ids[at], stop_sequence=trip.stop_sequences[at])
                for at, stop in listed_stops(self._network, trip, update).items()
                if stop.schedule_relationship == STOP.SKIPPED
            ]
        else:
            stops = (s for s in update.stop_time_update if s.schedule_relationship == STOP.SKIPPED)
            skipped = [Call(stop_id=stop_id) for s in stops if (stop_id := id_of(s.stop_id))]
        added = self._addition(entry) if entry.status == "added" else {}
        if not trip:
            added["stop_ids"] = [id_of(stop.stop_id) for stop in entry.served[:MAX_STOPS]]
        return TripNotice(
            **_names(entry), status=entry.status, skipped=skipped[:MAX_STOPS], **added
        )

    def _addition(self, entry: FeedTrip) -> dict[str, Any]:
        fields: dict[str, Any] = {"like": entry.like} if entry.trip else {}
        leaves_s: float | None = entry.trip.departures_s[0] if entry.trip else None
        if not entry.trip and (served := entry.served):
            stated = served[0].departure.time or served[0].arrival.time
            start_s = start_of(self._day, entry.named, self._now_s)
            leaves_s = stated - self._network.day.origin_s if stated else start_s
        if leaves_s is not None and abs(leaves_s - self._now_s) < DAY_S:
            fields["departure"] = self._moment(leaves_s)
        return fields

    def _report(
        self, entry: FeedTrip, place: Place, vehicle_id: str | None, load: float | None = None
    ) -> TrainReport:
        names, timetable = _names(entry), self._day.scenario.timetable
        if names["trip_id"] is None and names["direction_id"] is None:
            names["direction_id"] = timetable.only_direction(place.stop_id, names["route_id"])
        if names["trip_id"] is None and None in (names["route_id"], names["direction_id"]):
            names["trip_id"] = f"vehicle {vehicle_id}"
        seen_s = self._now_s if place.seen_s is None else place.seen_s
        return TrainReport(
            **names,
            vehicle_id=vehicle_id,
            stop_id=place.stop_id,
            stop_sequence=place.stop_sequence,
            status="stopped_at" if place.stands else "in_transit_to",
            since=None if place.since_s is None else self._moment(place.since_s),
            seen_at=self._moment(seen_s) if seen_s < self._now_s else None,
            inferred=place.inferred,
            load=load,
        )

    def _moment(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(self._network.day.origin_s + time_s, self._zone)


def _names(entry: FeedTrip) -> dict[str, Any]:
    """A timetabled trip's line outranks the feed's, whose directions may be numbered otherwise.
    Any other trip's is told from its stops where the feed leaves it out."""
    names, model = entry.named.model_dump(), entry.model
    if model and (names["route_id"] or not entry.trip):
        names |= {"route_id": model.route_id, "direction_id": model.direction_id}
    return names
