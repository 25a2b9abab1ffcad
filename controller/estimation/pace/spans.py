"""What each train did between two sightings.

A step sees only a train's last event, and some feeds do not say when that was. So the evidence is a
*span* of a few legs with one total time, which is set against the time that was expected.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from metrompc.controller.estimation.pace.usual import Usual, of_legs
from metrompc.controller.state import Followed
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.people.nominal import nominal_boarding_s
from metrompc.models.railway.events import DEPARTURES

_MOST_LEGS = 8
_OBEYED_S = 5.0
"""A train that is this close to its advice has kept to it."""
_STALL_S = 300.0
"""A train that loses more between two sightings has broken down or been stopped."""
_LATENCY_S = 30.0
"""An event may be reported this late. An older `since` is not believed."""
_CLOSE_BEHIND_S = 10.0
_CROWD = 1.5
"""The most boarding time that is put down to the crowd, as a multiple of the forecast's."""
_DWELL_SPREAD_S = 20.0
_RUN_SPREAD, _LEAST_SPREAD_S = 0.12, 3.0
"""About as on Boston's heavy rail. They only share a span's error among its legs: halving either
changes the forecast's error by 1%."""
_LAYOVER_SPREAD_S = 300.0
_UNTIMED_SPREAD_S = 15.0
_MOMENTS = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True, eq=False)
class Spans:
    """A row for each train that has moved on since the last step. A column for each of its new
    events, where there are several."""

    trip: Ints
    events: Ints
    made: Bools
    """Which columns are used."""
    leg: Ints
    times_s: Floats
    usual_s: Floats
    hold_s: Floats
    """What the advice added to that."""
    beyond_s: Floats
    """What each leg took beyond the two."""
    end_s: Floats
    error_s: Floats
    """The whole span's time, less what was expected."""
    certain_s: Floats
    """How overdue the first event was at the last step. No later leg can be blamed for that."""
    obeyed: Bools
    """The train kept to its advice, so it may have needed less time than it took."""
    free: Bools
    """No other train, order, layover or breakdown had a part in it."""
    crowd_s: Floats
    """What an unusual crowd could add to its dwells."""
    full: Bools
    """The train left one of its stops full."""


def spread_s(usual_s: Floats, leg: Ints, events: Ints) -> Floats:
    """How much a leg varies from train to train."""
    spread = np.where(events % 2, _DWELL_SPREAD_S, _RUN_SPREAD * usual_s + _LEAST_SPREAD_S)
    return np.where(leg == NONE, _LAYOVER_SPREAD_S, spread)


