"""Closed-loop runs without a service, and the statistics that compare them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.local import LocalController
from controller.solving.workers import Workers
from models.people.demand import Demand
from models.scenario import Scenario
from plant.bench import Conditions, run_bench
from plant.indicators import value_of
from plant.results import Run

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


@dataclass(frozen=True)
class Trial:
    controller: str
    conditions: Conditions


def run_trial(
    scenario: Scenario,
    actual: Demand,
    trial: Trial,
    workers: Workers | None = None,
    on_step: Callable[[float], None] = lambda done: None,
) -> Run:
    scenario = scenario.with_control(controller=trial.controller)
    return run_bench(
        scenario, actual, LocalController(scenario, workers), trial.conditions, on_step
    )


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
