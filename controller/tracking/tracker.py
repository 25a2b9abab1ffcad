"""The first stage of a step: from what was remembered and a measurement, to the working day as it
now stands and the window of calls to plan."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.state import Memory, Positions
from controller.tracking import absences, anomalies, outlook, positions
from controller.tracking.changes import Changes, find_changes
from controller.tracking.orders import Restrictions, edits_ordered, read_orders
from controller.tracking.progress import MEMORY_S, Progress, recall
from controller.tracking.reports import Sighting, is_frozen, read_claims
from controller.tracking.window import Window
from models.arrays import NONE, Bools, Floats, Ints
from models.messages.measurement import Measurement
from models.messages.orders import Order
from models.messages.plan import FeedState, PlanWarning, WarningCode
from models.railway.timetable import Timetable
from models.scenario import Scenario
from models.working_day.day import WorkingDay
from models.working_day.edits import Edit, Schedule, Withdraw


@dataclass(frozen=True, eq=False)
class Tracked:
    progress: Progress
    window: Window
    restrictions: Restrictions
    edits: tuple[Edit, ...]
    ordered: tuple[Edit, ...]
    sightings: list[Sighting]
    last_s: Floats
    """By event: the times as the last step left them."""
    were_at: Ints
    """By trip: the first event that is new in this step."""
    made: Ints
    """Those events."""
    stale: Bools
    """By trip: running, and predicted for want of a report."""
    stalled: Ints
    """Trips."""
    feed: FeedState
    warnings: list[PlanWarning]

    def remember(self, now_s: float, planned_s: Floats) -> tuple[Positions, tuple[Edit, ...]]:
        """With the edits that still matter. A trip that runs at other times is remembered until its
        own have passed too, or it would seem to have them still to run."""
        times_s = self.progress.times_s.copy()
        times_s[self.window.events] = planned_s
        published = self.progress.day.scenario.network
        keep = {edit.run for edit in self.ordered} | {
            edit.run
            for edit in self.edits
            if isinstance(edit, Schedule)
            and (trip := published.run_index.get(edit.run)) is not None
            and published.trips[trip].departures_s[-1] >= now_s - MEMORY_S
        }
        kept = replace(self.progress, times_s=times_s).remember(now_s, keep)
        runs = set(kept.runs)
        return kept, tuple(edit for edit in self.edits if edit.run in runs)


def track(
    scenario: Scenario,
    memory: Memory | None,
    measurement: Measurement,
    orders: Sequence[Order],
    then_s: float,
) -> Tracked:
    now_s = scenario.day.seconds(measurement.time)
    roll = _call_the_roll(scenario, memory, measurement, orders, then_s)
    progress, changes = roll.progress, roll.changes
    last_s, events = progress.times_s.copy(), np.arange(len(progress.times_s))
    expected_s = progress.expected_s(events)

    # A trip that has yet to find its train waits for it at its first stop.
    unstarted = roll.missing & (progress.seen_event == NONE)
    missed_s = absences.missed_start_s(progress, now_s)[unstarted]
    progress.restart(unstarted)
    were_at = positions.take_in_reports(progress, changes, then_s, now_s)
    progress.due_s[unstarted] = missed_s
    positions.keep_pace(progress, then_s, now_s)
    reported = _marked(progress, changes.seen) & ~progress.timetable.withdrawn
    passings = anomalies.find_overtaking(progress, reported, were_at, expected_s)

    restrictions = read_orders(progress.day, progress.scenario, orders, now_s)
    outlook.predict(progress, restrictions, ~reported & ~unstarted, were_at, then_s, now_s)
    outlook.replan_released(progress, restrictions, now_s)
    window, _ = outlook.open_ahead(
        progress, restrictions, progress.next_event, reported, now_s, now_s
    )
    stalled, stalls = anomalies.find_stalls(progress, window.timetable, reported, expected_s, now_s)
    standing = progress.next_event[stalled]
    next_step_s = now_s + scenario.settings.control.step_s
    window = window.behind(standing[standing % 2 == 1] // 2, next_step_s)

    timetable, stale = progress.timetable, progress.running & ~reported
    trip = timetable.trip[events // 2]
    pending = events >= progress.next_event[trip]
    progress.times_s[pending & ~np.isin(events, window.events)] = np.nan
    feed = roll.feed
    if feed is FeedState.LIVE and stale.any() and not changes.sightings:
        feed = FeedState.EMPTY
    return Tracked(
        progress=progress,
        window=window,
        restrictions=restrictions,
        edits=changes.day.edits,
        ordered=roll.ordered,
        sightings=changes.sightings,
        last_s=last_s,
        were_at=were_at,
        made=events[(events >= were_at[trip]) & ~pending & ~timetable.withdrawn[trip]],
        stale=stale,
        stalled=stalled,
        feed=feed,
        warnings=[
            *changes.warnings,
            *restrictions.warnings,
            *passings,
            *stalls,
            *_stale(timetable, stale, feed),
        ],
    )


class _Roll(NamedTuple):
    progress: Progress
    """As the last step left it, on the working day as it now is."""
    changes: Changes
    ordered: tuple[Edit, ...]
    missing: Bools
    """By trip: a complete measurement lacks it, and its grace is not over."""
    feed: FeedState


def _call_the_roll(
    scenario: Scenario,
    memory: Memory | None,
    measurement: Measurement,
    orders: Sequence[Order],
    then_s: float,
) -> _Roll:
    """Which trains work which trips. The day is laid out again after each kind of edit."""
    now_s = scenario.day.seconds(measurement.time)

    def recalled(day: WorkingDay, *also: str) -> tuple[Progress, tuple[Edit, ...]]:
        ordered, known = edits_ordered(day, orders, now_s), memory.positions if memory else None
        return recall(
            day.edited(ordered), known, then_s, outlook.reach_s(scenario, now_s), also
        ), ordered

    day, feed = WorkingDay(scenario, memory.edits if memory else ()), FeedState.LIVE
    claims, refused = read_claims(day, measurement)
    progress, ordered = recalled(day, *(claim.own for claim in claims if claim.own))
    cancelled = {edit.run for edit in ordered if isinstance(edit, Withdraw)}
    changes = find_changes(day, progress, claims, cancelled, now_s)
    if is_frozen(changes.day, changes.sightings, now_s):
        changes, feed = Changes(day, warnings=changes.warnings), FeedState.STALE
        measurement = Measurement(time=measurement.time)
    changes.warnings[:0] = refused

    progress, ordered = recalled(changes.day)
    heard = _marked(progress, changes.heard | changes.ended.keys())
    missing = absences.awaited(progress, measurement, heard, now_s)
    worked = _marked(progress, changes.seen | changes.ended.keys())
    dropped, said = absences.find_dropped(progress, missing, worked, now_s)
    changes.warnings += said
    if dropped:
        changes.day = changes.day.edited(map(Withdraw, dropped))
        progress, ordered = recalled(changes.day)
        feed = FeedState.EMPTY if said and not changes.sightings else feed
    return _Roll(progress, changes, ordered, missing & progress.live, feed)


def _marked(progress: Progress, runs: Set[str]) -> Bools:
    return np.array([run in runs for run in progress.scenario.network.runs], bool)


def _stale(timetable: Timetable, stale: Bools, feed: FeedState) -> list[PlanWarning]:
    return [
        PlanWarning(
            code=WarningCode.STALE_TRAIN,
            message="it was not reported, so its position is predicted",
            trip_id=timetable.network.trips[trip].id,
        )
        for trip in np.flatnonzero(stale & (feed is FeedState.LIVE))
    ]
