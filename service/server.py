"""Listening, and stopping cleanly."""

import gc
import ipaddress
import logging
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from metrompc.models.errors import InputError
from metrompc.service.app import create_app
from metrompc.service.config import Config
from metrompc.service.monitoring.logs import log_as_json

_SWITCH_S = 0.0005
"""How long a busy thread, such as one that checks an order, keeps the interpreter from one that
serves a read. A read needs it about ten times, so Python's default of 5 ms is too long."""
_DRAIN_S = 60

_log = logging.getLogger(__name__)


def run_service(config: Config, host: str, port: int, allow_no_key: bool) -> None:
    """Serve until SIGINT or SIGTERM, then finish the requests in hand and return."""
    family, address = _resolve(host, port)
    if config.keyless and not (allow_no_key or ipaddress.ip_address(address[0]).is_loopback):
        raise InputError(
            f'"{host}" can be reached from other machines, and no key is set; '
            "set METROMPC_API_KEY, or pass --allow-no-key"
        )
    with socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with _claiming(host, port):
            listener.bind(address)
        app = create_app(config)
        server = make_server(app)
        log_as_json()
        try:
            if not (verdict := app.state.runtime.warm_up()).ready:
                _log.warning("not ready", extra={"store": verdict.store, "solver": verdict.solver})
            # Until now, another service that was also starting could bind the same port.
            with _claiming(host, port):
                listener.listen()
        except BaseException:
            app.state.runtime.close()
            raise
        sys.setswitchinterval(_SWITCH_S)
        gc.freeze()  # A full collection would otherwise walk every library, and stall all threads.
        # uvicorn raises the signal again when it has stopped, which would end in a failure status.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, server.handle_exit)
        name = f"[{address[0]}]" if family is socket.AF_INET6 else address[0]
        url = f"http://{name}:{listener.getsockname()[1]}"
        _log.info("listening", extra={"url": url, "keys": not config.keyless})
        server.run([listener])
    _log.info("stopped")


def make_server(app: FastAPI) -> uvicorn.Server:
    return uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=_DRAIN_S,
        )
    )


@contextmanager
def _claiming(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from error


def _resolve(host: str, port: int) -> tuple[socket.AddressFamily, tuple]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f'host: "{host}" is not an address of this machine') from error
    family, *_, address = min(found, key=lambda entry: entry[0] is not socket.AF_INET)
    return family, address