def find_spans(
    usual: Usual,
    tracked: Tracked,
    last: Followed,
    trip: Ints,
    sighted_s: Floats,
    step: tuple[float, float],
    left_full: Ints,
) -> Spans:
    """`last` has a row for each `trip`, with times of the day. So has `sighted_s`: the report's
    `since` or NaN, and when its position was measured."""
    since_s, seen_s = sighted_s.T
    (then_s, now_s), progress, timetable = step, tracked.progress, tracked.window.timetable
    count = progress.next_event[trip] - tracked.were_at[trip]
    made = np.arange(_MOST_LEGS) < count[:, None]
    events = tracked.were_at[trip, None] + np.cumsum(made, axis=1) - 1
    legs = usual.legs.ended_by(timetable)
    all_s = usual.times_s(progress.timetable) + of_legs(usual.loss_s, legs, 0)
    leg, usual_s = np.where(made, legs[events], NONE), all_s[events] * made
    variance = spread_s(usual_s, leg, events) ** 2 * made
    in_zone = of_legs(usual.slow, leg, False).astype(bool)
    variance = np.where(in_zone.any(axis=1, keepdims=True) & ~in_zone, 1e-3 * variance, variance)

    advice_s = tracked.last_s[events]
    advice_s[:, 0] = np.fmin(advice_s[:, 0], last.missed_s)
    advice_s = np.where(made & usual.advised, advice_s, np.nan)
    unheld_s = last.made_s[:, None] + np.cumsum(usual_s, axis=1)
    held_s = np.fmax.accumulate(np.fmax(advice_s - unheld_s, 0), axis=1)
    # A train that was overdue already had that much less to wait at its next stops.
    overdue_s = np.maximum(then_s - unheld_s[:, :1] - held_s[:, :1], 0)
    held_s = np.maximum(held_s - overdue_s, held_s[:, :1])

    following = np.minimum(progress.next_event[trip], len(legs) - 1)
    next_s = all_s[following]
    if usual.advised:
        next_s = np.fmax(next_s, tracked.last_s[following] - tracked.last_s[following - 1])
    end_s = _likely_s(
        (unheld_s + held_s)[:, -1],
        np.sqrt(variance.sum(axis=1) + _UNTIMED_SPREAD_S**2) + last.guessed * _LAYOVER_SPREAD_S,
        seen_s[:, None] - np.maximum(seen_s - then_s, _OBEYED_S)[:, None] * _MOMENTS,
        now_s - next_s,
        spread_s(next_s, legs[following], following),
    )
    end_s = np.where(since_s >= np.minimum(seen_s, then_s) - _LATENCY_S, since_s, end_s)
    late_s = end_s - np.fmax.reduce(advice_s, axis=1)
    held_s[late_s < -_OBEYED_S] = 0
    expected_s = unheld_s + held_s
    error_s = end_s - expected_s[:, -1]

    share = np.cumsum(variance, axis=1) / variance.sum(axis=1, keepdims=True)
    certain_s = np.minimum(then_s, end_s) - expected_s[:, 0]
    first_s = np.where(count > 1, np.maximum(share[:, 0] * error_s, certain_s), error_s)[:, None]
    rest = (share - share[:, :1]) / np.maximum(1 - share[:, :1], 1e-9)
    times_s = np.minimum(expected_s + first_s + rest * (error_s[:, None] - first_s), end_s[:, None])
    times_s = np.maximum.accumulate(times_s, axis=1)

    obeyed = (np.abs(late_s) <= _OBEYED_S) | ((held_s[:, -1] > 0) & (error_s <= _OBEYED_S))
    hindered = (last.guessed[:, None] > 0) | made & (
        (leg == NONE) | _hindered(tracked, events, times_s, then_s)
    )
    hold_s = np.diff(held_s, axis=1, prepend=0)
    boarding_s = _CROWD * nominal_boarding_s(progress.scenario)[timetable.source[events // 2]]
    return Spans(
        trip=trip,
        events=events,
        made=made,
        leg=leg,
        times_s=times_s,
        usual_s=usual_s,
        hold_s=hold_s,
        beyond_s=np.diff(times_s - expected_s, axis=1, prepend=0),
        end_s=end_s,
        error_s=error_s,
        certain_s=np.maximum(certain_s, 0),
        obeyed=obeyed & (certain_s <= _OBEYED_S),
        free=~hindered.any(axis=1) & (count <= _MOST_LEGS) & (np.abs(error_s) < _STALL_S),
        crowd_s=(np.maximum(boarding_s - usual_s - hold_s, 0) * (made * events % 2)).sum(axis=1),
        full=np.isin(events, 2 * left_full + 1).sum(axis=1) > 0,
    )


def _likely_s(
    expected_s: Floats, spread: Floats, moments_s: Floats, still_s: Floats, next_spread: Floats
) -> Floats:
    """The mean time of an event that came at one of these moments, given that the next has not come
    yet, as it usually would have if this one was before `still_s`. The tails are Student's."""
    weight = (1 + ((moments_s - expected_s[:, None]) / spread[:, None]) ** 2 / 4) ** -2.5
    weight *= expit(1.7 * (moments_s - still_s[:, None]) / next_spread[:, None]) + 1e-3
    return (weight * moments_s).sum(axis=1) / weight.sum(axis=1)


def _hindered(tracked: Tracked, events: Ints, times_s: Floats, then_s: float) -> Bools:
    """Which of these events an order or the train ahead may have held back."""
    progress, timetable, calls = tracked.progress, tracked.window.timetable, events // 2
    order = timetable.succession
    # A departure waits for the next platform to clear, and an arrival for its own.
    onward = np.minimum(calls + events % 2, len(timetable) - 1)
    ahead = order.ahead[onward]
    real = (ahead != NONE) & (progress.seen_event[timetable.trip[ahead]] != NONE)
    real &= timetable.platform[ahead - 1] == timetable.platform[onward - 1]
    left_s = progress.times_s[DEPARTURES][ahead]
    left_s = np.where(2 * ahead + 1 < progress.next_event[timetable.trip[ahead]], left_s, np.inf)
    clear_s = left_s + order.headway_s[onward] - (events % 2) * timetable.max_run_s[calls]
    hindered = real & (times_s < clear_s + _CLOSE_BEHIND_S)
    for closed, start_s, until_s in tracked.restrictions.closures:
        hindered |= np.isin(events, closed) & (times_s >= start_s) & (until_s > then_s - _OBEYED_S)
    for slow in tracked.restrictions.slow_runs:
        hindered |= np.isin(events, 2 * slow.calls + 2) & (times_s >= slow.start_s)
    return hindered
