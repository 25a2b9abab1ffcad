"""How hard to try, and what came of it."""

from dataclasses import dataclass

from metrompc.models.arrays import Floats
from metrompc.models.messages.plan import FallbackReason


@dataclass(frozen=True, eq=False)
class Effort:
    seconds: float
    """The hard limit on the wall clock."""
    nodes: int | None = None
    """A limit on branching that, unlike the clock, gives the same answer on every machine."""
    gap: float = 0.0
    """The relative gap at which a MILP counts as solved."""
    start: Floats | None = None
    """A feasible point to improve on."""
    cutoff: float | None = None
    """Look only for points that cost less than this, and fail if there are none."""
    lean: bool = False
    """The problem is well scaled and has little to presolve, and zero is a good start: a step's."""
    greedy: bool = False
    """For HiGHS and a few binaries, all feasible at zero: try each in turn, from the last basis.
    That takes a fraction of the time in which it would prepare to branch."""
    interior: bool = False
    """For HiGHS and a large LP, where an interior-point method is several times as fast."""


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    cost: float


class CannotRunError(Exception):
    """Why this machine cannot run a solver at all, whatever the problem."""


class SolveError(Exception):
    def __init__(self, reason: FallbackReason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[1])
