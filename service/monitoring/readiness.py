"""Whether this process can do its job: the store takes a write, and the solver solves."""

import logging
import math
import threading
import time
from functools import partial

import numpy as np
from pydantic import BaseModel, Field

from metrompc.controller.solving.outcome import Effort, SolveError
from metrompc.controller.solving.program import Builder
from metrompc.controller.solving.solve import solve, stand_ins
from metrompc.service.process.parent import LostError, StepProcess
from metrompc.service.store import Store, StoreDownError

_OK = "ok"
_SOLVE_S = 3.0
_TRUSTED_S = 5.0
"""The route needs no key, so a verdict is reused rather than a solver started for each request."""
_REST_S = 0.05
"""Between two trial writes, so that a flood of requests cannot keep steps from the store."""
_WATCH_S = 30.0

_log = logging.getLogger(__name__)


class Ready(BaseModel):
    ready: bool
    store: str = Field(description="`ok`, or what is wrong.")
    solver: str = Field(description="`ok`, or what is wrong.")
    warnings: list[str] = Field(
        default=[], description="What needs attention but stops no step. Absent if nothing does."
    )


class Readiness:
    def __init__(self, store: Store, process: StepProcess) -> None:
        self._store, self._process = store, process
        self._solving = threading.Lock()
        self._verdict, self._trusted_until = "not tried yet", 0.0
        self._writing = threading.Lock()
        self._store_verdict, self._written = "not tried yet", -math.inf
        self._risks: list[str] = []
        self._stand_ins: list[str] = []

    def check(self, solvers: set[str]) -> Ready:
        store, solver = self._check_store(), self._check_solvers(solvers)
        warnings = [*self._risks, *self._stand_ins]
        return Ready(ready=store == solver == _OK, store=store, solver=solver, warnings=warnings)

    def watch_store(self, until: threading.Event) -> None:
        """So that the log tells of a change in its settings even if nobody asks."""
        while not until.wait(_WATCH_S):
            self._check_store()

    def _check_store(self) -> str:
        """Callers that come during a trial share its verdict."""
        asked = time.monotonic()
        with self._writing:
            if self._written < asked:
                time.sleep(max(self._written + _REST_S - time.monotonic(), 0))
                self._store_verdict = self._try_store()
                self._written = time.monotonic()
            return self._store_verdict

    def _try_store(self) -> str:
        try:
            known, self._risks = self._risks, self._store.check()
        except StoreDownError as error:
            return f"it {error.state}"
        for risk in self._risks:
            if risk not in known:
                _log.warning(risk)
        return _OK

    def _check_solvers(self, solvers: set[str]) -> str:
        if time.monotonic() > self._trusted_until and self._solving.acquire(blocking=False):
            try:
                trial = partial(_try_all, solvers)
                self._verdict, self._stand_ins = self._process.call(trial, _SOLVE_S)
                self._trusted_until = time.monotonic() + _TRUSTED_S
            except LostError as error:
                self._verdict = str(error)
            finally:
                self._solving.release()
        return self._verdict


def _try_all(solvers: set[str]) -> tuple[str, list[str]]:
    """In the step process, which so loads its solvers before a step needs them."""
    faults = [fault for solver in sorted(solvers) if (fault := _try(solver))]
    return "; ".join(faults) or _OK, list(stand_ins().values())


def _try(solver: str) -> str | None:
    """Maximise 5x + 4y over whole numbers with 6x + 4y <= 24 and x + 2y <= 6.

    The answer is (4, 0). Without the whole numbers it would be (3, 1.5).
    """
    builder = Builder()
    x, y = builder.columns(0, 10, [-5, -4], integer=True)
    builder.rows([(x, [6, 1]), (y, [4, 2])], upper=[24, 6])
    try:
        solution = solve(builder.build(), solver, Effort(_SOLVE_S))
    except SolveError as error:
        return str(error)
    return None if np.allclose(solution.values, [4, 0], atol=1e-3) else f"{solver} answered wrongly"
