"""Liu 2023, section VI, on the Beijing benchmark.

The paper's demand is not public, so only ratios can be set beside its figures.
"""

import time
import timeit
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metrompc.controller.regulation.catalogue import find_controller
from metrompc.controller.regulation.liu2023 import cycle_time
from metrompc.controller.regulation.liu2023.control import prepare
from metrompc.controller.solving.outcome import SolveError
from metrompc.controller.state import State
from metrompc.controller.step import step, take_stock
from metrompc.formats.examples import BEIJING
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.arrays import NONE, Floats
from metrompc.models.event_driven import EventModel
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Plan
from metrompc.models.people.demand import Demand
from metrompc.models.railway.checker import find_violations
from metrompc.models.railway.events import events_of
from metrompc.models.scenario import Scenario
from metrompc.papers.figures import Sheet
from metrompc.papers.liu2023.problem import Horizon
from metrompc.papers.liu2023.solvers import by_integer_milp, by_sqp
from metrompc.papers.playing import play
from metrompc.papers.wang2015.problem import Stretch
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.results import Run

_CYCLE_S = 240
_FIRST_STEP_S = 7 * 3600 + 48 * 60
"""The paper's figures begin at 07:50. This is the last whole cycle from 07:00 before that."""
_STEPS = 15
_SQP_ITERATIONS = 40
_MILP_LIMIT_S = 45
_STEP_LIMIT_S = 5
_FEW = 100
"""A platform whose count stays below this is left out of the relative errors."""

_ERRORS_PCT = {"9": (8.14, 11.59, 5.43), "14": (0.58, 1.25, 0.1)}
# The gain on the basic timetable in percent, and the time.
_TABLE_IV = {
    "cycle-sqp, 1 start": (17.87, 264.3),
    "cycle-sqp, 10 starts": (18.74, 2845.7),
    "smilp": (18.30, 8.2),
    "milp": (22.66, 6.4),
    "milp-int": (21.59, 3600.0),
}
# The gain, and the mean and the longest step.
_TABLE_V = {"sqp": (13.56, 1799.4, 2680.5), "liu2023": (19.70, 4.0, 9.1)}


def run(sheet: Sheet) -> None:
    scenario = load_scenario(BEIJING).with_control(solver="highs", step_s=_CYCLE_S)
    actual = load_actual_demand(BEIJING, scenario)
    # The paper's case is crowded and its demand known. The forecast leaves nobody behind.
    known = replace(scenario, forecast=actual)
    compare_models(sheet, known)
    open_loop(sheet, known, _FIRST_STEP_S)
    closed_loop(sheet, scenario, actual, _FIRST_STEP_S, _STEPS)


def compare_models(sheet: Sheet, scenario: Scenario) -> None:
    """Section VI-A: both models carry the period's passengers on the basic timetable."""
    sheet.say("the cycle-time model against the event-driven one")
    timetable, period = scenario.timetable, Stretch.of_period(scenario)
    calls, times_s = period.calls, timetable.times_s[events_of(period.calls)]
    cycles = cycle_time.build_cycles(
        scenario, period.passengers, period.now_s, calls, times_s, ~period.arrives
    )

    def by_events() -> EventModel:
        model = EventModel(scenario, scenario.forecast_inflow, period.now_s)
        model.run_until(period.end_s + _CYCLE_S)
        return model

    def by_cycles() -> cycle_time.CycleFlows:
        return cycle_time.simulate(cycles, times_s)

    exact, rough = by_events().flows, by_cycles()
    series: dict[str, tuple[Floats, Floats, Callable[[Floats], Floats]]] = {
        "boarded_error_pct": (exact.boarded[calls], rough.boarded, np.cumsum),
        "load_error_pct": (exact.load[calls], rough.load.sum(axis=1), np.asarray),
        "left_behind_error_pct": (exact.left_behind[calls], rough.after, np.cumsum),
    }
    for route in scenario.network.routes:
        platforms = [n for n, at in enumerate(timetable.platforms) if at.lines[0][0] == route.id]
        in_order = [
            own[np.argsort(cycles.end_s[own])]
            for own in (np.flatnonzero(cycles.platform == platform) for platform in platforms)
        ]
        papers = _ERRORS_PCT.get(route.id, (None,) * 3)
        for (name, (true, modelled, form)), paper in zip(series.items(), papers, strict=True):
            errors = [_error_pct(form(true[own]), form(modelled[own])) for own in in_order]
            sheet.add(f"line {route.id}", "cycle-time model", **{name: (max(errors), paper)})
    # Processor time, taken in turns, so that other work on the machine skews the ratio least.
    timers = [timeit.Timer(model, timer=time.process_time) for model in (by_events, by_cycles)]
    slow_s, fast_s = np.median(
        [[timer.timeit(5) / 5 for timer in timers] for _ in range(5)], axis=0
    )
    sheet.add("both lines", "event-driven model", time_s=(slow_s, 1.17))
    sheet.add(
        "both lines", "cycle-time model", time_s=(fast_s, 0.24), speed_up=(slow_s / fast_s, 4.9)
    )


def _error_pct(true: Floats, modelled: Floats) -> float:
    """The largest difference at one platform, against the largest true value there."""
    most = true.max(initial=0)
    return 100 * np.abs(modelled - true).max() / most if most >= _FEW else 0.0


