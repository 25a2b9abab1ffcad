"""The ways to solve one step of Liu 2023, other than its exact MILP."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from metrompc.controller.regulation.liu2023.control import GAP
from metrompc.controller.regulation.situation import Situation
from metrompc.controller.solving.outcome import Effort, SolveError
from metrompc.controller.solving.solve import solve
from metrompc.models.arrays import NONE, Floats
from metrompc.papers.liu2023.problem import Horizon
from metrompc.papers.optimisers.frame import Frame
from metrompc.papers.optimisers.problem import Problem
from metrompc.papers.optimisers.sqp import Region, descend, multi_start_sqp
from metrompc.papers.wang2015.rolling import blocks

_START_GAP = 1e-2
_ROUNDING_ROOM_S = 1.0
"""Whole passengers do not always fit the very times that suit a fluid."""
_BLOCK_CALLS = 70
"""SLSQP is dense and cannot be interrupted, so a controller gives it about a line at a time."""
_CALL_ITERATIONS_PER_S = 500
_ITERATIONS = (3, 40)
_RESERVE_S = 0.2
"""For the evaluation that is under way at the deadline."""


def by_integer_milp(horizon: Horizon, seconds: float) -> Floats:
    """The MILP-int of Liu 2023 VI-B, until the time is up.

    Left alone, the solvers find no whole numbers at all in a minute. So they start from the
    continuous MILP's times, or else the timetable's, with the passengers made whole.
    """
    if not len(horizon.free_calls):
        return horizon.step.reference_s
    deadline, solver = time.monotonic() + seconds, horizon.step.solver
    milp = horizon.step.formulate(whole_passengers=True)
    program, shifts = milp.program, milp.shifts
    moves = shifts.column != NONE

    def completed(times_s: Floats) -> Floats:
        lower, upper = program.lower.copy(), program.upper.copy()
        columns, shifts_s = shifts.column[moves], (times_s - shifts.reference_s)[moves]
        lower[columns] = np.maximum(lower[columns], shifts_s - _ROUNDING_ROOM_S)
        upper[columns] = np.minimum(upper[columns], shifts_s + _ROUNDING_ROOM_S)
        effort = Effort((deadline - time.monotonic()) / 2, gap=_START_GAP)
        return solve(replace(program, lower=lower, upper=upper), solver, effort).values

    try:
        values = completed(horizon.step.by_milp(seconds / 2))
    except SolveError:
        values = completed(shifts.reference_s)
    with suppress(SolveError):
        found = solve(program, solver, Effort(deadline - time.monotonic(), gap=GAP, start=values))
        values = min(values, found.values, key=lambda point: program.cost @ point)
    return shifts.times_s(values)


def by_smilp(horizon: Horizon, milp_s: float) -> Floats:
    """Liu 2023 V-C: the MILP without capacity gives SQP its start, on the cycle-time model."""
    start_s = horizon.step.by_milp(milp_s, with_capacity=False)
    return descend_by_lines(horizon, horizon.on_cycle_model, start_s)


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
        if is_late(situation):
            break
        frame = horizon.frame(times_s, block)
        problem = problem_in(frame)
        region, deadline = Region.of(problem), situation.deadline - _RESERVE_S
        best = descend(problem.evaluate, region, problem.reference, iterations, deadline)
        times_s = horizon.moved_s(times_s, frame, best.point)
    return times_s


def is_late(situation: Situation) -> bool:
    return time.monotonic() > situation.deadline - _RESERVE_S
