"""PuLP and CBC. This is the only module that imports PuLP.

PuLP states the problem and writes it. CBC is run from here, because PuLP would wait for it without
limit, call a stopped run optimal, and leave files behind. The files here have no names, so they
vanish however this process ends.
"""

import os
import selectors
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from typing import IO

import numpy as np
import pulp

from controller.solving.outcome import Effort, SolveError
from controller.solving.program import Program
from models.arrays import Floats
from models.messages.plan import FallbackReason

# Runs the solver, and kills it if our end of the pipe closes: that is, if this process dies.
# A background job gets no standard input, so the pipe reaches the watcher as descriptor 2. Any
# higher one might be a file of the solver's.
_LIFELINE = """
exec 2<&0
"$@" >/dev/null 2>&1 & solver=$!
(read _ <&2; kill -9 0) & watcher=$!
wait $solver; status=$?
kill $watcher; wait $watcher
exit $status
"""


def solve_with_cbc(program: Program, effort: Effort) -> Floats:
    deadline = time.monotonic() + effort.seconds
    with ExitStack() as stack:
        model, start, answer = (stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(3))
        _state_problem(program, deadline).writeMPS(_path(model))
        model.seek(0)
        # CBC notices its own limit late, so it gets less time than there is.
        seconds = 0.8 * _left_s(deadline)
        command = [_executable(), _path(model), "-timeMode", "elapsed", "-sec", f"{seconds:.2f}"]
        if program.integer.any():
            command += ["-ratio", str(effort.gap), "-preprocess", "off"]
            if effort.nodes is not None:
                command += ["-maxNodes", str(effort.nodes), "-cuts", "off", "-strong", "0"]
                command += ["-heuristicsOnOff", "off"]
            if effort.start is not None:
                _write_start(start, program, effort.start)
                command += ["-mipstart", _path(start)]
            if effort.cutoff is not None:
                command += ["-cutoff", str(effort.cutoff - program.constant)]
            command.append("-branch")
        else:
            command.append("-primalSimplex")
        _run([*command, "-solution", _path(answer)], (model, start, answer), deadline)
        answer.seek(0)
        return _read_answer(answer, program)


def _executable() -> str:
    return os.environ.get("METROMPC_CBC") or pulp.PULP_CBC_CMD.pulp_cbc_path


def _path(file: IO[str]) -> str:
    return f"/dev/fd/{file.fileno()}"


def _left_s(deadline: float) -> float:
    left_s = deadline - time.monotonic()
    if left_s <= 0:
        raise SolveError(FallbackReason.DEADLINE, "the problem was not ready for CBC in time")
    return left_s


def _state_problem(program: Program, deadline: float) -> pulp.LpProblem:
    problem = pulp.LpProblem("step", pulp.LpMinimize)
    columns = zip(program.lower.tolist(), program.upper.tolist(), program.integer, strict=True)
    variables = [
        problem.add_variable(
            f"x{index:07}",
            None if lower == -np.inf else lower,
            None if upper == np.inf else upper,
            pulp.LpInteger if integer else pulp.LpContinuous,
        )
        for index, (lower, upper, integer) in enumerate(columns)
    ]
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
            if abs(bound) != np.inf and starts[row] < starts[row + 1]:
                expression = pulp.LpAffineExpression(terms[starts[row] : starts[row + 1]])
                name = f"{'elg'[sense]}{row:07}"
                problem.addConstraint(pulp.LpConstraint(expression, sense, name, bound))
    return problem


def _write_start(file: IO[str], program: Program, values: Floats) -> None:
    file.write("Feasible - objective value 0\n")
    for index in np.flatnonzero(program.integer):
        file.write(f"{index} x{index:07} {round(values[index])}\n")
    file.seek(0)


def _run(command: list[str], files: tuple[IO[str], ...], deadline: float) -> None:
    with subprocess.Popen(
        ["/bin/sh", "-c", _LIFELINE, "cbc", *command],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        pass_fds=[file.fileno() for file in files],
        start_new_session=True,
    ) as process:
        try:
            # The pipe closes when the shell ends. Waiting on that is prompter than polling.
            with selectors.DefaultSelector() as selector:
                selector.register(process.stdout or -1, selectors.EVENT_READ)
                if not selector.select(deadline - time.monotonic()):
                    raise SolveError(FallbackReason.DEADLINE, "CBC did not answer in time")
            status = process.wait()
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    if status:
        raise SolveError(FallbackReason.SOLVER_FAILED, f"CBC ended with status {status}")


def _read_answer(file: IO[str], program: Program) -> Floats:
    try:
        verdict = file.readline().split(" - objective")[0].strip()
        # A stopped MILP still has its best point. A stopped LP has nothing of use.
        if verdict.startswith("Stopped") and ("no integer" in verdict or not program.integer.any()):
            raise SolveError(FallbackReason.DEADLINE, f"CBC: {verdict}")
        if not verdict.startswith(("Optimal", "Stopped")):
            raise SolveError(FallbackReason.SOLVER_FAILED, f"CBC: {verdict[:80] or 'no answer'}")
        values = np.zeros(len(program.cost))
        for line in file:
            _, name, value, *_ = line.removeprefix("**").split()
            values[int(name[1:])] = float(value)
    except (ValueError, IndexError) as error:
        raise SolveError(FallbackReason.REJECTED, "CBC's answer cannot be read") from error
    return values
