"""Gathers a feed's entities by trip, and finds the timetabled trip that each is read against."""

from dataclasses import dataclass, field
from typing import Any, Literal

from google.transit import gtfs_realtime_pb2 as pb

from metrompc.formats.realtime.coordinates import locate
from metrompc.formats.realtime.messages import Part, Parts, clock_of, date_of, id_of, names_of
from metrompc.formats.realtime.predictions import STOP
from metrompc.models.messages.measurement import NamesTrip
from metrompc.models.railway.clock import DAY_S, ServiceDay, parse_clock, within_half_a_day
from metrompc.models.railway.network import Network, Trip, split_run
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.naming import named_run, nearest_of_frequency, trip_serving

Status = Literal["scheduled", "cancelled", "deleted", "added"]

_TRIP = pb.TripDescriptor
_STATUS: dict[int, Status] = {
    _TRIP.CANCELED: "cancelled",
    _TRIP.DELETED: "deleted",
    _TRIP.ADDED: "added",
    _TRIP.NEW: "added",
    _TRIP.DUPLICATED: "added",
}


@dataclass(eq=False)
class FeedTrip:
    named: NamesTrip
    status: Status = "scheduled"
    like: str | None = None
    """The id of the trip that it duplicates."""
    trip: Trip | None = None
    """Its stops, and the times that its delays count from, where the timetable has them."""
    model: Trip | None = None
    """That, or else a timetabled trip that has its stops."""
    update: Part | None = None
    positions: dict[str, Part] = field(default_factory=dict)
    """By vehicle."""

    @property
    def served(self) -> list[Any]:
        """The StopTimeUpdates that name a stop at which it calls."""
        stops = self.update.body.stop_time_update if self.update else ()
        return [s for s in stops if id_of(s.stop_id) and s.schedule_relationship != STOP.SKIPPED]


def gather(day: WorkingDay, parts: Parts) -> list[FeedTrip]:
    """In the feed's order. Of two entities for one trip and vehicle, the newer is kept."""
    now_s, network = parts.time - day.scenario.day.origin_s, day.scenario.network
    found: dict[str, list[FeedTrip]] = {}
    copies = {
        (id_of(p.body.trip.trip_id), clock_of(p.body.trip_properties.start_time)): p
        for p in parts.updates
        if p.body.trip.schedule_relationship == _TRIP.DUPLICATED
    }
    for part in (*parts.updates, *parts.positions):
        new = _describe(day, part, now_s)
        if new.like and (copy := copies.get((new.like, new.named.start_time))) not in (None, part):
            # An extra may come twice, as ADDED and as DUPLICATED, for the sake of older readers.
            new = _describe(day, copy, now_s) if _is_added(part) else new
        named = new.named
        same_id = found.setdefault(named.trip_id or f"vehicle {part.vehicle_id}", [])
        entry = next((old for old in same_id if _is_same(network, old, new, part)), new)
        if entry is new:
            same_id.append(new)
        entry.named = named.model_copy(update=entry.named.model_dump(exclude_none=True))
        if entry.status == "scheduled" or new.status in ("cancelled", "deleted"):
            entry.status = new.status
        if new.like:
            entry.like, entry.trip = new.like, new.trip
        if isinstance(part.body, pb.TripUpdate):
            entry.update = _newer(entry.update, part)
        else:
            vehicle = part.vehicle_id or f"entity {part.entity_id}"
            entry.positions[vehicle] = _newer(entry.positions.get(vehicle), part)
    entries = [entry for same_id in found.values() for entry in same_id]
    for entry in entries:
        entry.model = entry.trip or _model_for(network, entry, now_s)
    return entries


def _model_for(network: Network, entry: FeedTrip, now_s: float) -> Trip | None:
    """A trip that makes the listed stops; or else the longest of the line that passes the place
    where the vehicle is."""
    named, vehicle = entry.named, next((part.body for part in entry.positions.values()), None)
    if often := network.by_frequency.get(named.trip_id or ""):
        return network.trips[often[0]]
    if named.route_id is None and entry.status != "added":
        return None  # It may be a bus, or of a route that the scenario leaves out.
    stop_ids = [id_of(stop.stop_id) or "" for stop in entry.served]
    stop_ids = [stop for stop in stop_ids if network.station_of(stop) is not None]
    for stops in (stop_ids, stop_ids[:2]):
        if serving := trip_serving(network, named, stops, now_s):
            return network.trips[serving[0]]
    if vehicle is None or not vehicle.HasField("position") or named.direction_id is None:
        return None
    trips = network.trips_on((named.route_id or "", named.direction_id))
    patterns = {network.trips[index].stop_ids: network.trips[index] for index in trips}
    point = vehicle.position.latitude, vehicle.position.longitude
    passing = (t for t in patterns.values() if locate(network, t, *point, now_s) is not None)
    return max(passing, key=lambda trip: len(trip.stop_ids), default=None)


