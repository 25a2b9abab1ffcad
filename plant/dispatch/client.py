"""The dispatch system's side of the wire: the plant's `ask`, over HTTP."""

import os
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote

import httpx
from pydantic import ValidationError

from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Order
from metrompc.models.messages.plan import Plan, WarningCode
from metrompc.models.railway.network import Network

_START_S = 15.0
_PATIENCE_S = 5.0
"""How long a request is repeated. Once that has failed, each is tried only once until one works."""
_PAUSE_S = 0.2
_BEYOND_DEADLINE_S = 10.0
_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_JSON = {"Content-Type": "application/json"}
_TRY_AGAIN = (408, 429)
_UNKNOWN = (WarningCode.UNKNOWN_TRIP, WarningCode.UNKNOWN_STOP)
_CURES = {
    401: "set METROMPC_API_KEY to the service's key",
    403: "set METROMPC_API_KEY to the service's write key",
    404: "check --url and --network",
    409: "or pass --reset, which does that first",
}


def _say(message: str) -> None:
    print(f"metrompc: {message}", file=sys.stderr)


class ServiceClient:
    """One network of a service. With several URLs, it stays with a replica until that one fails."""

    def __init__(self, urls: Sequence[str], network_id: str, http: httpx.Client) -> None:
        self._urls = deque(map(_checked_url, urls))
        self._path = f"/v1/networks/{quote(network_id, safe='')}"
        self._http = http
        self._patience_s = _PATIENCE_S
        self._fault = ""

    def wait_until_ready(self, limit_s: float = _START_S) -> None:
        """A service that is not ready may still answer steps, so the run goes ahead either way."""
        if self._request("GET", "/readyz", limit_s) is None:
            _say(f"the service is not ready ({self._fault}); starting all the same")
            self._patience_s = 0
        if status := self._request("GET", self._path, self._patience_s):
            with suppress(ValueError, KeyError, TypeError):
                self._http.timeout = httpx.Timeout(status.json()["deadline_s"] + _BEYOND_DEADLINE_S)

    def reset(self) -> None:
        self._insist("DELETE", f"{self._path}/state")

    def history_page(self, after: int) -> bytes:
        return self._insist("GET", f"{self._path}/steps", params={"after": after}).content

    def ask(self, network: Network, measurement: Measurement) -> Plan | None:
        """Repeating a step is safe, on any replica: the service answers it only once."""
        reply = self._request(
            "POST",
            f"{self._path}/steps",
            self._patience_s,
            params={"service_date": str(network.day.date)},
            content=measurement.model_dump_json(),
            headers=_JSON,
        )
        self._patience_s = 0 if reply is None else _PATIENCE_S
        if reply is None:
            _say(f"no answer at {measurement.time:%H:%M:%S} ({self._fault}); the trains carry on")
            return None
        try:
            plan = Plan.model_validate_json(reply.content)
        except ValidationError:
            raise InputError(f"{self._where} did not answer with a plan; check --url") from None
        unknown = sum(warning.code in _UNKNOWN for warning in plan.warnings)
        coming = {call.trip_id for call in plan.departures if call.vehicle_id is None}
        strange = len(coming) > 1 and coming.isdisjoint(network.trip_index)
        if strange or 0 < unknown == len(measurement.trains):
            raise InputError("the service knows none of these trains; give both the same scenario")
        return plan

    def give(self, order: Order) -> str | None:
        path, body = f"{self._path}/orders", order.model_dump_json()
        reply = self._request("POST", path, self._patience_s, content=body, headers=_JSON)
        return None if reply is None else str(reply.json()["id"])

    def revoke(self, order_id: str) -> bool:
        """An order that is gone already was revoked by a try whose reply was lost."""
        path = f"{self._path}/orders/{order_id}"
        return self._request("DELETE", path, self._patience_s, harmless=404) is not None

    def accept(self, proposal_id: str) -> None:
        path = f"{self._path}/proposals/{proposal_id}/accept"
        self._request("POST", path, self._patience_s, harmless=409)

    @property
    def _where(self) -> str:
        return str(httpx.URL(self._urls[0]).copy_with(userinfo=b""))

    def _insist(self, method: str, path: str, **content: Any) -> httpx.Response:
        reply = self._request(method, path, self._patience_s, **content)
        if reply is None:
            raise InputError(f"the service does not answer ({self._fault}); check --url")
        return reply

    def _request(
        self, method: str, path: str, patience_s: float, harmless: int = 200, **content: Any
    ) -> httpx.Response | None:
        give_up = time.monotonic() + patience_s
        while True:
            for _ in range(len(self._urls)):
                try:
                    reply = self._http.request(method, self._urls[0] + path, **content)
                except httpx.RequestError as error:
                    self._fault = f"{self._where}: {str(error) or type(error).__name__}"
                else:
                    if reply.is_success or reply.status_code == harmless:
                        return reply
                    self._fault = f"{self._where} answered {reply.status_code}: {_detail(reply)}"
                    if not reply.is_server_error and reply.status_code not in _TRY_AGAIN:
                        cure = _CURES.get(reply.status_code)
                        raise InputError(f"{self._fault}; {cure}" if cure else self._fault)
                self._urls.rotate(-1)
            if time.monotonic() >= give_up:
                return None
            time.sleep(_PAUSE_S)


@contextmanager
def connect(urls: Sequence[str], network_id: str) -> Iterator[ServiceClient]:
    key = (os.environ.get("METROMPC_API_KEY") or os.environ.get("METROMPC_READ_KEY", "")).strip()
    if not (key.isascii() and key.isprintable()):
        raise InputError("METROMPC_API_KEY: a key must be printable ASCII")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    # A proxy from the environment could not reach this machine's loopback.
    remote = any(httpx.URL(_checked_url(url)).host not in _LOOPBACK for url in urls)
    with httpx.Client(headers=headers, timeout=_BEYOND_DEADLINE_S, trust_env=remote) as http:
        yield ServiceClient(urls, network_id, http)


def _checked_url(url: str) -> str:
    with suppress(httpx.InvalidURL):
        parsed = httpx.URL(url)
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 2**16:
            return url.rstrip("/")
    raise InputError(f'url: write it like http://127.0.0.1:8000, not "{url}"')


def _detail(reply: httpx.Response) -> str:
    try:
        body = reply.json()
        return str(body.get("detail", reply.text))[:500]
    except (ValueError, AttributeError):
        return reply.reason_phrase
