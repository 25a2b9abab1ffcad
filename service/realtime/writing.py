"""A plan as a TripUpdates feed."""

import re
from datetime import datetime
from itertools import groupby
from typing import Any

from google.transit import gtfs_realtime_pb2 as pb

from models.messages.plan import Plan
from service.networks.days import Day

_FROM_FREQUENCIES = re.compile(r"(.+)@(\d\d:\d\d:\d\d)")


def trip_updates(day: Day, plan: Plan) -> bytes:
    feed = pb.FeedMessage()
    feed.header.gtfs_realtime_version = "2.0"
    feed.header.incrementality = pb.FeedHeader.FULL_DATASET
    feed.header.timestamp = int(plan.time.timestamp())
    calls = sorted(plan.departures, key=lambda call: (call.trip_id, call.stop_sequence))
    for trip_id, of_trip in groupby(calls, lambda call: call.trip_id):
        update = _add_trip(feed, day, trip_id, plan.time)
        for call in of_trip:
            stop = update.stop_time_update.add(
                stop_sequence=call.stop_sequence,
                stop_id=call.stop_id,
                schedule_relationship=pb.TripUpdate.StopTimeUpdate.SCHEDULED,
            )
            stop.arrival.time = round(call.arrival.timestamp())
            stop.departure.time = round(call.departure.timestamp())
    for trip_id in plan.cancelled:
        update = _add_trip(feed, day, trip_id, plan.time)
        update.trip.schedule_relationship = pb.TripDescriptor.CANCELED
    return feed.SerializeToString()


def _add_trip(feed: Any, day: Day, trip_id: str, moment: datetime) -> Any:
    """The direction is left out, since the reader makes one up for a feed that has none."""
    network, name = day.scenario.network, day.names.nearest(trip_id, moment)
    published, service_date = day.names.published(name)
    update = feed.entity.add(id=f"{published}@{service_date}").trip_update
    update.timestamp = feed.header.timestamp
    update.trip.route_id = network.trips[network.trip_index[name]].route_id
    update.trip.start_date = f"{service_date:%Y%m%d}"
    if instance := _FROM_FREQUENCIES.fullmatch(published):
        # Whether such a trip counts as scheduled depends on exact_times, so that is left unsaid.
        update.trip.trip_id, update.trip.start_time = instance.groups()
    else:
        update.trip.trip_id = published
        update.trip.schedule_relationship = pb.TripDescriptor.SCHEDULED
    return update
