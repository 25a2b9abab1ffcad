"""What each controller gains against the timetable, in simulation.

python -m benchmarks.gains beijing [--controllers headway journey] [--seeds 5] [--stress]
python -m benchmarks.gains bengaluru --data FOLDER
"""

import argparse

from benchmarks.measuring import CITIES, add_data_option, city_file, load
from metrompc.cli.simulating.trials import Trial, paired, run_trial
from metrompc.controller.solving.workers import Workers
from metrompc.plant.bench import Conditions
from metrompc.plant.trouble.disturbances import Disturbance

_CASES: dict[str, dict] = {
    kind: {"disturbance": Disturbance(kind)} for kind in ("calm", "noisy", "incident")
}
_STRESS = {
    label: {"disturbance": Disturbance.NOISY, **change}
    for label, change in {
        "demand +30%": {"demand_factor": 1.3},
        "demand -30%": {"demand_factor": 0.7},
        "no counts": {"counts": False},
        "half ignored": {"compliance": 0.5},
    }.items()
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument("--controllers", nargs="+", default=["headway", "journey"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--reserve", type=float, help="replaces control.weights.reserve")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--stress", action="store_true", help="misinform or ignore the controller")
    add_data_option(parser)
    options = parser.parse_args()
    names = [*options.controllers, "timetable"]
    labels, trials = [], []
    for name in names:
        for label, case in (_STRESS if options.stress else _CASES).items():
            for index in range(1 if label == "calm" else options.seeds):
                labels.append(label)
                trials.append(Trial(name, Conditions(seed=options.first_seed + index, **case)))
    scenario, actual = load(city_file(options.city, options.data))
    if options.reserve is not None:
        scenario = scenario.with_control(weights={"reserve": options.reserve})
    with Workers(options.workers) as pool:
        runs = dict(pool.each(run_trial, (scenario, actual), trials))

    def summaries(label: str, name: str) -> list[dict]:
        wanted = [i for i, t in enumerate(trials) if (labels[i], t.controller) == (label, name)]
        return [runs[i].summary for i in wanted]

    for label in dict.fromkeys(labels):
        base = summaries(label, "timetable")
        usual = paired(base, base)
        for name in reversed(names):
            found = paired(summaries(label, name), base)
            journey, total = found["mean_journey_s"], usual["mean_journey_s"]["mean"]
            half = (journey["high"] or journey["difference"]) - journey["difference"]
            mean = {key: value["mean"] for key, value in found.items()}
            print(
                f"{options.city} {label:13}{name:10} journey {journey['mean']:6.0f} s "
                f"{journey['difference'] / total:+6.1%} ± {half / total:.1%}  "
                f"energy {mean['energy_kwh']:6.0f} kWh "
                f"{mean['energy_kwh'] / usual['energy_kwh']['mean'] - 1:+6.1%}  "
                f"left {mean['left_behind']:6.0f}  advice moves {mean['advice_change_s']:.1f} s  "
                f"violations {mean['violations']:.0f}  stranded {mean['stranded']:.0f}  "
                f"fallbacks {mean['fallback_steps'] / mean['steps']:.1%}  "
                f"step {mean['step_time_s']:.2f} s"
            )


if __name__ == "__main__":
    main()
