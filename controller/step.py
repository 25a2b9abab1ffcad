"""One control step: `(scenario, state, measurement) -> (state, plan)`.

It tracks the trains, estimates the people and the pace, proposes a way round any blockage, and
regulates. The time comes from the measurement. The only clock read here is the one that cuts off
the work.
"""

import gc
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from metrompc.controller.estimation.crowds import Estimate, estimate
from metrompc.controller.estimation.energy import update_account
from metrompc.controller.estimation.pace.accuracy import mean_errors_s
from metrompc.controller.estimation.pace.foresight import foresee
from metrompc.controller.estimation.pace.learning import Lesson, learn
from metrompc.controller.estimation.pace.usual import recall_pace
from metrompc.controller.recovery.proposals import propose
from metrompc.controller.recovery.sites import find_obstacles, routes_at
from metrompc.controller.regulation.advice import write_departures
from metrompc.controller.regulation.decision import decide, warn_of_idle_trains
from metrompc.controller.regulation.ordering import choose_order
from metrompc.controller.regulation.situation import Situation
from metrompc.controller.solving.workers import Workers
from metrompc.controller.state import Account, Memory, Review, State
from metrompc.controller.tracking.orders.trips import changes_ordered
from metrompc.controller.tracking.outlook import further_stay_s
from metrompc.controller.tracking.tracker import Tracked, track
from metrompc.models.arrays import Floats
from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Order
from metrompc.models.messages.plan import OBSERVE, FeedState, Plan
from metrompc.models.scenario import Scenario

_LEAST_DEADLINE_S = 4
_CALLS_PER_DEADLINE_S = 10_000
_WRITING_S_PER_CALL = 2e-4
"""Kept back from the deadline, to settle, check and write the plan."""
_WARM_UP_S = 3600.0
"""With no recent state, the model runs from this long ago to fill the trains and platforms."""
_OVERDUE_S = 15.0
"""Less than this is an ordinary slip."""


