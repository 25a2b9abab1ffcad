"""A client that repeats each request until it is answered, notes every answer, and then holds the
service's history and orders against those notes."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from typing import Any, NamedTuple

import httpx

from tests.service.rig import NETWORK

Json = dict[str, Any]
_PATIENCE_S = 60
_PAUSE_S = 0.05


class Instruction(NamedTuple):
    """A POST that ends in standing orders, and may be repeated without making more."""

    path: str
    body: Json | None
    orders_in: Callable[[Json], list[Json]]
    """The stored orders that its reply names."""


@dataclass
class _Step:
    first_sent: float
    first_answered: float | None = None
    replies: list[Json] = field(default_factory=list)


@dataclass
class _Order:
    given: float
    revoking: float | None = None
    revoked: float | None = None


class Ledger:
    """Times are on this process's monotonic clock. `via` is the replica that is asked first."""

    def __init__(self, urls: Callable[[], list[str]]) -> None:
        self._urls = urls
        self._http = httpx.Client(timeout=_PATIENCE_S, trust_env=False, verify=False)
        self._noting = threading.Lock()
        self._steps: dict[datetime, _Step] = {}
        self._orders: dict[str, _Order] = {}
        self.counts: Counter[str] = Counter()
        self.breaches: list[str] = []

    def step(self, measurement: Json, via: int, may_be_late: bool = False) -> None:
        """A measurement that `may_be_late` has a newer one beside or before it, and may get 409."""
        noted = self._steps.setdefault(_time(measurement), _Step(time.monotonic()))
        reply = self._ask(via, "POST", "steps", measurement, {200, 409} if may_be_late else {200})
        if reply.status_code == 200:
            noted.replies.append(reply.json())
            noted.first_answered = noted.first_answered or time.monotonic()

    def hang_up(self, measurement: Json, via: int, after_s: float) -> None:
        """Sends a step, and does not wait for its reply."""
        self._steps.setdefault(_time(measurement), _Step(time.monotonic()))
        timeout = httpx.Timeout(_PATIENCE_S, read=after_s)
        try:
            self._http.post(self._url(via, "steps"), json=measurement, timeout=timeout)
        except httpx.TransportError:
            self._count("requests with no answer")

    def give(self, instruction: Instruction, via: int) -> None:
        reply = self._ask(via, "POST", instruction.path, instruction.body, {200, 201})
        for order in instruction.orders_in(reply.json()) if reply.is_success else ():
            self._orders.setdefault(order["id"], _Order(time.monotonic()))

    def revoke(self, order_id: str, via: int) -> None:
        noted = self._orders[order_id]
        noted.revoking = noted.revoking or time.monotonic()
        # 404 follows an attempt that took effect. The check before showed that the order was there.
        self._ask(via, "DELETE", f"orders/{order_id}", None, {204, 404})
        noted.revoked = noted.revoked or time.monotonic()

    def standing(self) -> list[str]:
        return [order_id for order_id, noted in self._orders.items() if noted.revoking is None]

    def read(self, path: str, via: int = 0) -> Json:
        return self._ask(via, "GET", path, None, {200}).json()

    def check_orders(self, via: int) -> None:
        """Call it when no request is in flight."""
        listed = self.read("orders", via)["orders"]
        ids, standing = {order["id"] for order in listed}, set(self.standing())
        self.breaches += [f"order {one} was acknowledged, and is lost" for one in standing - ids]
        self.breaches += [f"order {one} was revoked or never given" for one in ids - standing]
        if len({str(order["order"]) for order in listed}) < len(listed):
            self.breaches.append(f"an order is doubled among {sorted(ids)}")

    def check_history(self) -> None:
        records = list(self._history())
        if [record["step"] for record in records] != list(range(1, len(records) + 1)):
            self.breaches.append("the steps are not numbered 1, 2, 3 and so on")
        times = [_time(record["measurement"]) for record in records]
        if times != sorted(set(times)):
            self.breaches.append("a measurement made two steps, or came after a newer one")
        stored = dict(zip(times, records, strict=True))
        for moment, noted in self._steps.items():
            record = stored.get(moment)
            if record is None and noted.replies:
                self.breaches.append(f"the step of {moment} was acknowledged, and is lost")
            elif record and any(reply != record["plan"] for reply in noted.replies):
                self.breaches.append(f"the step of {moment} was answered with another plan")
            elif record:
                self.breaches += self._orders_amiss(noted, record)
        self.counts["steps acknowledged"] = sum(bool(s.replies) for s in self._steps.values())
        self.counts["steps stored"] = len(records)
        self.counts["steps that fell back"] = sum(bool(r["plan"]["reason"]) for r in records)
        self.counts["orders acknowledged"] = len(self._orders)
        self.counts["orders revoked"] = len(self._orders) - len(self.standing())

    def close(self) -> None:
        self._http.close()

    def _orders_amiss(self, step: _Step, record: Json) -> Iterator[str]:
        """An order that overlaps the step in time may be in it or not. Every other is certain."""
        used = Counter(order["id"] for order in record["orders"])
        for order_id, order in self._orders.items():
            kept = order.revoking is None or order.revoking > (step.first_answered or float("inf"))
            least = order.given < step.first_sent and kept
            most = order.revoked is None or order.revoked > step.first_sent
            if not least <= used[order_id] <= most:
                yield f"step {record['step']} has order {order_id} {used[order_id]} times"

    def _history(self) -> Iterator[Json]:
        after = 0
        while after is not None:
            page = self.read(f"steps?limit=100&after={after}")
            yield from page["steps"]
            after = page["next"]

    def _ask(
        self, via: int, method: str, path: str, body: Json | None, expected: set[int]
    ) -> httpx.Response:
        give_up = time.monotonic() + _PATIENCE_S
        for replica in count(via):
            try:
                reply = self._http.request(method, self._url(replica, path), json=body)
            except httpx.TransportError:
                self._count("requests with no answer")
            else:
                if reply.status_code != 503:
                    break
                self._count("requests that got 503")
            if time.monotonic() > give_up:
                raise TimeoutError(f"no replica answered {method} {path} for {_PATIENCE_S} s")
            time.sleep(_PAUSE_S)
        if reply.status_code not in expected:
            self.breaches.append(f"{method} {path} got {reply.status_code}: {reply.text[:200]}")
        return reply

    def _url(self, replica: int, path: str) -> str:
        urls = self._urls()
        return f"{urls[replica % len(urls)]}{NETWORK}/{path}"

    def _count(self, what: str) -> None:
        with self._noting:
            self.counts[what] += 1


def _time(measurement: Json) -> datetime:
    return datetime.fromisoformat(measurement["time"])
