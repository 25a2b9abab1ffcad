"""The energy of each run, and the budget that they share."""

import numpy as np

from metrompc.controller.estimation.energy import allowance_kwh
from metrompc.controller.regulation.journey.beyond import find_savings
from metrompc.controller.regulation.journey.forecast import Forecast
from metrompc.controller.regulation.time_limits import Shifts, own_gap_room_s
from metrompc.controller.solving.program import Builder
from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.railway.events import DEPARTURES

_RUN_BREAKS_S = np.array([-np.inf, -5, 0, 5, np.inf])
"""A run's energy is linear between these changes. Five seconds is a usual step's."""
LEAST_PRICE = 0.1
OVERDRAFT_PRICE = 10.0
"""Both are multiples of the usual price: energy is never free, and the budget never infeasible."""
_REPAYMENT = 3.0
"""A debt counts this many times over, because each plan would rather repay it later."""
_MOST_CREDIT = 0.2
"""Of a horizon's allowance, so that a quiet morning's savings are not burnt at once."""


def add_energy(builder: Builder, forecast: Forecast, shifts: Shifts, budget_kwh: Floats) -> None:
    """Convex piecewise-linear energy for each run, within its limits; then Σ energy ≤ budget.

    The dual of that row is the price of energy, so the price need not be known beforehand.
    """
    window, scenario = forecast.situation.window, forecast.situation.scenario
    leaving = _planned_runs(forecast)
    arrives = 2 * leaving + 2
    shorter_s, longer_s = own_gap_room_s(window, shifts.reference_s, arrives)
    breaks_s = np.clip(_RUN_BREAKS_S, shorter_s[:, None], longer_s[:, None])
    kwh = _kwh(forecast, leaving, breaks_s)
    widths_s = np.diff(breaks_s, axis=1)
    slopes = np.where(widths_s > 0, np.diff(kwh, axis=1) / np.maximum(widths_s, 1e-9), -np.inf)
    slopes = np.where(widths_s > 0, np.maximum.accumulate(slopes, axis=1), 0)

    price = find_savings(scenario).price
    terms = [(shifts.column[arrives], 1), (shifts.column[arrives - 1], -1)]
    if scenario.settings.control.energy_price is not None:
        builder.convex_cost(terms, breaks_s, price * slopes)
        return
    pieces = builder.convex_cost(terms, breaks_s, LEAST_PRICE * price * slopes)
    for runs in _accounts(forecast, leaving):
        spare_kwh = budget_kwh[leaving[runs]].sum() - kwh[runs, len(_RUN_BREAKS_S) // 2].sum()
        overdraft = builder.columns(0, np.inf, OVERDRAFT_PRICE * price)
        row = builder.rows([(overdraft, -1)], upper=spare_kwh)
        builder.add_terms(row, pieces[runs], slopes[runs])


def share_budget_kwh(forecast: Forecast) -> Floats:
    """By call, for the run that follows. The budget is shared out as if all paid one price, so that
    a part whose trains are full draws on the parts where energy buys less time."""
    scenario, account = forecast.situation.scenario, forecast.situation.account
    leaving, credit_kwh = _planned_runs(forecast), account.credit_kwh
    window, load = forecast.situation.window, forecast.flows.load[leaving]
    late_s = (forecast.times_s - window.scheduled_s)[2 * leaving + 1]
    used_kwh = _kwh(forecast, leaving, np.zeros((len(leaving), 1)))[:, 0]
    budget_kwh = np.zeros(len(forecast.free))
    for runs in _accounts(forecast, leaving):
        calls = window.calls[leaving[runs]]
        allowed_kwh = allowance_kwh(
            scenario, account, calls, load[runs], late_s[runs], used_kwh[runs]
        )
        credit_kwh = min(credit_kwh * _REPAYMENT, credit_kwh, _MOST_CREDIT * allowed_kwh.sum())
        wanted_kwh = allowed_kwh
        if scenario.retimed_from is None:
            extra_kwh = find_savings(scenario).extra_kwh
            wanted_kwh = allowed_kwh + extra_kwh[scenario.timetable.source[calls]]
        granted = (allowed_kwh.sum() + credit_kwh) / max(wanted_kwh.sum(), 1e-9)
        budget_kwh[leaving[runs]], credit_kwh = wanted_kwh * granted, 0.0
    return budget_kwh


def _kwh(forecast: Forecast, leaving: Ints, longer_s: Floats) -> Floats:
    """For each run, if it is longer than forecast by each of a row of times. Time beyond the
    slowest run is spent standing."""
    window, scenario = forecast.situation.window, forecast.situation.scenario
    calls, leaves = window.calls[leaving, None], 2 * leaving[:, None] + 1
    run_s = forecast.times_s[leaves + 1] - forecast.times_s[leaves] + longer_s
    run_s = np.minimum(run_s, window.timetable.max_run_s[calls])
    load = forecast.flows.load[leaving, None]
    return run_energy_kwh(scenario.trains(calls), window.timetable.distance_m[calls], run_s, load)


def _planned_runs(forecast: Forecast) -> Ints:
    """The calls whose next one is free."""
    return np.flatnonzero(np.roll(forecast.free & forecast.situation.window.follows_on, -1))


def _accounts(forecast: Forecast, leaving: Ints) -> list[Bools]:
    """These runs within the period and after it: it may not borrow from the empty trains."""
    scheduled_s = forecast.situation.window.scheduled_s[DEPARTURES][leaving]
    within = scheduled_s < forecast.situation.scenario.settings.period.end
    return [runs for runs in (within, ~within) if runs.any()]
