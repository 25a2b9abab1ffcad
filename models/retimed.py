"""A scenario with new times for the same trips."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.railway.events import ARRIVALS, DEPARTURES
from models.railway.timetable import build_timetable
from models.scenario import Scenario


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
    new = build_timetable(replace(original.network, trips=trips), settings.limits, settings.trains)
    dwell_s = new.departure_s - new.arrival_s
    timetable = replace(
        new,
        min_run_s=np.minimum(original.min_run_s, new.run_s),
        max_run_s=np.maximum(original.max_run_s, new.run_s),
        min_dwell_s=np.minimum(original.min_dwell_s, dwell_s),
        max_dwell_s=np.maximum(original.max_dwell_s, dwell_s),
    )
    return replace(scenario, timetable=timetable, retimed_from=original)
