"""Where the time of a step goes, in the service with an SQLite store, from 08:30 to 09:00.

python -m benchmarks.stages new-york --data FOLDER

The step process runs as a thread here, so that its stages can be timed. Its calls and answers are
pickled and sent as usual.
"""

import argparse
import asyncio
import pkgutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.measuring import FEED_DATES, add_data_option, load, scenario_file
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Plan
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance
from metrompc.service.config import DEFAULT_NETWORK, Config
from metrompc.service.networks.stepping import Arrival
from metrompc.service.runtime import Runtime
from tests.service.rig import InThread

_ROUTING = "metrompc.formats.scenario.loading.build_routing"
_STEP = "metrompc.service.networks.stepping.step"
_STAGES = {
    "observing": "metrompc.controller.step.take_stock",
    "forecasting": "metrompc.controller.regulation.journey.search.forecast",
    "formulating": "metrompc.controller.regulation.journey.search.formulate",
    "solving": "metrompc.controller.regulation.journey.search.solve_all",
    "advising": "metrompc.controller.step.write_departures",
}
_WARM_S, _START_S, _END_S = 8.3 * 3600, 8.5 * 3600, 9 * 3600


@contextmanager
def _timing(*functions: str) -> Iterator[dict[str, float]]:
    """Yields the seconds spent so far in each function, by its dotted name."""
    spent_s: dict[str, float] = defaultdict(float)

    def timed(name: str) -> Any:
        function = pkgutil.resolve_name(name)

        def call(*arguments: Any, **keywords: Any) -> Any:
            started = time.perf_counter()
            result = function(*arguments, **keywords)
            spent_s[name] += time.perf_counter() - started
            return result

        return patch(name, call)

    with ExitStack() as stack:
        for name in functions:
            stack.enter_context(timed(name))
        yield spent_s


def _profile(path: Path, store: str, spent_s: dict[str, float]) -> None:
    scenario, actual = load(path)
    print(f"routing, once at the start: {spent_s[_ROUTING]:.1f} s")
    runtime, took_s = Runtime(Config(scenario=path, store=store), InThread), []

    def ask(measurement: Measurement) -> Plan | None:
        now_s = scenario.day.seconds(measurement.time)
        if not _WARM_S <= now_s < _END_S:
            return None
        arrival = Arrival()
        reply = asyncio.run(runtime.step(DEFAULT_NETWORK, measurement, scenario.day.date, arrival))
        took_s.append(arrival.spent_s)
        if now_s < _START_S:
            took_s.clear()
            spent_s.clear()
        return Plan.model_validate_json(reply.data)

    try:
        runtime.warm_up()
        run_bench(scenario, actual, ask, Conditions(Disturbance.NOISY))
        stored = runtime.store.read(DEFAULT_NETWORK, "state", "plan")
        [(_, record)] = runtime.store.history(DEFAULT_NETWORK, 0, 1)
    finally:
        runtime.close()
    shares_s = {stage: spent_s[name] for stage, name in _STAGES.items()}
    shares_s["checking and the rest"] = spent_s[_STEP] - sum(shares_s.values())
    shares_s["reading and storing"] = sum(took_s) - spent_s[_STEP]
    for stage, seconds in (shares_s | {"in all": sum(took_s)}).items():
        print(f"{stage:22} {seconds / len(took_s):5.2f} s {seconds / sum(took_s):5.0%}")
    for name, data in zip(("state", "reply", "history entry"), (*stored, record), strict=True):
        print(f"{name:22} {len(data or b'') / 1e6:5.2f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=FEED_DATES)
    add_data_option(parser)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, _timing(_ROUTING, _STEP, *_STAGES.values()) as s:
        path = scenario_file(options.city, options.data, 2, Path(folder))
        _profile(path, f"sqlite:///{folder}/store.sqlite", s)


if __name__ == "__main__":
    main()