def _is_added(part: Part) -> bool:
    return part.body.trip.schedule_relationship in (_TRIP.ADDED, _TRIP.NEW)


def _newer(old: Part | None, new: Part) -> Part:
    return old if old and (old.measured, old.listed) >= (new.measured, new.listed) else new


def _is_same(network: Network, old: FeedTrip, new: FeedTrip, part: Part) -> bool:
    """Of two with one id. Only the start, or else the vehicle, tells the trains of a frequency."""
    one, other = old.named, new.named
    if None not in (one.start_date, other.start_date) and one.start_date != other.start_date:
        return False
    if one.trip_id not in network.by_frequency:
        same_run = one.start_date == other.start_date or old.trip is new.trip
        return same_run or not network.runs_called(one.trip_id or "")
    if one.start_time and other.start_time:
        return one.start_time == other.start_time
    vehicles = {*old.positions, old.update.vehicle_id if old.update else None}
    return part.vehicle_id is not None and part.vehicle_id in vehicles


def _describe(day: WorkingDay, part: Part, now_s: float) -> FeedTrip:
    network, body = day.scenario.network, part.body
    named, status = names_of(body.trip), _STATUS.get(body.trip.schedule_relationship, "scheduled")
    is_update = isinstance(body, pb.TripUpdate)
    if status == "added":
        return _added(day, part, named, now_s)
    # A delay fits any day's run, so only the very date will do for it.
    timed = not is_update or any(s.arrival.time or s.departure.time for s in body.stop_time_update)
    run = named_run(day, named, now_s, exact=not timed)
    trip = None if run is None else network.trip_of(run)
    if trip and named.trip_id in network.by_frequency:
        trip = trip.shifted(nearest_of_frequency(network, named)[1])
    if named.trip_id is None and (run or named.start_time or not part.vehicle_id):
        made_up = f"route {named.route_id or '(none)'} at {named.start_time or '(none)'}"
        named = named.model_copy(update={"trip_id": split_run(run)[0] if run else made_up})
    return FeedTrip(named, status, trip=trip)


def _added(day: WorkingDay, part: Part, named: NamesTrip, now_s: float) -> FeedTrip:
    """It is a copy if it has a timetabled id: DUPLICATED, or ADDED as older feeds use that."""
    network, like = day.scenario.network, named.trip_id or ""
    often = network.by_frequency.get(like)
    original = often[0] if often else network.run_index.get(day.nearest_run(like, now_s) or "")
    changes: dict[str, Any] = {}
    if isinstance(part.body, pb.TripUpdate) and not _is_added(part):
        copy = part.body.trip_properties
        changes = {
            "trip_id": id_of(copy.trip_id),
            "start_date": date_of(copy.start_date),
            "start_time": clock_of(copy.start_time),
        }
    named = named.model_copy(update=changes)
    if named.trip_id is None or (original is not None and named.trip_id == like):
        stem = like or f"route {named.route_id or '(none)'}"
        if original is not None and _is_added(part):
            usual_s = network.start_clock_s(original)
            if named.start_time is None or (parse_clock(named.start_time) - usual_s) % DAY_S == 0:
                return FeedTrip(named, trip=None if often else network.trips[original])
        tag = named.start_time or part.vehicle_id or "extra"
        named = named.model_copy(update={"trip_id": f"{stem}+{tag}"[:256]})
    if original is None:
        return FeedTrip(named, "added")
    trip = network.trips[original]
    named = named.model_copy(update={"route_id": trip.route_id, "direction_id": trip.direction_id})
    start_s = start_of(day, named, now_s)
    shifted = None if start_s is None else trip.shifted(round(start_s - trip.start_s))
    return FeedTrip(named, "added", like, shifted)


def start_of(day: WorkingDay, named: NamesTrip, now_s: float) -> float | None:
    """When a trip says that it starts. With no date, the nearest such time of day."""
    if named.start_time is None:
        return None
    today, start_s = day.scenario.day, parse_clock(named.start_time)
    if named.start_date is None:
        return now_s + within_half_a_day(start_s - now_s)
    return ServiceDay(named.start_date, today.timezone).origin_s - today.origin_s + start_s
