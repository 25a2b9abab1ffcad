"""Liu 2023's other ways to solve a step, and the controllers `sqp` and `smilp`."""

import time
from collections.abc import Callable

import numpy as np

from controller.liu2023.control import prepare
from controller.methods.cycle import Horizon
from controller.methods.frame import Frame
from controller.methods.network import too_large
from controller.methods.problem import Problem
from controller.methods.rolling import blocks
from controller.methods.sqp import Region, descend, multi_start_sqp
from controller.situation import Situation
from controller.solving.outcome import Effort, SolveError
from controller.solving.solve import solve
from models.arrays import Floats
from models.plan import FallbackReason

_GAP = 1e-4
_BLOCK_CALLS = 70
"""SLSQP is dense and cannot be interrupted, so a controller gives it about a line at a time."""
_CALL_ITERATIONS_PER_S = 500
_ITERATIONS = (3, 40)
_RESERVE_S = 0.2
"""For the evaluation that is under way at the deadline."""


def sqp(situation: Situation) -> Floats:
    """The SQP-based MPC of Liu 2023 VI-C: objective (28) on the event-driven model."""
    horizon = Horizon(prepare(situation))
    if too_large(situation.scenario, horizon.step.cycles.calls):
        detail = "the network is too large for sqp; use journey, or lower control.cycles"
        raise SolveError(FallbackReason.SOLVER_FAILED, detail)
    reference_s = horizon.step.reference_s
    times_s = descend_by_lines(horizon, horizon.on_event_model, reference_s)
    if _late(situation) and np.array_equal(times_s, reference_s):
        raise SolveError(FallbackReason.DEADLINE, "SQP found nothing in time")
    return times_s


def smilp(situation: Situation) -> Floats:
    """Liu 2023 V-C: the MILP without capacity gives SQP its start, on the cycle-time model."""
    horizon = Horizon(prepare(situation))
    seconds = (situation.deadline - time.monotonic()) / 2
    start_s = by_milp(horizon, seconds, with_capacity=False)
    return descend_by_lines(horizon, horizon.on_cycle_model, start_s)


def by_milp(
    horizon: Horizon, seconds: float, *, with_capacity: bool = True, whole_passengers: bool = False
) -> Floats:
    """Liu 2023 V-B. Times are by event of the window."""
    if not len(horizon.free_calls):
        return horizon.step.reference_s
    milp = horizon.step.formulate(with_capacity=with_capacity, whole_passengers=whole_passengers)
    effort = Effort(seconds, gap=_GAP, start=None if whole_passengers else milp.start)
    solver = horizon.step.situation.scenario.settings.control.solver
    return milp.shifts.times_s(solve(milp.program, solver, effort).values)


def by_sqp(horizon: Horizon, start_s: Floats, starts: int, seed: int, iterations: int) -> Floats:
    """Liu 2023 V-A, with every variable at once."""
    frame = horizon.frame(start_s, horizon.free_calls)
    best = multi_start_sqp(horizon.on_cycle_model(frame), starts, seed, iterations)
    return horizon.moved_s(start_s, frame, best.point)


def descend_by_lines(
    horizon: Horizon, problem_in: Callable[[Frame], Problem], times_s: Floats
) -> Floats:
    """One sweep of SQP over the lines. Its length is planned from the time allowed, so it repeats
    exactly unless the deadline cuts it off."""
    situation, calls = horizon.step.situation, horizon.free_calls
    if not len(calls):
        return times_s
    iterations = int(
        np.clip(_CALL_ITERATIONS_PER_S * situation.allowed_s / len(calls), *_ITERATIONS)
    )
    for block in blocks(situation.window.timetable, calls, _BLOCK_CALLS):
        if _late(situation):
            break
        frame = horizon.frame(times_s, block)
        problem = problem_in(frame)
        region, deadline = Region.of(problem), situation.deadline - _RESERVE_S
        best = descend(problem.evaluate, region, problem.reference, iterations, deadline)
        times_s = horizon.moved_s(times_s, frame, best.point)
    return times_s


def _late(situation: Situation) -> bool:
    return time.monotonic() > situation.deadline - _RESERVE_S