def open_loop(sheet: Sheet, scenario: Scenario, now_s: float) -> None:
    """Table IV: one step's problem by each method. Each plan is then played on the plant."""
    seen = take_stock(scenario, None, Measurement(time=scenario.day.moment(now_s)))
    situation = seen.situation(_STEP_LIMIT_S, np.inf)
    horizon, window = Horizon(prepare(situation)), situation.window
    basic_s = horizon.step.reference_s

    def sqp(start_s: Floats, starts: int) -> Floats:
        return by_sqp(horizon, start_s, starts, 1, _SQP_ITERATIONS)

    def journey() -> Floats:
        timely = replace(situation, deadline=time.monotonic() + _MILP_LIMIT_S)
        return find_controller("journey")(timely)

    methods: dict[str, Callable[[], Floats]] = {
        "timetable": lambda: basic_s,
        "cycle-sqp, 1 start": lambda: sqp(basic_s, 1),
        "cycle-sqp, 10 starts": lambda: sqp(basic_s, 10),
        "smilp": lambda: sqp(horizon.step.by_milp(_MILP_LIMIT_S, with_capacity=False), 1),
        "milp": lambda: horizon.step.by_milp(_MILP_LIMIT_S),
        "milp-int": lambda: by_integer_milp(horizon, _MILP_LIMIT_S),
        "journey": journey,
    }
    costs, runs = {}, {}
    for method, solve in methods.items():
        paper = _TABLE_IV.get(method, (None, None))
        try:
            times_s, took_s = sheet.timed(f"Table IV: {method}", solve)
        except SolveError as error:
            sheet.say(f"  no plan: {error}")
            sheet.add("Table IV", method, found_a_plan=(0, 1))
            continue
        costs[method] = horizon.step.cost(times_s)
        day_s = scenario.timetable.times_s.copy()
        day_s[events_of(window.sources)] = window.settle(times_s)
        runs[method] = play(scenario, day_s, method)
        judged = np.isin(np.arange(len(day_s)), events_of(window.sources)[window.pending])
        sheet.add(
            "Table IV",
            method,
            objective=(costs[method], None),
            gain_pct=(100 * (1 - costs[method] / costs["timetable"]), paper[0]),
            **_outcome(runs[method], runs["timetable"]),
            violations=(len(find_violations(scenario.timetable, day_s, judged)), None),
            time_s=(took_s, paper[1]),
        )


def closed_loop(
    sheet: Sheet, scenario: Scenario, actual: Demand, from_s: float, steps: int
) -> None:
    """Table V: some steps under each controller, and the rest of the morning on the timetable."""
    until_s = from_s + steps * scenario.settings.control.step_s
    costs, runs = {}, {}
    for name in ("timetable", "sqp", "liu2023", "journey"):
        sheet.say(f"Table V: {name}, {steps} steps")
        result = runs[name] = _controlled(scenario, actual, name, from_s, until_s)
        costs[name] = _played_objective(scenario, result, from_s, until_s)
        own = [record for record in result.steps if from_s <= record.time_s < until_s]
        took_s, paper = [record.took_s for record in own], _TABLE_V.get(name, (None,) * 3)
        sheet.add(
            "Table V",
            name,
            objective=(costs[name], None),
            gain_pct=(100 * (1 - costs[name] / costs["timetable"]), paper[0]),
            **_outcome(result, runs["timetable"]),
            violations=(result.summary["violations"], None),
            fallback_steps=(sum(record.source == "fallback" for record in own), None),
            mean_step_s=(float(np.mean(took_s)), paper[1]),
            max_step_s=(max(took_s), paper[2]),
        )


def _controlled(
    scenario: Scenario, actual: Demand, name: str, from_s: float, until_s: float
) -> Run:
    inside = scenario.with_control(controller=name, deadline_s=_STEP_LIMIT_S)
    outside = scenario.with_control(controller="timetable")
    state: State | None = None

    def ask(measurement: Measurement) -> Plan:
        nonlocal state
        controlled = from_s <= scenario.day.seconds(measurement.time) < until_s
        state, plan = step(inside if controlled else outside, state, measurement)
        return plan

    return run_bench(scenario, actual, ask, Conditions())


def _played_objective(scenario: Scenario, result: Run, from_s: float, until_s: float) -> float:
    """Objective (28) from the plant's counts, over the calls scheduled between two times."""
    timetable, made = scenario.timetable, result.made
    due_s, before = timetable.departure_s[made.calls], timetable.succession.before[made.calls]
    counted = (due_s > from_s) & (due_s <= until_s) & (before != NONE)
    people = made.boarded + (1 + cycle_time.LEFT_BEHIND_WEIGHT) * made.left_behind
    return float((people * (due_s - timetable.departure_s[before]))[counted].sum())


def _outcome(result: Run, basic: Run) -> dict[str, tuple[float, None]]:
    """What objective (28) does not see, over the whole period."""
    figures = {}
    for key, name in (("mean_journey_s", "journey"), ("energy_kwh", "energy")):
        figures[key] = (result.summary[key], None)
        figures[f"{name}_change_pct"] = (100 * (result.summary[key] / basic.summary[key] - 1), None)
    return figures | {"left_behind": (result.summary["left_behind"], None)}
