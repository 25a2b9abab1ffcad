"""Real feeds in closed loop with synthetic demand, and what splitting a step into parts costs.

python -m benchmarks.cities new-york --data FOLDER [--hours 2]
python -m benchmarks.cities washington --data FOLDER --split
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import (
    CITIES,
    FEED_DATES,
    add_data_option,
    load,
    peak_memory_mb,
    scenario_file,
)
from metrompc.cli.simulating.trials import Trial, run_trial
from metrompc.controller.regulation.journey.partition import find_parts
from metrompc.controller.solving.workers import Workers
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance

_CONDITIONS = Conditions(Disturbance.NOISY, seed=1)
_WHOLE, _SMALL_PARTS = 10**6, 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=[*FEED_DATES, *CITIES])
    parser.add_argument("--hours", type=int, default=1, help="of the period, which ends at 09:00")
    parser.add_argument("--split", action="store_true", help="set small parts against one problem")
    add_data_option(parser)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scenario, actual = load(
            scenario_file(options.city, options.data, options.hours, Path(folder))
        )
    started = time.perf_counter()
    run_bench(scenario, actual, lambda measurement: None, _CONDITIONS)
    print(f"{options.city}: the plant alone takes {time.perf_counter() - started:.1f} s")
    usual = run_trial(scenario, actual, Trial("timetable", _CONDITIONS)).summary
    print(f"timetable: {usual['mean_journey_s']:.0f} s, {usual['left_behind']:.0f} left behind")

    whole_gain = None
    for part_calls in (_WHOLE, None, _SMALL_PARTS) if options.split else (None,):
        sized = scenario.with_control(part_calls=part_calls)
        if whole_gain and len(find_parts(sized)) == 1:
            continue
        with peak_memory_mb() as peak, Workers() as workers:
            run = run_trial(sized, actual, Trial("journey", _CONDITIONS), workers).summary
        gain = 1 - run["mean_journey_s"] / usual["mean_journey_s"]
        print(
            f"journey in {len(find_parts(sized))} parts: journey {-gain:+.2%}, "
            f"energy {run['energy_kwh'] / usual['energy_kwh'] - 1:+.1%}, "
            f"{run['left_behind']:.0f} left behind, {run['violations']} violations, "
            f"{run['stranded']:.0f} stranded; of {run['steps']} steps {run['fallback_steps']} fell "
            f"back and {run['partial_fallback_steps']} in part; step "
            f"{run['step_time_s']['mean']:.2f} s (max {run['step_time_s']['max']:.1f}); "
            f"{peak[0]:.0f} MB" + (f"; {gain / whole_gain:.0%} of the gain" if whole_gain else ""),
            flush=True,
        )
        whole_gain = whole_gain or gain


if __name__ == "__main__":
    main()
