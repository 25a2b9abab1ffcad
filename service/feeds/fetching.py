"""Fetches one GTFS-Realtime message, within limits of time and size.

Errors name only the host, since the rest of a feed's URL often holds a key.
"""

import asyncio
import zlib
from collections.abc import Mapping

import httpx

from metrompc.models.errors import InputError

_FETCH_S = 10.0
_MOST_LAYERS = 2


async def fetch(
    http: httpx.AsyncClient, url: str, headers: Mapping[str, str], limit_bytes: int
) -> bytes:
    """The body is unpacked here, since httpx puts no bound on what one chunk may grow to."""
    host, body = httpx.URL(url).host, b""
    asking = httpx.Headers({"Accept-Encoding": "gzip"})
    asking.update(headers)
    try:
        async with asyncio.timeout(_FETCH_S), http.stream("GET", url, headers=asking) as reply:
            if reply.status_code != 200:
                raise InputError(f"{host} answered {reply.status_code}")
            async for chunk in reply.aiter_raw():
                body = _within(limit_bytes, body + chunk, host)
    except (httpx.HTTPError, TimeoutError) as error:
        raise InputError(f"{host} does not answer: {type(error).__name__}") from None
    codings = [name.lower() for name in reply.headers.get_list("Content-Encoding", True)]
    codings = [name for name in codings if name not in ("", "identity")]
    if len(codings) > _MOST_LAYERS or not {"gzip", "x-gzip", "deflate"}.issuperset(codings):
        raise InputError(f"{host} sent a Content-Encoding that is not read; ask it for gzip")
    for _ in codings:
        body = _within(limit_bytes, _inflate(body, limit_bytes + 1, host), host)
    return body


def _within(limit_bytes: int, body: bytes, host: str) -> bytes:
    if len(body) > limit_bytes:
        raise InputError(f"{host} sent more than the limit of {limit_bytes:,} bytes")
    return body


def _inflate(packed: bytes, most_bytes: int, host: str) -> bytes:
    """With a gzip or a zlib header, or with none, as some servers send `deflate`."""
    for window in (zlib.MAX_WBITS | 32, -zlib.MAX_WBITS):
        unpacker = zlib.decompressobj(window)
        try:
            body = unpacker.decompress(packed, most_bytes)
        except zlib.error:
            continue
        if unpacker.eof or len(body) == most_bytes:
            return body
    raise InputError(f"{host} sent a compressed body that is damaged")
