"""What every request passes first: the limits on rate and size, and a line in the log."""

import logging
import math
import time
from collections.abc import Hashable

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from metrompc.service.api.access import Right, require, right_of
from metrompc.service.api.errors import problem
from metrompc.service.config import Config
from metrompc.service.monitoring.metrics import Metrics
from metrompc.service.networks.stepping import Arrival

_BURST_S = 2.0
_CALLERS_KEPT = 10_000
_KEYED = ("/v1/", "/console/")
_PROBES = ("/healthz", "/readyz")

_log = logging.getLogger(__name__)


class RateLimit:
    """A token bucket for each caller, which holds two seconds' worth."""

    def __init__(self, per_s: float) -> None:
        self._per_s, self._full = per_s, max(_BURST_S * per_s, 1)
        self._buckets: dict[Hashable, tuple[float, float]] = {}

    def wait_s(self, caller: Hashable, now_s: float) -> float:
        """Zero if the request may go ahead, which uses a token."""
        tokens, then_s = self._buckets.pop(caller, (self._full, now_s))
        tokens = min(tokens + (now_s - then_s) * self._per_s, self._full)
        self._buckets[caller] = tokens - (tokens >= 1), now_s
        if len(self._buckets) > _CALLERS_KEPT:
            del self._buckets[next(iter(self._buckets))]
        return max(1 - tokens, 0) / self._per_s


class Gate:
    """Leaves the caller's `right` and the request's `arrival` in the request's state."""

    def __init__(self, app: ASGIApp, config: Config, metrics: Metrics) -> None:
        self._app, self._config, self._metrics = app, config, metrics
        self._rate = RateLimit(config.requests_per_s)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        config, arrival, headers = self._config, Arrival(), Headers(scope=scope)
        right = right_of(config, headers)
        scope.setdefault("state", {}).update(right=right, arrival=arrival)
        limit_bytes = config.max_upload_bytes if scope["method"] == "PUT" else config.max_body_bytes
        status, size_bytes = 500, 0

        async def receive_within_limit() -> Message:
            nonlocal size_bytes
            message = await receive()
            size_bytes += len(message.get("body", b""))
            _refuse_above(size_bytes, limit_bytes)
            return message

        async def send_noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        answer = self._app
        try:
            self._limit_rate(scope, right)
            if scope["method"] in ("POST", "PUT") and scope["path"].startswith(_KEYED):
                require(right, Right.READ)  # A stranger's body is never read.
            _refuse_above(int(headers.get("content-length", 0)), limit_bytes)
        except HTTPException as refusal:
            answer = problem(refusal.status_code, refusal.detail, refusal.headers)
        try:
            await answer(scope, receive_within_limit, send_noting_status)
        finally:
            self._note(scope, status, arrival)

    def _limit_rate(self, scope: Scope, right: Right) -> None:
        # Readers and strangers behind the dispatch system's address cannot use up its tokens.
        caller = (_address(scope), right, scope["method"] == "GET")
        if scope["path"] not in _PROBES and (wait_s := self._rate.wait_s(caller, time.monotonic())):
            detail = f"over the limit of {self._config.requests_per_s:g} requests a second"
            raise HTTPException(429, detail, {"Retry-After": str(math.ceil(wait_s))})

    def _note(self, scope: Scope, status: int, arrival: Arrival) -> None:
        """Successful reads and floods are only counted. No header or query is ever logged."""
        self._metrics.requests.labels(status).inc()
        if status != 429 and (status >= 400 or scope["method"] not in ("GET", "HEAD")):
            facts = {"method": scope["method"], "path": scope["path"][:200], "status": status}
            took = {"client": _address(scope), "took_s": round(arrival.spent_s, 3)}
            _log.log(
                logging.WARNING if status >= 500 else logging.INFO, "request", extra=facts | took
            )


def _address(scope: Scope) -> str:
    return (scope.get("client") or ("",))[0]


def _refuse_above(size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise HTTPException(413, f"the body is over the limit of {limit_bytes:,} bytes")
