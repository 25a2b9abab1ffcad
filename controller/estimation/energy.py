"""The energy account: what the timetable would have used, against what was used."""

import numpy as np

from metrompc.controller.estimation.crowds import Estimate
from metrompc.controller.estimation.delays import delays_kwh, original_recovery_share, very_late_s
from metrompc.controller.estimation.drivers import GAIN, LONG_SLIP_S, ignored_share, usual_slip_s
from metrompc.controller.state import Account
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.people.nominal import nominal_boarding_s, nominal_flows
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.recorded.usual import usual_run_s
from metrompc.models.retimed import original_of
from metrompc.models.scenario import Scenario, once_per_scenario
from metrompc.models.working_day.edits import CutShort, TakeOver, Withdraw

_RESERVE = 0.01
"""Kept back from the budget, since loads and slips are estimated."""
_SLIP_QUANTILES = -np.log(np.arange(0.5, 16) / 16)[:, None]
"""Of an exponential time with mean one."""
_SLIPS_S = (0.0, 3.0, 6.0, 12.0, LONG_SLIP_S)
"""The usual slips for which two timetables' energy is compared. Others are interpolated."""
_SURE = 0.8
"""The share that is counted on, of the forecast boarding time beyond a scheduled dwell, and of the
energy of recovering from delays. With all of the latter, New York has no energy to spare."""


def allowance_kwh(
    scenario: Scenario,
    account: Account,
    calls: Ints,
    load: Floats,
    late_s: Floats,
    used_kwh: Floats,
) -> Floats:
    """What the runs from these calls may use, if they leave so late and would use so much.

    After short turns, or with `max_late_s`, a very late train hurries as it would under the
    timetable, so the other trains do not pay for it.
    """
    settings, most_s = scenario.settings, scenario.settings.limits.max_late_s
    allowed_kwh = _timetables_kwh(scenario, account.slip_s, calls, load)
    allowed_kwh *= settings.control.energy_budget * (1 - _RESERVE)
    if scenario.retimed_from is not None:
        allowed_kwh *= np.interp(account.slip_s, _SLIPS_S, _original_shares(scenario))
    hurries = most_s is not None or len(scenario.timetable.succession.turned) > 0
    forced = hurries & (late_s > very_late_s(scenario))
    hurrying_kwh = forced * np.maximum(used_kwh - allowed_kwh, 0)
    return allowed_kwh + original_recovery_share(scenario) * hurrying_kwh


def _timetables_kwh(scenario: Scenario, slip_s: float, calls: Ints, load: Floats) -> Floats:
    """Under the timetable, a train that leaves late hurries to arrive on time. That is allowed for
    where the cause is the usual slip, or a scheduled dwell too short for its boarding. A train
    that follows another closely is kept back by that one's slip, and hurries less."""
    timetable, usual = scenario.timetable, scenario.timetable.source[calls]
    busy = np.minimum(load / np.maximum(nominal_flows(scenario).load[usual], 1), 1)
    dwell_s = timetable.departure_s[calls] - timetable.arrival_s[calls]
    overrun_s = _SURE * np.maximum(busy * nominal_boarding_s(scenario)[usual] - dwell_s, 0)
    ahead, headway_s = timetable.succession.ahead[calls + 1], timetable.succession.headway_s
    spare_s = timetable.arrival_s[calls + 1] - timetable.departure_s[ahead] - headway_s[calls + 1]
    kept_s = (ahead != NONE) * slip_s * np.exp(-np.maximum(spare_s, 0) / max(slip_s, 1))
    run_s = usual_run_s(scenario, calls) - overrun_s + kept_s
    return _after_slips_kwh(scenario, slip_s, calls, run_s, load)


@once_per_scenario
def _original_shares(scenario: Scenario) -> Floats:
    """For each of `_SLIPS_S`: the period's energy before the retiming, over that after it. So the
    budget is still the original timetable's, and is shared out as the new one does."""

    def period_kwh(each: Scenario) -> Floats:
        timetable = each.timetable
        calls = np.flatnonzero(
            each.settings.period.holds(timetable.departure_s) & ~timetable.is_last
        )
        load = nominal_flows(each).load[calls]
        return np.array([_timetables_kwh(each, slip_s, calls, load).sum() for slip_s in _SLIPS_S])

    return period_kwh(original_of(scenario)) / np.maximum(period_kwh(scenario), 1e-9)


