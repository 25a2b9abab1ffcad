"""The first stage of a step: from what was remembered and a measurement, to the working day as it
now stands and the window of calls to plan."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from metrompc.controller.state import Memory, Positions
from metrompc.controller.tracking import advancing, anomalies
from metrompc.controller.tracking.feed import health
from metrompc.controller.tracking.feed.names import with_distinct_ids
from metrompc.controller.tracking.feed.notices import Notices
from metrompc.controller.tracking.orders.allocation import allocate, still_allocated
from metrompc.controller.tracking.orders.restrictions import Restrictions, read_orders
from metrompc.controller.tracking.orders.trips import TripOrders
from metrompc.controller.tracking.outlook import Course, Outlook, predict, reach_s
from metrompc.controller.tracking.progress import MEMORY_S, Progress, recall
from metrompc.controller.tracking.reports import absences
from metrompc.controller.tracking.reports.claims import Sighting, read_claims
from metrompc.controller.tracking.reports.findings import Findings, examine_reports
from metrompc.controller.tracking.reports.matching import Reserved
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Order
from metrompc.models.messages.plan import FeedState, PlanWarning, WarningCode
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.track.graph import Window
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import Assign, Edit, TakeOver, Withdraw


@dataclass(frozen=True, eq=False)
class Tracked:
    progress: Progress
    outlook: Outlook
    course: Course
    expected_s: Floats
    """By event of the window in which the last plan is carried on."""
    restrictions: Restrictions
    edits: tuple[Edit, ...]
    ordered: tuple[Edit, ...]
    sightings: list[Sighting]
    heard: set[str]
    """The runs whose trains were reported, even if not believed."""
    doubts: list[PlanWarning]
    """Those of the warnings that come of calling the roll."""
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

    @property
    def window(self) -> Window:
        return self.course.window

    def following(self, course: Course, plan_s: Floats) -> "Tracked":
        """With that course, and these times by event of its window in place of the last plan."""
        progress, trip = self.progress, self.progress.timetable.trip.repeat(2)
        made = np.arange(len(trip)) < progress.next_event[trip]
        times_s = np.where(made, progress.times_s, np.nan)
        times_s[course.window.events] = plan_s
        return replace(self, progress=replace(progress, times_s=times_s), course=course)

    def remember(self, now_s: float, planned_s: Floats) -> tuple[Positions, tuple[Edit, ...]]:
        """With the edits that still matter. A trip that has left its published times or its train
        is remembered until well after those times, or it would seem to have run to them."""
        times_s = self.progress.times_s.copy()
        times_s[self.window.events] = planned_s
        published = self.progress.day.scenario.network
        keep = {edit.run for edit in self.ordered}
        keep |= {edit.after for edit in self.ordered if isinstance(edit, TakeOver)}
        keep |= {
            edit.run
            for edit in self.edits
            if not isinstance(edit, Assign)
            and (trip := published.run_index.get(edit.run)) is not None
            and published.trips[trip].departures_s[-1] >= now_s - 2 * MEMORY_S
        }
        kept = replace(self.progress, times_s=times_s).remember(now_s, keep | self.heard)
        runs = set(kept.runs)
        return kept, tuple(edit for edit in self.edits if edit.run in runs)


def track(
    scenario: Scenario,
    memory: Memory | None,
    measurement: Measurement,
    orders: Sequence[Order],
    then_s: float,
    paced: Callable[[Timetable], Timetable],
) -> Tracked:
    now_s = scenario.day.seconds(measurement.time)
    roll = _call_the_roll(scenario, memory, measurement, orders, then_s)
    progress, findings = roll.progress, roll.findings
    last_s, events = progress.times_s.copy(), np.arange(len(progress.times_s))
    expected_s = progress.expected_s(events)

    # A trip that has yet to find its train waits for it at its first stop.
    unstarted = roll.missing & (progress.seen_event == NONE)
    missed_s = absences.missed_start_s(progress, now_s)[unstarted]
    progress.restart(unstarted)
    were_at = advancing.take_in_reports(progress, findings, then_s, now_s)
    progress.due_s[unstarted] = missed_s
    advancing.keep_pace(progress, then_s, now_s)
    reported = _marked(progress, findings.seen) & ~progress.timetable.withdrawn
    passings = anomalies.find_overtaking(progress, reported, were_at, expected_s)

    restrictions = replace(read_orders(progress.day, progress.scenario, orders, now_s), paced=paced)
    restrictions.cancelled.update(map(scenario.name_of, _noticed_off(progress.day)))
    predict(progress, restrictions, ~reported & ~unstarted, were_at, expected_s, (then_s, now_s))
    progress, seen, ordered = allocate(progress, findings.day, roll.ordered, restrictions, now_s)
    until_s = reach_s(scenario, now_s)
    outlook = Outlook(progress, restrictions, progress.next_event, reported, (now_s,) * 2, until_s)
    # A rule has no plan to carry on, and takes its order from the timetable.
    ruled = progress.on_routes(restrictions.ruled)[progress.timetable.trip].repeat(2)
    plan_s = np.where(ruled, progress.timetable.times_s, progress.times_s)
    window = (course := outlook.carried_on(plan_s)).window
    expected_ahead_s = window.settle(progress.expected_s(window.events))
    kept = anomalies.find_kept(progress, window, expected_ahead_s, now_s)
    progress.due_s[kept] = np.nan
    free = reported & ~kept
    stalled, stalls = anomalies.find_stalls(progress, window.timetable, free, expected_s, now_s)
    if len(stalled):
        outlook.note_stalls(stalled)
        window = (course := outlook.course(plan_s)).window
        expected_ahead_s = window.settle(progress.expected_s(window.events))

    timetable, stale = progress.timetable, progress.running & ~reported
    trip = timetable.trip[events // 2]
    pending = events >= progress.next_event[trip]
    feed = roll.feed
    if feed is FeedState.LIVE and stale.any() and not findings.sightings:
        feed = FeedState.EMPTY
    tracked = Tracked(
        progress=progress,
        outlook=outlook,
        course=course,
        expected_s=expected_ahead_s,
        restrictions=restrictions,
        edits=seen.edits,
        ordered=ordered,
        sightings=findings.sightings,
        heard=findings.heard,
        doubts=findings.warnings,
        last_s=last_s,
        were_at=were_at,
        made=events[(events >= were_at[trip]) & ~pending & ~timetable.withdrawn[trip]],
        stale=stale,
        stalled=stalled,
        feed=feed,
        warnings=[
            *findings.warnings,
            *restrictions.warnings,
            *passings,
            *stalls,
            *_stale(timetable, stale, feed, findings.warnings),
        ],
    )
    return tracked.following(course, progress.times_s[course.window.events])


class _Roll(NamedTuple):
    progress: Progress
    """As the last step left it, on the working day as it now is."""
    findings: Findings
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
    known, until_s = memory.positions if memory else None, reach_s(scenario, now_s)
    trip_orders, ignored = TripOrders(memory, now_s, measurement.trains), list[PlanWarning]()

    def recalled(day: WorkingDay, *also: str) -> tuple[Progress, tuple[Edit, ...]]:
        ordered, ignored[:] = trip_orders.edits(day, orders)
        ordered = (*still_allocated(day, memory.ordered if memory else ()), *ordered)
        return recall(day.edited(ordered), known, then_s, until_s, also), ordered

    day = WorkingDay(scenario, memory.edits if memory else ())
    measurement = with_distinct_ids(day, measurement)
    notices = Notices(day, measurement, known)
    day = notices.edit(day)
    claims, refused = read_claims(day, measurement)
    claims, beyond = notices.in_service(day, claims)
    progress, ordered = recalled(day, *(claim.own for claim in claims if claim.own))
    cancelled = {e.run for e in ordered if isinstance(e, Withdraw) and not e.lapsed}
    reserved = Reserved(cancelled | _noticed_off(day), notices.off, notices.added)
    findings = examine_reports(day, progress, claims, reserved, now_s)
    findings.heard |= beyond
    unsure, feed = health.may_be_freezing(findings.sightings), FeedState.LIVE
    if health.is_frozen(findings.day, progress, findings.sightings, now_s):
        findings, feed = (
            Findings(day, heard=findings.heard, warnings=findings.warnings),
            FeedState.STALE,
        )
    findings.warnings[:0] = refused
    findings.ended |= dict.fromkeys(trip_orders.turned_meanwhile(day) - findings.heard, now_s)

    # A notice may be for a train that has only now found its trip.
    findings.day = notices.edit(findings.day)
    progress, ordered = recalled(findings.day, *findings.heard)
    heard = _marked(progress, findings.heard | findings.ended.keys())
    most_lost, doubted = health.find_losses(progress, heard, now_s)
    missing = absences.absent(progress, measurement, heard) & ~doubted
    if (most_lost and findings.sightings) or health.is_at_a_standstill(
        progress, findings.sightings, now_s
    ):
        feed = FeedState.STALE
    missing &= feed is FeedState.LIVE
    over = missing & absences.arrived(progress, now_s)
    findings.over = {progress.scenario.network.runs[trip] for trip in np.flatnonzero(over)}
    missing &= absences.unfinished(progress, now_s)
    worked = _marked(progress, findings.seen | findings.ended.keys())
    dropped, said = absences.find_dropped(progress, missing & (not unsure), worked, now_s)
    findings.warnings += said
    if dropped:
        findings.day = findings.day.edited(map(Withdraw, dropped))
        awaited = set(compress(progress.scenario.network.runs, missing))
        progress, ordered = recalled(findings.day, *findings.heard)
        missing = _marked(progress, awaited)
        feed = FeedState.EMPTY if said and not findings.sightings else feed
    findings.warnings += ignored
    return _Roll(progress, findings, ordered, missing & progress.live, feed)


def _noticed_off(day: WorkingDay) -> set[str]:
    return {edit.run for edit in day.edits if isinstance(edit, Withdraw) and edit.notice}


def _marked(progress: Progress, runs: Set[str]) -> Bools:
    return np.array([run in runs for run in progress.scenario.network.runs], bool)


def _stale(
    timetable: Timetable, stale: Bools, feed: FeedState, said: list[PlanWarning]
) -> list[PlanWarning]:
    told = {warning.trip_id for warning in said if warning.code is WarningCode.STALE_TRAIN}
    return [
        PlanWarning(
            code=WarningCode.STALE_TRAIN,
            message="it was not reported, so its position is predicted",
            trip_id=timetable.network.trips[trip].id,
        )
        for trip in np.flatnonzero(stale & (feed is FeedState.LIVE))
        if timetable.network.trips[trip].id not in told
    ]
