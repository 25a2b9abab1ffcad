"""How trains keep to their advice: by how much they slip, and how often it is ignored."""

import numpy as np

from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import Ints
from metrompc.models.people.nominal import nominal_boarding_s
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.railway.legs import least_legs_s

GAIN = 0.35
"""How far a step moves an estimate. It settles in about five, well within a horizon."""
LONG_SLIP_S = 25.0
"""More than this is a delay, and no longer the usual slip."""
_SLIP_SAMPLES = 3
"""A step that sees fewer slips than this moves the estimate less."""
_AHEAD_S = 3.0
"""Advice and reports are each rounded to a second, so less than this says nothing."""
_ARRIVALS_REMEMBERED = 15
"""Beijing has about five that tell in a step, so this is about the same pace as `GAIN`."""


def usual_slip_s(slip_s: float, tracked: Tracked, calls: Ints) -> float:
    """The mean of the short slips at quiet stops, where boarding cannot be their cause. Trains were
    seen to leave these calls."""
    scenario, planned_s = tracked.progress.scenario, tracked.last_s
    dwell_s = planned_s[DEPARTURES][calls] - planned_s[ARRIVALS][calls]
    quiet = calls[dwell_s > 1.5 * nominal_boarding_s(scenario)[scenario.timetable.source[calls]]]
    slips_s = tracked.progress.times_s[DEPARTURES][quiet] - planned_s[DEPARTURES][quiet]
    slips_s = slips_s[np.abs(slips_s) < LONG_SLIP_S]
    if not len(slips_s):
        return slip_s
    # Where only some trains are late, the cause is crowds or ignored advice, and not slipping.
    seen_s = max(slips_s.mean(), 0) * (np.quantile(slips_s, 0.25) > 0)
    return float(slip_s + GAIN * min(len(slips_s) / _SLIP_SAMPLES, 1) * (seen_s - slip_s))


def ignored_share(share: float, tracked: Tracked) -> float:
    """A delay has many causes, but only a driver who ignores the advice arrives ahead of it. So
    this is judged on the runs that would have ended clearly sooner under the timetable."""
    progress, planned_s, timetable = tracked.progress, tracked.last_s, tracked.progress.timetable
    events = np.intersect1d(progress.seen_event, tracked.made)
    events = events[(events % 2 == 0) & ~timetable.is_first[events // 2]]
    soonest_s = planned_s[events - 1] + least_legs_s(timetable)[events]
    tells = planned_s[events] - np.fmax(timetable.times_s[events], soonest_s) > 2 * _AHEAD_S
    ahead = (planned_s - progress.times_s)[events[tells]] > _AHEAD_S
    return share + float((ahead - share).sum()) / (len(ahead) + _ARRIVALS_REMEMBERED)
