"""The closed loop, seen from the plant: measure, ask, obey, move on."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from metrompc.models.event_driven import EventModel
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Plan
from metrompc.models.people.changing import ChangeTimes
from metrompc.models.people.demand import Demand
from metrompc.models.people.passengers import Flows
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Period
from metrompc.models.track.railway import Railway
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.layout import lay_out
from metrompc.models.working_day.ordered import marks_made
from metrompc.plant.dispatch.dispatcher import Desk, Dispatcher, closures_of
from metrompc.plant.dispatch.drivers import Drivers
from metrompc.plant.dispatch.sensors import measure
from metrompc.plant.scoring.indicators import score_running, summarise
from metrompc.plant.scoring.results import Run, StepOutcome, calls_made
from metrompc.plant.trouble.disturbances import Disturbance, Draws
from metrompc.plant.trouble.recorded import as_recorded, with_extras
from metrompc.plant.trouble.untidiness import TrueDay, untidy_day
from metrompc.plant.workings import Workings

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
    walk_factor: float = 1.0
    """Multiplies the time that a change of trains takes. The controller is not told."""


def require_playable(scenario: Scenario, conditions: Conditions) -> None:
    """Raises InputError if the scenario lacks what the disturbance needs."""
    Draws(scenario, conditions.disturbance, conditions.seed)
    if conditions.disturbance is Disturbance.BLOCKAGE:
        closures_of(scenario)


def run_bench(
    scenario: Scenario,
    actual: Demand,
    ask: Ask,
    conditions: Conditions,
    on_step: Callable[[float], None] = lambda done: None,
    truth: TrueDay | None = None,
    desk: Desk | None = None,
) -> Run:
    """Run the period, and on until everyone is home. `on_step` gets the share of the work done.
    `truth` is the day that the trains really run, of which the controller is told nothing.
    In a blockage, the dispatcher's orders go to `desk`."""
    bench = Bench(scenario, actual, conditions, truth)
    scenario, inflow = bench.scenario, bench.inflow
    model = EventModel(scenario, inflow, scenario.settings.period.start, bench.draws.slip_s)
    platforms = len(scenario.timetable.platforms)
    model.passengers.change_times = ChangeTimes.known(platforms, conditions.walk_factor)
    bench.close_loop(model, inflow.total, ask, on_step, desk)
    model.passengers.advance_all(model.now_s)
    return bench.finish(model, model.timetable, model.flows, summarise(scenario, model))


class Bench:
    """One run, whichever simulator moves its trains and people."""

    def __init__(
        self, scenario: Scenario, actual: Demand, conditions: Conditions, truth: TrueDay | None
    ) -> None:
        self.scenario, self._truth = _true_day(scenario, conditions, truth)
        self.inflow = self.scenario.inflow(actual.scaled(conditions.demand_factor))
        self.draws = Draws(self.scenario, conditions.disturbance, conditions.seed)
        self._conditions, self._synthetic = conditions, actual.synthetic
        self._steps: list[StepOutcome] = []
        self._changes_s: list[float] = []
        self._excused_s = np.empty(0)

    def close_loop(
        self,
        model: Railway,
        people: float,
        ask: Ask,
        on_step: Callable[[float], None],
        desk: Desk | None,
    ) -> None:
        """Until `people` are home."""
        scenario, conditions, truth, draws = (
            self.scenario,
            self._conditions,
            self._truth,
            self.draws,
        )
        blocked = conditions.disturbance is Disturbance.BLOCKAGE
        period, step_s = scenario.settings.period, scenario.settings.control.step_s
        drivers = Drivers(model, draws, conditions.compliance, truth.reported_ids)
        workings, dispatcher = Workings(truth.day, truth.reported_ids), None
        if blocked:
            dispatcher = desk and Dispatcher(scenario, desk)
            model.shut(closures_of(scenario))
        progress_s = float(period.end)
        while model.now_s < progress_s + _GIVE_UP_S:
            if dispatcher:
                dispatcher.before_step(model.now_s)
            measurement = measure(model, draws, conditions.counts, truth.reported_ids)
            started = time.perf_counter()
            plan = ask(measurement)
            self._steps.append(StepOutcome.of(model.now_s, plan, time.perf_counter() - started))
            if plan is not None:
                made = marks_made(model.timetable, model.next_event)
                if (reworked := workings.follow(plan, made, model.now_s)) is not None:
                    draws = Draws(reworked, conditions.disturbance, conditions.seed)
                    drivers.rework(reworked, draws)
                    if blocked:
                        model.shut(closures_of(reworked))
                drivers.receive(plan)
                if dispatcher:
                    dispatcher.after_step(plan)
            drivers.set_routes()
            delivered = model.delivered()
            model.run_until(model.now_s + step_s)
            if model.delivered() > delivered + _NOBODY:
                progress_s = max(progress_s, model.now_s)
            elapsed = min((model.now_s - period.start) / (period.end - period.start), 1)
            on_step(0.7 * elapsed + 0.3 * min(model.delivered() / max(people, 1), 1))
            if (
                model.now_s >= period.end
                and people - model.delivered() < _NOBODY
                and _has_run(model, period)
                and not model.alighting()
            ):
                break
        on_step(1.0)
        self._changes_s, self._excused_s = drivers.changes_s, drivers.excused_s()

    def finish(
        self,
        model: Railway,
        timetable: Timetable,
        flows: Flows,
        scores: dict[str, Any],
        resolution_s: float = 0.0,
    ) -> Run:
        """`scores` are the simulator's own, of journeys and energy. `timetable` has the trains in
        the order in which they ran."""
        scenario, steps = self.scenario, self._steps
        summary = {
            "scenario": scenario.name,
            "controller": next((step.controller for step in steps if step.controller), "none"),
            **asdict(self._conditions),
            "disturbance": self._conditions.disturbance.value,
            "synthetic_demand": self._synthetic,
            **scores,
            **score_running(
                scenario,
                timetable,
                model,
                flows,
                steps,
                self._changes_s,
                self._excused_s,
                resolution_s,
            ),
        }
        return Run(summary, calls_made(scenario, model, flows), steps)


def _true_day(
    scenario: Scenario, conditions: Conditions, truth: TrueDay | None
) -> tuple[Scenario, TrueDay]:
    """The day that the trains set out to run, laid out and as a value."""
    if recorded := conditions.disturbance is Disturbance.RECORDED:
        scenario = as_recorded(scenario, conditions.seed)
    if truth is None and conditions.untidy:
        truth = untidy_day(scenario, conditions.seed)
    if recorded:
        truth = truth or TrueDay(WorkingDay(scenario))
        truth = replace(truth, day=with_extras(truth.day, conditions.seed))
    return (lay_out(truth.day), truth) if truth else (scenario, TrueDay(WorkingDay(scenario)))


def _has_run(model: Railway, period: Period) -> bool:
    """Whether the period's runs are over. One ends at the next event, except at a last call."""
    calls = np.flatnonzero(period.holds(model.timetable.departure_s))
    closing = 2 * calls + 2 - model.timetable.is_last[calls]
    return not (np.isnan(model.times_s[closing]) & ~model.withdrawn[closing // 2]).any()
