"""The energy account: what the timetable would have used, against what was used."""

import numpy as np

from controller.estimator import Estimate
from controller.state import Account
from controller.tracking import Tracked
from models.arrays import Floats, Ints
from models.energy import run_energy_kwh
from models.events import ARRIVALS, DEPARTURES
from models.nominal import nominal_flows
from models.passengers import boarding_time_s
from models.scenario import Scenario

_RESERVE = 0.015
"""Kept back from the budget, since loads are estimated and late trains hurry."""
_SLIP_QUANTILES = -np.log([7 / 8, 5 / 8, 3 / 8, 1 / 8])
"""Of an exponential time with mean one."""
_SLIP_GAIN = 0.25
_SLIP_SAMPLES = 3
_MOST_SLIP_S = 3.5


def allowance_kwh(scenario: Scenario, account: Account, calls: Ints, load: Floats) -> Floats:
    """What the runs from these calls may use. Under the timetable, a train that slips on leaving
    hurries to arrive on time, so that is allowed for."""
    timetable, settings = scenario.timetable, scenario.settings
    slips_s = account.slip_s * _SLIP_QUANTILES[:, None]
    run_s = np.maximum(timetable.run_s[calls] - slips_s, timetable.min_run_s[calls])
    scheduled = run_energy_kwh(settings.trains, timetable.distance_m[calls], run_s, load)
    return scheduled.mean(axis=0) * settings.control.energy_budget * (1 - _RESERVE)


def update_account(
    scenario: Scenario, account: Account, tracked: Tracked, estimate: Estimate, planned_s: Floats
) -> Account:
    """Book the runs begun since the last step. `planned_s` is that step's plan, by event."""
    timetable = scenario.timetable
    runs = ~timetable.is_last[estimate.departed]
    calls, load = estimate.departed[runs], estimate.departed_load[runs]
    run_s = tracked.times_s[ARRIVALS][calls + 1] - tracked.times_s[DEPARTURES][calls]
    run_s = np.where(np.isnan(run_s), timetable.run_s[calls], run_s)
    run_s = np.clip(run_s, timetable.min_run_s[calls], timetable.max_run_s[calls])
    used = run_energy_kwh(scenario.settings.trains, timetable.distance_m[calls], run_s, load)
    saved_kwh = float((allowance_kwh(scenario, account, calls, load) - used).sum())
    return Account(
        account.credit_kwh + saved_kwh, _slip_s(scenario, account, tracked, calls, planned_s)
    )


def _slip_s(
    scenario: Scenario, account: Account, tracked: Tracked, calls: Ints, planned_s: Floats
) -> float:
    """The mean slip at quiet stops, where boarding cannot be its cause. Long ones are cut short, so
    the allowance errs on the low side."""
    timetable, usual = scenario.timetable, nominal_flows(scenario)
    calls = calls[tracked.seen_event[timetable.trip[calls]] == 2 * calls + 1]
    needed_s = boarding_time_s(
        scenario.settings.trains, usual.alighted[calls], usual.boarded[calls], usual.crowd[calls]
    )
    quiet = calls[planned_s[DEPARTURES][calls] - planned_s[ARRIVALS][calls] > 1.5 * needed_s]
    if len(quiet) < _SLIP_SAMPLES:
        return account.slip_s
    slips_s = (tracked.times_s - planned_s)[DEPARTURES][quiet]
    # Where only some trains are late, the cause is crowds or ignored advice, and not slipping.
    general = np.quantile(slips_s, 0.25) > 0
    seen_s = min(np.clip(slips_s, 0, 4 * _MOST_SLIP_S).mean(), _MOST_SLIP_S) * general
    return float(account.slip_s + _SLIP_GAIN * (seen_s - account.slip_s))
