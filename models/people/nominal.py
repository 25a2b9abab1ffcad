"""What the forecast demand does on a day when every train keeps to the timetable."""

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.people.passengers import Passengers, boarding_time_s
from metrompc.models.people.projection import Projection, project
from metrompc.models.scenario import Scenario, once_per_scenario

_CLEARING_S = 2 * 3600


@once_per_scenario
def nominal_flows(scenario: Scenario) -> Projection:
    """By call of the published timetable."""
    timetable, period = scenario.timetable, scenario.settings.period
    times_s = timetable.times_s.copy()
    times_s[(times_s < period.start) | (times_s > period.end + _CLEARING_S)] = np.nan
    passengers = Passengers(scenario, scenario.forecast_inflow, period.start)
    return project(passengers, np.arange(len(timetable)), times_s)


@once_per_scenario
def nominal_boarding_s(scenario: Scenario) -> Floats:
    """By call of the published timetable: the dwell that those people need."""
    flows, trains = nominal_flows(scenario), scenario.trains()
    return np.asarray(boarding_time_s(trains, flows.alighted, flows.boarded, flows.crowd))
