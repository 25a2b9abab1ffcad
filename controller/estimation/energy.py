"""The energy account: what the timetable would have used, against what was used."""

import numpy as np

from controller.estimation.crowds import Estimate
from controller.state import Account
from controller.tracking.tracker import Tracked
from models.arrays import Floats, Ints
from models.people.nominal import nominal_boarding_s, nominal_flows
from models.railway.energy import run_energy_kwh
from models.railway.events import ARRIVALS, DEPARTURES
from models.recorded.usual import usual_run_s
from models.scenario import Scenario

_RESERVE = 0.01
"""Kept back from the budget, since loads and slips are estimated."""
_SLIP_QUANTILES = -np.log(np.arange(0.5, 16) / 16)[:, None]
"""Of an exponential time with mean one."""
_SLIP_GAIN = 0.35
_SLIP_SAMPLES = 3
_LONG_SLIP_S = 25.0
_SURE_OVERRUN = 0.8
"""The share of the forecast boarding time beyond a scheduled dwell that is counted on."""


def allowance_kwh(scenario: Scenario, account: Account, calls: Ints, load: Floats) -> Floats:
    """What the runs from these calls may use.

    Under the timetable, a train that leaves late hurries to arrive on time. That is allowed for
    where the cause is the usual slip, or a scheduled dwell too short for its boarding.
    """
    timetable, usual = scenario.timetable, scenario.timetable.source[calls]
    busy = np.minimum(load / np.maximum(nominal_flows(scenario).load[usual], 1), 1)
    dwell_s = timetable.departure_s[calls] - timetable.arrival_s[calls]
    overrun_s = _SURE_OVERRUN * np.maximum(busy * nominal_boarding_s(scenario)[usual] - dwell_s, 0)
    scheduled = _after_slips_kwh(
        scenario, account, calls, usual_run_s(scenario, calls) - overrun_s, load
    )
    return scheduled * scenario.settings.control.energy_budget * (1 - _RESERVE)


def update_account(account: Account, tracked: Tracked, estimate: Estimate) -> Account:
    """Book the runs begun since the last step."""
    scenario, planned_s = tracked.progress.scenario, tracked.last_s
    timetable = scenario.timetable
    runs = ~timetable.is_last[estimate.departed]
    calls, load = estimate.departed[runs], estimate.departed_load[runs]
    seen = tracked.progress.seen_event[timetable.trip[calls]] == 2 * calls + 1

    def run_s(times_s: Floats) -> Floats:
        found_s = times_s[ARRIVALS][calls + 1] - times_s[DEPARTURES][calls]
        found_s = np.where(np.isnan(found_s), timetable.run_s[calls], found_s)
        return np.clip(found_s, timetable.min_run_s[calls], timetable.max_run_s[calls])

    trains, distance_m = scenario.trains(calls), timetable.distance_m[calls]
    used = run_energy_kwh(trains, distance_m, run_s(tracked.progress.times_s), load)
    # A run that began and ended between two measurements slipped too, though nobody saw it.
    unseen = _after_slips_kwh(scenario, account, calls, run_s(planned_s), load)
    used = np.where(seen, used, np.maximum(used, unseen))
    saved_kwh = float((allowance_kwh(scenario, account, calls, load) - used).sum())
    slip_s = _slip_s(scenario, account, tracked, calls[seen], planned_s)
    return Account(account.credit_kwh + saved_kwh, slip_s)


def _after_slips_kwh(
    scenario: Scenario, account: Account, calls: Ints, run_s: Floats, load: Floats
) -> Floats:
    timetable = scenario.timetable
    hurried_s = np.maximum(run_s - account.slip_s * _SLIP_QUANTILES, timetable.min_run_s[calls])
    distance_m = timetable.distance_m[calls]
    return run_energy_kwh(scenario.trains(calls), distance_m, hurried_s, load).mean(axis=0)


def _slip_s(
    scenario: Scenario, account: Account, tracked: Tracked, calls: Ints, planned_s: Floats
) -> float:
    """The mean of the short slips at quiet stops, where boarding cannot be their cause."""
    dwell_s = planned_s[DEPARTURES][calls] - planned_s[ARRIVALS][calls]
    quiet = calls[dwell_s > 1.5 * nominal_boarding_s(scenario)[scenario.timetable.source[calls]]]
    slips_s = tracked.progress.times_s[DEPARTURES][quiet] - planned_s[DEPARTURES][quiet]
    slips_s = slips_s[np.abs(slips_s) < _LONG_SLIP_S]
    if len(slips_s) < _SLIP_SAMPLES:
        return account.slip_s
    # Where only some trains are late, the cause is crowds or ignored advice, and not slipping.
    seen_s = max(slips_s.mean(), 0) * (np.quantile(slips_s, 0.25) > 0)
    return float(account.slip_s + _SLIP_GAIN * (seen_s - account.slip_s))
