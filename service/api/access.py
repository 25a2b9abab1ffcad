"""Who may do what."""

import hashlib
import hmac
import ipaddress
from enum import IntEnum
from urllib.parse import urlsplit

from fastapi import HTTPException
from starlette.datastructures import Headers

from metrompc.service.config import Config


class Right(IntEnum):
    NONE = 0
    READ = 1
    FOREIGN_PAGE = 2
    """May read. With no key to ask for, any web page could otherwise write to this service."""
    WRITE = 3


def right_of(config: Config, headers: Headers) -> Right:
    if config.keyless:
        return Right.FOREIGN_PAGE if _from_foreign_page(config, headers) else Right.WRITE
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
    if held < needed and held is Right.FOREIGN_PAGE:
        detail = "a page of this origin may only read; add the origin to METROMPC_ALLOWED_ORIGINS"
        raise HTTPException(403, f"{detail}, or set METROMPC_API_KEY")
    if held < needed:
        raise HTTPException(403, "this request may only read; writing needs METROMPC_API_KEY")


def _from_foreign_page(config: Config, headers: Headers) -> bool:
    """Browsers send an Origin with every write, and programs send none."""
    origin = headers.get("origin")
    if origin is None:
        return headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if origin in config.allowed_origins:
        return False
    # That the two agree is not enough: whoever owns a name can point it at this machine. The port
    # is taken from Host since a container or a tunnel may publish the service on another.
    port = _loopback_port(origin)
    return port is None or port != _loopback_port(f"http://{headers.get('host', '')}")


def _loopback_port(origin: str) -> int | None:
    try:
        url = urlsplit(origin)
        if url.hostname == "localhost" or ipaddress.ip_address(url.hostname or "").is_loopback:
            return url.port or {"http": 80, "https": 443}.get(url.scheme)
    except ValueError:
        pass
    return None


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
