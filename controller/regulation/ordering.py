"""Chooses the order of trains, and the times from which the optimiser sets out.

An ordinary step carries the last plan on. When a train falls behind its plan, and for a horizon
after one has stood overdue or the orders have changed, that is set against fresh starts. Each group
of lines keeps the one that is forecast to be best, so no mistake lives on.
"""

import math
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metrompc.controller.regulation.decision import find_idle_trains
from metrompc.controller.regulation.journey.beyond import find_savings
from metrompc.controller.regulation.journey.forecast import Forecast, extend_last_plan, forecast
from metrompc.controller.regulation.situation import Situation
from metrompc.controller.state import Review
from metrompc.controller.tracking.outlook import reach_s
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.railway.legs import scheduled_legs_s
from metrompc.models.track.resources import group_of_trips
from metrompc.models.track.traffic import PATIENCE_S
from metrompc.models.working_day.edits import Assign

_OFF_TIME_S = 180.0
"""A train that is later than this is off its times. An ordinary slip is shorter."""
_IDLE_COST_S = 1e9
"""An order that keeps a loaded train standing with the way clear loses to any that does not."""
_LONGEST_LEG_S = 300.0
"""Forecasts are compared until this long before their windows end, where they may differ."""
_FLIGHTS_S = (300.0, 900.0)
"""Trains may go through single track in groups, of those due up to this long after the train that
waits at the far end."""
_CHANGE_COST_S = 1.0
"""What a fresh start must save each person who boards, so that advice does not flap."""


class _Candidate(NamedTuple):
    """By trip."""

    afresh: Bools
    """It starts again from the timetable."""
    patience_s: Floats
    flight_s: Floats


def choose_order(
    tracked: Tracked, review: Review, situation_of: Callable[[Tracked], Situation]
) -> tuple[Tracked, Review]:
    progress, window, restrictions = tracked.progress, tracked.window, tracked.restrictions
    control, expected_s = progress.scenario.settings.control, tracked.expected_s
    edits = [edit for edit in (*tracked.edits, *tracked.ordered) if not isinstance(edit, Assign)]
    limits = [limit[-2:] for limit in (*restrictions.closures, *restrictions.slow_runs)]
    orders = zlib.crc32(repr((edits, limits)).encode()) if edits or limits else 0
    overdue = (tracked.outlook.now_s - progress.due_s > _OFF_TIME_S).any()
    behind = (expected_s - progress.times_s[window.events] > _OFF_TIME_S).any()
    steps = max(review.steps - 1, 0 if behind else -1)
    if orders != review.orders or overdue:
        steps = math.ceil(control.horizon_s / control.step_s)
    off_times = window.events[expected_s > window.scheduled_s + _OFF_TIME_S] // 2
    late = np.isin(np.arange(len(progress.first)), window.timetable.trip[off_times])
    late &= ~progress.on_routes(restrictions.ruled)
    chosen = _best(tracked, late, situation_of) if steps >= 0 and late.any() else tracked
    return chosen, Review(orders, max(steps, 0))


def _best(tracked: Tracked, late: Bools, situation_of: Callable[[Tracked], Situation]) -> Tracked:
    group = group_of_trips(tracked.progress.scenario)
    disturbed, usual_s = np.isin(group, group[late]), np.full(len(group), PATIENCE_S)
    in_turn_s = np.zeros(len(group))
    flights_s = _FLIGHTS_S if tracked.window.timetable.single_lines else ()
    candidates = [
        _Candidate(np.zeros_like(late), usual_s, in_turn_s),
        _Candidate(late, usual_s * ~disturbed, in_turn_s),  # First come, first served.
        _Candidate(disturbed, usual_s, in_turn_s),  # The `timetable` rule.
        *(_Candidate(late, usual_s * ~disturbed, in_turn_s + each_s) for each_s in flights_s),
    ]
    courses = [tracked, *(_started(tracked, candidate) for candidate in candidates[1:])]
    costs = []
    for course in courses:
        situation = situation_of(course)
        expected = forecast(situation, extend_last_plan(situation))
        costs.append(_cost(expected, group, changed=course is not tracked))
    best = np.argmin(costs, axis=0)[group] * disturbed
    if len(chosen := np.unique(best[disturbed])) == 1:
        return courses[chosen[0]]
    mixed = (np.choose(best, field) for field in zip(*candidates, strict=True))
    return _started(tracked, _Candidate(*mixed))


