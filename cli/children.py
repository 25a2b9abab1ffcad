"""Runs `metrompc` commands as child processes, and leaves none behind."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from models.errors import InputError

_POLL_S = 0.1
_START_S = 120
_STOP_S = 15
_PR_SET_PDEATHSIG = 1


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
    with log.open("wb") as errors:
        process = subprocess.Popen(
            # -P: a folder named cli or models in the user's directory must not shadow ours.
            [sys.executable, "-P", "-m", "cli", command, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            env=environment,
            preexec_fn=_end_with_parent(),
        )
    try:
        yield Child(command, process, log)
    finally:
        try:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_S)
        finally:
            process.kill()
            process.wait()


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
        yield service, url


def _end_with_parent() -> Callable[[], object] | None:
    """On Linux, the kernel stops the child even if this process is killed outright."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM))


def _address(service: Child) -> str | None:
    for line in service.lines():
        with suppress(ValueError, KeyError, TypeError):
            if (entry := json.loads(line))["event"] == "listening":
                return entry["url"]
    return None
