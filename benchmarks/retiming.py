"""What the retimed timetable gains, what live control adds, and what punctuality costs.

python -m benchmarks.retiming beijing --suite retimed [--seeds 3] [--data FOLDER]
python -m benchmarks.retiming beijing --suite punctual --save FILE.json
python -m benchmarks.retiming --plot BEIJING.json BENGALURU.json

Every change is against the original timetable under the `timetable` rule, on the same seeds.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measuring import load
from metrompc.cli.planning.better_timetable import retimed
from metrompc.cli.simulating.trials import Trial, run_trial
from metrompc.formats.examples import BEIJING
from metrompc.models.people.demand import Demand
from metrompc.models.railway.timetable import build_timetable
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Incident
from metrompc.plant.bench import Conditions
from metrompc.plant.trouble.disturbances import Disturbance

_OTHER_INCIDENTS = {
    "beijing": (("14", 0, "GZZ", "07:40"), ("9", 0, "BWRS", "08:05")),
    "bengaluru": (("GREEN", 1, "RVR", "09:10"), ("PURPLE", 0, "MAGR", "09:30")),
}
"""Beside the scenario's own. Nothing was tuned on these."""
_STRESS = {"no counts": {"counts": False}, "half ignored": {"compliance": 0.5}}
_MAX_LATE_S = (0, 90, 180, None)
_KEYS = ("mean_journey_s", "energy_kwh", "left_behind", "on_time", "violations", "fallback_steps")
_CHART = Path(__file__).parents[1] / "docs" / "images" / "punctuality.png"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", nargs="?", choices=_OTHER_INCIDENTS, default="beijing")
    parser.add_argument("--suite", choices=("retimed", "punctual", "stress"), default="retimed")
    parser.add_argument("--data", type=Path, help="the folder that holds bengaluru/")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--solver")
    parser.add_argument("--save", type=Path, help="adds the rows to this file")
    parser.add_argument("--plot", type=Path, nargs="+", help="draws saved rows; needs matplotlib")
    options = parser.parse_args()
    if options.plot:
        return _plot(options.plot)
    if options.city != "beijing" and options.data is None:
        parser.error("give --data")
    path = BEIJING if options.city == "beijing" else options.data / options.city / "scenario.toml"
    scenario, actual = load(path)
    scenario = scenario.with_control(solver=options.solver)
    seeds = range(options.first_seed, options.first_seed + options.seeds)

    def table(case: str, original: Scenario, others: dict, **conditions: object) -> None:
        base = _means(original, actual, "timetable", seeds, conditions)
        for label, (each, controller) in others.items():
            row = _means(each, actual, controller, seeds, conditions)
            row |= {key: row[key] / base[key] - 1 for key in _KEYS[:2]}
            print(
                f"{case:16}{label:24} journey {row['mean_journey_s']:+6.2%}  energy "
                f"{row['energy_kwh']:+6.1%}  left {base['left_behind']:6.0f} → "
                f"{row['left_behind']:6.0f}  on time {row['on_time']:.3f}  violations "
                f"{row['violations']:.0f}  fallbacks {row['fallback_steps']:.1f}",
                flush=True,
            )
            if options.save and case == "noisy":
                saved = json.loads(options.save.read_text()) if options.save.exists() else {}
                options.save.write_text(json.dumps(saved | {label: row}))

    noisy = {"disturbance": Disturbance.NOISY}
    if options.suite == "punctual":
        bounds = {f"max_late_s {s}": (_bounded(scenario, s), "journey") for s in _MAX_LATE_S}
        return table("noisy", scenario, bounds, **noisy)
    started_s = time.process_time()
    better = retimed(scenario)
    print(f"retiming took {time.process_time() - started_s:.0f} s of processor time")
    if options.suite == "stress":
        sides = {
            "retimed+journey": better,
            "max_late_s 90": _bounded(scenario, 90),
            "journey": scenario,
        }
        for case, change in _STRESS.items():
            table(case, scenario, {k: (s, "journey") for k, s in sides.items()}, **noisy, **change)
        return None
    incidents = [scenario.settings.incident] + [
        Incident(route=route, direction=direction, station=station, at=at, duration_s=480)
        for route, direction, station, at in _OTHER_INCIDENTS[options.city]
    ]
    for incident in (None, *incidents):
        original, new = (
            replace(s, settings=s.settings.model_copy(update={"incident": incident}))
            for s in (scenario, better)
        )
        sides = {"retimed": (new, "timetable"), "retimed+journey": (new, "journey")}
        case = f"incident {incident.station}" if incident else "noisy"
        table(case, original, sides, disturbance=Disturbance(case.split()[0]))
    return None


def _bounded(scenario: Scenario, max_late_s: float | None) -> Scenario:
    settings = scenario.settings
    limits = settings.limits.model_copy(update={"max_late_s": max_late_s})
    timetable = build_timetable(scenario.network, limits, settings.trains)
    return replace(
        scenario, settings=settings.model_copy(update={"limits": limits}), timetable=timetable
    )


def _means(
    scenario: Scenario, actual: Demand, controller: str, seeds: range, conditions: dict
) -> dict[str, float]:
    trials = (Trial(controller, Conditions(seed=seed, **conditions)) for seed in seeds)
    summaries = [run_trial(scenario, actual, trial).summary for trial in trials]
    return {key: float(np.mean([summary[key] for summary in summaries])) for key in _KEYS}


def _plot(paths: list[Path]) -> None:
    """Each file is a city's, and is named after it."""
    from matplotlib import pyplot

    figure, panels = pyplot.subplots(1, len(paths), figsize=(7, 4), sharey=True, squeeze=False)
    for path, panel in zip(paths, panels[0], strict=True):
        rows = json.loads(path.read_text())
        points = {k: (100 * r["on_time"], -100 * r["mean_journey_s"]) for k, r in rows.items()}
        curve = {k.split()[1]: at for k, at in points.items() if k.startswith("max_late_s")}
        panel.plot(
            *zip(*curve.values(), strict=True),
            "o-",
            color="#0060a8",
            label="journey, by max_late_s",
        )
        for bound, at in curve.items():
            text = "no bound" if bound == "None" else f"{bound} s"
            panel.annotate(
                text, at, (-14, -14), textcoords="offset points", ha="center", color="#0060a8"
            )
        panel.plot(*points["retimed"], "s", color="#e69f00", label="retimed alone")
        panel.set(
            title=path.stem.capitalize(),
            xlabel="Departures on time (%)",
            xlim=(35, 103),
            ylim=(0, 16),
        )
        panel.grid(color="#e6eaef")
    panels[0, 0].set_ylabel("Mean journey shorter by (%), simulated")
    panels[0, 0].legend(loc="lower left", frameon=False)
    figure.tight_layout()
    figure.savefig(_CHART, dpi=110)


if __name__ == "__main__":
    main()
