"""A real service, and a plant that takes a step only when it is told to."""

import queue
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from metrompc.cli.demo.children import start_service
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Plan
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.results import Run

_PATIENCE_S = 120


@contextmanager
def serving(
    folder: Path, *arguments: object, settings: Mapping[str, str] | None = None
) -> Iterator[str]:
    """Yields the address. The store is in the folder, so a later service finds it."""
    with start_service(folder, *arguments, settings=settings) as (_, url):
        yield url


class _AbandonedError(Exception):
    pass


class SteppedPlant:
    """Use it in a `with` block, which ends the plant's thread."""

    def __init__(
        self,
        scenario_file: Path,
        url: str,
        conditions: Conditions | None = None,
        key: str | None = None,
        step_s: float | None = None,
    ) -> None:
        self.scenario = load_scenario(scenario_file).with_control(step_s=step_s)
        headers = {"Content-Type": "application/json", "Connection": "close"}
        headers |= {"Authorization": f"Bearer {key}"} if key else {}
        self._http = httpx.Client(base_url=url, headers=headers, timeout=_PATIENCE_S)
        self._measurements: queue.Queue[Measurement | None] = queue.Queue()
        self._plans: queue.Queue[Plan | None] = queue.Queue()
        self._thread = ThreadPoolExecutor(1)
        actual = load_actual_demand(scenario_file, self.scenario)
        self._run = self._thread.submit(
            run_bench, self.scenario, actual, self._ask, conditions or Conditions()
        )
        self._run.add_done_callback(lambda _: self._measurements.put(None))

    def __enter__(self) -> "SteppedPlant":
        return self

    def __exit__(self, *_: object) -> None:
        self._plans.put(None)
        with suppress(_AbandonedError):
            self._run.result(_PATIENCE_S)
        self._thread.shutdown()
        self._http.close()

    def step(self, count: int = 1, **changes: object) -> Plan | None:
        """The last plan, or None once the run is over. `changes` alter the measurements."""
        plan = None
        for _ in range(count):
            measurement = self._measurements.get(timeout=_PATIENCE_S)
            if measurement is None:
                return None
            body = measurement.model_copy(update=changes).model_dump_json()
            reply = self._http.post("/v1/networks/default/steps", content=body)
            plan = Plan.model_validate_json(reply.raise_for_status().content)
            self._plans.put(plan)
        return plan

    def finish(self) -> Run:
        while self.step():
            pass
        return self._run.result()

    def _ask(self, measurement: Measurement) -> Plan:
        self._measurements.put(measurement)
        if (plan := self._plans.get()) is None:
            raise _AbandonedError
        return plan
