"""The store in Redis, which any number of replicas may share."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from metrompc.models.errors import InputError
from metrompc.service.store.contract import TIMEOUT_S, Change, Entry, StoreDownError
from metrompc.service.store.probe import WriteProbe

_PREFIX = "metrompc:v1:"
"""Holds the format's version."""
_NETWORKS = _PREFIX + "networks"

# A script runs alone and is persisted whole. After the six fixed arguments come triples of a name,
# whether it has a value, and that value: first the conditions, then the changes.
_WRITE = """
local values, history, networks = unpack(KEYS)
local network, conditions, clear, number, data, keep = unpack(ARGV, 1, 6)
local changes = 7 + 3 * conditions
for i = 7, changes - 1, 3 do
    if redis.call('HGET', values, ARGV[i]) ~= (ARGV[i + 1] == '1' and ARGV[i + 2]) then return 0 end
end
for i = changes, #ARGV, 3 do
    if ARGV[i + 1] == '1' then redis.call('HSET', values, ARGV[i], ARGV[i + 2])
    else redis.call('HDEL', values, ARGV[i]) end
end
if clear == '1' then redis.call('DEL', history) end
if data ~= '' then
    redis.call('ZADD', history, number, number .. ':' .. data)
    redis.call('ZREMRANGEBYSCORE', history, '-inf', number - keep)
end
redis.call(redis.call('EXISTS', values) == 1 and 'SADD' or 'SREM', networks, network)
return 1
"""

_log = logging.getLogger(__name__)


class RedisStore:
    def __init__(self, url: str) -> None:
        try:
            self._client: Any = redis.Redis.from_url(
                url,
                socket_timeout=TIMEOUT_S,
                socket_connect_timeout=TIMEOUT_S,
                retry=Retry(NoBackoff(), 0),
            )
            self._client.connection_pool.make_connection()
        except (ValueError, TypeError):
            raise InputError("store: write it like redis://[:PASSWORD@]HOST:PORT/0") from None
        self._write = self._client.register_script(_WRITE)
        self._probe = WriteProbe()
        self._down = False
        self._probing = threading.Lock()

    def networks(self) -> list[str]:
        with self._reaching():
            return sorted(name.decode() for name in self._client.smembers(_NETWORKS))

    def read(self, network: str, *names: str) -> list[bytes | None]:
        with self._reaching():
            return self._client.hmget(_key("values", network), names)

    def write(self, network: str, change: Change) -> bool:
        keys = [_key("values", network), _key("history", network), _NETWORKS]
        entry = change.append or Entry(0, b"", 0)
        fixed = [network, len(change.provided), int(change.clear_history), *entry]
        arguments: list[Any] = [*fixed, *_triples(change.provided), *_triples(change.values)]
        with self._probe.watching(change), self._reaching():
            return bool(self._write(keys, arguments))

    def history(self, network: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        key = _key("history", network)
        with self._reaching():
            members = self._client.zrangebyscore(key, f"({after}", "+inf", 0, limit)
        return [(int(number), data) for number, data in (m.split(b":", 1) for m in members)]

    def check(self) -> list[str]:
        self._probe.prove(self)
        settings: dict[str, Any] = {}
        # Hosted servers often refuse CONFIG, so INFO is asked for all that it tells.
        with self._reaching():
            with suppress(redis.ResponseError):
                settings |= self._client.info()
            with suppress(redis.ResponseError):
                settings |= self._client.config_get("appendfsync")
        return list(_risks(settings))

    def close(self) -> None:
        self._client.close()

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        """While the server is down, one caller at a time waits for it and the rest fail at once."""
        probe = self._down
        if probe and not self._probing.acquire(blocking=False):
            raise StoreDownError("Redis does not answer")
        try:
            yield
        except redis.RedisError as error:
            if not self._down:
                _log.error("the store failed", extra={"cause": str(error)})
            # A server that refuses a write, being full or read-only, still answers reads.
            self._down = not isinstance(error, redis.ResponseError)
            raise StoreDownError(str(error), _state(error)) from error
        else:
            if probe:
                _log.info("the store is back")
            self._down = False
        finally:
            if probe:
                self._probing.release()


def _state(error: redis.RedisError) -> str:
    if "maxmemory" in str(error):
        return "is full"
    if isinstance(error, redis.ReadOnlyError):
        return "is read-only"
    return "refuses the request" if isinstance(error, redis.ResponseError) else "does not answer"


def _risks(settings: Mapping[str, Any]) -> Iterator[str]:
    policy = settings.get("maxmemory_policy")
    # The volatile policies evict only keys that expire, and ours never do.
    if str(policy).startswith("allkeys"):
        yield (
            f"Redis is set to evict ({policy}), so orders and steps can vanish; "
            "set maxmemory-policy noeviction"
        )
    cure = "set appendonly yes and appendfsync always"
    if settings.get("aof_enabled") == 0:
        yield f"Redis is set not to persist each write, so its restart can lose steps; {cure}"
    elif settings.get("appendfsync", "always") != "always":
        yield f"Redis is set to persist late, so a crash of its machine can lose steps; {cure}"
    if policy is None or (settings.get("aof_enabled") != 0 and "appendfsync" not in settings):
        yield "Redis hides some settings; see that it persists each write and evicts nothing"


def _key(kind: str, network: str) -> str:
    return f"{_PREFIX}{kind}:{network}"


def _triples(values: Mapping[str, bytes | None]) -> Iterator[str | int | bytes]:
    for name, data in values.items():
        yield from (name, int(data is not None), data or b"")
