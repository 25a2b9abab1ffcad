"""A nonlinear scheduling problem, in the one form that every optimiser here takes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.papers.optimisers.frame import Frame

Evaluate = Callable[[Floats], tuple[Floats, Floats]]
"""From points, one to a row, to their costs and their rows of margins, which must not be negative.
A margin is usually a dwell less the time that people need to get off and on."""

_MARGIN_TOLERANCE = 0.05
"""The event-driven model does not hold a train for less than this many seconds."""
PERCENT = 100.0
"""Splitting rates are in percent, so that their steps are of a size with steps in seconds."""


class Candidate(NamedTuple):
    breach: float
    """By how much the margins fall short in all; zero if feasible."""
    cost: float
    point: Floats

    @property
    def rank(self) -> tuple[float, float]:
        return self.breach, self.cost


def breach_of(margins: Floats) -> Floats:
    return np.maximum(-margins - _MARGIN_TOLERANCE, 0).sum(axis=-1)


def judge(evaluate: Evaluate, point: Floats) -> Candidate:
    cost, margins = evaluate(point[None])
    return Candidate(float(breach_of(margins)[0]), float(cost[0]), point)


def best_of(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.rank)


@dataclass(frozen=True, eq=False)
class Problem:
    """A point holds the frame's shifts, then the splitting rates."""

    frame: Frame
    evaluate: Evaluate
    splits: Floats = field(default_factory=lambda: np.empty(0))
    """The reference's splitting rates."""

    @property
    def reference(self) -> Floats:
        return np.concatenate((np.zeros(len(self.frame)), self.splits))

    def judge_reference(self) -> Candidate:
        return judge(self.evaluate, self.reference)

    def decode(self, genes: Floats) -> Floats:
        return np.hstack((self.frame.decode(genes), PERCENT * genes[:, len(self.frame) :]))

    def encode(self, points: Floats) -> Floats:
        return np.hstack((self.frame.encode(points), points[:, len(self.frame) :] / PERCENT))

    def starts(self, count: int, seed: int) -> Floats:
        """The reference, then random points that keep the frame's limits."""
        if count == 1:
            return self.reference[None]
        genes = np.random.default_rng(seed).random((count - 1, len(self.reference)))
        return np.vstack((self.reference, self.decode(genes)))

    def lenient(self) -> "Problem":
        """The same, but a dwell that is too short in the reference may stay that much too short.

        Between fixed neighbours there may be no room to lengthen it.
        """
        short = np.minimum(self.evaluate(self.reference[None])[1], 0)

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            cost, margins = self.evaluate(points)
            return cost, margins - short

        return replace(self, evaluate=evaluate)
