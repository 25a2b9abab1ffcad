"""HiGHS, in a thread that the step need not wait for."""

import threading
from typing import Any

import highspy
import numpy as np

from metrompc.controller.solving.outcome import Effort, SolveError
from metrompc.controller.solving.program import Program
from metrompc.models.arrays import Floats, Ints
from metrompc.models.messages.plan import FallbackReason

_PLAIN_BRANCHING = {
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
"""With a few binaries and a few nodes, everything else costs more than it saves."""
_PLAIN_SIMPLEX: dict[str, Any] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


def solve_with_highs(program: Program, effort: Effort) -> Floats:
    integers = np.flatnonzero(program.integer)
    if effort.greedy:
        program = program.without_binaries()
    highs = _load(program, effort)
    found: list[Floats] = []

    def run() -> None:
        highs.run()
        if highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            found.append(np.array(highs.getSolution().col_value))
            if effort.greedy:
                _try_each(highs, integers, found)

    solving = threading.Thread(target=run, daemon=True)
    solving.start()
    solving.join(effort.seconds)
    if solving.is_alive():
        raise SolveError(FallbackReason.DEADLINE, "HiGHS did not answer in time")
    if not found:
        status = highs.getModelStatus()
        late = status == highspy.HighsModelStatus.kTimeLimit
        reason = FallbackReason.DEADLINE if late else FallbackReason.SOLVER_FAILED
        raise SolveError(reason, f"HiGHS: {highs.modelStatusToString(status)}")
    return found[-1]


def _try_each(highs: highspy.Highs, binaries: Ints, found: list[Floats]) -> None:
    """Sets each to one, and leaves it so if that gives a better point, which joins `found`."""
    best = highs.getObjectiveValue()
    for column in binaries.tolist():
        highs.changeColBounds(column, 1, 1)
        highs.run()
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if optimal and highs.getObjectiveValue() < best:
            best = highs.getObjectiveValue()
            found.append(np.array(highs.getSolution().col_value))
        else:
            highs.changeColBounds(column, 0, 0)


def _load(program: Program, effort: Effort) -> highspy.Highs:
    highs, integers = highspy.Highs(), np.flatnonzero(program.integer)
    options = {"output_flag": False, "time_limit": 0.85 * effort.seconds, "mip_rel_gap": effort.gap}
    if effort.nodes is not None:
        options |= _PLAIN_BRANCHING | {"mip_max_nodes": max(effort.nodes, 1)}
    if effort.lean and not len(integers):
        options |= _PLAIN_SIMPLEX
    if effort.interior:
        highs.setOptionValue("solver", "ipm")
    if effort.cutoff is not None and len(integers):
        options["objective_bound"] = effort.cutoff - program.constant
    for name, value in options.items():
        highs.setOptionValue(name, value)
    matrix, none = program.matrix, np.empty(0, np.int32)
    highs.addCols(
        len(program.cost), program.cost, program.lower, program.upper, 0, none, none, none
    )
    highs.addRows(
        matrix.shape[0],
        program.row_lower,
        program.row_upper,
        matrix.nnz,
        matrix.indptr[:-1],
        matrix.indices,
        matrix.data,
    )
    if len(integers):
        highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        if effort.start is not None:
            highs.setSolution(len(integers), integers, effort.start[integers])
    return highs
