"""How long the plant and a control step take, and what a longer deadline would gain.

python -m benchmarks.steps beijing [--skip liu2023 thorough]
python -m benchmarks.steps bengaluru --data FOLDER
"""

import argparse
import time

from benchmarks.measuring import CITIES, add_data_option, city_file, load, peak_memory_mb
from metrompc.cli.simulating.trials import Trial, run_trial
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance

_CONDITIONS = Conditions(Disturbance.NOISY, seed=1)
_RUNS = {"journey": ("journey", None), "liu2023": ("liu2023", None), "thorough": ("journey", 10)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument("--skip", nargs="+", default=[], choices=["liu2023", "thorough"])
    add_data_option(parser)
    options = parser.parse_args()
    scenario, actual = load(city_file(options.city, options.data))
    started = time.perf_counter()
    run_bench(scenario, actual, lambda measurement: None, _CONDITIONS)
    print(f"the plant alone, with its sensors: {time.perf_counter() - started:.2f} s")

    usual_s = run_trial(scenario, actual, Trial("timetable", _CONDITIONS)).summary["mean_journey_s"]
    first = None
    for label, (name, deadline_s) in _RUNS.items():
        if label in options.skip:
            continue
        with peak_memory_mb() as peak:
            timed = scenario.with_control(deadline_s=deadline_s)
            summary = run_trial(timed, actual, Trial(name, _CONDITIONS)).summary
        step_s, gain = summary["step_time_s"], 1 - summary["mean_journey_s"] / usual_s
        first = first or (step_s["mean"], gain)
        print(
            f"{label:9} step {step_s['mean']:.3f} s (max {step_s['max']:.2f}), "
            f"{step_s['mean'] / first[0]:.1f} times journey's; {peak[0]:.0f} MB; "
            f"{summary['fallback_steps']} of {summary['steps']} steps fell back; gain {gain:.2%}"
            + (f", of which journey keeps {first[1] / gain:.0%}" if deadline_s else ""),
            flush=True,
        )


if __name__ == "__main__":
    main()
