"""The plant scores a run; a controller never scores itself."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats
from metrompc.models.event_driven import EventModel
from metrompc.models.messages.plan import OBSERVE
from metrompc.models.people.passengers import Flows
from metrompc.models.railway.checker import (
    find_bad_turns,
    find_idling,
    find_overloads,
    find_trespasses,
    find_violations,
)
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.track.railway import Railway
from metrompc.plant.scoring.journeys import sample_journeys
from metrompc.plant.scoring.punctuality import missed_connections, on_time, regular
from metrompc.plant.scoring.results import StepOutcome

_NOTICED_CHANGE_S = 15.0


def summarise(scenario: Scenario, model: EventModel) -> dict[str, Any]:
    """The journeys and the energy, from the event-driven model. Whoever is stranded counts until
    the run ends."""
    timetable, inflow, totals = model.timetable, model.passengers.inflow, model.passengers.totals
    walking_s, people = totals.walking_s + inflow.walk_in_s, inflow.total or 1.0
    ran, riding_s = (
        counted_runs(scenario, timetable, model.times_s),
        model.riding_s + model.aboard_s(),
    )

    # Time beyond the slowest run is spent standing at a signal, which saves nothing.
    moving_s = np.minimum(_runs_s(model.times_s), timetable.max_run_s)[ran]
    energy = run_energy_kwh(
        scenario.trains(np.flatnonzero(ran)),
        timetable.distance_m[ran],
        moving_s,
        model.flows.load[ran],
    )
    _, journeys_s, first_waits_s = sample_journeys(model)
    first_wait_s = min(first_waits_s.sum() / max(len(journeys_s), 1), totals.waiting_s / people)
    return {
        "passengers": round(inflow.total, 2),
        "stranded": round(max(inflow.total - totals.delivered, 0.0), 2) + 0.0,
        "mean_journey_s": (totals.waiting_s + riding_s + walking_s) / people,
        "p95_journey_s": float(np.percentile(journeys_s, 95)) if len(journeys_s) else 0.0,
        "mean_wait_s": totals.waiting_s / people,
        "mean_on_board_s": riding_s / people,
        "mean_walk_s": walking_s / people,
        "mean_stopped_s": mean_stopped_s(timetable, model.times_s, model.flows, people),
        "journey_parts_s": {
            "waiting": first_wait_s,
            "riding": riding_s / people,
            "changing": (totals.waiting_s + totals.changing_s) / people - first_wait_s,
        },
        "missed_connections": round(missed_connections(model), 2),
        "energy_kwh": float(energy.sum()),
    }


def counted_runs(scenario: Scenario, timetable: Timetable, times_s: Floats) -> Bools:
    """By call: the run from it was scheduled to leave within the period, and was made."""
    made = ~np.isnan(_runs_s(times_s))
    return scenario.settings.period.holds(timetable.departure_s) & ~timetable.is_last & made


def mean_stopped_s(timetable: Timetable, times_s: Floats, flows: Flows, people: float) -> float:
    """The time that a passenger spends standing between stations: beyond the slowest run."""
    return float(np.fmax(_runs_s(times_s) - timetable.max_run_s, 0) @ flows.load) / people


def score_running(
    scenario: Scenario,
    timetable: Timetable,
    model: Railway,
    flows: Flows,
    steps: list[StepOutcome],
    advice_changes_s: list[float],
    excused_s: Floats,
    resolution_s: float,
) -> dict[str, Any]:
    """What any simulator's record of its calls shows. A limit that is missed by no more than
    `resolution_s` is not broken."""
    settings, times_s, departure_s = scenario.settings, model.times_s, model.times_s[DEPARTURES]
    ran = counted_runs(scenario, timetable, times_s)
    # An extra has no published times to be early against.
    # Nor is a train that was given no advice.
    advised = all(step.controller != OBSERVE for step in steps)
    earliest_s = np.where(timetable.on_slot & advised, timetable.earliest_departure_s, -np.inf)
    violations = find_violations(
        replace(timetable, earliest_departure_s=earliest_s),
        times_s,
        times_s >= settings.period.start,
        upper_limits=False,
    )
    if advised:
        violations += find_idling(timetable, times_s, flows.load, excused_s)
    violations += find_trespasses(model.closures, times_s)
    violations = [v for v in violations if v.by > resolution_s or v.limit == "missing_time"]
    violations += find_bad_turns(timetable, settings.turnbacks)
    violations += find_overloads(flows.load, scenario.trains().capacity)
    took_s = np.array([step.took_s for step in steps])
    changes_s = np.array(advice_changes_s or [0.0])
    return {
        "left_behind": round(float(flows.left_behind.sum()), 2) + 0.0,
        "on_time": on_time(scenario, timetable, departure_s),
        "regular": regular(scenario, timetable, departure_s),
        "headway_cv": _headway_cv(timetable, departure_s, ran),
        "advice_change_s": float(changes_s.mean()),
        "advice_changes": int((changes_s > _NOTICED_CHANGE_S).sum()),
        "violations": len(violations),
        "first_violations": [violation.describe(timetable) for violation in violations[:5]],
        "steps": len(steps),
        "fallback_steps": sum(step.source == "fallback" for step in steps),
        "fallback_reasons": dict(Counter(step.reason for step in steps if step.reason)),
        "partial_fallback_steps": sum(step.part_fell_back for step in steps),
        "unanswered_steps": sum(step.source == "unanswered" for step in steps),
        "step_time_s": {
            "mean": float(took_s.mean()),
            "p95": float(np.percentile(took_s, 95)),
            "max": float(took_s.max()),
        },
    }


def value_of(summary: Mapping[str, Any], key: str) -> float:
    """An indicator as one number: of the step times, their mean."""
    return summary[key]["mean"] if key == "step_time_s" else summary[key]


def _runs_s(times_s: Floats) -> Floats:
    return np.roll(times_s[ARRIVALS], -1) - times_s[DEPARTURES]


def _headway_cv(timetable: Timetable, departure_s: Floats, counted: Bools) -> float:
    """The standard deviation of a platform's gaps over their mean, averaged over departures."""
    before = timetable.succession.before
    calls = np.flatnonzero(counted & (before != NONE) & ~np.isnan(departure_s[before]))
    if not len(calls):
        return 0.0
    gap_s = departure_s[calls] - departure_s[before[calls]]
    _, platform, count = np.unique(
        timetable.platform[calls], return_inverse=True, return_counts=True
    )
    mean_s = np.bincount(platform, gap_s) / count
    spread_s = np.sqrt(np.bincount(platform, (gap_s - mean_s[platform]) ** 2) / count)
    return float(np.average(spread_s / np.maximum(mean_s, 1), weights=count))
