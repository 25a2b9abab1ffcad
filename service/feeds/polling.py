"""Fetches configured feeds, and makes a step from each new message."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import httpx
from fastapi import HTTPException
from starlette.concurrency import run_in_threadpool

from metrompc.models.errors import InputError
from metrompc.service.config import Feed
from metrompc.service.feeds.fetching import fetch
from metrompc.service.networks.stepping import Arrival
from metrompc.service.runtime import Runtime
from metrompc.service.store import StoreDownError

_RETRY_S = 10.0

_log = logging.getLogger(__name__)


@asynccontextmanager
async def polling(runtime: Runtime) -> AsyncIterator[None]:
    feeds = runtime.config.feeds
    if len(hosts := runtime.config.hosts_sharing_headers) > 1:
        advice = "METROMPC_FEED_HEADERS goes to them all; give each feed its own headers"
        _log.warning("headers shared by several hosts", extra={"hosts": hosts, "cause": advice})
    tasks = [asyncio.create_task(_keep_polling(runtime, *feed)) for feed in feeds.items()]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _keep_polling(runtime: Runtime, network_id: str, feeds: Sequence[Feed]) -> None:
    config = runtime.config
    async with httpx.AsyncClient(timeout=None) as http:
        while True:
            try:
                wait_s = await _poll_if_due(runtime, http, network_id, feeds)
            except Exception as error:
                foreseen = isinstance(error, InputError | HTTPException | StoreDownError)
                facts = {"network": network_id, "cause": str(error)}
                _log.warning("poll failed", extra=facts, exc_info=not foreseen)
                runtime.metrics.polls.labels(network_id, "failed").inc()
                wait_s = min(config.poll_s or _RETRY_S, _RETRY_S)
            await asyncio.sleep(wait_s)


async def _poll_if_due(
    runtime: Runtime, http: httpx.AsyncClient, network_id: str, feeds: Sequence[Feed]
) -> float:
    """Returns how long to wait. Replicas take their beat from the stored step, so that together
    they make no more steps than one would."""
    network = await run_in_threadpool(runtime.networks.find, network_id)
    interval_s = runtime.config.poll_s or network.days.own.settings.control.step_s
    if network.last is not None:
        age_s = (datetime.now(UTC) - network.last.received).total_seconds()
        if 0 <= age_s < interval_s:
            return interval_s - age_s
    config = runtime.config
    messages = [
        await fetch(http, feed.url, config.headers_for(feed), config.max_body_bytes)
        for feed in feeds
    ]
    arrival = Arrival()
    measurement = await runtime.read_feed(network_id, messages)
    if network.last is not None and measurement.time == network.last.time:
        runtime.metrics.polls.labels(network_id, "unchanged").inc()
        return min(interval_s, _RETRY_S)
    await runtime.step(network_id, measurement, None, arrival)
    runtime.metrics.polls.labels(network_id, "new").inc()
    return max(interval_s - arrival.spent_s, 0)
