"""A step's time and the gain, against an earlier commit that runs in turn on the same scenario.

python -m benchmarks.release beijing --theirs liu2023 [--turns 3]
python -m benchmarks.release new-york --data FOLDER [--hours 2]

The commit is unpacked from this clone, and runs in the same environment through `metrompc run`.
Each side's gain is against `timetable` on its own plant.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path
from statistics import mean
from typing import Any

from benchmarks.measuring import CITIES, FEED_DATES, add_data_option, metrompc_in, scenario_file

_HERE = Path(__file__).parents[1]
_KEYS = ("mean_journey_s", "energy_kwh")


def _run(code: Path, scenario: Path, controller: str, out: Path) -> dict[str, Any]:
    command = [*metrompc_in(code), "run", scenario, "--controller", controller]
    command += ["--disturbance", "noisy", "--seed", "1", "--out", out]
    environment = os.environ | {"PYTHONPATH": str(code)}
    subprocess.run(command, cwd=code, env=environment, check=True, stdout=subprocess.DEVNULL)
    return json.loads((out / "summary.json").read_text())


def _unpack(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=_HERE, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=[*FEED_DATES, *CITIES])
    parser.add_argument("--commit", default="f6df99f")
    parser.add_argument("--theirs", default="journey", help="the controller that the commit runs")
    parser.add_argument("--hours", type=int, default=1, help="of a bare feed's period, to 09:00")
    parser.add_argument("--turns", type=int, default=1)
    add_data_option(parser)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        old, data = (
            _unpack(options.commit, folder / "code"),
            options.data and options.data.resolve(),
        )
        # The older code makes the scenario, so that both can read it.
        # Its examples are under models/ or formats/, depending on the commit.
        scenario = next(old.glob("*/examples/beijing/scenario.toml"))
        if options.city != "beijing":
            scenario = scenario_file(options.city, data, options.hours, folder / "city", old)
        sides = {options.commit: (old, options.theirs), "now": (_HERE, "journey")}
        steps_s: dict[str, list[float]] = {side: [] for side in sides}
        usual = {s: _run(c, scenario, "timetable", folder / "out") for s, (c, _) in sides.items()}
        for _ in range(options.turns):
            for side, (code, controller) in sides.items():
                run = _run(code, scenario, controller, folder / "out")
                steps_s[side].append(run["step_time_s"]["mean"])
                journey, energy = (run[k] / usual[side][k] - 1 for k in _KEYS)
                print(
                    f"{side:8} {controller:8} step {steps_s[side][-1]:.3f} s (max "
                    f"{run['step_time_s']['max']:.2f}); journey {journey:+.2%}, energy "
                    f"{energy:+.1%}; {run['fallback_steps']} of {run['steps']} steps fell back",
                    flush=True,
                )
        print(f"{mean(steps_s[options.commit]) / mean(steps_s['now']):.2f} times as fast")


if __name__ == "__main__":
    main()
