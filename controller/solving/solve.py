"""Solve a program within a hard limit, and believe the answer only after checking it."""

import numpy as np

from controller.solving.outcome import Effort, Solution, SolveError
from controller.solving.program import Program
from models.messages.plan import FallbackReason

_TOLERANCE = 1e-3


def solve(program: Program, solver: str, effort: Effort) -> Solution:
    """The best feasible point found, which need not be optimal. Raises SolveError if none was."""
    if effort.seconds <= 0:
        raise SolveError(FallbackReason.DEADLINE, "no time was left to solve")
    if not len(program.cost):
        return Solution(np.empty(0), program.constant)
    if solver == "highs":
        from controller.solving.highs import solve_with_highs as run
    else:
        from controller.solving.cbc import solve_with_cbc as run
    values = run(program, effort)
    if not np.isfinite(values).all() or program.worst_breach(values) > _TOLERANCE:
        raise SolveError(FallbackReason.REJECTED, "the solver's answer breaks a constraint")
    return Solution(values, float(program.cost @ values) + program.constant)