def deadline_s(scenario: Scenario) -> float:
    """How long a step may take. The default grows with the number of calls in the day."""
    by_size = max(_LEAST_DEADLINE_S, len(scenario.origin.timetable) // _CALLS_PER_DEADLINE_S)
    return scenario.settings.control.deadline_s or by_size


@contextmanager
def _uncollected() -> Iterator[None]:
    """A step makes many objects that last until its end. Searching them for cycles again and again
    would take a fifth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_uncollected()
def step(
    scenario: Scenario,
    state: State | None,
    measurement: Measurement,
    orders: Sequence[Order] = (),
    *,
    spent_s: float = 0.0,
    workers: Workers | None = None,
) -> tuple[State, Plan]:
    """`spent_s` is the part of the deadline that the caller has already used."""
    started = time.monotonic() - spent_s
    seen = take_stock(scenario, state, measurement, orders)
    number = 1 if state is None else state.step + 1
    by = started + deadline_s(scenario) / 2
    proposals = propose(
        seen.tracked, seen.estimate.passengers, seen.now_s, deadline_s(scenario), by
    )
    times_s, plan = regulate(seen, measurement.time, number, started, workers)
    return seen.remember(number, times_s), plan.model_copy(update={"proposals": proposals})


def regulate(
    seen: "Observation", moment: datetime, number: int, started: float, workers: Workers | None
) -> tuple[Floats, Plan]:
    """The plan, and its times by event of the window. `started` is on `time.monotonic`."""
    tracked, scenario = seen.tracked, seen.tracked.progress.scenario
    name, allowed_s = scenario.settings.control.controller, deadline_s(scenario)
    writing_s = min(_WRITING_S_PER_CALL * len(tracked.window.calls), allowed_s / 2)
    situation = seen.situation(allowed_s, started + allowed_s - writing_s)
    situation = replace(situation, workers=workers)
    times_s, failure = decide(situation, name, tracked.restrictions.modes)
    flows = situation.flows(times_s)
    if name != OBSERVE:
        warn_of_idle_trains(situation, times_s, flows)
    return times_s, Plan(
        step=number,
        time=moment,
        source="optimised" if failure is None else "fallback",
        reason=None if failure is None else failure.reason,
        detail=None if failure is None else str(failure),
        controller=name,
        feed=tracked.feed,
        warnings=situation.warnings,
        cancelled=sorted(tracked.restrictions.cancelled),
        forecast_error_s=mean_errors_s(seen.lesson.usual.pace),
        changes=changes_ordered(tracked.progress, tracked.ordered),
        departures=write_departures(situation, times_s, flows, tracked),
    )


@dataclass(frozen=True, eq=False)
class Observation:
    """How things stand once the trains are tracked and the people and the pace estimated."""

    now_s: float
    tracked: Tracked
    estimate: Estimate
    account: Account
    lesson: Lesson
    review: Review

    def situation(self, allowed_s: float, deadline: float) -> Situation:
        progress, window = self.tracked.progress, self.tracked.window
        trip = window.timetable.trip[window.events // 2]
        overstay_s = self.now_s - progress.due_s[trip]
        overdue = (window.events == progress.next_event[trip]) & (overstay_s > _OVERDUE_S)
        restrictions = self.tracked.restrictions
        blocks = (each for group in find_obstacles(self.tracked, self.now_s) for each in group)
        return Situation(
            scenario=progress.scenario,
            now_s=self.now_s,
            window=window,
            passengers=self.estimate.passengers,
            known_s=progress.times_s,
            last_plan_s=progress.times_s[window.events],
            overdue_until_s=np.where(overdue, self.now_s + further_stay_s(overstay_s), np.nan),
            ruled_s=np.full(len(trip), np.nan),
            account=self.account,
            allowed_s=allowed_s,
            deadline=deadline,
            unadvised_s=lambda: foresee(self.tracked, self.lesson, self.now_s),
            disrupted=restrictions.reallocated | routes_at(progress.scenario, blocks),
            warnings=[
                *self.tracked.warnings,
                *self.tracked.course.warnings,
                *self.estimate.warnings,
                *self.lesson.warnings,
            ],
        )

    def remember(self, step: int, planned_s: Floats) -> State:
        positions, edits = self.tracked.remember(self.now_s, planned_s)
        memory = Memory(
            origin_s=self.tracked.progress.scenario.day.origin_s,
            time_s=self.now_s,
            edits=edits,
            ordered=self.tracked.ordered,
            account=self.account,
            positions=positions,
            crowds=self.estimate.remember(),
            review=self.review,
            followed=self.lesson.remember(self.tracked, planned_s, self.now_s),
        )
        return State(step, memory, self.lesson.usual.pace)


def take_stock(
    scenario: Scenario, state: State | None, measurement: Measurement, orders: Sequence[Order] = ()
) -> Observation:
    now_s = scenario.day.seconds(measurement.time)
    memory = state.memory.on_day_of(scenario) if state and state.memory else None
    if memory and now_s < memory.time_s:
        last = scenario.day.moment(memory.time_s).isoformat()
        raise InputError(f"time: the measurement is older than the last step, at {last}")
    if memory and now_s - memory.time_s > _WARM_UP_S:
        memory = None
    then_s = memory.time_s if memory else now_s - _WARM_UP_S
    usual = recall_pace(scenario, state.pace if state else None)
    tracked = track(scenario, memory, measurement, orders, then_s, usual.paced)
    if tracked.feed is FeedState.STALE and not tracked.sightings:
        measurement = Measurement(time=measurement.time)
    people = estimate(memory.crowds if memory else None, tracked, measurement, then_s)
    account = Account()
    if memory:
        account = update_account(memory.account, tracked, people, (then_s, now_s))
    lesson = learn(usual, memory, tracked, people, now_s)
    seen = Observation(
        now_s, tracked, people, account, lesson, memory.review if memory else Review()
    )
    if scenario.settings.control.controller == OBSERVE:
        return seen
    chosen, review = choose_order(
        tracked, seen.review, lambda each: replace(seen, tracked=each).situation(0, 0)
    )
    return replace(seen, tracked=chosen, review=review)
