"""Where lost time cannot be made up."""

import numpy as np

from metrompc.models.arrays import NONE, Floats
from metrompc.models.people.nominal import nominal_boarding_s, nominal_flows
from metrompc.models.scenario import Scenario, once_per_scenario

_TIGHT, _WELL_FILLED = 0.85, 0.75
"""They mark a bottleneck, and were set to find Beijing's one and none in Bengaluru. At 0.85, a
queue of trains takes six times as long to clear as the delay that made it."""
_FORESIGHT_S = 7200.0
"""The length of a peak."""


@once_per_scenario
def hours_of_peak_left(scenario: Scenario) -> Floats:
    """By call: for how long its platform will be a bottleneck within the next two hours."""
    timetable, trains, flows = scenario.timetable, scenario.trains(), nominal_flows(scenario)
    order = timetable.succession
    gap_s = timetable.departure_s - timetable.departure_s[order.before]
    needed_s = order.headway_s + nominal_boarding_s(scenario)
    tight = (order.before != NONE) & (needed_s > _TIGHT * gap_s)
    tight &= flows.load > _WELL_FILLED * trains.capacity
    hours = np.zeros(len(timetable))
    for platform in np.unique(timetable.platform[tight]):
        here = np.flatnonzero(timetable.platform == platform)
        ahead_s = timetable.departure_s[here[tight[here]]] - timetable.departure_s[here, None]
        hours[here] = ((ahead_s >= 0) & (ahead_s < _FORESIGHT_S)) @ gap_s[here[tight[here]]] / 3600
    return hours
