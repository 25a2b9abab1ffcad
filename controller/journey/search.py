"""Finds a good plan early, then improves it for as long as the deadline allows."""

import time
from dataclasses import replace

import numpy as np

from controller.journey.forecast import extend_last_plan, forecast
from controller.journey.formulation import formulate
from controller.situation import Situation
from controller.solving.outcome import Effort, SolveError
from controller.solving.solve import solve
from models.arrays import Floats

_CHOICES = 6
_NODES = 10
_ROUNDS = 1


def journey(situation: Situation) -> Floats:
    solver = situation.scenario.settings.control.solver
    wanted_s = extend_last_plan(situation)
    for _ in range(_ROUNDS):
        expected = forecast(situation, wanted_s)
        program, shifts = formulate(expected, _CHOICES)
        no_choices = replace(
            program,
            upper=np.where(program.integer, 0, program.upper),
            integer=np.zeros_like(program.integer),
        )
        best = solve(no_choices, solver, Effort(situation.deadline - time.monotonic()))
        if program.integer.any():
            effort = Effort(situation.deadline - time.monotonic(), _NODES, 0.0, best.values)
            try:
                best = min(best, solve(program, solver, effort), key=lambda found: found.cost)
            except SolveError as e:
                print(e)
        wanted_s = shifts.times_s(best.values)
    return wanted_s - expected.overdue_s
