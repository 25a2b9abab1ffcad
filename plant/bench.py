"""The closed loop, seen from the plant: measure, ask, obey, move on."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.event_driven import EventModel
from models.messages.measurement import Measurement
from models.messages.plan import Plan
from models.people.demand import Demand
from models.railway.events import DEPARTURES
from models.scenario import Scenario
from models.working_day.layout import lay_out
from plant.disturbances import Disturbance, Draws
from plant.drivers import Drivers
from plant.indicators import summarise
from plant.results import Run, StepOutcome, calls_made
from plant.sensors import measure
from plant.untidiness import TrueDay, untidy_day

Ask = Callable[[Measurement], Plan | None]
"""Returns None when no answer came."""

_NOBODY = 1e-3
_GIVE_UP_S = 2 * 3600.0
"""After the period, people count as stranded once nobody has got home for this long."""


@dataclass(frozen=True)
class Conditions:
    disturbance: Disturbance = Disturbance.CALM
    seed: int = 1
    compliance: float = 1.0
    """The share of the advice that drivers follow."""
    counts: bool = True
    """Whether sensors count passengers."""
    demand_factor: float = 1.0
    """Multiplies the actual demand."""
    untidy: bool = False
    """Whether the day strays from its timetable as `untidiness` has it."""


def run_bench(
    scenario: Scenario,
    actual: Demand,
    ask: Ask,
    conditions: Conditions,
    on_step: Callable[[float], None] = lambda done: None,
    truth: TrueDay | None = None,
) -> Run:
    """Run the period, and on until everyone is home. `on_step` gets the share of the work done.
    `truth` is the day that the trains really run, of which the controller is told nothing."""
    if truth is None and conditions.untidy:
        truth = untidy_day(scenario, conditions.seed)
    reported_ids = truth.reported_ids if truth else {}
    scenario = lay_out(truth.day) if truth else scenario
    period, step_s = scenario.settings.period, scenario.settings.control.step_s
    inflow = scenario.inflow(actual.scaled(conditions.demand_factor))
    draws = Draws(scenario, conditions.disturbance, conditions.seed)
    model = EventModel(scenario, inflow, period.start, draws.slip_s)
    drivers = Drivers(model, draws, conditions.compliance, reported_ids)
    in_period = np.flatnonzero(period.holds(scenario.timetable.departure_s))
    # The run that leaves a call ends at the next event, except at a trip's last call.
    closing_events = 2 * in_period + 2 - scenario.timetable.is_last[in_period]
    steps: list[StepOutcome] = []
    totals, progress_s = model.passengers.totals, float(period.end)
    while model.now_s < progress_s + _GIVE_UP_S:
        measurement = measure(model, draws, conditions.counts, reported_ids)
        started = time.perf_counter()
        plan = ask(measurement)
        steps.append(StepOutcome.of(model.now_s, plan, time.perf_counter() - started))
        if plan is not None:
            drivers.receive(plan)
        delivered = totals.delivered
        model.run_until(model.now_s + step_s)
        if totals.delivered > delivered + _NOBODY:
            progress_s = max(progress_s, model.now_s)
        elapsed = min((model.now_s - period.start) / (period.end - period.start), 1)
        on_step(0.7 * elapsed + 0.3 * min(totals.delivered / max(inflow.total, 1), 1))
        unmade = np.isnan(model.times_s[closing_events]) & ~model.withdrawn[closing_events // 2]
        alighting = np.isnan(model.times_s[DEPARTURES]) & (model.flows.alighted > 0)
        if (
            model.now_s >= period.end
            and inflow.total - totals.delivered < _NOBODY
            and not unmade.any()
            and not (alighting & ~model.withdrawn).any()
        ):
            break
    on_step(1.0)
    model.passengers.advance_all(model.now_s)
    summary = {
        "scenario": scenario.name,
        "controller": next((step.controller for step in steps if step.controller), "none"),
        "disturbance": conditions.disturbance.value,
        "seed": conditions.seed,
        "compliance": conditions.compliance,
        "counts": conditions.counts,
        "demand_factor": conditions.demand_factor,
        "untidy": conditions.untidy,
        "synthetic_demand": actual.synthetic,
    } | summarise(scenario, model, steps, drivers.changes_s)
    return Run(summary, calls_made(scenario, model), steps)
