"""Where the trains are: reports where there are any, and the last plan where there are none."""

from dataclasses import dataclass

import numpy as np

from controller.state import Positions
from controller.tracking.amendments import amend_timetable, find_overtakes
from controller.tracking.orders import Restrictions
from controller.tracking.reports import Sighting
from controller.tracking.window import DeadlockError, Window, open_window
from models.arrays import NONE, Bools, Floats, Ints
from models.messages.plan import PlanWarning
from models.railway.events import DEPARTURES
from models.railway.timetable import Timetable
from models.scenario import Scenario

LOOK_BEYOND_S = 1200.0
"""The window reaches this far past the horizon, so that what a plan does to later trains counts."""
_MEMORY_S = 1800.0


@dataclass(frozen=True, eq=False)
class Tracked:
    window: Window
    times_s: Floats
    """By event of the day: what has happened, and the last plan. NaN where neither says."""
    made: Ints
    """The events since the last step."""
    next_event: Ints
    seen_event: Ints
    seen_at_s: Floats
    due_s: Floats
    restricted_until_s: Floats
    overtakes: Ints
    stale: Bools
    """By trip: running, and predicted for want of a report."""
    warnings: list[PlanWarning]

    def remember(self, now_s: float, planned_s: Floats) -> Positions:
        times_s = self.times_s.copy()
        times_s[self.window.events] = planned_s
        keep = times_s > now_s - _MEMORY_S
        first_call = self.window.timetable.first_call
        running = (self.next_event > 2 * first_call[:-1]) & (self.next_event < 2 * first_call[1:])
        keep[self.next_event[running] - 1] = True
        events = np.flatnonzero(keep & ~np.isnan(times_s))
        return Positions(
            self.next_event,
            self.seen_event,
            self.seen_at_s,
            self.due_s,
            self.restricted_until_s,
            self.overtakes,
            events,
            times_s[events],
        )


def on_time(timetable: Timetable, time_s: float) -> Positions:
    """The positions on a day when everything so far has run to the timetable."""
    trips, events = len(timetable.network.trips), np.flatnonzero(timetable.times_s < time_s)
    return Positions(
        next_event=timetable.next_events(time_s),
        seen_event=np.full(trips, NONE),
        seen_at_s=np.zeros(trips),
        due_s=np.full(trips, np.nan),
        restricted_until_s=np.full(trips, -np.inf),
        overtakes=np.empty((0, 2), np.int64),
        events=events,
        times_s=timetable.times_s[events],
    )


def known_times(timetable: Timetable, positions: Positions) -> Floats:
    times_s = np.full(2 * len(timetable), np.nan)
    times_s[positions.events] = positions.times_s
    return times_s


