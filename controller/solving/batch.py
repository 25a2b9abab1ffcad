"""Solves independent programs by one deadline, side by side where there are workers."""

import time
from dataclasses import replace
from typing import NamedTuple

from metrompc.controller.solving.outcome import Effort, Solution, SolveError
from metrompc.controller.solving.program import Program
from metrompc.controller.solving.solve import solve
from metrompc.controller.solving.workers import Workers
from metrompc.models.messages.plan import FallbackReason


class Task(NamedTuple):
    program: Program
    solver: str
    effort: Effort
    """Its `seconds` are replaced by all the time that is left."""


def solve_all(
    tasks: dict[int, Task], deadline: float, workers: Workers | None
) -> tuple[dict[int, Solution | SolveError], str | None]:
    """`deadline` is on `time.monotonic`. Also returns how a cluster failed us, if one did."""
    if workers is None or len(tasks) < 2:
        return {i: _attempt(task, deadline - time.monotonic()) for i, task in tasks.items()}, None
    # The largest go first, so that no worker is left with a long one at the end.
    order = sorted(tasks, key=lambda i: -len(tasks[i].program.cost))
    answers, cluster_lost = workers.within(deadline, _attempt, [tasks[i] for i in order])
    late = SolveError(FallbackReason.DEADLINE, "no worker answered in time")
    return {i: answers.get(place, late) for place, i in enumerate(order)}, cluster_lost


def _attempt(task: Task, seconds: float) -> Solution | SolveError:
    try:
        return solve(task.program, task.solver, replace(task.effort, seconds=seconds))
    except SolveError as error:
        return error
