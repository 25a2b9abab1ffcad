"""The timetable as it now stands: with cancellations, overtaking and speed restrictions."""

from dataclasses import replace

import numpy as np

from controller.state import Positions
from controller.tracking.orders import Restrictions
from models.arrays import NONE, Bools, Floats, Ints
from models.messages.plan import PlanWarning, WarningCode
from models.railway.events import DEPARTURES
from models.railway.timetable import Succession, Timetable, link_platforms
from models.scenario import Scenario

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


def find_overtakes(
    scenario: Scenario,
    positions: Positions,
    restrictions: Restrictions,
    reported: Bools,
    next_event: Ints,
    times_s: Floats,
) -> tuple[Ints, list[PlanWarning]]:
    """Find reported trains that have left a platform ahead of a reported train due before them."""
    timetable, trips = scenario.timetable, scenario.network.trips
    end = 2 * timetable.first_call[1:]
    overtakes = positions.overtakes[
        next_event[positions.overtakes[:, 1]] < end[positions.overtakes[:, 1]]
    ]
    before = amend_timetable(scenario, restrictions, overtakes, times_s).succession.before
    found, warnings = [], []
    for trip in np.flatnonzero(reported & (next_event > 2 * timetable.first_call[:-1] + 1)):
        earlier = before[next_event[trip] // 2 - 1]
        while earlier != NONE and 2 * earlier + 1 >= next_event[other := timetable.trip[earlier]]:
            if reported[other] and other != trip:
                found.append((trip, other))
                message = f"it has passed trip {trips[other].id}, which is now planned behind it"
                code = WarningCode.OUT_OF_ORDER
                warnings.append(PlanWarning(code=code, message=message, trip_id=trips[trip].id))
            earlier = before[earlier]
    return np.concatenate((overtakes, np.array(found, np.int64).reshape(-1, 2))), warnings


def _relink(scenario: Scenario, restrictions: Restrictions, overtakes: Ints) -> Succession:
    timetable, limits = scenario.timetable, scenario.settings.limits
    runs = ~np.isin(timetable.trip, list(restrictions.cancelled))
    arrival_s, departure_s = timetable.arrival_s.copy(), timetable.departure_s.copy()
    moved = np.zeros(len(timetable), bool)
    # A train that was passed takes its place just behind the one that passed it.
    for passer, passed in overtakes:
        leaves_s = {timetable.platform[c]: departure_s[c] for c in timetable.calls_of(passer)}
        for call in timetable.calls_of(passed):
            slot_s = leaves_s.get(timetable.platform[call], -np.inf) + 1e-3
            if slot_s > departure_s[call]:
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
