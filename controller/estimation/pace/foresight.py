"""What the trains will do with no advice: each at the usual pace, behind the train ahead."""

from dataclasses import replace

import numpy as np

from metrompc.controller.estimation.pace.learning import Lesson
from metrompc.controller.estimation.pace.spans import spread_s
from metrompc.controller.estimation.pace.usual import of_legs, with_least
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Floats
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.track.graph import open_window
from metrompc.models.track.resources import PLATFORM
from metrompc.models.track.signalling import Signalling
from metrompc.models.track.traffic import Traffic

_WAITS_BELOW = 0.02
"""Where a smaller share of trains leave early, the railway waits for its timetable."""
_SCALE = 3**0.5 / np.pi
"""Of a logistic distribution whose standard deviation is one."""
_FURTHER = 0.5
_MOST_FURTHER_S = 120.0
"""An overdue train is expected to take this share of its delay again, up to that. On Boston's
records, anything from 0.3 to 0.8 does as well, and nothing at all is 3% worse at five minutes."""


def foresee(tracked: Tracked, lesson: Lesson, now_s: float) -> Floats:
    """By event of the window. A dispatcher's orders are obeyed, but not the scenario's limits."""
    progress, usual, calls = tracked.progress, lesson.usual, tracked.window.calls
    timetable, trips = tracked.window.timetable, lesson.trips
    leg, slowness = usual.legs.ended_by(timetable), np.zeros(len(progress.first))
    slowness[trips] = lesson.followed.slowness
    usual_s = usual.times_s(timetable) + of_legs(usual.loss_s, leg, 0)
    usual_s *= 1 + slowness[timetable.trip.repeat(2)]
    usual_s[DEPARTURES][timetable.passes] = 0

    times_s, coming = progress.times_s.copy(), progress.next_event[trips]
    times_s[coming - 1] = lesson.followed.made_s
    over_s = now_s - lesson.followed.made_s - usual_s[coming]
    further_s = _still_to_take_s(over_s, _SCALE * spread_s(usual_s[coming], leg[coming], coming))
    soonest_s = np.full(len(slowness), now_s)
    soonest_s[trips] += np.where(leg[coming] == NONE, 0, further_s)

    waits = timetable.is_first | (timetable.on_slot & (usual.pace.early_share < _WAITS_BELOW))
    timetable = replace(
        # Whole seconds that add up, as they would not if each leg were rounded.
        with_least(timetable, np.diff(np.round(np.cumsum(usual_s)), prepend=0)),
        earliest_departure_s=np.where(waits & ~timetable.passes, timetable.departure_s, -np.inf),
    )
    timetable = tracked.restrictions.slowed(timetable, times_s)
    under_way = trips[coming > progress.first[trips] + 1]
    real = np.isin(timetable.trip[tracked.window.events // 2], under_way)

    # At a junction the first to come goes first, whatever the timetable says.
    due_s = np.where(timetable.is_first.repeat(2), timetable.times_s, -np.inf)
    timetable = replace(timetable, section_trains=np.full(len(timetable), len(timetable)))
    start, closures = (progress.next_event, times_s, soonest_s), tracked.restrictions.closures
    traffic = Traffic(timetable, *start, due_s, patience_s=0, due_by_s=now_s)
    timetable = Signalling(traffic, closures).run(now_s, (2 * calls + 1).tolist()).in_order()
    window = open_window(timetable, calls, *start, closures).letting_queue(calls >= 0)
    # A train that may never come is in nobody's way.
    window.gap_s[PLATFORM, real & ~real[window.source[PLATFORM]]] = -np.inf
    return window.settle(
        window.floor_s, None, np.where(window.pending, due_s[window.events], -np.inf)
    )


def _still_to_take_s(over_s: Floats, scale_s: Floats) -> Floats:
    """The median rest of a leg that has lasted `over_s` beyond its usual time. The first term is
    that of a logistic distribution; real delays have a longer tail."""
    rest_s = scale_s * np.logaddexp(np.log(2), -over_s / scale_s)
    return rest_s + np.clip(_FURTHER * over_s, 0, _MOST_FURTHER_S)
