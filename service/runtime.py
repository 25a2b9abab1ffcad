"""The parts of one running service. Slow work goes to threads, so the event loop never waits."""

import asyncio
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, date, datetime
from weakref import WeakValueDictionary

from fastapi import HTTPException
from starlette.concurrency import run_in_threadpool

from controller.regulation.catalogue import find_controller
from controller.solving.workers import Workers
from models.messages.measurement import Measurement
from models.messages.orders import Order
from models.settings import Control
from service.api.errors import RETRY_SOON
from service.config import Config
from service.monitoring.metrics import Metrics
from service.monitoring.readiness import Readiness, Ready
from service.networks.orders import OrderBook
from service.networks.registry import Networks, days_from_file
from service.networks.status import read_statuses
from service.networks.stepping import Arrival, Stepper
from service.networks.what_if import WhatIf, what_if
from service.store import StoreDownError, open_store

_log = logging.getLogger(__name__)


class Runtime:
    def __init__(self, config: Config) -> None:
        if config.controller is not None:
            find_controller(config.controller)
        own = days_from_file(config.scenario, config.control) if config.scenario else None
        self.config = config
        self._workers = Workers(config.workers, config.scheduler, may_be_down=True)
        self.store = open_store(config.store)
        self.networks = Networks(config, self.store, own)
        self.orders = OrderBook(self.networks, self.store)
        self.metrics = Metrics(self.networks)
        self._readiness = Readiness(self.store)
        self._closed = threading.Event()
        self._stepper = Stepper(
            self.networks, self.store, self.metrics, config.history_steps, self._workers
        )
        # Steps have threads of their own, so that no crowd of readers can keep one waiting.
        self._solving = ThreadPoolExecutor(config.max_networks + 2, "step")
        self._preparing = ThreadPoolExecutor(1, "prepare")
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._predicting = asyncio.Lock()

    def warm_up(self) -> Ready:
        """Load what the first steps would otherwise load within their deadline: the solver, each
        network, and the day that it was on, or else today."""
        now, last = datetime.now(UTC), {}
        with suppress(StoreDownError):
            last = {status.id: status.last_step for status in read_statuses(self.networks, now)}
        for network_id, days in self.networks.loaded().items():
            days.prepare(step.time if (step := last.get(network_id)) else now)
        if self._workers.cluster_is_down:
            _log.warning("no Dask scheduler answers; this machine does the work until one does")
        watch = self._readiness.watch_store
        threading.Thread(target=watch, args=(self._closed,), daemon=True).start()
        return self.ready()

    def ready(self) -> Ready:
        loaded = self.networks.loaded().values()
        solvers: set[str] = {days.own.settings.control.solver for days in loaded}
        return self._readiness.check(solvers or {self.config.solver or Control().solver})

    async def step(
        self, network_id: str, measurement: Measurement, pinned: date | None, arrival: Arrival
    ) -> bytes:
        """Steps of one network take turns here. Between processes, the store decides."""
        async with self._turns.setdefault(network_id, asyncio.Lock()):
            reply = await asyncio.wrap_future(
                self._solving.submit(self._stepper.step, network_id, measurement, pinned, arrival)
            )
        if pinned is None and (days := self.networks.loaded().get(network_id)):
            self._preparing.submit(days.prepare, measurement.time)
        return reply

    async def what_if(self, network_id: str, *orders: Order) -> WhatIf:
        """One at a time, since predictions compete with real steps for the processor."""
        if self._predicting.locked():
            raise HTTPException(429, "another what-if is being worked out", RETRY_SOON)
        async with self._predicting:
            return await run_in_threadpool(
                what_if, self.networks, self.store, network_id, orders, self._workers
            )

    def close(self) -> None:
        self._closed.set()
        self._solving.shutdown()
        self._preparing.shutdown(cancel_futures=True)
        self._workers.close()
        self.store.close()
