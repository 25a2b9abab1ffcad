"""What the forecast demand does on a day when every train keeps to the timetable."""

from functools import lru_cache

import numpy as np

from models.passengers import Flows, Passengers
from models.scenario import Scenario

_CLEARING_S = 2 * 3600


@lru_cache(maxsize=4)
def nominal_flows(scenario: Scenario) -> Flows:
    """By call of the whole day."""
    timetable, period = scenario.timetable, scenario.settings.period
    times_s = timetable.times_s.copy()
    times_s[(times_s < period.start) | (times_s > period.end + _CLEARING_S)] = np.nan
    passengers = Passengers(scenario, scenario.forecast_inflow, period.start)
    return passengers.follow(np.arange(len(timetable)), times_s)
