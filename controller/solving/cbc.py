"""PuLP and CBC. This is the only module that imports PuLP.

PuLP states the problem and writes it. CBC is run from here, because PuLP would wait for it without
limit, call a stopped run optimal, and leave files behind.
"""

import errno
import os
import shutil
import signal
import threading
import time
from math import inf
from pathlib import Path

import numpy as np
import pulp

from metrompc.controller.solving.outcome import CannotRunError, Effort, SolveError
from metrompc.controller.solving.program import Program
from metrompc.controller.solving.tether import Tether, status_within
from metrompc.models.arrays import Floats
from metrompc.models.messages.plan import FallbackReason

_MODEL, _START, _ANSWER = "model.mps", "start.txt", "answer.txt"
_SHORTAGES = (errno.EAGAIN, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.ETXTBSY)
"""Reasons for not starting that may have passed by the next step."""
_UNFIT = {
    126: "it cannot be executed",
    127: "something that it needs is missing",
    -signal.SIGILL: "it was built for another processor",
}
_spare = threading.local()


def solve_with_cbc(program: Program, effort: Effort) -> Floats:
    """Raises CannotRunError if this machine cannot run the executable at all."""
    deadline = time.monotonic() + effort.seconds
    try:
        with Tether() as tether:
            _state_problem(program, deadline).writeMPS(str(tether.folder / _MODEL))
            if effort.start is not None:
                _write_start(tether.folder / _START, program, effort.start)
            # CBC notices its own limit late, so it gets less time than there is.
            _run(tether, _arguments(program, effort, 0.8 * _left_s(deadline)), deadline)
            return _read_answer(tether.folder / _ANSWER, program)
    except OSError as error:
        detail = f"CBC was not run: {error.strerror}"
        raise SolveError(FallbackReason.SOLVER_FAILED, detail) from error


def executable() -> str:
    name = os.environ.get("METROMPC_CBC") or pulp.PULP_CBC_CMD.pulp_cbc_path
    return str(Path(shutil.which(name) or name).absolute())


def _arguments(program: Program, effort: Effort, seconds: float) -> list[str]:
    words = [_MODEL, "-timeMode", "elapsed", "-sec", f"{seconds:.2f}"]
    if effort.lean:
        words += ["-scaling", "off", "-perturbation", "off", "-passPresolve", "1"]
    if program.integer.any():
        words += ["-ratio", str(effort.gap), "-preprocess", "off"]
        if effort.nodes is not None:
            words += ["-maxNodes", str(effort.nodes), "-cuts", "off", "-strong", "0"]
            words += ["-heuristicsOnOff", "off"]
        if effort.start is not None:
            words += ["-mipstart", _START]
        if effort.cutoff is not None:
            words += ["-cutoff", str(effort.cutoff - program.constant)]
        words += ["-primalSimplex", "-branch"] if effort.lean else ["-branch"]
    else:
        words.append("-primalSimplex")
    return [*words, "-solution", _ANSWER]


def _left_s(deadline: float) -> float:
    left_s = deadline - time.monotonic()
    if left_s <= 0:
        raise SolveError(FallbackReason.DEADLINE, "the problem was not ready for CBC in time")
    return left_s


class _Variable(pulp.LpVariable):
    """PuLP looks up a variable's name and hash several times for each term, in Python."""

    __hash__ = object.__hash__
    name = ""

    def __init__(self, index: int) -> None:
        pulp.LpElement.__init__(self, f"x{index:07}")


class _Problem(pulp.LpProblem):
    """It need not search its constraints for their variables."""

    columns: list[_Variable]

    def variables(self) -> list[_Variable]:
        return self.columns

    def _add_variables(self, variables: object) -> None:
        pass


def _variables(count: int) -> list[_Variable]:
    """A thread uses the same ones for each problem, since making them is a third of the work."""
    made = _spare.__dict__.setdefault("variables", [])
    made += map(_Variable, range(len(made), count))
    return made[:count]


def _state_problem(program: Program, deadline: float) -> pulp.LpProblem:
    problem = _Problem("step", pulp.LpMinimize)
    problem.columns = variables = _variables(len(program.cost))
    columns = (part.tolist() for part in (program.lower, program.upper, program.integer))
    for variable, lower, upper, integer in zip(variables, *columns, strict=True):
        variable.lowBound = None if lower == -inf else lower
        variable.upBound = None if upper == inf else upper
        variable.cat = pulp.LpInteger if integer else pulp.LpContinuous
    problem.setObjective(
        pulp.LpAffineExpression(zip(variables, program.cost.tolist(), strict=True))
    )
    starts = program.matrix.indptr.tolist()
    terms = [
        (variables[column], value)
        for column, value in zip(
            program.matrix.indices.tolist(), program.matrix.data.tolist(), strict=True
        )
    ]
    bounds = zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
    for row, (lower, upper) in enumerate(bounds):
        if row % 1000 == 0:
            _left_s(deadline)
        sides = [(pulp.LpConstraintGE, lower), (pulp.LpConstraintLE, upper)]
        for sense, bound in [(pulp.LpConstraintEQ, lower)] if lower == upper else sides:
            if abs(bound) != inf and starts[row] < starts[row + 1]:
                expression = pulp.LpAffineExpression(terms[starts[row] : starts[row + 1]])
                name = f"{'elg'[sense]}{row:07}"
                problem.addConstraint(pulp.LpConstraint(expression, sense, name, bound))
    return problem


def _write_start(path: Path, program: Program, values: Floats) -> None:
    lines = (f"{i} x{i:07} {round(values[i])}\n" for i in np.flatnonzero(program.integer))
    path.write_text("Feasible - objective value 0\n" + "".join(lines))


def _run(tether: Tether, arguments: list[str], deadline: float) -> None:
    try:
        process = tether.start([executable(), *arguments], cwd=tether.folder)
    except OSError as error:
        if error.errno in _SHORTAGES or not tether.folder.exists():
            raise
        raise CannotRunError(error.strerror) from error
    status = status_within(process, deadline - time.monotonic())
    if status is None:
        raise SolveError(FallbackReason.DEADLINE, "CBC did not answer in time")
    if status in _UNFIT:
        raise CannotRunError(_UNFIT[status])
    if status:
        raise SolveError(FallbackReason.SOLVER_FAILED, f"CBC ended with status {status}")


def _read_answer(path: Path, program: Program) -> Floats:
    try:
        first, *lines = (path.read_text("ascii").splitlines() if path.exists() else []) or [""]
        verdict = first.split(" - objective")[0].strip()
        # A stopped MILP still has its best point. A stopped LP has nothing of use.
        if verdict.startswith("Stopped") and ("no integer" in verdict or not program.integer.any()):
            raise SolveError(FallbackReason.DEADLINE, f"CBC: {verdict}")
        if not verdict.startswith(("Optimal", "Stopped")):
            raise SolveError(FallbackReason.SOLVER_FAILED, f"CBC: {verdict[:80] or 'no answer'}")
        values = np.zeros(len(program.cost))
        for line in lines:
            _, name, value, *_ = line.removeprefix("**").split()
            values[int(name[1:])] = float(value)
    except (ValueError, IndexError) as error:
        raise SolveError(FallbackReason.REJECTED, "CBC's answer cannot be read") from error
    return values
