"""The parts of one running service. Whatever waits goes to a thread, and whatever computes for long
to the step process, so the event loop is always free to answer."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

from fastapi import HTTPException
from starlette.concurrency import run_in_threadpool

from metrompc.controller.regulation.catalogue import find_controller
from metrompc.controller.step import deadline_s
from metrompc.formats.realtime.reading import read_measurement
from metrompc.models.messages.measurement import Measurement
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Control
from metrompc.service.api.errors import RETRY_SOON
from metrompc.service.config import Config
from metrompc.service.monitoring.metrics import Metrics
from metrompc.service.monitoring.readiness import Readiness, Ready
from metrompc.service.networks.days import Days
from metrompc.service.networks.orders import OrderBook
from metrompc.service.networks.registry import Network, Networks, days_from_file
from metrompc.service.networks.replies import Latest, Reply
from metrompc.service.networks.status import read_statuses
from metrompc.service.networks.stepping import Arrival, Stepper, get_ready
from metrompc.service.networks.view import VIEWED, NetworkView
from metrompc.service.process.parent import Launch, LostError, StepProcess, spawn
from metrompc.service.store import StoreDownError, open_store

Result = TypeVar("Result")


class Runtime:
    def __init__(self, config: Config, launch: Launch = spawn) -> None:
        if config.controller is not None:
            find_controller(config.controller)
        self.config, self._serving = config, False
        self.process = StepProcess(config, launch)  # It starts up while the scenario is read.
        try:
            path = config.scenario
            own = days_from_file(path, config.control, self._read) if path else None
            self.store = self.process.store = open_store(config.store)
        except BaseException:
            self.process.close()
            raise
        self.networks = Networks(config, self.store, own)
        self.latest = Latest(self.networks)
        self.orders = OrderBook(self.networks, self.store)
        self.metrics = Metrics(self.networks)
        self._readiness = Readiness(self.store, self.process)
        self._closed = threading.Event()
        self._stepper = Stepper(
            self.networks, self.store, self.metrics, config.history_steps, self.process, self.latest
        )
        # Steps have threads of their own, so that no crowd of readers can keep one waiting.
        self._solving = ThreadPoolExecutor(config.max_networks + 2, "step")
        self._preparing = ThreadPoolExecutor(1, "prepare")
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._predicting = asyncio.Lock()

    def warm_up(self) -> Ready:
        """Load what the first steps would otherwise load within their deadline: the solver, each
        network, and the day that it was on, or else today."""
        self._warm_process()
        self.process.on_replacement = lambda: self._preparing.submit(self._warm_process)
        self._serving = True
        watch = self._readiness.watch_store
        threading.Thread(target=watch, args=(self._closed,), daemon=True).start()
        return self.ready()

    def ready(self) -> Ready:
        loaded = self.networks.loaded().values()
        solvers: set[str] = {days.own.settings.control.solver for days in loaded}
        return self._readiness.check(solvers or {self.config.solver or Control().solver})

    async def step(
        self, network_id: str, measurement: Measurement, pinned: date | None, arrival: Arrival
    ) -> Reply:
        """Steps of one network take turns here. Between processes, the store decides."""
        async with self._turns.setdefault(network_id, asyncio.Lock()):
            reply = await asyncio.wrap_future(
                self._solving.submit(self._stepper.step, network_id, measurement, pinned, arrival)
            )
        if pinned is None and (days := self.networks.loaded().get(network_id)):
            self._preparing.submit(self._prepare, days, measurement.time)
        return reply

    async def read_feed(self, network_id: str, messages: Sequence[bytes]) -> Measurement:
        def read() -> Measurement:
            days = self.networks.find(network_id).days
            return self.process.do(partial(read_measurement, days.at, messages))

        return await run_in_threadpool(read)

    def put(self, network_id: str, upload: bytes) -> bool:
        """Returns whether the network is new, once the step process has it too."""
        new = self.networks.put(network_id, upload)
        with suppress(LostError):  # Any call that names a network makes that process fetch it.
            self.process.call(partial(id, self.networks.loaded().get(network_id)), patience_s=0)
        return new

    def view(self, network_id: str) -> NetworkView:
        return NetworkView(self.networks.find(network_id, *VIEWED), self.store)

    def of_last_step(self, network_id: str, work: Callable[[NetworkView], Result]) -> Result:
        """It is worked out once for each step."""

        def make(network: Network) -> Result:
            return self.process.do(partial(work, NetworkView(network, self.store)))

        return self.latest.get(network_id, work.__name__, make, *VIEWED)

    async def predict(self, network_id: str, work: Callable[[NetworkView], Result]) -> Result:
        """For what-ifs. One at a time, since they compete with real steps for the processor."""

        def predict() -> Result:
            view = self.view(network_id)
            allowed_s = 2 * deadline_s(view.network.days.own)
            return self.process.call(partial(work, view), allowed_s, allowed_s)

        if self._predicting.locked():
            raise HTTPException(429, "another what-if is being worked out", RETRY_SOON)
        async with self._predicting:
            return await run_in_threadpool(predict)

    def close(self) -> None:
        self._closed.set()
        self._solving.shutdown()
        self.process.close()
        self._preparing.shutdown(cancel_futures=True)
        self.store.close()

    def _read(self, reading: Callable[[], Scenario]) -> Scenario:
        """While requests are served, the step process reads a new day's files."""
        return self.process.do(reading) if self._serving else reading()

    def _prepare(self, days: Days, moment: datetime) -> None:
        days.prepare(moment)
        with suppress(LostError):
            self.process.call(partial(days.prepare, moment))

    def _warm_process(self) -> None:
        now, last = datetime.now(UTC), {}
        with suppress(StoreDownError):
            last = {status.id: status.last_step for status in read_statuses(self.networks, now)}
        for network_id, days in self.networks.loaded().items():
            self._prepare(days, step.time if (step := last.get(network_id)) else now)
        with suppress(LostError):
            self.process.call(get_ready)