def _started(tracked: Tracked, candidate: _Candidate) -> Tracked:
    progress, timetable = tracked.progress, tracked.progress.timetable
    ruled = progress.on_routes(tracked.restrictions.ruled)
    afresh = (candidate.afresh | ruled)[timetable.trip].repeat(2)
    plan_s = np.where(afresh, timetable.times_s, progress.times_s)
    course = tracked.outlook.course(plan_s, candidate.patience_s, flight_s=candidate.flight_s)
    events, pending = course.window.events, course.window.pending
    return tracked.following(course, np.where(pending, plan_s[events], progress.times_s[events]))


def _cost(expected: Forecast, group: Ints, changed: bool) -> Floats:
    """By group of lines: weighted passenger-seconds and the worth of the energy, but for a sum
    that no plan changes. People lose time when they wait, or ride slower than the timetable."""
    situation, flows, times_s = expected.situation, expected.flows, expected.times_s
    scenario, window = situation.scenario, situation.window
    timetable, calls, weights = window.timetable, window.calls, scenario.settings.control.weights
    end_s = reach_s(scenario, situation.now_s) - _LONGEST_LEG_S
    to_end_s = np.maximum(end_s - times_s[DEPARTURES], 0)
    cost = flows.boarded * (changed * _CHANGE_COST_S - weights.waiting * to_end_s)
    before = window.find(timetable.succession.before[calls])
    next_gap_s = (to_end_s[before] - to_end_s) * (before != NONE)
    cost += (
        (situation.left_behind_weight - weights.waiting) * flows.left_behind[before] * next_gap_s
    )

    staying = flows.load - flows.boarded
    from_s = np.where(np.isnan(window.last_made_s), np.roll(times_s, 1), situation.now_s)
    done = np.clip((end_s - from_s) / np.maximum(times_s - from_s, 1), 0, 1) * window.pending
    lost_s = (times_s - from_s - scheduled_legs_s(timetable)[window.events]) * done
    riders = by_event((staying + flows.alighted) * ~timetable.is_first[calls], staying)
    cost += weights.on_board * (riders * lost_s).reshape(-1, 2).sum(axis=1)

    run_s, usual_s = np.roll(times_s[ARRIVALS], -1) - times_s[DEPARTURES], timetable.run_s[calls]
    run_s = np.where(window.continues, np.minimum(run_s, timetable.max_run_s[calls]), usual_s)
    trains, distance_m = scenario.trains(calls), timetable.distance_m[calls]
    used, usual = run_energy_kwh(trains, distance_m, [run_s, usual_s], flows.load)
    cost += find_savings(scenario).price * np.nan_to_num(used - usual) * (to_end_s > 0)

    prompt_s = times_s - expected.overdue_s
    idle = [each.call for each in find_idle_trains(situation, prompt_s, flows)]
    cost[window.find(np.array(idle, np.int64))] += _IDLE_COST_S

    of_call, of_platform = group[timetable.trip[calls]], np.zeros(len(timetable.platforms), int)
    of_platform[timetable.platform[calls]], changing = of_call, flows.groups
    waits_s = np.maximum(end_s - (changing.start_s + changing.end_s) / 2, 0)
    costs = np.append(cost, weights.waiting * changing.size * waits_s)
    groups = np.append(of_call, of_platform[changing.platform])
    return np.bincount(groups, costs, group.max() + 1).astype(float)
