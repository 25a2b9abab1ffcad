"""Runs `metrompc` commands as child processes, and leaves none behind."""

import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metrompc.controller.solving.tether import Tether
from metrompc.models.errors import InputError

_POLL_S = 0.1
_START_S = 120
_STOP_S = 15

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Child:
    command: str
    process: subprocess.Popen[bytes]
    log: Path

    def lines(self) -> list[str]:
        return self.log.read_text(encoding="utf-8", errors="replace").splitlines()

    def finished(self) -> bool:
        """Raises InputError, with the child's last words, if it has failed."""
        if status := self.process.poll():
            words = "".join(self.lines()[-1:]).removeprefix("metrompc: ")
            ended = f"`metrompc {self.command}` ended with status {status}"
            raise InputError({1: f"{ended}: {words}", 2: words}.get(status, ended))
        return status == 0


@contextmanager
def start(
    folder: Path, command: str, *arguments: object, settings: Mapping[str, str] | None = None
) -> Iterator[Child]:
    """The child talks only to this machine. It sees `settings`, and not the user's own METROMPC_
    variables, which may name a store, keys or feeds that are in service. It keeps METROMPC_CBC,
    without which this machine may have no solver."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if name == "METROMPC_CBC" or not name.upper().startswith("METROMPC_")
    }
    environment |= {"NO_PROXY": "*", "no_proxy": "*", **(settings or {})}
    log = folder / f"{command}.log"
    with Tether() as tether:
        with log.open("wb") as errors:
            # -P: a file in the user's directory must not hide a module that we import.
            words = [sys.executable, "-P", "-m", "metrompc", command, *map(str, arguments)]
            process = tether.start(words, stderr=errors, env=environment)
        try:
            yield Child(command, process, log)
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_S)


@contextmanager
def start_service(
    folder: Path, *arguments: object, settings: Mapping[str, str] | None = None
) -> Iterator[tuple[Child, str]]:
    """Yields the service and its address. Its store is in the folder, and its port is a free one
    unless the arguments name another."""
    own = ("--port", 0, "--store", f"sqlite:///{folder / 'store.sqlite'}")
    with start(folder, "serve", *own, *arguments, settings=settings) as service:
        give_up = time.monotonic() + _START_S
        while (url := _address(service)) is None:
            if service.finished() or time.monotonic() > give_up:
                raise InputError("the service did not start; try `metrompc serve` to see why")
            time.sleep(_POLL_S)
        for entry in _logged(service):
            if entry["level"] == "warning":  # Such as that CBC cannot run. Nobody reads this log.
                _log.warning(entry["event"])
        yield service, url


def _address(service: Child) -> str | None:
    return next((entry["url"] for entry in _logged(service) if entry["event"] == "listening"), None)


def _logged(service: Child) -> Iterator[dict[str, Any]]:
    for line in service.lines():
        with suppress(ValueError):
            if isinstance(entry := json.loads(line), dict) and "event" in entry:
                yield entry
