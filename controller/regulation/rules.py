"""The baseline controllers. They need no solver and no passenger counts."""

import numpy as np

from metrompc.controller.regulation.situation import Situation
from metrompc.models.arrays import NONE, Floats
from metrompc.models.people.nominal import nominal_flows
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.scenario import Scenario, once_per_scenario

_EVENING_GAIN = 0.9
"""How far a train moves towards the middle of its neighbours. Below 1, holds die away."""
_EVENING_PASSES = 3
_TOLERANCE = 0.25
"""Unevenness that is let be: this share of a gap, for each rider delayed per person helped."""


def observe(situation: Situation) -> Floats:
    """Shadow mode: a forecast, and no advice."""
    return situation.unadvised_s()


def timetable(situation: Situation) -> Floats:
    """Never early. Settling makes a late train dwell and run as briefly as allowed, so its
    trains queue between stations."""
    return situation.window.scheduled_s


def headway(situation: Situation) -> Floats:
    """Hold each train towards the middle of the trains before and behind it, within a cap."""
    window, scheduled_s = situation.window, situation.window.scheduled_s
    cap_s = situation.scenario.settings.control.max_hold_s
    before = window.timetable.succession.before[window.calls]
    before_here = window.find(before)
    behind = np.full(len(before), NONE)
    behind[before_here[before_here != NONE]] = np.flatnonzero(before_here != NONE)
    holdable = (before != NONE) & (behind != NONE) & ~window.timetable.is_last[window.calls]
    scheduled_dwell_s = scheduled_s[DEPARTURES] - scheduled_s[ARRIVALS]
    starts = window.timetable.is_first[window.calls]
    let_be = _TOLERANCE * _riders_per_boarder(situation.scenario)[window.sources]
    wanted_s = scheduled_s
    for _ in range(_EVENING_PASSES):
        times_s = window.settle(wanted_s, not_before_s=situation.overdue_until_s)
        leaves_s = times_s[DEPARTURES]
        before_s = np.where(
            before_here == NONE, situation.known_s[DEPARTURES][before], leaves_s[before_here]
        )
        off_middle_s = (before_s + leaves_s[behind]) / 2 - scheduled_s[DEPARTURES]
        off_middle_s -= let_be * (leaves_s[behind] - before_s) / 2
        late_s = np.where(holdable, np.nan_to_num(_EVENING_GAIN * off_middle_s), 0)
        ready_s = np.where(starts, scheduled_s[ARRIVALS], times_s[ARRIVALS]) + scheduled_dwell_s
        late_s = np.maximum(np.minimum(late_s, ready_s + cap_s - scheduled_s[DEPARTURES]), 0)
        # A held train runs on at the usual speed, not fast to make up for its hold.
        wanted_s = scheduled_s + by_event(np.roll(late_s, 1) * window.follows_on, late_s)
    return wanted_s


@once_per_scenario
def _riders_per_boarder(scenario: Scenario) -> Floats:
    """By call: those whom a hold usually delays, over those yet to board, whom even gaps help."""
    flows, timetable = nominal_flows(scenario), scenario.timetable
    so_far = np.cumsum(flows.boarded)
    to_board = so_far[timetable.first_call[timetable.trip + 1] - 1] - so_far + flows.boarded
    return (flows.load - flows.boarded) / (to_board + 1)
