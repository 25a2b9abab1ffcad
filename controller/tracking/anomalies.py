"""What a dispatcher should hear of the trains: one that has stalled, or has passed another."""

import numpy as np

from metrompc.controller.tracking.progress import Progress
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.messages.plan import PlanWarning, WarningCode
from metrompc.models.railway.events import DEPARTURES, by_event
from metrompc.models.railway.timetable import Timetable
from metrompc.models.track.graph import Window

_STALLED_S = 300.0
"""On Boston's heavy rail, 99% of dwells are under 200 s."""


def find_kept(progress: Progress, window: Window, times_s: Floats, now_s: float) -> Bools:
    """By trip: an order or another train keeps it from its next move, so it is not overdue, and
    has not missed its start. `times_s` is what is expected, by event of the window."""
    kept_s = (times_s[window.source] + window.gap_s).max(axis=0, initial=-np.inf)
    way_clear_s = np.roll(times_s - window.longest_s, -1)
    kept_s = np.where(by_event(False, window.continues), np.fmax(kept_s, way_clear_s), kept_s)
    kept_s = np.fmax.reduce([kept_s, window.floor_s, window.reopening_s(window.floor_s)])
    trip = window.timetable.trip[window.events // 2]
    waits = (window.events == progress.next_event[trip]) & (kept_s > np.ceil(now_s))
    return np.isin(np.arange(len(progress.next_event)), trip[waits])


def find_stalls(
    progress: Progress, timetable: Timetable, reported: Bools, last_s: Floats, now_s: float
) -> tuple[Ints, list[PlanWarning]]:
    """The trips whose trains have stood far too long, though they were not told to and their way is
    clear. A train at either end of its trip is on a layover. `last_s` is the last plan."""
    settings, times_s = progress.scenario.settings, progress.times_s
    stalled, warnings = [], []
    for trip in np.flatnonzero(reported & progress.running).tolist():
        event = progress.next_event.item(trip)
        call, stands = event // 2, event % 2 == 1
        if stands and (timetable.is_first[call] or timetable.is_last[call]):
            continue
        stood_s = now_s - times_s[event - 1] - (0 if stands else timetable.max_run_s[call - 1])
        told_to = np.isnan(progress.due_s[trip]) and stands and last_s[event] >= now_s
        if not stood_s > max(_STALLED_S, stands * timetable.max_dwell_s[call]) or told_to:
            continue
        onward = call + stands
        ahead = timetable.succession.ahead[onward]
        if ahead != NONE and timetable.platform[ahead - 1] == timetable.platform[onward - 1]:
            has_left = 2 * ahead + 1 < progress.next_event[timetable.trip[ahead]]
            recently_s = now_s - settings.control.step_s - timetable.succession.headway_s[onward]
            if not has_left or times_s[2 * ahead + 1] > recently_s:
                continue
        name = timetable.network.stations[timetable.station[call]].name
        message = (
            f"it has stood {'at' if stands else 'short of'} {name} for {stood_s // 60:.0f} min"
        )
        code, trip_id = WarningCode.TRAIN_STALLED, timetable.trip_id(call)
        warnings.append(PlanWarning(code=code, message=message, trip_id=trip_id))
        stalled.append(trip)
    return np.array(stalled, np.int64), warnings


def find_overtaking(
    progress: Progress, reported: Bools, were_at: Ints, last_s: Floats
) -> list[PlanWarning]:
    """Reported trains that have just left a platform ahead of one that was planned before them."""
    timetable, next_event, leaves_s = progress.timetable, progress.next_event, last_s[DEPARTURES]
    calls = np.flatnonzero(reported[timetable.trip])
    behind = calls[2 * calls + 1 >= next_event[timetable.trip[calls]]]
    warnings = []
    for trip in np.flatnonzero(reported & (next_event > progress.first + 1)).tolist():
        left = next_event.item(trip) // 2 - 1
        if 2 * left + 1 < were_at[trip] and not np.isnan(progress.times_s[2 * left + 1]):
            continue
        here = behind[timetable.platform[behind] == timetable.platform[left]]
        for call in here[(leaves_s[here] < leaves_s[left]) & (timetable.trip[here] != trip)]:
            message = (
                f"it has passed trip {timetable.trip_id(call)}, which is now planned behind it"
            )
            code, trip_id = WarningCode.OUT_OF_ORDER, timetable.trip_id(left)
            warnings.append(PlanWarning(code=code, message=message, trip_id=trip_id))
    return warnings
