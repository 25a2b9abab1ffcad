"""What will happen if the last plan carries on. The optimiser works close to this."""

from dataclasses import dataclass, replace

import numpy as np

from metrompc.controller.regulation.situation import Situation
from metrompc.models.arrays import NONE, Bools, Floats
from metrompc.models.people.projection import Projection
from metrompc.models.railway.events import ARRIVALS, DEPARTURES

_INHERITED = 0.9
"""A new trip starts this much as late as the train before it. Below 1, lateness dies away."""
_CROWD_MARGIN = 0.1
"""About how far a station's demand is from its forecast, on both benchmark cities."""
_UNMOVED_S = 3.0
"""If boarding moves the times by less than this on average, the flows are not worked out again."""
_MOST_CHOSEN_LATENESS_S = 720.0
"""No train is planned later than this beyond what is forced, however much that would save."""


@dataclass(frozen=True, eq=False)
class Forecast:
    situation: Situation
    times_s: Floats
    """By event of the window. Feasible, with time for boarding."""
    overdue_s: Floats
    """How much of each time comes from expecting an overdue train to stay on."""
    flows: Projection
    boarding_s: Floats
    free: Bools
    """By call: within the horizon, and on a line that is optimised."""


def forecast(situation: Situation, wanted_s: Floats) -> Forecast:
    window = situation.window
    wanted_s = situation.with_rules(np.minimum(wanted_s, situation.latest_chosen_s))
    overdue_until_s = situation.overdue_until_s
    first_s = window.settle(wanted_s, not_before_s=overdue_until_s)
    flows = situation.flows(first_s)
    dwell_s = situation.boarding_time_s(flows)
    times_s = prompt_s = window.settle(wanted_s, dwell_s)
    if not np.isnan(overdue_until_s).all():
        times_s = window.settle(wanted_s, dwell_s, overdue_until_s)
    later_s = times_s - first_s
    if len(later_s) and np.abs(later_s).mean() > _UNMOVED_S:
        flows = situation.flows(times_s)
    else:
        groups = flows.groups
        with_s = np.append(later_s[ARRIVALS], 0)[window.find(groups.feeder)]
        groups = replace(groups, start_s=groups.start_s + with_s, end_s=groups.end_s + with_s)
        flows = replace(flows, groups=groups)
    horizon_s = situation.now_s + situation.scenario.settings.control.horizon_s
    free = (times_s[DEPARTURES] <= horizon_s) & np.isnan(situation.ruled_s[DEPARTURES])
    return Forecast(
        situation, times_s, times_s - prompt_s, flows, situation.boarding_time_s(flows), free
    )


def with_crowd_margin(situation: Situation) -> Situation:
    """With no counts to correct the forecast, trains must not be planned to be just full."""
    if not situation.account.uncounted:
        return situation
    more, people = 1 + _CROWD_MARGIN * situation.account.uncounted, situation.passengers.copy()
    people.queues *= more
    people.demand_factor = people.demand_factor * more
    people.on_board = {trip: riders * more for trip, riders in people.on_board.items()}
    return replace(situation, passengers=people)


def extend_last_plan(situation: Situation) -> Floats:
    """Calls that are new to the window gain and lose time as the train before them did. On a
    retimed timetable, they take its own runs and dwells."""
    window, timetable = situation.window, situation.window.timetable
    late_s = situation.known_s - timetable.times_s
    new = window.calls[np.isnan(situation.last_plan_s[DEPARTURES])]
    like = timetable.succession.before
    if situation.scenario.retimed_from is not None:
        like = np.full_like(like, NONE)
    for call in new[np.argsort(timetable.departure_s[new], kind="stable")].tolist():
        before = like[call]
        arrives, model = 2 * call, 2 * before
        run_change_s = dwell_change_s = 0.0
        if before != NONE and not (timetable.is_first[before] or timetable.is_last[before]):
            run_change_s = _or_zero(late_s[model] - late_s[model - 1])
            dwell_change_s = min(_or_zero(late_s[model + 1] - late_s[model]), 0)
        if timetable.is_first[call]:
            inherited_s = 0 if before == NONE else _INHERITED * _or_zero(late_s[model + 1])
            late_s[arrives + 1] = inherited_s
            late_s[arrives] = np.fmin(late_s[arrives], inherited_s)
            continue
        if np.isnan(late_s[arrives]):
            late_s[arrives] = _or_zero(late_s[arrives - 1]) + run_change_s
        earliest_s = timetable.earliest_departure_s[call] - timetable.departure_s[call]
        late_s[arrives + 1] = max(late_s[arrives] + dwell_change_s, earliest_s)
    wanted_s = window.scheduled_s + np.nan_to_num(late_s[window.events])
    if (wanted_s - window.scheduled_s).max() <= _MOST_CHOSEN_LATENESS_S:
        return wanted_s
    return np.minimum(wanted_s, window.settle(window.scheduled_s) + _MOST_CHOSEN_LATENESS_S)


def _or_zero(value: float) -> float:
    return 0.0 if np.isnan(value) else value