def track(
    scenario: Scenario,
    positions: Positions,
    sightings: list[Sighting],
    restrictions: Restrictions,
    then_s: float,
    now_s: float,
) -> Tracked:
    timetable = scenario.timetable
    times_s = known_times(timetable, positions)
    first, end = 2 * timetable.first_call[:-1], 2 * timetable.first_call[1:]
    next_event, seen_event = positions.next_event.copy(), positions.seen_event.copy()
    seen_at_s, due_s = positions.seen_at_s.copy(), np.full(len(first), np.nan)
    reported = np.zeros(len(first), bool)
    for sighting in sightings:
        trip, event = sighting.trip, sighting.event
        if trip in restrictions.cancelled:
            continue
        if event >= first[trip]:
            _fill_in(timetable, times_s, int(next_event[trip]), sighting, then_s, now_s)
            seen_event[trip], seen_at_s[trip] = event, now_s
        if event % 2 == 0 and positions.seen_event[trip] != NONE:
            missed_s = positions.due_s[trip] if event == positions.seen_event[trip] else np.nan
            due_s[trip] = np.fmin(missed_s, times_s[event + 1])
        next_event[trip], reported[trip] = event + 1, True
    due_s[due_s >= now_s] = np.nan
    # A cancelled trip keeps pace with the timetable, so that it can be reinstated.
    cancelled = np.isin(np.arange(len(first)), list(restrictions.cancelled))
    for trip in restrictions.cancelled:
        events = np.arange(next_event[trip], end[trip])
        events = events[timetable.times_s[events] < now_s]
        times_s[events] = timetable.times_s[events]
        next_event[trip] += len(events)

    overtakes, warnings = find_overtakes(
        scenario, positions, restrictions, reported, next_event, times_s
    )
    reach_s = now_s + scenario.settings.control.horizon_s + LOOK_BEYOND_S
    near = np.flatnonzero((timetable.departure_s <= reach_s) & ~cancelled[timetable.trip])

    def window_from(order: Ints, soonest_s: Floats) -> Window:
        amended = amend_timetable(scenario, restrictions, order, times_s)
        calls = near[2 * near + 1 >= next_event[timetable.trip[near]]]
        soonest_s = np.fmax(soonest_s, _committed_arrivals_s(amended, next_event, times_s))
        return open_window(amended, calls, next_event, times_s, soonest_s, restrictions.closures)

    def predict(order: Ints) -> tuple[Window, Floats]:
        window = window_from(order, np.where(reported, now_s, then_s))
        planned_s = times_s[window.events]
        return window, window.settle(np.where(np.isnan(planned_s), window.scheduled_s, planned_s))

    try:
        window, expected_s = predict(overtakes)
    except DeadlockError:
        overtakes = overtakes[:0]
        window, expected_s = predict(overtakes)
    trip_of_event = timetable.trip[window.events // 2]
    # A train that is due to end its trip at this very moment is gone, not missing.
    ends = window.events == end[trip_of_event] - 1
    assumed = window.pending & ~reported[trip_of_event]
    assumed &= (expected_s < now_s) | (ends & (expected_s == now_s))
    times_s[window.events[assumed]] = expected_s[assumed]
    np.add.at(next_event, trip_of_event[assumed], 1)

    restricted_until_s = restrictions.until_s(timetable)
    released = positions.restricted_until_s > np.maximum(restricted_until_s, now_s)
    _forget_plans(timetable, times_s, next_event, released)

    moved = np.flatnonzero((next_event > positions.next_event) & ~cancelled)
    made = [np.arange(positions.next_event[trip], next_event[trip]) for trip in moved]
    return Tracked(
        window=window_from(overtakes, np.full(len(first), now_s)),
        times_s=times_s,
        made=np.concatenate([np.empty(0, np.int64), *made]),
        next_event=next_event,
        seen_event=seen_event,
        seen_at_s=seen_at_s,
        due_s=due_s,
        restricted_until_s=restricted_until_s,
        overtakes=overtakes,
        stale=(next_event > first) & (next_event < end) & ~reported & ~cancelled,
        warnings=warnings,
    )


def _fill_in(
    timetable: Timetable,
    times_s: Floats,
    since: int,
    sighting: Sighting,
    then_s: float,
    now_s: float,
) -> None:
    """Date the events up to the reported one, spreading its delay evenly over them."""
    events = np.arange(min(since, sighting.event), sighting.event + 1)
    planned_s = np.where(np.isnan(times_s[events]), timetable.times_s[events], times_s[events])
    time_s = min(planned_s[-1], now_s) if sighting.time_s is None else sighting.time_s
    shifted_s = planned_s + (time_s - planned_s[-1]) * np.arange(1, len(events) + 1) / len(events)
    times_s[events] = np.minimum(np.maximum.accumulate(np.maximum(shifted_s, then_s)), time_s)


def _forget_plans(timetable: Timetable, times_s: Floats, next_event: Ints, released: Bools) -> None:
    """A revoked order's delay must not live on in the plan, so its routes are planned afresh."""
    trips = timetable.network.trips
    if routes := {trips[trip].route_id for trip in np.flatnonzero(released)}:
        for index, trip in enumerate(trips):
            if trip.route_id in routes:
                times_s[next_event[index] : 2 * timetable.first_call[index + 1]] = np.nan


def _committed_arrivals_s(timetable: Timetable, next_event: Ints, times_s: Floats) -> Floats:
    """By trip: a train between stations keeps to the run that it set out on (Wang 2015, 3.3)."""
    first, end = 2 * timetable.first_call[:-1], 2 * timetable.first_call[1:]
    moving = np.flatnonzero((next_event % 2 == 0) & (next_event > first) & (next_event < end))
    event = next_event[moving]
    call = event // 2 - 1
    left_s = times_s[DEPARTURES][call]
    advised_s = np.where(np.isnan(times_s[event]), timetable.times_s[event], times_s[event])
    soonest_s = np.full(len(first), np.nan)
    soonest_s[moving] = np.minimum(advised_s, np.floor(left_s + timetable.max_run_s[call]))
    return soonest_s
