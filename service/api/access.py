"""Who may do what."""

import hashlib
import hmac
from enum import IntEnum

from fastapi import HTTPException
from starlette.datastructures import Headers

from service.config import Config


class Right(IntEnum):
    NONE = 0
    READ = 1
    WRITE = 2


def right_of(config: Config, headers: Headers) -> Right:
    if config.keyless:
        # With no key to ask for, any web page could otherwise post to a service on this machine.
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        return Right.READ if foreign else Right.WRITE
    scheme, _, offered = headers.get("authorization", "").partition(" ")
    # Digests have one length, so the time taken tells nothing about a key's length either.
    matches = [
        right
        for right, key in ((Right.READ, config.read_key), (Right.WRITE, config.api_key))
        if key and hmac.compare_digest(_digest(offered.strip()), _digest(key.get_secret_value()))
    ]
    return max(matches) if matches and scheme.lower() == "bearer" else Right.NONE


def require(held: Right, needed: Right) -> None:
    if held is Right.NONE:
        detail = "send a valid key in the header Authorization: Bearer KEY"
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    if held < needed:
        raise HTTPException(403, "this request may only read; writing needs METROMPC_API_KEY")


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
