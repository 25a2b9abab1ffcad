"""Rebuilds and solves the paper's MILP at every step."""

import time
from dataclasses import dataclass

import numpy as np

from metrompc.controller.regulation.liu2023.cycle_time import Cycles, build_cycles, cost, simulate
from metrompc.controller.regulation.liu2023.milp import Formulation, formulate
from metrompc.controller.regulation.situation import Situation
from metrompc.controller.solving.outcome import Effort
from metrompc.controller.solving.solve import solve
from metrompc.models.arrays import NONE, Bools, Floats
from metrompc.models.railway.events import ARRIVALS, DEPARTURES

GAP = 1e-4
"""The relative gap at which the MILP counts as solved."""


@dataclass(frozen=True, eq=False)
class StepProblem:
    """The paper's problem for one step, with no solver in sight."""

    situation: Situation
    reference_s: Floats
    """By event of the window: the timetable, with delays propagated."""
    planned: Bools
    """By call of the window: those within the horizon."""
    cycles: Cycles

    @property
    def free(self) -> Bools:
        """By call of the window: planned, and not on a line that is under a dispatcher's rule."""
        return self.planned & np.isnan(self.situation.ruled_s[DEPARTURES])

    @property
    def solver(self) -> str:
        return self.situation.scenario.settings.control.solver

    def cost(self, times_s: Floats) -> float:
        """Objective (28) on the cycle-time model, for times by event of the window."""
        return cost(self.cycles, simulate(self.cycles, times_s[np.repeat(self.planned, 2)]))

    def formulate(
        self, *, with_capacity: bool = True, whole_passengers: bool = False
    ) -> Formulation:
        return formulate(
            self.situation.window,
            self.reference_s,
            self.planned,
            self.free,
            self.cycles,
            with_capacity=with_capacity,
            whole_passengers=whole_passengers,
        )

    def by_milp(self, seconds: float, *, with_capacity: bool = True) -> Floats:
        """Liu 2023 V-B, built and solved within `seconds`. Times are by event of the window."""
        if not self.free.any():
            return self.reference_s
        deadline = time.monotonic() + seconds
        milp = self.formulate(with_capacity=with_capacity)
        effort = Effort(deadline - time.monotonic(), gap=GAP, start=milp.start)
        return milp.shifts.times_s(solve(milp.program, self.solver, effort).values)


def prepare(situation: Situation) -> StepProblem:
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
    return StepProblem(situation, reference_s, planned, cycles)


def liu2023(situation: Situation) -> Floats:
    problem = prepare(situation)
    return problem.by_milp(situation.deadline - time.monotonic())
