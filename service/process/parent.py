"""The server's side of the step process: calling it, and replacing it when it dies or hangs."""

import copyreg
import io
import logging
import math
import os
import pickle
import socket
import subprocess
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from datetime import date
from pathlib import Path
from typing import Any, Protocol, TypeVar

from metrompc.models.messages.plan import FallbackReason
from metrompc.models.scenario import Scenario
from metrompc.service.config import Config
from metrompc.service.networks.days import Days
from metrompc.service.process import child
from metrompc.service.store import Store

_SILENT_S = 1.0
"""With no pulse for this long, a caller that has run out of patience stops waiting."""
_HUNG_S = 10.0
"""With no pulse for this long, or a call this long over its time, the process is replaced. It is
far more than a loaded machine delays either, since a new process has to fill its caches again."""
_START_S = 120.0
_STOP_S = 5.0
_LOOK_S = 0.05

Result = TypeVar("Result")

_log = logging.getLogger(__name__)


class LostError(Exception):
    """The step process gave no answer. The call has changed nothing."""

    def __init__(self, reason: FallbackReason) -> None:
        how = "did not answer" if reason is FallbackReason.DEADLINE else "ended"
        super().__init__(f"the step process {how}")
        self.reason = reason


class Running(Protocol):
    def kill(self) -> None: ...

    def wait(self, timeout: float | None = None) -> int: ...


Launch = Callable[[socket.socket, Config], Running]
"""Starts `child.serve` on that socket, which it then owns."""


def own_code() -> dict[str, str]:
    """The variable by which a child, started with -P, finds the same code as this process."""
    return {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)}


def spawn(control: socket.socket, config: Config) -> Running:
    """In a group of its own, Ctrl-C does not reach it, and if it is suspended when the server dies,
    the kernel hangs up on it."""
    # If it is killed, its workers' locks are cleared up, with a warning that would spoil the log.
    quiet = {"PYTHONWARNINGS": "ignore:resource_tracker"}
    with control:
        options = str(control.fileno()), str(config.workers or 0), config.scheduler or ""
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "metrompc.service.process", *options],
            stdin=subprocess.DEVNULL,
            pass_fds=[control.fileno()],
            env=quiet | dict(os.environ) | own_code(),
            process_group=0,
        )


class _Life:
    """One process, from its start to its end."""

    def __init__(self, launch: Launch, config: Config) -> None:
        self.control, theirs = socket.socketpair()
        self.heard = -math.inf
        self.process = launch(theirs, config)
        self._handing = threading.Lock()
        self._handed: deque[socket.socket] = deque()
        """Open until the child has them, since macOS may drop a socket that is only in transit."""

    def listen(self) -> None:
        """Returns once it has ended or hung."""
        with suppress(OSError):
            self.control.settimeout(_START_S)
            while signs := self.control.recv(4096):
                self.heard = time.monotonic()
                self.control.settimeout(_HUNG_S)
                for _ in range(signs.count(child.TAKEN)):
                    self._handed.popleft().close()

    def open_line(self) -> child.Line:
        ours, theirs = socket.socketpair()
        with ours, self._handing:
            self._handed.append(theirs)
            try:
                socket.send_fds(self.control, [b"."], [theirs.fileno()])
            except OSError:
                self._handed.pop().close()
                raise
            return child.Line(ours)

    def end(self, grace_s: float) -> int:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(grace_s)
        self.process.kill()
        with self._handing:
            self.control.close()
            while self._handed:
                self._handed.pop().close()
        return self.process.wait()


class StepProcess:
    """A call's function must be importable, and its arguments and result must pickle. `Days` and
    the store travel by reference. Every call waits, so make it from a thread."""

    store: Store
    """Set it before the first call."""

    def __init__(self, config: Config, launch: Launch) -> None:
        self._config, self._launch = config, launch
        self.on_replacement: Callable[[], object] = lambda: None
        self._lent: weakref.WeakValueDictionary[int, Days] = weakref.WeakValueDictionary()
        self._gone: deque[int] = deque()
        self._closed = threading.Event()
        self._life = _Life(launch, config)
        self._keeper = threading.Thread(target=self._keep_alive, daemon=True)
        self._keeper.start()

    def call(
        self, work: Callable[[], Result], patience_s: float = math.inf, allowed_s: float = math.inf
    ) -> Result:
        """Raises LostError if the process ends, is silent once `patience_s` has passed, or takes
        far longer than `allowed_s`. A process that is still starting is silent."""
        life, started = self._life, time.monotonic()
        outcome: Future[Result] = Future()
        request = self._pickled(work)
        # Even sending can block, so that too is left to a thread that nobody need wait for.
        threading.Thread(target=self._converse, args=(life, request, outcome), daemon=True).start()
        while not wait([outcome], _LOOK_S).done:
            now = time.monotonic()
            if overdue := now - started > allowed_s + _HUNG_S:
                life.process.kill()
            if overdue or (now - started > patience_s and now - life.heard > _SILENT_S):
                raise LostError(FallbackReason.DEADLINE)
        return outcome.result()

    def do(self, work: Callable[[], Result]) -> Result:
        """For work that runs no solver: here, if the process cannot do it now."""
        try:
            return self.call(work, patience_s=0)
        except LostError:
            return work()

    def close(self) -> None:
        self._closed.set()
        with suppress(OSError):
            self._life.control.shutdown(socket.SHUT_RDWR)
        if self._life.heard == -math.inf:
            self._life.process.kill()
        self._keeper.join()

    def _keep_alive(self) -> None:
        while True:
            life, started = self._life, time.monotonic()
            if not self._closed.is_set():
                life.listen()
            status = life.end(_STOP_S * self._closed.is_set())
            # One that cannot start is not tried more than once a second.
            if self._closed.wait(started + 1 - time.monotonic()):
                return
            _log.error("the step process is replaced", extra={"status": status})
            with suppress(OSError):
                self._life = _Life(self._launch, self._config)
                self.on_replacement()

    def _converse(self, life: _Life, request: bytes, outcome: Future[Any]) -> None:
        answers: dict[int, Callable[..., object]] = {
            child.DAY: self._day,
            child.HISTORY: self.store.history,
        }
        gone = []
        with suppress(IndexError):
            while True:
                gone.append(self._gone.pop())
        try:
            with closing(life.open_line()) as line:
                line.send(request, gone)
                kind, value = line.receive()
                while kind in answers:
                    line.answer(answers[kind], *value)
                    kind, value = line.receive()
        except Exception as error:
            if not isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                _log.exception("a call to the step process failed")
            kind, value = child.RAISED, LostError(FallbackReason.SOLVER_FAILED)
        (outcome.set_exception if kind == child.RAISED else outcome.set_result)(value)

    def _day(self, serial: int, day: date | None) -> Scenario | str:
        days = self._lent[serial]
        return days.find(day or days.own.day.date)

    def _pickled(self, work: Callable[[], object]) -> bytes:
        pickler = pickle.Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = copyreg.dispatch_table | {
            Days: self._lend,
            type(self.store): lambda _: (child.LentHistory, ()),
        }
        pickler.dump(work)
        return buffer.getvalue()

    def _lend(self, days: Days) -> tuple[Callable[[int], Days], tuple[int]]:
        if days.serial not in self._lent:
            self._lent[days.serial] = days
            weakref.finalize(days, self._gone.append, days.serial)
        return child.days_numbered, (days.serial,)
