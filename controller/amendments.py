"""The timetable as it now stands: with cancellations, overtaking and speed restrictions."""

from dataclasses import replace

import numpy as np

from controller.restrictions import Restrictions
from models.arrays import NONE, Floats, Ints
from models.events import DEPARTURES
from models.scenario import Scenario
from models.timetable import Succession, Timetable, link_platforms

_MAY_MOVE_S = 180.0
"""A run expected this close to a speed restriction may be moved into it, so it is restricted."""


def amend_timetable(
    scenario: Scenario, restrictions: Restrictions, overtakes: Ints, times_s: Floats
) -> Timetable:
    timetable = scenario.timetable
    if restrictions.cancelled or len(overtakes):
        timetable = replace(timetable, succession=_relink(scenario, restrictions, overtakes))
    for slow in restrictions.slow_runs:
        leaves_s = times_s[DEPARTURES][slow.calls]
        leaves_s = np.where(np.isnan(leaves_s), timetable.departure_s[slow.calls], leaves_s)
        applies = (leaves_s >= slow.start_s - _MAY_MOVE_S) & (leaves_s < slow.until_s + _MAY_MOVE_S)
        least_s = timetable.min_run_s.copy()
        least_s[slow.calls] = np.maximum(least_s[slow.calls], slow.run_s * applies)
        timetable = replace(
            timetable, min_run_s=least_s, max_run_s=np.maximum(timetable.max_run_s, least_s)
        )
    return timetable


def _relink(scenario: Scenario, restrictions: Restrictions, overtakes: Ints) -> Succession:
    timetable, limits = scenario.timetable, scenario.settings.limits
    runs = ~np.isin(timetable.trip, list(restrictions.cancelled))
    arrival_s, departure_s = timetable.arrival_s.copy(), timetable.departure_s.copy()
    moved = np.zeros(len(timetable), bool)
    # A train that was passed takes its place just behind the one that passed it.
    for passer, passed in overtakes:
        leaves_s = {timetable.platform[c]: departure_s[c] for c in timetable.calls_of(passer)}
        for call in timetable.calls_of(passed):
            if (slot_s := leaves_s.get(timetable.platform[call], -np.inf) + 1e-3) > departure_s[
                call
            ]:
                arrival_s[call] = departure_s[call] = slot_s
                moved[call] = True

    kept = np.flatnonzero(runs)
    links = link_platforms(timetable.platform[kept], arrival_s[kept], departure_s[kept], limits)
    before, ahead = np.full(len(timetable), NONE), np.full(len(timetable), NONE)
    spacing_s, headway_s = np.zeros(len(timetable)), np.zeros(len(timetable))
    before[kept], ahead[kept] = (np.where(link == NONE, NONE, kept[link]) for link in links[::2])
    spacing_s[kept], headway_s[kept] = links[1::2]
    spacing_s[moved] = headway_s[moved] = limits.min_headway_s
    turns_from = timetable.succession.turns_from
    turns_from = np.where(runs[turns_from], turns_from, NONE)
    return Succession(
        before, spacing_s, ahead, headway_s, turns_from, timetable.succession.turnaround_s
    )
