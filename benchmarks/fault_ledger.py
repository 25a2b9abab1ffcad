"""A client that repeats each request until it is answered, notes every answer, and then holds the
service's history and orders against those notes."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from math import inf
from typing import Any

import httpx

from tests.service.rig import NETWORK

Json = dict[str, Any]
_PATIENCE_S = 60
_PAUSE_S = 0.05


@dataclass
class _Step:
    first_sent: float
    first_answered: float | None = None
    replies: list[Json] = field(default_factory=list)


@dataclass
class _Order:
    order: Json
    expires: datetime | None
    given: float
    revoking: float | None = None
    revoked: float | None = None
    """Or replaced."""

    def lasts(self, moment: datetime | None) -> bool:
        return moment is None or self.expires is None or moment < self.expires


@dataclass
class _Verdict:
    """An acceptance that gave new orders, or was refused."""

    proposal_id: str
    sent: float
    answered: float
    taken: bool


class Ledger:
    """Times are on this process's monotonic clock. `via` is the replica that is asked first."""

    def __init__(self, urls: Callable[[], list[str]]) -> None:
        self._urls = urls
        self._http = httpx.Client(timeout=_PATIENCE_S, trust_env=False, verify=False)
        self._noting = threading.Lock()
        self._steps: dict[datetime, _Step] = {}
        self._orders: dict[str, _Order] = {}
        self._accepting: dict[str, float] = {}
        self._accepted: dict[str, set[str]] = {}
        self._verdicts: list[_Verdict] = []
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

    def give(self, order: Json, via: int) -> None:
        sent = time.monotonic()
        if (reply := self._ask(via, "POST", "orders", order, {201})).is_success:
            with self._noting:
                self._note(reply.json(), sent)

    def accept(self, proposal: Json, via: int) -> None:
        """While the orders that it gave stand, it must name those again. None of them may be
        revoked meanwhile. `check_history` judges whether it was in time."""
        name = proposal["id"]
        sent = self._accepting.setdefault(name, time.monotonic())
        earlier = set(self._accepted.get(name, ()))
        reply = self._ask(via, "POST", f"proposals/{name}/accept", None, {200, 409})
        with self._noting:
            kept = self.given_by(proposal)
            if not reply.is_success:
                self.counts["acceptances refused as too late"] += 1
                self._verdicts.append(_Verdict(name, sent, time.monotonic(), taken=False))
                if kept & earlier:
                    self.breaches.append(f"proposal {name} was accepted, and then refused")
                return
            orders = reply.json()["orders"]
            ids = {order["id"] for order in orders}
            if kept - ids:
                self.breaches.append(f"proposal {name} gave {sorted(kept)}, then {sorted(ids)}")
            if new := not ids <= self._accepted.get(name, set()):
                self._verdicts.append(_Verdict(name, sent, time.monotonic(), taken=True))
            if (new or not ids) and _texts(o["order"] for o in orders) != _texts(
                proposal["orders"]
            ):
                self.breaches.append(f"proposal {name} gave other orders than it offered")
            self.counts["acceptances acknowledged" if new else "acceptances repeated"] += 1
            self._accepted.setdefault(name, set()).update(ids)
            for order in orders:
                self._note(order, sent)

    def revoke(self, order_id: str, via: int) -> None:
        noted = self._orders[order_id]
        noted.revoking = noted.revoking or time.monotonic()
        # 404 follows an attempt that took effect. The check before showed that the order was there.
        self._ask(via, "DELETE", f"orders/{order_id}", None, {204, 404})
        noted.revoked = noted.revoked or time.monotonic()

    def standing(self, *kinds: str) -> list[str]:
        """The orders, of these kinds or of any, that are not revoked, replaced or run out."""
        now = max(self._steps.copy(), default=None)
        return [
            order_id
            for order_id, noted in self._orders.copy().items()
            if noted.revoking is None and noted.lasts(now)
            if not kinds or noted.order["kind"] in kinds
        ]

    def given_by(self, proposal: Json) -> set[str]:
        """Those of its orders that stand."""
        return self._accepted.get(proposal["id"], set()) & set(self.standing())

    def offers(self, last_steps: int = 0) -> list[Json]:
        """The proposals in the replies to the last steps, or to all, oldest first."""
        steps = list(self._steps.values())[-last_steps:]
        return [one for step in steps for plan in step.replies[:1] for one in plan["proposals"]]

    def read(self, path: str, via: int = 0) -> Json:
        return self._ask(via, "GET", path, None, {200}).json()

    def check_orders(self, via: int) -> None:
        """Call it when no request is in flight."""
        self._accepting.clear()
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
        self.breaches += self._verdicts_amiss(records)
        self.counts["steps acknowledged"] = sum(bool(s.replies) for s in self._steps.values())
        self.counts["steps stored"] = len(records)
        self.counts["steps that fell back"] = sum(bool(r["plan"]["reason"]) for r in records)
        self.counts["orders acknowledged"] = len(self._orders)
        self.counts["orders revoked"] = sum(bool(o.revoked) for o in self._orders.values())
        gone = len(self._orders) - len(self.standing())
        self.counts["orders that ran out"] = gone - self.counts["orders revoked"]

    def close(self) -> None:
        self._http.close()

    def _note(self, stored: Json, sent: float) -> None:
        """A short turn replaces any other for its trip. The same one again would be a double."""
        if stored["id"] in self._orders:
            return
        order, now = stored["order"], time.monotonic()
        for old in map(self._orders.__getitem__, self.standing("short_turn")):
            same_trip = order["kind"] == "short_turn" and order["trip_id"] == old.order["trip_id"]
            if same_trip and order != old.order:
                old.revoking, old.revoked = sent, now
        expires = stored["expires"] and datetime.fromisoformat(stored["expires"])
        self._orders[stored["id"]] = _Order(order, expires, now)

    def _verdicts_amiss(self, records: list[Json]) -> Iterator[str]:
        """Each must agree with some plan that may have been the last while it was in flight."""
        steps = [self._steps[_time(record["measurement"])] for record in records]
        ends = [*(step.first_answered or inf for step in steps[1:]), inf]
        for verdict in self._verdicts:
            offered = {
                any(one["id"] == verdict.proposal_id for one in record["plan"]["proposals"])
                for record, step, end in zip(records, steps, ends, strict=False)
                if step.first_sent < verdict.answered and verdict.sent < end
            }
            if verdict.taken not in offered:
                what = "accepted too late" if verdict.taken else "refused while on offer"
                yield f"proposal {verdict.proposal_id} was {what}"

    def _orders_amiss(self, step: _Step, record: Json) -> Iterator[str]:
        """An order that overlaps the step in time may be in it or not. Every other is certain."""
        used = Counter(order["id"] for order in record["orders"])
        moment = _time(record["measurement"])
        for order_id, order in self._orders.items():
            kept = order.revoking is None or order.revoking > (step.first_answered or inf)
            least = order.given < step.first_sent and kept and order.lasts(moment)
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


def _texts(orders: Iterable[Json]) -> list[str]:
    return sorted(map(str, orders))


def _time(measurement: Json) -> datetime:
    return datetime.fromisoformat(measurement["time"])
