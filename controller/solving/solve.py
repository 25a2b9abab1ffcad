"""Solve a program within a hard limit, and believe the answer only after checking it."""

import logging
import threading
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from metrompc.controller.solving.outcome import CannotRunError, Effort, Solution, SolveError
from metrompc.controller.solving.program import Program
from metrompc.models.arrays import Floats
from metrompc.models.messages.plan import FallbackReason

_TOLERANCE = 1e-3

_log = logging.getLogger(__name__)
_noting = threading.Lock()
_stand_ins: dict[str, str] = {}


def solve(program: Program, solver: str, effort: Effort) -> Solution:
    """The best feasible point found, which need not be optimal. Raises SolveError if none was."""
    if effort.seconds <= 0:
        raise SolveError(FallbackReason.DEADLINE, "no time was left to solve")
    if not len(program.cost):
        return Solution(np.empty(0), program.constant)
    values = _run(program, solver, effort)
    if not np.isfinite(values).all() or program.worst_breach(values) > _TOLERANCE:
        raise SolveError(FallbackReason.REJECTED, "the solver's answer breaks a constraint")
    return Solution(values, float(program.cost @ values) + program.constant)


def stand_ins() -> dict[str, str]:
    """For each CBC that was found not to run here, the sentence that says so."""
    return _stand_ins.copy()


def note_stand_ins(found: Mapping[str, str]) -> None:
    """Each is logged once."""
    with _noting:
        for executable in found.keys() - _stand_ins.keys():
            _stand_ins[executable] = found[executable]
            _log.warning(found[executable])


def _run(program: Program, solver: str, effort: Effort) -> Floats:
    deadline = time.monotonic() + effort.seconds
    if solver != "highs":
        from metrompc.controller.solving.cbc import executable, solve_with_cbc

        try:
            if executable() not in _stand_ins:
                return solve_with_cbc(program, effort)
        except CannotRunError as error:
            notice = f"CBC cannot run here ({error}), so HiGHS is used; METROMPC_CBC may name a CBC"
            note_stand_ins({executable(): f"{notice} that can"})
    from metrompc.controller.solving.highs import solve_with_highs

    return solve_with_highs(program, replace(effort, seconds=max(deadline - time.monotonic(), 0)))
