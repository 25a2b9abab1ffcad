"""A measurement's usable counts, put in the passenger model's terms.

In the model, people get off the moment a train arrives, and board the moment it leaves. Real ones
do both while it stands, so a count that is taken then would otherwise seem to contradict it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import Floats
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import PlanWarning, WarningCode
from metrompc.models.people.passengers import Passengers


@dataclass(frozen=True, eq=False)
class Counts:
    last_left_s: Floats
    """By platform: when its last train left."""
    queues: dict[int, float] = field(default_factory=dict)
    """By platform."""
    loads: dict[int, float] = field(default_factory=dict)
    """By trip."""
    warnings: list[PlanWarning] = field(default_factory=list)


def read_counts(
    passengers: Passengers,
    tracked: Tracked,
    measurement: Measurement,
    then_s: float,
    alighted: Mapping[int, float],
) -> Counts:
    """`alighted` is by call, for the arrivals since the last step."""
    progress, now_s = tracked.progress, passengers.scenario.day.seconds(measurement.time)
    counts = Counts(np.maximum(progress.last_left_s(now_s), then_s - 1800))
    _read_queues(counts, passengers, measurement, now_s)
    _read_loads(counts, tracked)
    for trip in np.flatnonzero(progress.running & (progress.next_event % 2 == 1)).tolist():
        call = progress.next_event.item(trip) // 2
        stood_s = now_s - progress.times_s[2 * call]
        _allow_for_open_doors(counts, passengers, call, now_s, stood_s, alighted.get(call, 0.0))
    return counts


def _read_queues(
    counts: Counts, passengers: Passengers, measurement: Measurement, now_s: float
) -> None:
    scenario, timetable = passengers.scenario, passengers.scenario.timetable
    for report in measurement.platforms:
        line, station = (report.route_id, report.direction_id), scenario.network.station_of_stop
        found = timetable.find_platforms(report.stop_id, *line)
        found = found or timetable.find_platforms(station.get(report.stop_id, ""), *line)
        if len(found) != 1:
            message = (
                f'route "{report.route_id}" in direction {report.direction_id} has '
                f'{len(found) or "no"} platforms at "{report.stop_id}"; the count is ignored'
            )
            counts.warnings.append(PlanWarning(code=WarningCode.UNKNOWN_PLATFORM, message=message))
            continue
        platform = found[0]
        at_s = now_s if report.counted_at is None else scenario.day.seconds(report.counted_at)
        # A late count is brought up to date, unless a train has taken those people since.
        if report.waiting is not None and at_s >= counts.last_left_s[platform]:
            since = passengers.inflow.between(platform, at_s, now_s).sum()
            count = report.waiting + passengers.demand_factor[platform] * since
            counts.queues.setdefault(platform, count)


def _read_loads(counts: Counts, tracked: Tracked) -> None:
    progress, scenario = tracked.progress, tracked.progress.scenario
    running = progress.running
    for sighting in tracked.sightings:
        report, trip = sighting.report, scenario.network.run_index[sighting.run]
        if report.load is None or not running[trip]:
            continue
        at, event = report.counted_at, progress.seen_event[trip]
        if at is not None and scenario.day.seconds(at) < progress.times_s[event]:
            continue
        if report.load > (capacity := scenario.train(event // 2).capacity):
            message = f"a load of {report.load:.0f} is above the capacity of {capacity:.0f}"
            code = WarningCode.OVER_CAPACITY
            counts.warnings.append(PlanWarning(code=code, message=message, trip_id=report.trip_id))
        # Cutting every high count at the capacity would make full trains seem to have room.
        counts.loads[trip] = min(report.load, 1.3 * capacity)


def _allow_for_open_doors(
    counts: Counts, passengers: Passengers, call: int, now_s: float, stood_s: float, alighted: float
) -> None:
    """Those who are both missing from the platform and too many on the train have boarded. A load
    says nothing while people may still be getting off."""
    timetable, trains = passengers.scenario.timetable, passengers.scenario.train(call)
    trip, platform = timetable.trip.item(call), timetable.platform.item(call)
    boarded = passengers.offer(call, now_s)[2]
    if trip in counts.loads:
        boarded = min(boarded, counts.loads[trip] - passengers.load(trip))
    if platform in counts.queues:
        boarded = min(boarded, passengers.queues[platform].sum() - counts.queues[platform])
    boarded = max(boarded, 0.0)
    if platform in counts.queues:
        counts.queues[platform] += boarded
    if stood_s < trains.dwell_per_alighting_s * alighted + trains.dwell_per_boarding_s * boarded:
        counts.loads.pop(trip, None)
    elif trip in counts.loads:
        counts.loads[trip] -= boarded
