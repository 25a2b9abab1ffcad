"""What `journey` gains on our own plant and in SUMO, and in which part of a journey.

python -m benchmarks.plants SCENARIO [--disturbance noisy] [--seeds 3] [--plants 1 1.5 sumo]

A number names our own plant with that walk factor. `sumo` needs the extra of that name.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import load
from metrompc.controller.local import LocalController
from metrompc.models.people.demand import Demand
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance


def summary_of(
    scenario: Scenario, actual: Demand, plant: str, seed: int, options: argparse.Namespace
) -> dict:
    run = run_bench
    if plant == "sumo":
        from metrompc.plant.sumo.bench import run_sumo

        run = partial(run_sumo, scale=options.scale)
    walk_factor = 1.0 if plant == "sumo" else float(plant)
    conditions = Conditions(options.disturbance, seed, walk_factor=walk_factor)
    controller = LocalController(scenario)
    summary = run(scenario, actual, controller, conditions, desk=controller).summary
    return summary | summary["journey_parts_s"] | summary.get("sumo", {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--disturbance", type=Disturbance, default=Disturbance.NOISY)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--plants", nargs="+", default=["1", "1.5", "sumo"])
    parser.add_argument("--scale", type=float, default=0.1)
    options = parser.parse_args()
    scenario, actual = load(options.scenario)
    sides = {"timetable": scenario.with_control(controller="timetable"), "journey": scenario}
    if options.disturbance is Disturbance.BLOCKAGE:
        sides["no turns"] = scenario.with_control(recovery="off")
    for plant in options.plants:
        # SUMO's people are drawn from the seed. Nothing else is, on a calm day.
        alike = options.disturbance is Disturbance.CALM and plant != "sumo"
        seeds = range(1, 2 if alike else options.seeds + 1)
        base: dict[str, np.ndarray] = {}
        for name, side in sides.items():
            runs = [summary_of(side, actual, plant, seed, options) for seed in seeds]
            found = {key: np.array([run[key] for run in runs]) for key in runs[0]}
            base = base or found
            journey, energy = (found[k] / base[k] - 1 for k in ("mean_journey_s", "energy_kwh"))
            parts = (f"{k} {found[k].mean():.1f}" for k in runs[0]["journey_parts_s"])
            faults = ("stranded", "violations", "fallback_steps", "teleports", "warnings")
            print(
                f"{plant:5}{name:10}{found['mean_journey_s'].mean():7.1f} s {journey.mean():+.2%} "
                f"({journey.min():+.2%} to {journey.max():+.2%}) energy {energy.mean():+.1%}",
                *parts,
                *(f"{key} {found[key].mean():.0f}" for key in faults if key in found),
                sep="  ",
                flush=True,
            )


if __name__ == "__main__":
    main()
