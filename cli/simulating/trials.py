"""Closed-loop runs without a service, and the statistics that compare them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metrompc.cli.labels import BASELINE, RETIMED, RETIMED_LIVE, baseline_under
from metrompc.cli.planning.better_timetable import retimed
from metrompc.cli.terminal import progress
from metrompc.controller.local import LocalController
from metrompc.controller.regulation.catalogue import find_controller
from metrompc.controller.solving.workers import Workers
from metrompc.models.arrays import Floats
from metrompc.models.people.demand import Demand
from metrompc.models.retimed import punctual, with_times
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.indicators import value_of
from metrompc.plant.scoring.results import Run

COMPARED = (
    "mean_journey_s",
    "p95_journey_s",
    "mean_wait_s",
    "left_behind",
    "missed_connections",
    "energy_kwh",
    "on_time",
    "regular",
    "headway_cv",
    "advice_changes",
    "advice_change_s",
    "step_time_s",
    "stranded",
    "violations",
    "steps",
    "fallback_steps",
    "partial_fallback_steps",
)


ON_RETIMED = {RETIMED: BASELINE, RETIMED_LIVE: "journey"}
"""The names that mean a controller on the retimed timetable, each with that controller."""


@dataclass(frozen=True, eq=False)
class Trial:
    controller: str
    conditions: Conditions
    retimed_s: Floats | None = None
    """The retimed timetable, by event."""


def run_trial(
    scenario: Scenario,
    actual: Demand,
    trial: Trial,
    workers: Workers | None = None,
    on_step: Callable[[float], None] = lambda done: None,
) -> Run:
    """For a controller of the retimed timetable, the trial must hold that timetable."""
    if trial.retimed_s is not None:
        scenario = with_times(punctual(scenario), trial.retimed_s)
    scenario = scenario.with_control(controller=ON_RETIMED.get(trial.controller, trial.controller))
    controller = LocalController(scenario, workers)
    run = run_bench(scenario, actual, controller, trial.conditions, on_step, desk=controller)
    run.summary["controller"] = trial.controller
    return run


def make_trials(
    scenario: Scenario, names: Sequence[str], conditions: Sequence[Conditions]
) -> list[Trial]:
    """Each controller under each of the conditions. Retimes the scenario once, if any needs it."""
    retimed_s = None
    if ON_RETIMED.keys() & names:
        with progress("retiming") as advance:
            retimed_s = retimed(scenario, advance).timetable.times_s
    return [
        Trial(name, each, retimed_s if name in ON_RETIMED else None)
        for name in names
        for each in conditions
    ]


def require_controller(name: str) -> None:
    if name not in ON_RETIMED:
        find_controller(name, also=tuple(ON_RETIMED))


def compared(scenario: Scenario, summaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What `compare` saves, from the runs of each controller on the same seeds."""
    by_name: dict[str, list[Mapping[str, Any]]] = {}
    for summary in summaries:
        by_name.setdefault(summary["controller"], []).append(summary)
    baseline = baseline_under(summaries[0]["disturbance"])
    base = by_name[baseline]
    comparison = {
        "scenario": scenario.name,
        **{k: base[0][k] for k in ("synthetic_demand", "disturbance", "untidy", "walk_factor")},
        "seeds": [summary["seed"] for summary in base],
        "baseline": baseline,
        "controllers": {name: paired(runs, base) for name, runs in by_name.items()},
    }
    live = next((name for name in (RETIMED_LIVE, "journey") if name in by_name), None)
    if live and RETIMED in by_name and baseline == BASELINE:
        comparison["split"] = {
            "controller": live,
            "timetable": paired(by_name[RETIMED], base),
            "live": paired(by_name[live], by_name[RETIMED]),
        }
    return comparison | {"runs": list(summaries)}


def paired(
    runs: Sequence[Mapping[str, Any]], baseline: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """For each indicator of some summaries: its mean, and its mean difference from the baseline on
    the same seeds, with the 95% interval of Student's t."""
    from scipy.stats import t

    found = {}
    for key in COMPARED:
        values, base = (np.array([value_of(run, key) for run in side]) for side in (runs, baseline))
        difference = float((values - base).mean())
        low = high = None
        if len(runs) > 1:
            error = (values - base).std(ddof=1) / np.sqrt(len(runs))
            half = float(t.ppf(0.975, len(runs) - 1) * error)
            low, high = difference - half, difference + half
        found[key] = {
            "mean": float(values.mean()),
            "difference": difference,
            "low": low,
            "high": high,
        }
    return found