def update_account(
    account: Account, tracked: Tracked, estimate: Estimate, span_s: tuple[float, float]
) -> Account:
    """Book the runs begun since the last step, and what its delays and short turns allow."""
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
    unseen = _after_slips_kwh(scenario, account.slip_s, calls, run_s(planned_s), load)
    used = np.where(seen, used, np.maximum(used, unseen))
    if account.ignored:
        # A driver who ignores the advice hurries back to the timetable, which is mostly unseen too.
        # If the last one did the same, about half of the hurrying has been done.
        boarding_s = nominal_boarding_s(scenario)[timetable.source[calls]]
        ready_s = planned_s[ARRIVALS][calls] + np.maximum(timetable.min_dwell_s[calls], boarding_s)
        own_s = timetable.arrival_s[calls + 1] - np.fmax(timetable.departure_s[calls], ready_s)
        own_kwh = _after_slips_kwh(scenario, account.slip_s, calls, own_s, load)
        used += account.ignored * (1 - account.ignored / 2) * (own_kwh - used)
    late_s = (tracked.progress.times_s - timetable.times_s)[DEPARTURES][calls]
    saved_kwh = float((allowance_kwh(scenario, account, calls, load, late_s, used) - used).sum())
    saved_kwh += _SURE * delays_kwh(tracked, account.ignored, *span_s)
    saved_kwh += _left_out_kwh(account, tracked, estimate, span_s)
    slip_s = usual_slip_s(account.slip_s, tracked, calls[seen])
    uncounted = account.uncounted + GAIN * ((not estimate.counted) - account.uncounted)
    ignored = ignored_share(account.ignored, tracked)
    return Account(account.credit_kwh + saved_kwh, slip_s, ignored, uncounted)


def _left_out_kwh(
    account: Account, tracked: Tracked, estimate: Estimate, span_s: tuple[float, float]
) -> float:
    """The runs that short turns and lapsed trips left out within a span of time give their energy
    to the rest, less that of the runs which the turned trains made instead."""
    day, timetable = tracked.progress.day, tracked.progress.timetable
    turns = [edit for edit in day.edits if isinstance(edit, TakeOver) and edit.turn_s is not None]
    after = {edit.run: -1 for edit in day.edits if isinstance(edit, Withdraw) and edit.lapsed}
    after |= {e.after: cut.stop_sequence for e in turns if (cut := day.edit_of(e.after, CutShort))}
    if not after:
        return 0.0
    published, index = day.scenario.timetable, day.scenario.network.run_index
    left_out = np.array(
        [
            call
            for run in sorted(after.keys() & index.keys())
            for call in published.calls_of(index[run])[:-1]
            if published.stop_sequence[call] >= after[run]
            if span_s[0] < published.departure_s[call] <= span_s[1]
        ],
        np.int64,
    )
    usual = nominal_flows(day.scenario).load[published.source[left_out]]
    instead = np.isin(
        timetable.trip[estimate.departed], timetable.trip[timetable.succession.turned]
    )
    instead &= ~timetable.is_last[estimate.departed]
    calls, load = estimate.departed[instead], estimate.departed_load[instead]
    freed_kwh = _timetables_kwh(day.scenario, account.slip_s, left_out, usual).sum()
    freed_kwh -= _timetables_kwh(tracked.progress.scenario, account.slip_s, calls, load).sum()
    return float(freed_kwh)


def _after_slips_kwh(
    scenario: Scenario, slip_s: float, calls: Ints, run_s: Floats, load: Floats
) -> Floats:
    timetable = scenario.timetable
    hurried_s = np.maximum(run_s - slip_s * _SLIP_QUANTILES, timetable.min_run_s[calls])
    distance_m = timetable.distance_m[calls]
    return run_energy_kwh(scenario.trains(calls), distance_m, hurried_s, load).mean(axis=0)
