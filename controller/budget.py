"""The energy account: what the timetable would have used, against what was used."""

import numpy as np

from controller.estimator import Estimate
from controller.tracking import Tracked
from models.arrays import Floats, Ints
from models.energy import run_energy_kwh
from models.events import ARRIVALS, DEPARTURES
from models.scenario import Scenario

_RESERVE = 0.015
"""Kept back from the budget, since loads are estimated and late trains hurry."""


def allowance_kwh(scenario: Scenario, calls: Ints, load: Floats) -> Floats:
    """What the runs from these calls may use."""
    timetable, settings = scenario.timetable, scenario.settings
    scheduled = run_energy_kwh(
        settings.trains, timetable.distance_m[calls], timetable.run_s[calls], load
    )
    return scheduled * settings.control.energy_budget * (1 - _RESERVE)


def saved_kwh(scenario: Scenario, tracked: Tracked, estimate: Estimate) -> float:
    """The allowance less the use, over the runs begun since the last step."""
    timetable = scenario.timetable
    runs = ~timetable.is_last[estimate.departed]
    calls, load = estimate.departed[runs], estimate.departed_load[runs]
    run_s = tracked.times_s[ARRIVALS][calls + 1] - tracked.times_s[DEPARTURES][calls]
    run_s = np.where(np.isnan(run_s), timetable.run_s[calls], run_s)
    run_s = np.clip(run_s, timetable.min_run_s[calls], timetable.max_run_s[calls])
    used = run_energy_kwh(scenario.settings.trains, timetable.distance_m[calls], run_s, load)
    return float((allowance_kwh(scenario, calls, load) - used).sum())
