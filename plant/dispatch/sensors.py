"""What a dispatch system could see of the plant: positions and total counts, never destinations."""

from collections.abc import Mapping

from metrompc.models.messages.measurement import Measurement, PlatformReport, TrainReport
from metrompc.models.track.railway import Railway
from metrompc.plant.trouble.disturbances import Draws


def vehicle_id(model: Railway, trip: int) -> str:
    return f"train-{model.train_of(trip) + 1}"


def identity_of(model: Railway, trip: int, reported_ids: Mapping[str, str]) -> tuple[str, str]:
    """The trip id and the vehicle id that a trip's train reports."""
    network = model.timetable.network
    return reported_ids.get(network.runs[trip], network.trips[trip].id), vehicle_id(model, trip)


def measure(
    model: Railway, draws: Draws, counts: bool, reported_ids: Mapping[str, str] | None = None
) -> Measurement:
    timetable, day = model.timetable, model.timetable.network.day
    train_factors, platform_factors = draws.count_factors(model.now_s)
    trains = []
    for trip in model.running().tolist():
        event = int(model.next_event[trip])
        call = event // 2
        load = model.load(trip) * train_factors[trip]
        trip_id, vehicle = identity_of(model, trip, reported_ids or {})
        trains.append(
            TrainReport(
                trip_id=trip_id,
                vehicle_id=vehicle,
                route_id=timetable.network.trips[trip].route_id,
                direction_id=timetable.network.trips[trip].direction_id,
                stop_id=timetable.stop_id(call),
                stop_sequence=int(timetable.stop_sequence[call]),
                status="stopped_at" if event % 2 else "in_transit_to",
                since=day.moment(int(model.times_s[event - 1] * 1000) / 1000),
                load=round(load) if counts else None,
            )
        )
    waiting = model.waiting() * platform_factors
    platforms = []
    for index, platform in enumerate(timetable.platforms if counts else ()):
        # A report names a platform by a line, so it needs a line that has only this one here.
        for route, direction in platform.lines:
            if len(timetable.find_platforms(platform.stop_id, route, direction)) == 1:
                platforms.append(
                    PlatformReport(
                        stop_id=platform.stop_id,
                        route_id=route,
                        direction_id=direction,
                        waiting=max(round(waiting[index]), 0),
                    )
                )
                break
    return Measurement(
        time=day.moment(model.now_s), trains=trains, platforms=platforms, complete=True
    )
