"""Where a trip's train is, from its position, its update or both."""

from typing import NamedTuple

from google.transit import gtfs_realtime_pb2 as pb

from metrompc.formats.realtime.coordinates import locate
from metrompc.formats.realtime.messages import Part, id_of, optional
from metrompc.formats.realtime.predictions import (
    STOP,
    Prediction,
    find_stop,
    listed_stops,
    predict,
    stop_after,
)
from metrompc.formats.realtime.trips import FeedTrip
from metrompc.models.railway.network import Network, Trip

FRESH_S = 300
"""A prediction, or a whole message beside a newer one, places no train once it is this old."""
_UNSTATED = "(none)"


class Place(NamedTuple):
    """As in a TrainReport, with times in seconds of the service day."""

    stop_id: str
    stands: bool = False
    stop_sequence: int | None = None
    since_s: float | None = None
    seen_s: float | None = None
    inferred: bool = False
    under_way: bool = True


def by_position(network: Network, entry: FeedTrip, part: Part, now_s: float) -> Place:
    """A position holds however old it is, unless the update has since measured the train at a
    later stop. The update also stands in for a position that names no place."""
    vehicle, trip, update = part.body, entry.model, entry.update
    stop_id, sequence = id_of(vehicle.stop_id), optional(vehicle, "current_stop_sequence")
    stands = vehicle.current_status == pb.VehiclePosition.STOPPED_AT
    if not entry.trip:
        numbered = (s for s in entry.served if optional(s, "stop_sequence") == sequence)
        if stop_id is None and sequence is not None:
            stop_id = next((id_of(stop.stop_id) for stop in numbered), None)
        sequence = None
    seen_s = part.measured - network.day.origin_s
    as_it_came = Place(stop_id or _UNSTATED, stands, seen_s=seen_s)
    if trip is None:
        return as_it_came
    if (at := find_stop(network, trip, stop_id, sequence)) is not None:
        event: int | None = 2 * at + stands
    elif (after := stop_after(trip, stop_id, sequence)) is not None:
        event = min(2 * after, 2 * len(trip.stop_ids) - 1)
    elif network.station_of(stop_id or "") is not None:
        return as_it_came
    elif vehicle.HasField("position"):
        event = locate(network, trip, vehicle.position.latitude, vehicle.position.longitude, now_s)
    else:
        event = None
    if event is None:
        return by_update(network, entry, now_s) or as_it_came

    since_s = None
    if update and (said := _prediction(network, entry)):
        until_s = min(update.body.timestamp, update.measured) - network.day.origin_s
        made = max(
            (e for e, time_s in said.stated_s.items() if seen_s < time_s <= until_s), default=0
        )
        if made // 2 > event // 2:
            event = min(made + 1, len(said.times_s) - 1)
            return _on(entry, trip, event, said.stated_s.get(event - 1))._replace(seen_s=until_s)
        if event > said.first and (event - 1 in said.stated_s or said.next_event(now_s) == event):
            since_s = said.time_s(event - 1, seen_s)
    place = _on(entry, trip, event, since_s)._replace(seen_s=seen_s, inferred=False)
    if at is not None and network.station_of(stop_id or "") is not None:
        # The platform is kept, and a stop that comes twice is left for the step to settle.
        twice = sequence is None and trip.stop_ids.count(place.stop_id) > 1
        place = place._replace(
            stop_id=stop_id or "", stop_sequence=None if twice else place.stop_sequence
        )
    return place


def by_update(network: Network, entry: FeedTrip, now_s: float) -> Place | None:
    """None if the trip is not due yet, is over, or its update does not say. One that names an
    unknown trip or stop has a place that the step will warn of."""
    trip, update = entry.model, entry.update
    if update is None or now_s - (update.measured - network.day.origin_s) > FRESH_S:
        return None
    if trip is None:
        return None if network.runs_called(entry.named.trip_id or "") else Place(_UNSTATED)
    if (said := _prediction(network, entry)) is None:
        timed = [stop for stop in entry.served if stop.schedule_relationship != STOP.NO_DATA]
        timed = [stop for stop in timed if stop_after(trip, id_of(stop.stop_id), None) is None]
        strange = timed and not listed_stops(network, trip, update.body)
        return Place(id_of(timed[0].stop_id) or _UNSTATED) if strange else None
    event = said.next_event(now_s)
    if not entry.trip and event is not None and event < said.first:
        # With no timetable to go by, a stop that has an arrival is one that it is heading for.
        event = said.first if entry.status != "added" and said.first in said.stated_s else None
    if event is None or event == len(said.times_s) or (event == 0 and said.scheduled_s[0] > now_s):
        return None
    return _on(entry, trip, event, said.time_s(event - 1, now_s) if event else None)


def _prediction(network: Network, entry: FeedTrip) -> Prediction | None:
    if entry.model is None or entry.update is None:
        return None
    return predict(network, entry.model, entry.update.body, timetabled=entry.trip is not None)


def _on(entry: FeedTrip, trip: Trip, event: int, since_s: float | None) -> Place:
    sequence = trip.stop_sequences[event // 2] if entry.trip else None
    return Place(
        trip.stop_ids[event // 2], event % 2 == 1, sequence, since_s, None, True, event > 1
    )
