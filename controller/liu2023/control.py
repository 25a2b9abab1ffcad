"""Rebuilds and solves the paper's MILP at every step."""

import time
from dataclasses import dataclass

import numpy as np

from controller.liu2023.milp import Formulation, formulate
from controller.situation import Situation
from controller.solving.outcome import Effort
from controller.solving.solve import solve
from models.arrays import NONE, Bools, Floats
from models.cycle_time import Cycles, build_cycles
from models.events import ARRIVALS, DEPARTURES

_GAP = 1e-4


@dataclass(frozen=True, eq=False)
class Problem:
    """The paper's problem for one step, with no solver in sight."""

    situation: Situation
    reference_s: Floats
    """By event of the window: the timetable, with delays propagated."""
    planned: Bools
    """By call of the window: those within the horizon."""
    cycles: Cycles

    def formulate(
        self, *, with_capacity: bool = True, whole_passengers: bool = False
    ) -> Formulation:
        return formulate(
            self.situation.window,
            self.reference_s,
            self.planned,
            self.cycles,
            fixed=~np.isnan(self.situation.ruled_s[DEPARTURES]),
            with_capacity=with_capacity,
            whole_passengers=whole_passengers,
        )


def prepare(situation: Situation) -> Problem:
    """The horizon is `control.cycles` of the network's usual cycle, so a line with a shorter cycle
    has more trains in it."""
    window, timetable = situation.window, situation.window.timetable
    reference_s = window.settle(situation.with_rules(window.scheduled_s))
    before = timetable.succession.before[window.calls]
    gaps_s = (timetable.departure_s[window.calls] - timetable.departure_s[before])[before != NONE]
    control = situation.scenario.settings.control
    horizon_s = control.cycles * float(np.median(gaps_s)) if len(gaps_s) else control.horizon_s
    planned = reference_s[DEPARTURES] <= situation.now_s + horizon_s
    cycles = build_cycles(
        situation.scenario,
        situation.passengers,
        situation.now_s,
        window.calls[planned],
        reference_s[np.repeat(planned, 2)],
        ~window.pending[ARRIVALS][planned],
    )
    return Problem(situation, reference_s, planned, cycles)


def liu2023(situation: Situation) -> Floats:
    problem = prepare(situation)
    if not problem.planned.any():
        return problem.reference_s
    milp = problem.formulate()
    effort = Effort(situation.deadline - time.monotonic(), gap=_GAP, start=milp.start)
    solution = solve(milp.program, situation.scenario.settings.control.solver, effort)
    return milp.shifts.times_s(solution.values)
