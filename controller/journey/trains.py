"""The costs that belong to trains: energy, steady advice, and lateness."""

import numpy as np

from controller.budget import allowance_kwh
from controller.journey.beyond import find_savings
from controller.journey.forecast import Forecast
from controller.solving.program import Builder
from controller.time_limits import Shifts, own_gap_room_s
from models.arrays import NONE, Bools
from models.energy import run_energy_kwh
from models.events import DEPARTURES

_RUN_BREAKS_S = np.array([-np.inf, -5, 0, 5, np.inf])
_LEAST_PRICE = 0.1
_OVERDRAFT_PRICE = 10.0
"""Both are multiples of the usual price: energy is never free, and the budget never infeasible."""
_REPAYMENT = 3.0
"""The account counts this many times over, because each plan would rather settle it later."""
_MOST_CREDIT = 0.2

_STEADY_S = 180.0
_CHANGE_COST = 60.0
"""Passenger-seconds for each second's change to a departure that is due now."""
_LATENESS_COST = 5.0
_LATENESS_BREAKS_S = np.array([-600, -40, 0, 40, 600.0])


def energy_share_kwh(forecast: Forecast, part: Bools) -> float:
    """What a part may use beyond its own allowance: its share of the account, and what it draws
    from the parts where energy buys less time."""
    scenario, account = forecast.situation.scenario, forecast.situation.account
    calls, mine = forecast.situation.window.calls[forecast.free], part[forecast.free]
    allowed_kwh = allowance_kwh(scenario, account, calls, forecast.flows.load[forecast.free])
    credit_kwh = min(account.credit_kwh * _REPAYMENT, _MOST_CREDIT * allowed_kwh.sum())
    wanted_kwh = find_savings(scenario).extra_kwh[calls]
    share = allowed_kwh[mine].sum() / max(allowed_kwh.sum(), 1e-9)
    return float(wanted_kwh[mine].sum() + share * (credit_kwh - wanted_kwh.sum()))


def add_energy(builder: Builder, forecast: Forecast, shifts: Shifts, credit_kwh: float) -> None:
    """Convex piecewise-linear energy for each run, within its limits; then Σ energy ≤ budget.

    The solver's dual for that row is the price of energy, so it need not be known beforehand.
    """
    situation, scenario = forecast.situation, forecast.situation.scenario
    window, timetable = situation.window, situation.window.timetable
    leaving = np.flatnonzero(np.roll(forecast.free & window.follows_on, -1))
    calls, load, arrives = window.calls[leaving], forecast.flows.load[leaving], 2 * leaving + 2
    run_s = shifts.reference_s[arrives] - shifts.reference_s[arrives - 1]
    shorter_s, longer_s = own_gap_room_s(window, shifts.reference_s, arrives)
    breaks_s = np.clip(_RUN_BREAKS_S, shorter_s[:, None], longer_s[:, None])
    kwh = run_energy_kwh(
        scenario.settings.trains,
        timetable.distance_m[calls, None],
        run_s[:, None] + breaks_s,
        load[:, None],
    )
    widths_s = np.diff(breaks_s, axis=1)
    slopes = np.where(widths_s > 0, np.diff(kwh, axis=1) / np.maximum(widths_s, 1e-9), -np.inf)
    slopes = np.where(widths_s > 0, np.maximum.accumulate(slopes, axis=1), 0)

    control, price = scenario.settings.control, find_savings(scenario).price
    terms = [(shifts.column[arrives], 1), (shifts.column[arrives - 1], -1)]
    if control.energy_price is not None:
        builder.convex_cost(terms, breaks_s, price * slopes)
        return
    pieces = builder.convex_cost(terms, breaks_s, _LEAST_PRICE * price * slopes)
    allowed_kwh = allowance_kwh(scenario, situation.account, calls, load)
    spare_kwh = allowed_kwh - kwh[:, len(_RUN_BREAKS_S) // 2]
    # The period may not borrow from the empty trains that follow it.
    within = timetable.departure_s[calls] < scenario.settings.period.end
    for runs in (within, ~within):
        if runs.any():
            overdraft = builder.columns(0, np.inf, _OVERDRAFT_PRICE * price)
            row = builder.rows([(overdraft, -1)], upper=spare_kwh[runs].sum() + credit_kwh)
            builder.add_terms(row, pieces[runs], slopes[runs])
            credit_kwh = 0.0


def add_steadiness(builder: Builder, forecast: Forecast, shifts: Shifts) -> None:
    """Changing a departure that is about to be acted on costs more the sooner it is."""
    situation = forecast.situation
    lead_s = shifts.reference_s[DEPARTURES] - situation.now_s
    told = ~np.isnan(situation.last_plan_s[DEPARTURES])
    soon = 2 * np.flatnonzero(told & (lead_s < _STEADY_S) & (shifts.column[DEPARTURES] != NONE)) + 1
    cost = _CHANGE_COST * (1 - 0.5 * lead_s[soon // 2] / _STEADY_S)
    breaks_s = np.column_stack((shifts.lower_s[soon], np.zeros(len(soon)), shifts.upper_s[soon]))
    builder.convex_cost([(shifts.column[soon], 1)], breaks_s, np.column_stack((-cost, cost)))


def add_lateness(builder: Builder, forecast: Forecast, shifts: Shifts) -> None:
    """At each trip's last call in the horizon: what its lateness can still save, less a small
    cost for being off the timetable, which brings trains back to it when nobody gains."""
    scenario, window = forecast.situation.scenario, forecast.situation.window
    timetable, savings = window.timetable, find_savings(scenario)
    last = forecast.free & ~(window.continues & np.roll(forecast.free, -1))
    starts = forecast.free & timetable.is_first[window.calls]
    ends = np.flatnonzero((last | starts) & (shifts.column[DEPARTURES] != NONE))
    late_s = (shifts.reference_s - window.scheduled_s)[2 * ends + 1, None] + _LATENESS_BREAKS_S
    cost = _LATENESS_COST * np.abs(late_s)
    for row, call in enumerate(window.calls[ends].tolist()):
        rest = range(call + 1, timetable.first_call[timetable.trip[call] + 1])
        if rest and last[ends[row]]:
            early_s = (timetable.departure_s[rest] - timetable.earliest_departure_s[rest]).max()
            cost[row] -= savings.of(rest, late_s[row] + early_s)
    slopes = np.maximum.accumulate(np.diff(cost, axis=1) / np.diff(_LATENESS_BREAKS_S), axis=1)
    breaks_s = np.broadcast_to(_LATENESS_BREAKS_S, late_s.shape)
    builder.convex_cost([(shifts.column[2 * ends + 1], 1)], breaks_s, slopes)
