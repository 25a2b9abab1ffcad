"""A scenario with new times for the same trips."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.railway.network import Trip
from metrompc.models.railway.timetable import build_timetable
from metrompc.models.scenario import Scenario, once_per_scenario
from metrompc.models.settings import RETIMED_MAX_LATE_S


def punctual(scenario: Scenario) -> Scenario:
    """With a `max_late_s`, for `with_times` to build on: new times are there to be kept to."""
    settings = scenario.settings
    if settings.limits.max_late_s is not None:
        return scenario
    limits = settings.limits.model_copy(update={"max_late_s": RETIMED_MAX_LATE_S})
    return replace(scenario, settings=settings.model_copy(update={"limits": limits}))


def original_of(scenario: Scenario) -> Scenario:
    """The published scenario as it was before any retiming."""
    return scenario.origin if scenario.retimed_from is None else _before_retiming(scenario)


@once_per_scenario
def _before_retiming(scenario: Scenario) -> Scenario:
    return replace(scenario, timetable=scenario.original_timetable, retimed_from=None)


def with_times(scenario: Scenario, times_s: Floats) -> Scenario:
    """`times_s` is by event, in whole seconds. People keep their routes, and trains keep the limits
    of the timetable from before any retiming, so that its slack cannot be found twice."""
    original, settings = scenario.original_timetable, scenario.settings
    arrivals_s, departures_s = (times_s[e].astype(int).tolist() for e in (ARRIVALS, DEPARTURES))
    trips = tuple(
        replace(trip, arrivals_s=tuple(arrivals_s[a:b]), departures_s=tuple(departures_s[a:b]))
        for trip, a, b in zip(
            original.network.trips, original.first_call, original.first_call[1:], strict=False
        )
    )
    network = replace(original.network, trips=trips)
    new = build_timetable(network, settings.limits, settings.trains, settings.single_track)
    dwell_s = new.departure_s - new.arrival_s
    timetable = replace(
        new,
        min_run_s=np.minimum(original.min_run_s, np.maximum(new.run_s, new.min_run_s)),
        max_run_s=np.maximum(original.max_run_s, new.run_s),
        min_dwell_s=np.minimum(original.min_dwell_s, np.maximum(dwell_s, new.min_dwell_s)),
        max_dwell_s=np.maximum(original.max_dwell_s, dwell_s),
        section_trains=np.maximum(original.section_trains, new.section_trains),
    )
    return replace(scenario, timetable=timetable, retimed_from=original)


def with_times_of(scenario: Scenario, trips: Iterable[Trip]) -> Scenario:
    """As `with_times`, for those of its trips that have the id and the stops of one of these."""
    timetable, network = scenario.timetable, scenario.network
    times_s = timetable.times_s.copy()
    for trip in trips:
        index = network.trip_index.get(trip.id)
        if index is not None and network.trips[index].stop_ids == trip.stop_ids:
            start = 2 * timetable.first_call[index]
            times_s[start : start + 2 * len(trip.stop_ids)] = trip.times_s
    return with_times(scenario, times_s)
