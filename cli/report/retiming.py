"""The report of a retiming: both timetables on the same simulated days, with the forecast."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from metrompc.cli.labels import BASELINE, RETIMED
from metrompc.cli.report.changes import find_changes
from metrompc.cli.report.page import write_report
from metrompc.cli.simulating.trials import compared
from metrompc.models.event_driven import EventModel
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.journeys import Journeys, sample_journeys
from metrompc.plant.scoring.results import Run
from metrompc.plant.trouble.disturbances import Disturbance, Draws

_SEEDS = (1, 2, 3)
_CLEARING_S = 4 * 3600


def write_retiming_report(
    path: Path, before: Scenario, after: Scenario, on_progress: Callable[[float], None]
) -> dict[str, Any]:
    """Returns the comparison behind it."""
    sides = {BASELINE: before, RETIMED: after}
    summaries, journeys = [], dict[str, list[Journeys]]()
    for name, scenario in sides.items():
        for seed in _SEEDS:
            summaries.append(
                _unadvised(name, scenario, Conditions(Disturbance.NOISY, seed)).summary
            )
            journeys.setdefault(name, []).append(_journeys(scenario, seed))
            on_progress(len(summaries) / (2 * len(_SEEDS) + 1))
    comparison = compared(before, summaries)
    for indicators in comparison["controllers"].values():
        for key in ("advice_changes", "step_time_s", "fallback_steps"):
            del indicators[key]
    calm = [_unadvised(name, scenario, Conditions()) for name, scenario in sides.items()]
    changes = find_changes(before, after, journeys[BASELINE], journeys[RETIMED])
    write_report(path, before, calm, comparison=comparison, changes=changes)
    return comparison


def _unadvised(name: str, scenario: Scenario, conditions: Conditions) -> Run:
    """Trains with no advice follow the `timetable` rule."""
    run = run_bench(scenario, scenario.forecast, lambda measurement: None, conditions)
    return Run(run.summary | {"controller": name, "unanswered_steps": 0}, run.made, run.steps)


def _journeys(scenario: Scenario, seed: int) -> Journeys:
    period, draws = scenario.settings.period, Draws(scenario, Disturbance.NOISY, seed)
    model = EventModel(scenario, scenario.forecast_inflow, period.start, draws.slip_s)
    model.run_until(period.end + _CLEARING_S)
    return sample_journeys(model)
