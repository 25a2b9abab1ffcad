"""One contract, for both stores."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import redis

from metrompc.models.errors import InputError
from metrompc.service.store import Change, Entry, open_store
from tests.service.rig import RedisServer


@pytest.fixture
def store(store_url):
    with closing(open_store(store_url)) as opened:
        yield opened


def test_values_are_kept_by_network_until_they_are_removed(store):
    every_byte = bytes(range(256))
    store.write("a", Change({"x": every_byte, "y": b""}))
    store.write("b", Change({"x": b"other"}))
    assert store.read("a", "y", "x", "z") == [b"", every_byte, None]
    assert store.networks() == ["a", "b"]
    store.write("a", Change({"x": None, "y": None}))
    assert (store.networks(), store.read("b", "x")) == (["b"], [b"other"])


def test_a_change_whose_condition_fails_leaves_no_trace(store):
    assert store.write("a", Change({"x": b"1"}, {"x": None}, Entry(1, b"one", 9)))
    for provided in ({"x": None}, {"x": b"2"}, {"x": b"1", "y": b""}):
        change = Change({"x": b"3", "y": b"3"}, provided, Entry(2, b"two", 1), clear_history=True)
        assert not store.write("a", change)
    assert (store.read("a", "x", "y"), store.history("a", 0, 9)) == ([b"1", None], [(1, b"one")])


def test_the_history_keeps_its_newest_entries_in_order(store):
    for number in range(1, 13):
        store.write("a", Change({"x": b""}, append=Entry(number, b"same:data", 4)))
    assert store.history("a", 0, 99) == [(number, b"same:data") for number in (9, 10, 11, 12)]
    assert [number for number, _ in store.history("a", 9, 2)] == [10, 11]
    store.write("a", Change({}, clear_history=True))
    assert store.history("a", 0, 99) == []


def test_racing_writers_lose_no_change(store, store_url):
    def add_ten(_):
        with closing(open_store(store_url)) as own:
            added = 0
            while added < 10:
                (old,) = own.read("a", "n")
                added += own.write("a", Change({"n": b"%d" % (int(old or 0) + 1)}, {"n": old}))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add_ten, range(3)))
    assert store.read("a", "n") == [b"30"]


def test_an_sqlite_file_stops_growing(tmp_path):
    sizes = []
    for first in (1, 41):
        with closing(open_store(f"sqlite:///{tmp_path}/s")) as store:
            for number in range(first, first + 40):
                store.write("a", Change({"x": bytes(9000)}, append=Entry(number, bytes(9000), 5)))
        sizes.append((tmp_path / "s").stat().st_size)
    assert sizes[1] == sizes[0] < 20 * 9000


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 2", "upgrade metrompc"),
        ("PRAGMA application_id = 7", "not metrompc"),
    ],
)
def test_a_database_of_a_later_release_or_another_program_is_refused(tmp_path, statement, message):
    open_store(f"sqlite:///{tmp_path}/s").close()
    with closing(sqlite3.connect(tmp_path / "s")) as db:
        db.execute(statement)
    with pytest.raises(InputError, match=message):
        open_store(f"sqlite:///{tmp_path}/s")


def test_redis_keys_carry_the_version(redis_server):
    open_store(redis_server.url).write("a", Change({"x": b"1"}, append=Entry(1, b"one", 1)))
    assert set(redis.Redis.from_url(redis_server.url).keys()) == {
        b"metrompc:v1:networks",
        b"metrompc:v1:values:a",
        b"metrompc:v1:history:a",
    }


def test_a_redis_that_could_lose_steps_is_pointed_out(redis_server, tmp_path):
    assert open_store(redis_server.url).check() == []
    forgetful = RedisServer(tmp_path / "forgetful", "--appendonly", "no")
    try:
        assert "appendfsync always" in open_store(forgetful.url).check()[0]
    finally:
        forgetful.kill()
