"""Finds a good plan early, then improves it.

A round forecasts under the best plan so far, solves the LP in which every group keeps its train,
and then branches on connections. Work is limited by counts, and the clock only cuts it off, so a
run gives the same result on any machine that is fast enough.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from metrompc.controller.regulation.journey.forecast import (
    Forecast,
    extend_last_plan,
    forecast,
    with_crowd_margin,
)
from metrompc.controller.regulation.journey.formulation import formulate
from metrompc.controller.regulation.journey.partition import find_parts
from metrompc.controller.regulation.situation import Situation
from metrompc.controller.solving.batch import Task, solve_all
from metrompc.controller.solving.outcome import Effort, Solution, SolveError
from metrompc.models.arrays import Bools, Floats
from metrompc.models.messages.plan import PlanWarning, WarningCode


@dataclass(frozen=True)
class _Work:
    rounds: int
    choices: int
    """Binaries in each part."""
    nodes: int
    greedy: bool
    branch_every: int
    """In steps. A connection stays in the horizon for many, so it need not be weighed at each."""


_QUICK = _Work(rounds=1, choices=6, nodes=12, greedy=True, branch_every=6)
_THOROUGH = _Work(rounds=5, choices=12, nodes=100, greedy=False, branch_every=1)
"""For a user who has set a deadline, and so has said how long a step may take."""
_CONVERGED = 20.0
"""A round that gains fewer passenger-seconds than this for each call is the last."""


def journey(situation: Situation) -> Floats:
    control = situation.scenario.settings.control
    work = _QUICK if control.deadline_s is None else _THOROUGH
    if round(situation.now_s / control.step_s) % work.branch_every:
        work = replace(work, choices=0)
    situation = with_crowd_margin(situation)
    expected = forecast(situation, extend_last_plan(situation))
    planned_s, gain, warnings = _improve(expected, work)
    situation.warnings.extend(warnings)
    for _ in range(work.rounds - 1):
        if gain <= _CONVERGED * expected.free.sum() or time.monotonic() > situation.deadline:
            break
        later = forecast(situation, planned_s - expected.overdue_s)
        try:
            planned_s, gain, _ = _improve(later, work)
        except SolveError:
            break
        expected = later
    # The trains ahead of an overdue one are held as if it will stay on. It and those behind it are
    # advised as if it will leave now, since advice must never be what keeps them. Likewise,
    # a train that is later than it may choose is to go as soon as it can.
    return np.minimum(planned_s - expected.overdue_s, situation.latest_chosen_s)


def _improve(expected: Forecast, work: _Work) -> tuple[Floats, float, list[PlanWarning]]:
    """Better times, and the passenger-seconds that they gain. Each part sees the others' trains and
    transfer groups as forecast; a part that fails keeps its forecast."""
    situation, window = expected.situation, expected.situation.window
    platform = window.timetable.platform[window.calls]
    parts = [p for p in find_parts(situation.scenario) if (expected.free & p.owns[platform]).any()]
    if not parts:
        return expected.times_s, 0.0, []
    problems = formulate(expected, [part.plans[platform] for part in parts], work.choices)
    programs = dict(enumerate(program for program, _ in problems))

    solver = situation.scenario.settings.control.solver
    if solver == "auto" and len(find_parts(situation.scenario)) > 1:
        solver = "highs"
    effort = Effort(0, work.nodes, lean=True)
    linear = {i: Task(whole.without_binaries(), solver, effort) for i, whole in programs.items()}
    answers = _solve(situation, linear)
    solved = {i: answer for i, answer in answers.items() if isinstance(answer, Solution)}
    failed = {i: answer for i, answer in answers.items() if isinstance(answer, SolveError)}
    if not solved:
        raise failed[0]
    effort = replace(effort, greedy=work.greedy)
    branching = {
        i: Task(programs[i], solver, replace(effort, cutoff=first.cost - 1))
        for i, first in solved.items()
        if programs[i].integer.any()
    }
    for i, answer in _solve(situation, branching).items():
        if isinstance(answer, Solution) and answer.cost < solved[i].cost:
            solved[i] = answer

    times_s = expected.times_s
    for i, solution in solved.items():
        owned = np.repeat(parts[i].owns[platform], 2)
        times_s = np.where(owned, problems[i][1].times_s(solution.values), times_s)
    warnings = [_fell_back(situation, parts[i].owns[platform], why) for i, why in failed.items()]
    return times_s, -sum(solution.cost for solution in solved.values()), warnings


def _solve(situation: Situation, tasks: dict[int, Task]) -> dict[int, Solution | SolveError]:
    answers, cluster_lost = solve_all(tasks, situation.deadline, situation.workers)
    if cluster_lost and all(w.code is not WarningCode.SCHEDULER_LOST for w in situation.warnings):
        warning = PlanWarning(code=WarningCode.SCHEDULER_LOST, message=cluster_lost)
        situation.warnings.append(warning)
    return answers


def _fell_back(situation: Situation, owned: Bools, why: SolveError) -> PlanWarning:
    window, trips = situation.window, situation.scenario.network.trips
    routes = sorted({trips[trip].route_id for trip in window.timetable.trip[window.calls[owned]]})
    message = f"the part with routes {', '.join(routes)} keeps its last plan: {why}"
    return PlanWarning(code=WarningCode.PART_FELL_BACK, message=message)
