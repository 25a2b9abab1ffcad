"""/readyz agrees with what a step would meet."""

import sqlite3
from contextlib import closing

import pytest
import redis

from metrompc.service.store import Change, Entry, StoreDownError, open_store
from tests.service.rig import NETWORK, RedisServer, eventually, ok, refusal
from tests.service.tiny import AT_0710


def assert_not_ready(api, state):
    reply = api.get("/readyz")
    assert (reply.status_code, reply.json()["store"]) == (503, f"it {state}")
    assert state in refusal(api.post(f"{NETWORK}/steps", json=AT_0710), 503)


def test_a_full_redis_is_not_ready(serve, redis_server):
    api, client = serve(store=redis_server.url), redis.Redis.from_url(redis_server.url)
    client.config_set("maxmemory", 1)
    assert_not_ready(api, "is full")
    client.config_set("maxmemory", 0)
    assert ok(api.get("/readyz"))["ready"]
    assert client.keys() == []


def test_a_locked_sqlite_file_is_not_ready(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("metrompc.service.store.sqlite.TIMEOUT_S", 0.1)
    api = serve()
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert_not_ready(api, "is locked by another process")
    assert ok(api.get("/readyz"))["ready"]


def test_a_store_with_room_for_a_byte_but_not_for_a_step_fails_its_check(redis_server):
    store, client = open_store(redis_server.url), redis.Redis.from_url(redis_server.url)
    store.check()
    client.config_set("maxmemory", client.info()["used_memory"] + 1_000_000)
    big = {"state": bytes(3_000_000)}
    with pytest.raises(StoreDownError):
        store.write("a", Change(big))
    assert eventually(lambda: passes(store)), "a refused upload says nothing about steps"
    with pytest.raises(StoreDownError):
        store.write("a", Change(big, append=Entry(1, b"one", 9)))
    eventually(lambda: has_room(client))
    assert not passes(store)
    client.config_set("maxmemory", 0)
    assert passes(store)


def has_room(client):
    memory = client.info()
    return memory["used_memory"] < memory["maxmemory"] - 100_000


def passes(store):
    try:
        return store.check() == []
    except StoreDownError:
        return False


def test_a_redis_that_is_set_to_evict_is_pointed_out_once(serve, redis_server, caplog):
    api, client = serve(store=redis_server.url), redis.Redis.from_url(redis_server.url)
    client.config_set("maxmemory-policy", "volatile-lru")
    assert "warnings" not in ok(api.get("/readyz"))
    client.config_set("maxmemory-policy", "allkeys-lru")
    for _ in range(2):
        (warning,) = ok(api.get("/readyz"))["warnings"]
    assert "evict (allkeys-lru)" in warning
    assert caplog.messages.count(warning) == 1


def test_risks_are_found_on_a_server_that_refuses_config(tmp_path):
    options = ("--maxmemory-policy", "allkeys-lfu", "--rename-command", "CONFIG", "")
    hosted = RedisServer(tmp_path / "hosted", *options)
    try:
        evicts, forgets = open_store(hosted.url).check()
    finally:
        hosted.kill()
    assert "noeviction" in evicts and "not to persist" in forgets
