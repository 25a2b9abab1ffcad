"""The controllers `sqp` and `smilp` of Liu 2023."""

import time

import numpy as np

from metrompc.controller.regulation.liu2023.control import prepare
from metrompc.controller.regulation.situation import Situation
from metrompc.controller.solving.outcome import SolveError
from metrompc.models.arrays import Floats
from metrompc.models.messages.plan import FallbackReason
from metrompc.papers.liu2023.problem import Horizon
from metrompc.papers.liu2023.solvers import by_smilp, descend_by_lines, is_late
from metrompc.papers.wang2015.problem import too_large

_MILP_SHARE = 0.85
"""Of the time left to `smilp`. It has a plan without SQP, and none without the MILP."""


def sqp(situation: Situation) -> Floats:
    """The SQP-based MPC of Liu 2023 VI-C: objective (28) on the event-driven model."""
    horizon = Horizon(prepare(situation))
    if too_large(situation.scenario, horizon.step.cycles.calls):
        detail = "the network is too large for sqp; use journey, or lower control.cycles"
        raise SolveError(FallbackReason.SOLVER_FAILED, detail)
    reference_s = horizon.step.reference_s
    times_s = descend_by_lines(horizon, horizon.on_event_model, reference_s)
    if is_late(situation) and np.array_equal(times_s, reference_s):
        raise SolveError(FallbackReason.DEADLINE, "SQP found nothing in time")
    return times_s


def smilp(situation: Situation) -> Floats:
    horizon = Horizon(prepare(situation))
    return by_smilp(horizon, _MILP_SHARE * (situation.deadline - time.monotonic()))
