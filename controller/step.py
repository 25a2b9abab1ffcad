"""One control step: `(scenario, state, measurement) -> (state, plan)`.

The time comes from the measurement. The only clock read here is the one that cuts off a solve.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

from controller.observation import observe
from controller.regulation.advice import write_departures
from controller.regulation.decision import decide
from controller.solving.workers import Workers
from controller.state import State
from models.messages.measurement import Measurement
from models.messages.orders import Order
from models.messages.plan import Plan
from models.scenario import Scenario

_LEAST_DEADLINE_S = 4
_CALLS_PER_DEADLINE_S = 10_000
_WRITING_S_PER_CALL = 2e-4
"""Kept back from the deadline, to settle, check and write the plan."""


def deadline_s(scenario: Scenario) -> float:
    """How long a step may take. The default grows with the number of calls in the day."""
    by_size = max(_LEAST_DEADLINE_S, len(scenario.timetable) // _CALLS_PER_DEADLINE_S)
    return scenario.settings.control.deadline_s or by_size


def step(
    scenario: Scenario,
    state: State | None,
    measurement: Measurement,
    orders: Sequence[Order] = (),
    *,
    spent_s: float = 0.0,
    workers: Workers | None = None,
) -> tuple[State, Plan]:
    """`spent_s` is the part of the deadline that the caller has already used.

    A state from another timetable or service day gives only its step number.
    """
    started = time.monotonic() - spent_s
    name, allowed_s = scenario.settings.control.controller, deadline_s(scenario)
    seen = observe(scenario, state, measurement, orders)
    writing_s = min(_WRITING_S_PER_CALL * len(seen.tracked.window.calls), allowed_s / 2)
    situation = seen.situation(allowed_s, started + allowed_s - writing_s)
    situation = replace(situation, workers=workers)
    times_s, failure = decide(situation, name, seen.restrictions.modes)
    plan = Plan(
        step=1 if state is None else state.step + 1,
        time=measurement.time,
        source="optimised" if failure is None else "fallback",
        reason=None if failure is None else failure.reason,
        detail=None if failure is None else str(failure),
        controller=name,
        feed=seen.feed,
        warnings=situation.warnings,
        cancelled=sorted(scenario.network.trips[t].id for t in seen.restrictions.cancelled),
        departures=write_departures(situation, times_s, seen.tracked.stale),
    )
    return seen.remember(plan.step, times_s), plan
