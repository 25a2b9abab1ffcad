"""What lies ahead of the trains: their order at each platform, and when they are expected."""

from dataclasses import replace

import numpy as np

from metrompc.controller.tracking import advancing
from metrompc.controller.tracking.orders.restrictions import Restrictions, expected_end_s
from metrompc.controller.tracking.progress import Progress
from metrompc.controller.tracking.window import DeadlockError, Window, open_window
from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.sequence import in_sequence

LOOK_BEYOND_S = 1200.0
"""The window reaches this far past the horizon, so that what a plan does to later trains counts."""
_PATIENCE_S = 600.0
"""How late a train may be and keep its timetabled turn at a junction or a terminus. Riders count on
the order of branches and expresses, but not at the price of a longer wait than this."""
_NEAR_S = 420.0
"""An event depends on none that is later than it by more than a long run and a dwell."""
_CHOSEN_S = 240.0
"""Lateness up to this is taken to be regulation's own choice, and is kept."""


def predict(
    progress: Progress,
    restrictions: Restrictions,
    unseen: Bools,
    were_at: Ints,
    then_s: float,
    now_s: float,
) -> None:
    """Moves the `unseen` trips on as the last plan had them, each in the turn that it then had."""
    next_s = progress.expected_s(np.minimum(progress.next_event, progress.end - 1))
    if not (unseen & progress.live & ((next_s <= now_s) | progress.running)).any():
        return
    were_at = np.minimum(were_at, progress.next_event)
    # Only a closure could keep a train now for the sake of something far off.
    until_s = reach_s(progress.scenario, now_s) if restrictions.closures else now_s + _NEAR_S
    window, expected_s = open_ahead(
        progress, restrictions, were_at, ~unseen, (then_s, now_s), until_s
    )
    trip = window.timetable.trip[window.events // 2]
    # A train that is due to end its trip at this very moment is gone, not missing.
    ends = window.events == progress.end[trip] - 1
    assumed = window.pending & unseen[trip]
    assumed &= (expected_s < now_s) | (ends & (expected_s == now_s))
    progress.times_s[window.events[assumed]] = expected_s[assumed]
    np.add.at(progress.next_event, trip[assumed], 1)


def reach_s(scenario: Scenario, now_s: float) -> float:
    return now_s + scenario.settings.control.horizon_s + LOOK_BEYOND_S


def open_ahead(
    progress: Progress,
    restrictions: Restrictions,
    were_at: Ints,
    known: Bools,
    span_s: tuple[float, float],
    until_s: float,
) -> tuple[Window, Floats]:
    """The window up to `until_s` and its expected times. The trains are in the order that they had
    at the start of the span, when they `were_at` those events, and it ends now. Only the `known`
    trips are sure not to have moved since."""
    then_s, now_s = span_s
    timetable = _order_trains(progress, restrictions, were_at, then_s, until_s + _NEAR_S)
    timetable = restrictions.slowed(restrictions.paced(timetable), progress.times_s)
    next_event, calls = progress.next_event, np.arange(len(timetable))
    within = timetable.succession.order_s < until_s + 0.5
    within[next_event[known & progress.live] // 2] = True
    within &= (2 * calls + 1 >= next_event[timetable.trip]) & progress.live[timetable.trip]
    soonest_s = np.where(known, now_s, then_s)
    soonest_s = np.fmax(soonest_s, advancing.committed_arrivals_s(progress, timetable))

    def opened(timetable: Timetable) -> Window:
        times_s, closures = progress.times_s, restrictions.closures
        return open_window(timetable, calls[within], next_event, times_s, soonest_s, closures)

    window = opened(timetable)
    try:
        return window, window.settle(progress.expected_s(window.events))
    except DeadlockError:
        # Trains that each wait for the next, in a ring, must move up, however full the tunnel is.
        window = opened(replace(timetable, section_trains=np.full(len(calls), len(calls))))
        window = window.letting_queue(np.ones(len(window.calls), bool))
        return window, window.settle(progress.expected_s(window.events))


def replan(progress: Progress, restrictions: Restrictions, rehoused: Bools, now_s: float) -> None:
    """A delay that nothing forces any longer must not live on in the plan. So late times start
    again from the timetable: on the routes of a revoked order, for the trips that queue for a block
    with no known end, and for the `rehoused` trips, whose trains have changed."""
    timetable, trips = progress.timetable, progress.scenario.network.trips
    until_s = restrictions.until_s(timetable)
    released = np.flatnonzero(progress.restricted_until_s > np.maximum(until_s, now_s))
    routes = {trips[trip].route_id for trip in released}
    afresh = rehoused | progress.on_routes(routes)
    unknown = [o.platform for o in restrictions.obstacles if o.stoppage.until_s is None]
    calls = np.flatnonzero(np.isin(timetable.platform, unknown))
    afresh[timetable.trip[calls[2 * calls + 1 >= progress.next_event[timetable.trip[calls]]]]] = (
        True
    )
    events = np.flatnonzero(afresh[timetable.trip].repeat(2))
    events = events[events >= progress.next_event[timetable.trip[events // 2]]]
    events = events[~(progress.times_s[events] <= timetable.times_s[events] + _CHOSEN_S)]
    progress.times_s[events] = timetable.times_s[events]
    progress.restricted_until_s[:] = until_s


def _order_trains(
    progress: Progress, restrictions: Restrictions, next_event: Ints, time_s: float, last_s: float
) -> Timetable:
    """The timetable's order, wherever the trains' positions at a time allow it. While a route is
    blocked or a train is turning, it is first come, first served, so that none waits for one that
    is stuck. Afterwards a train keeps its turn through the lateness that regulation may choose."""
    timetable, horizon_s = progress.timetable, progress.scenario.settings.control.horizon_s
    late_s = np.floor(time_s) - timetable.departure_s[np.minimum(next_event, progress.end - 1) // 2]
    overdue_s = np.nan_to_num(time_s - progress.due_s) * progress.running
    turned = timetable.succession.turned
    turning = timetable.trip[turned[next_event[timetable.trip[turned]] <= 2 * turned + 1]]
    jammed = restrictions.blocked(timetable, time_s)
    jammed |= {timetable.network.trips[trip].route_id for trip in turning.tolist()}
    late_s += np.select(
        [progress.on_routes(jammed), progress.on_routes(restrictions.reallocated)],
        [overdue_s, overdue_s - _CHOSEN_S],
        -_PATIENCE_S,
    )
    wanted_s = timetable.departure_s + np.maximum(late_s, 0)[timetable.trip]
    for platform, _, stoppage, _ in restrictions.obstacles:
        # No further, or the trains that hold up the queue would drop out of the window.
        until_s = min(expected_end_s(stoppage, progress.scenario, time_s), time_s + horizon_s)
        caught = (timetable.platform == platform) & ~timetable.is_last
        caught &= np.maximum(wanted_s, time_s) >= stoppage.start_s
        wanted_s[caught] = np.maximum(wanted_s[caught], until_s)
    return in_sequence(timetable, next_event, progress.times_s, wanted_s, time_s, last_s)
