"""What the spare time between two events is worth, in passengers' time and in energy.

Each dwell, run, headway and turnaround has some time to spare over its least. On a sampled day,
more of it takes that much off the later event's lateness, until none is left. Averaged over the
days, this is a curve for each, and the program weighs it against the time that it costs everyone.
"""

from typing import NamedTuple

import numpy as np

from metrompc.controller.regulation.journey.streams import Gaps
from metrompc.controller.regulation.time_limits import Shifts
from metrompc.controller.retiming.delays import Sampler
from metrompc.controller.retiming.outlook import PUNCTUALITY, Outlook
from metrompc.controller.solving.program import Builder
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.track.resources import OWN

_RUN_BREAKS = np.array([-np.inf, -0.05, 0, 0.05, np.inf])
_OTHER_BREAKS = np.array([-np.inf, -0.2, 0, np.inf])
"""Both are shares of how far a time may move, or of `_FINEST_S` if that is more."""
_FINEST_S = 40.0


class EnergyTerms(NamedTuple):
    """The change in energy, as terms of a row."""

    calls: Ints
    columns: Ints
    kwh: Floats


def add_recovery(
    builder: Builder, outlook: Outlook, sampler: Sampler, shifts: Shifts, gaps: Gaps, trust_s: float
) -> EnergyTerms:
    """least ≤ each gap between two events ≤ longest, at the cost of the lateness that it leaves."""
    window, days = outlook.stretch.situation.window, outlook.days
    people = sampler.with_knock_on(days, _lateness_cost(outlook, gaps))
    own_kwh = _lateness_kwh(outlook)
    energy = sampler.with_knock_on(days, own_kwh)
    is_run = by_event(window.follows_on, False).astype(bool)
    families = [(OWN, is_run, _RUN_BREAKS), (OWN, ~is_run, _OTHER_BREAKS)]
    families += [(k, np.ones_like(is_run), _OTHER_BREAKS) for k in range(OWN + 1, len(days.gap_s))]
    found = []
    for kind, among, shares in families:
        source, moves = window.source[kind], shifts.column != NONE
        events = np.flatnonzero(among & np.isfinite(days.gap_s[kind]) & (moves | moves[source]))
        source = source[events]
        gap_s = outlook.published_s[events] - outlook.published_s[source]
        least_s = np.maximum(
            window.gap_s[kind, events] - gap_s, shifts.lower_s[events] - shifts.upper_s[source]
        )
        most_s = shifts.upper_s[events] - shifts.lower_s[source]
        if kind == OWN:
            most_s = np.minimum(most_s, window.longest_s[events] - gap_s)
        breaks_s = np.clip(
            shares * max(trust_s, _FINEST_S),
            np.minimum(least_s, 0)[:, None],
            np.maximum(most_s, 0)[:, None],
        )
        # Where this dependence is what keeps the event, that is by how much. Elsewhere it is
        # negative: the time to spare.
        excess_s = days.times_s[source] + days.gap_s[kind, events, None] - days.ready_s[events]
        lateness_s = days.ready_s[events] - outlook.published_s[events, None]
        excess_s += lateness_s * (days.kept_by[events] == kind)
        cost, kwh = np.zeros((2, *breaks_s.shape))
        for at, change_s in enumerate(breaks_s.T[:, :, None]):
            later_s = np.maximum(excess_s - change_s, 0) - np.maximum(excess_s, 0)
            cost[:, at] = (people[events] * later_s).mean(axis=1)
            kwh[:, at] = (energy[events] * later_s).mean(axis=1)
            if among is is_run:
                run_s = outlook.run_s(source // 2) + change_s + later_s
                own = outlook.kwh(source // 2, run_s) - own_kwh[events] * later_s
                kwh[:, at] += own.mean(axis=1)
        terms = [(shifts.column[events], 1), (shifts.column[source], -1)]
        pieces = builder.convex_cost(terms, breaks_s, _convex_slopes(breaks_s, cost))
        calls = np.broadcast_to((source if kind == OWN else events)[:, None] // 2, pieces.shape)
        found.append((calls.ravel(), pieces.ravel(), _convex_slopes(breaks_s, kwh).ravel()))
    return EnergyTerms(*map(np.concatenate, zip(*found, strict=True)))


def _lateness_cost(outlook: Outlook, gaps: Gaps) -> Floats:
    """By event and day, the passenger-seconds that one more second of lateness costs there: those
    who get off are later, and uneven gaps make people wait."""
    flows, situation = outlook.forecast.flows, outlook.stretch.situation
    weights, times_s = situation.scenario.settings.control.weights, outlook.days.times_s
    ends = flows.load * ~situation.window.continues
    cost = weights.on_board * by_event(flows.alighted, ends - flows.boarded)
    cost[DEPARTURES] += PUNCTUALITY * flows.boarded
    cost = np.repeat(cost[:, None], times_s.shape[1], axis=1)
    off_s = (times_s - outlook.forecast.times_s[:, None])[DEPARTURES]
    paired = gaps.earlier != NONE
    earlier, later = gaps.earlier[paired], gaps.later[paired]
    waiting = weights.waiting * gaps.rate[paired, None] * (off_s[later] - off_s[earlier])
    np.add.at(cost[DEPARTURES], later, waiting)
    np.add.at(cost[DEPARTURES], earlier, -waiting)
    return cost


def _lateness_kwh(outlook: Outlook) -> Floats:
    """By event and day, the same for energy: a later start makes a run faster."""
    calls = np.flatnonzero(outlook.stretch.situation.window.continues)
    run_s, kwh = outlook.run_s(calls), np.zeros_like(outlook.days.times_s)
    slope = outlook.kwh(calls, run_s + 1) - outlook.kwh(calls, run_s)
    kwh[ARRIVALS][calls + 1], kwh[DEPARTURES][calls] = slope, -slope
    return kwh


def _convex_slopes(breaks_s: Floats, values: Floats) -> Floats:
    """Slopes that rise, and that are truest next to zero."""
    widths_s = np.diff(breaks_s, axis=1)
    slopes = np.diff(values, axis=1) / np.where(widths_s > 0, widths_s, np.nan)
    zero = breaks_s.shape[1] // 2
    left, right = slopes[:, zero - 1], slopes[:, zero]
    bent = left > right
    left[bent] = right[bent] = (left[bent] + right[bent]) / 2
    slopes[:, zero:] = np.fmax.accumulate(slopes[:, zero:], axis=1)
    slopes[:, zero - 1 :: -1] = np.fmin.accumulate(slopes[:, zero - 1 :: -1], axis=1)
    return np.nan_to_num(slopes)
