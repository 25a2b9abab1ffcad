"""What runs in the step process.

The server hands it a socket for each call, and the call runs in a thread of its own. The process
reads no store and keeps nothing but caches. It asks the server for each service day once, and for
whatever else a call needs.
"""

import os
import pickle
import signal
import socket
import threading
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from contextvars import ContextVar
from datetime import date
from functools import partial
from multiprocessing.connection import wait
from typing import Any

from starlette.exceptions import HTTPException

from metrompc.controller.solving.workers import Workers
from metrompc.models.errors import InputError
from metrompc.models.scenario import Scenario
from metrompc.service.monitoring.logs import log_as_json
from metrompc.service.networks.days import Days
from metrompc.service.store import StoreDownError

_PULSE_S = 0.2
TAKEN = b"+"
"""The pulse that follows each socket that the process takes."""
RETURNED, RAISED, DAY, HISTORY = range(4)
"""What a message is: one of the two ends of a call, or a question from the child."""


class Line:
    """One call's socket. Pickles are streamed, so a large one lets other threads run."""

    def __init__(self, end: socket.socket) -> None:
        end.set_inheritable(False)
        with end:
            self._file: Any = end.makefile("rwb")

    def send(self, *message: object) -> None:
        pickle.dump(message, self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()

    def receive(self) -> Any:
        return pickle.load(self._file)

    def answer(self, function: Callable[..., object], *arguments: object) -> None:
        try:
            outcome = RETURNED, function(*arguments)
        except (InputError, HTTPException, StoreDownError) as refusal:
            outcome = RAISED, refusal
        except Exception:
            outcome = RAISED, RuntimeError(traceback.format_exc())
        self.send(*outcome)

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


class _Child:
    def __init__(self, processes: int | None, scheduler: str | None) -> None:
        self._start_workers = partial(Workers, processes, scheduler, may_be_down=True)
        self._workers: Workers | None = None
        self._days: dict[int, Days] = {}
        self._making: defaultdict[int | None, threading.Lock] = defaultdict(threading.Lock)

    def workers(self) -> Workers:
        with self._making[None]:
            self._workers = self._workers or self._start_workers()
            return self._workers

    def days(self, serial: int) -> Days:
        with self._making[serial]:
            if (days := self._days.get(serial)) is None:
                days = self._days[serial] = Days(partial(_ask_for_day, serial))
            return days

    def take(self, line: Line) -> None:
        _call.set((self, line))
        try:
            with suppress(OSError, EOFError):
                line.answer(self._run, *line.receive())
        finally:
            line.close()

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()

    def _run(self, request: bytes, gone: Iterable[int]) -> object:
        for serial in gone:
            self._days.pop(serial, None)
            self._making.pop(serial, None)
        return pickle.loads(request)()


_call: ContextVar[tuple[_Child, Line]] = ContextVar("call")


def workers() -> Workers | None:
    """None in the server."""
    return call[0].workers() if (call := _call.get(None)) else None


def days_numbered(serial: int) -> Days:
    """This process's copy of the server's."""
    return _call.get()[0].days(serial)


class LentHistory:
    """Stands for the server's store, of which a call may read only the history."""

    def history(self, network: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        return _ask(HISTORY, network, after, limit)


def _ask_for_day(serial: int, day: date | None) -> Scenario:
    if isinstance(found := _ask(DAY, serial, day), str):
        raise InputError(found)
    return found


def _ask(kind: int, *question: object) -> Any:
    _, line = _call.get()
    line.send(kind, question)
    ending, value = line.receive()
    if ending == RAISED:
        raise value
    return value


def serve(control: socket.socket, processes: int | None, scheduler: str | None) -> None:
    """Takes calls and shows a pulse until the server closes its end, or dies."""
    with control, closing(_Child(processes, scheduler)) as child, suppress(OSError):
        control.sendall(b".")
        while True:
            if not wait([control], _PULSE_S):
                control.sendall(b".")
            elif handed := socket.recv_fds(control, 1, 1)[1]:
                line = Line(socket.socket(fileno=handed[0]))
                threading.Thread(target=child.take, args=(line,), daemon=True).start()
                control.sendall(TAKEN)
            else:
                return


def main(control: str, processes: str, scheduler: str) -> None:
    # A supervisor may signal every process at once. The server ends this one, after its requests.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: None)
    log_as_json()
    serve(socket.socket(fileno=int(control)), int(processes) or None, scheduler or None)
    os._exit(0)  # A solver's thread may still be running.
