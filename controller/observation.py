"""The first half of a step: from the last state and a measurement to how things stand now."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.estimation.crowds import Estimate, estimate, further_stay_s, nobody
from controller.estimation.energy import update_account
from controller.regulation.situation import Situation
from controller.state import Account, State
from controller.tracking.orders import Restrictions, read_orders
from controller.tracking.positions import Tracked, known_times, on_time, track
from controller.tracking.reports import feed_state, screen
from models.arrays import Floats
from models.errors import InputError
from models.messages.measurement import Measurement
from models.messages.orders import Order
from models.messages.plan import FeedState, PlanWarning, WarningCode
from models.scenario import Scenario

_WARM_UP_S = 3600.0
"""With no recent state, the model runs from this long ago to fill the trains and platforms."""
_OVERDUE_S = 15.0
"""Less than this is an ordinary slip."""


@dataclass(frozen=True, eq=False)
class Observation:
    scenario: Scenario
    now_s: float
    restrictions: Restrictions
    tracked: Tracked
    estimate: Estimate
    account: Account
    feed: FeedState
    warnings: list[PlanWarning]

    def situation(self, allowed_s: float, deadline: float) -> Situation:
        tracked, window = self.tracked, self.tracked.window
        trip = window.timetable.trip[window.events // 2]
        overstay_s = self.now_s - tracked.due_s[trip]
        overdue = (window.events == tracked.next_event[trip]) & (overstay_s > _OVERDUE_S)
        return Situation(
            scenario=self.scenario,
            now_s=self.now_s,
            window=window,
            passengers=self.estimate.passengers,
            known_s=tracked.times_s,
            last_plan_s=tracked.times_s[window.events],
            overdue_until_s=np.where(overdue, self.now_s + further_stay_s(overstay_s), np.nan),
            ruled_s=np.full(len(trip), np.nan),
            account=self.account,
            allowed_s=allowed_s,
            deadline=deadline,
            warnings=list(self.warnings),
        )

    def remember(self, step: int, planned_s: Floats) -> State:
        return State(
            step=step,
            time_s=self.now_s,
            timetable=self.scenario.timetable.fingerprint,
            account=self.account,
            positions=self.tracked.remember(self.now_s, planned_s),
            crowds=self.estimate.remember(),
        )


def observe(
    scenario: Scenario, state: State | None, measurement: Measurement, orders: Sequence[Order] = ()
) -> Observation:
    timetable, now_s = scenario.timetable, scenario.day.seconds(measurement.time)
    recent = None
    if state is not None and state.timetable == timetable.fingerprint:
        if now_s < state.time_s:
            last = scenario.day.moment(state.time_s).isoformat()
            raise InputError(f"time: the measurement is older than the last step, at {last}")
        recent = state if now_s - state.time_s <= _WARM_UP_S else None
    if recent is None:
        then_s = now_s - _WARM_UP_S
        positions, crowds = on_time(timetable, then_s), nobody(scenario)
    else:
        then_s, positions, crowds = recent.time_s, recent.positions, recent.crowds

    restrictions = read_orders(scenario, orders)
    planned_s = known_times(timetable, positions)
    sightings, warnings, frozen = screen(scenario, positions, planned_s, measurement)
    tracked = track(scenario, positions, sightings, restrictions, then_s, now_s)
    if frozen:
        measurement = Measurement(time=measurement.time)
    people = estimate(scenario, crowds, tracked, sightings, measurement, restrictions, then_s)
    feed = feed_state(sightings, frozen, bool(tracked.stale.any()))
    warnings += restrictions.warnings + tracked.warnings + people.warnings
    warnings += [
        PlanWarning(
            code=WarningCode.STALE_TRAIN,
            message="it was not reported, so its position is predicted",
            trip_id=scenario.network.trips[trip].id,
        )
        for trip in np.flatnonzero(tracked.stale & (feed is FeedState.LIVE))
    ]
    account = Account()
    if recent is not None:
        account = update_account(scenario, recent.account, tracked, people, planned_s)
    return Observation(scenario, now_s, restrictions, tracked, people, account, feed, warnings)
