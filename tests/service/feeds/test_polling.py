"""What is sent to a feed's host, and how much is taken from it."""

import asyncio
import gzip
import json
import tracemalloc
import zlib

import httpx
import pytest

from metrompc.models.errors import InputError
from metrompc.service.config import read_config
from metrompc.service.feeds.fetching import fetch
from tests.service.agency import serving
from tests.service.rig import eventually


def fetched(body, encoding, limit_bytes=100_000):
    async def ask(url):
        async with httpx.AsyncClient() as http:
            return await fetch(http, url, {}, limit_bytes)

    with serving(body, {"Content-Encoding": encoding}) as agency:
        return asyncio.run(ask(agency.url))


def test_a_compressed_reply_is_unpacked():
    text = b"trains" * 1000
    assert fetched(gzip.compress(text), "gzip") == text
    assert fetched(zlib.compress(text, wbits=-15), "deflate") == text
    assert fetched(gzip.compress(zlib.compress(text)), "deflate, GZIP") == text


def test_a_reply_that_is_compressed_twice_is_never_unpacked_past_the_limit():
    packed = gzip.compress(gzip.compress(bytes(40_000_000), 1))
    fetched(b"", "identity")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than the limit of 1,000,000 bytes"):
            fetched(packed, "gzip, gzip", 1_000_000)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("body", "encoding", "cause"),
    [
        (bytes(100_001), "identity", "limit"),
        (gzip.compress(b"trains")[:-9], "gzip", "damaged"),
        (b"trains", "br", "Content-Encoding"),
        (b"trains", "gzip, gzip, gzip", "Content-Encoding"),
    ],
    ids=["long", "cut", "brotli", "thrice"],
)
def test_a_reply_that_cannot_be_used_is_refused(body, encoding, cause):
    with pytest.raises(InputError, match=cause):
        fetched(body, encoding)


@pytest.mark.parametrize("own", [True, False])
def test_a_feed_gets_its_own_headers_or_else_the_shared_ones_with_a_warning(serve, caplog, own):
    with serving(b"") as east, serving(b"") as west:
        second = {"url": west.url, "headers": {"X-West": "west-key"}} if own else west.url
        serve(feeds={"default": [east.url, second]}, feed_headers={"X-East": "east-key"})
        eventually(lambda: west.asked)
    keys = [(agency.asked[0]["X-East"], agency.asked[0]["X-West"]) for agency in (east, west)]
    assert keys == [("east-key", None), (None, "west-key") if own else ("east-key", None)]
    shared = [record for record in caplog.records if "several hosts" in record.message]
    assert [len(record.hosts) for record in shared] == ([] if own else [2])


def test_a_feeds_headers_come_from_the_environment_and_are_never_shown(monkeypatch):
    feed = {"url": "https://example.org/a?token=secret", "headers": {"X-Key": "secret"}}
    monkeypatch.setenv("METROMPC_FEEDS", json.dumps({"east": [feed]}))
    config = read_config()
    assert config.headers_for(config.feeds["east"][0]) == {"X-Key": "secret"}
    assert "secret" not in repr(config) + repr(config.feeds)
    monkeypatch.setenv("METROMPC_FEEDS", json.dumps({"east": [feed | {"headers": {"a b": "c"}}]}))
    with pytest.raises(InputError, match="METROMPC_FEEDS"):
        read_config()
