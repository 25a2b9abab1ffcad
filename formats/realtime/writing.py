"""A working day and its planned times as a TripUpdates feed."""

import re
from typing import Any

from google.transit import gtfs_realtime_pb2 as pb

from models.arrays import Floats, Ints
from models.railway.network import split_run
from models.railway.timetable import Timetable
from models.working_day.day import WorkingDay

_FROM_FREQUENCIES = re.compile(r"(.+)@(\d\d:\d\d:\d\d)")
_STOP = pb.TripUpdate.StopTimeUpdate


def trip_updates(
    day: WorkingDay, timetable: Timetable, next_event: Ints, times_s: Floats, now_s: float
) -> bytes:
    """`timetable` is the day laid out. A trip goes by its id in the static feed, whatever id its
    train reports, and is `NEW` if it has none."""
    feed, network, origin_s = pb.FeedMessage(), timetable.network, day.scenario.day.origin_s
    feed.header.gtfs_realtime_version = "2.0"
    feed.header.incrementality = pb.FeedHeader.FULL_DATASET
    feed.header.timestamp = int(origin_s + now_s)
    published, named = day.scenario.network, set[int | None]()
    live = (next_event < 2 * timetable.first_call[1:]).nonzero()[0].tolist()

    def claim(index: int) -> tuple[bool, bool]:
        """A train that reports a trip's id comes before one that only has its slot."""
        trip = network.trips[index]
        return timetable.withdrawn.item(index), not published.runs_called(trip.id)

    for index in sorted(live, key=claim):
        trip, run, calls = network.trips[index], network.runs[index], timetable.calls_of(index)
        own = day.published_as(run)
        own = None if own in named else own
        if timetable.withdrawn[index]:
            if own is not None:
                update = _add_trip(feed, published.runs[own], trip.route_id)
                update.trip.schedule_relationship = pb.TripDescriptor.CANCELED
            named.add(own)
            continue
        coming = [c for c in calls if 2 * c + 1 >= next_event[index] and times_s[2 * c + 1] >= 0]
        if not coming:
            continue
        named.add(own)
        if own is None:
            update = _add_trip(feed, f"{trip.id}@{split_run(run)[1]}", trip.route_id)
            update.trip.direction_id = trip.direction_id
            update.trip.schedule_relationship = pb.TripDescriptor.NEW
        else:
            update = _add_trip(feed, published.runs[own], trip.route_id)
        if trip.vehicle_id:
            update.vehicle.id = trip.vehicle_id

        listed = trip if own is None else published.trips[own]
        begun = next_event[index] > 2 * calls.start
        served = [call for call in coming if not timetable.passes[call]]
        for stop_id, sequence in zip(listed.stop_ids, listed.stop_sequences, strict=True):
            if not served and coming[-1] != calls[-1]:
                break
            call = served[0] if served else None
            if call is not None and _is_at(timetable, call, stop_id, sequence, listed.stop_ids):
                stop = update.stop_time_update.add(schedule_relationship=_STOP.SCHEDULED)
                stop.arrival.time = round(origin_s + times_s[2 * call])
                stop.departure.time = round(origin_s + times_s[2 * served.pop(0) + 1])
            elif own is not None and (update.stop_time_update or not begun):
                stop = update.stop_time_update.add(schedule_relationship=_STOP.SKIPPED)
            else:
                continue
            stop.stop_id, stop.stop_sequence = stop_id, sequence
    return feed.SerializeToString()


def _is_at(
    timetable: Timetable, call: int, stop_id: str, sequence: int, stop_ids: tuple[str, ...]
) -> bool:
    here = timetable.network.station_of(stop_id) == timetable.station[call]
    return here and (stop_ids.count(stop_id) == 1 or sequence >= timetable.stop_sequence[call])


def _add_trip(feed: Any, run: str, route_id: str) -> Any:
    """The direction is left out, since the reader makes one up for a feed that has none."""
    trip_id, service_date = split_run(run)
    update = feed.entity.add(id=run).trip_update
    update.timestamp = feed.header.timestamp
    update.trip.route_id = route_id
    update.trip.start_date = f"{service_date:%Y%m%d}"
    if instance := _FROM_FREQUENCIES.fullmatch(trip_id):
        # Whether such a trip counts as scheduled depends on exact_times, so that is left unsaid.
        update.trip.trip_id, update.trip.start_time = instance.groups()
    else:
        update.trip.trip_id = trip_id
        update.trip.schedule_relationship = pb.TripDescriptor.SCHEDULED
    return update
