"""Sequential quadratic programming by SciPy's SLSQP. A gradient is one batched evaluation."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, minimize

from metrompc.models.arrays import Floats
from metrompc.papers.optimisers.problem import (
    PERCENT,
    Candidate,
    Evaluate,
    Problem,
    best_of,
    breach_of,
    judge,
)

_STEP = 1e-4
"""Of the forward differences."""
_FIRST_MOVE = 30.0
"""SLSQP starts from a unit Hessian. The cost is scaled so that its first step is about this."""
_TOLERANCE = 1e-7
"""The relative change of cost at which a descent stops."""
_LINEAR_TOLERANCE = 1e-4
"""How far outside the region a point may be, and still be an answer."""
_STRAY = 1.0
"""How far outside the region a descent is given up."""
_BATCH = 64
"""Rows evaluated at once, which bounds the memory and the time between looks at the clock."""


class _OutOfTimeError(Exception):
    pass


class _StrayedError(Exception):
    """SLSQP lost its footing and left the linear limits, where a model means nothing."""


@dataclass(frozen=True, eq=False)
class Region:
    """`lower <= x <= upper` and `matrix @ x + spare >= 0`."""

    lower: Floats
    upper: Floats
    matrix: Floats
    spare: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Region":
        frame = problem.frame
        shifts = cls(frame.lower_s, frame.upper_s, frame.matrix, frame.spare_s)
        return shifts.with_splits(len(problem.splits))

    def with_splits(self, count: int) -> "Region":
        """With this many splitting rates after its own variables."""
        return Region(
            np.append(self.lower, np.zeros(count)),
            np.append(self.upper, np.full(count, PERCENT)),
            np.pad(self.matrix, ((0, 0), (0, count))),
            self.spare,
        )

    def breach(self, point: Floats) -> float:
        margins = (point - self.lower, self.upper - point, self.matrix @ point + self.spare)
        return -float(np.concatenate(margins).min(initial=0))


def descend(
    evaluate: Evaluate, region: Region, start: Floats, iterations: int, deadline: float = math.inf
) -> Candidate:
    """The best point that one descent visits. Its cost is infinite if it visited none in time."""
    if not len(start):
        return judge(evaluate, start)
    visited = [Candidate(math.inf, math.inf, start)]

    def timely(points: Floats) -> tuple[Floats, Floats]:
        if time.monotonic() > deadline:
            raise _OutOfTimeError
        return evaluate(points)

    @lru_cache(maxsize=1)
    def value(key: bytes) -> tuple[float, Floats]:
        point = np.frombuffer(key)
        if not (outside := region.breach(point)) <= _STRAY:
            raise _StrayedError
        cost, margins = timely(point[None])
        if outside <= _LINEAR_TOLERANCE:
            visited.append(Candidate(float(breach_of(margins[0])), float(cost[0]), point))
        return cost[0], margins[0]

    @lru_cache(maxsize=1)
    def slope(key: bytes) -> tuple[Floats, Floats]:
        cost, margins = value(key)
        points = np.frombuffer(key) + _STEP * np.eye(len(start))
        parts = [timely(points[at : at + _BATCH]) for at in range(0, len(points), _BATCH)]
        costs, moved = (np.concatenate(part) for part in zip(*parts, strict=True))
        return (costs - cost) / _STEP, (moved - margins).T / _STEP

    limits = {
        "type": "ineq",
        "fun": lambda x: np.append(region.matrix @ x + region.spare, value(x.tobytes())[1]),
        "jac": lambda x: np.vstack((region.matrix, slope(x.tobytes())[1])),
    }

    def slsqp(point: Floats, most: int) -> bool:
        """Whether it converged."""
        scale = _FIRST_MOVE / (np.abs(slope(point.tobytes())[0]).max(initial=0) or 1.0)
        tolerance = _TOLERANCE * scale * abs(value(point.tobytes())[0])
        return minimize(
            lambda x: scale * value(x.tobytes())[0],
            point,
            jac=lambda x: scale * slope(x.tobytes())[0],
            method="SLSQP",
            bounds=Bounds(region.lower, region.upper),
            constraints=limits,
            options={"maxiter": most, "ftol": max(tolerance, 1e-9)},
        ).success

    # A kink in the model can spoil the Hessian. A fresh descent from the best point repairs it.
    with suppress(_OutOfTimeError):
        while (left := iterations - slope.cache_info().misses) > 0:
            best = best_of(visited)
            with suppress(_StrayedError):
                if slsqp(best.point, left):
                    break
            if best_of(visited).rank >= best.rank:
                break
    return best_of(visited)


def multi_start_sqp(
    problem: Problem,
    starts: int,
    seed: int,
    iterations: int,
    on_start: Callable[[Candidate], None] = lambda found: None,
) -> Candidate:
    """Wang 2013a IV, Wang 2015 4.1 and Liu 2023 V-A. The first start is the reference."""
    region, found = Region.of(problem), []
    for start in problem.starts(starts, seed):
        found.append(descend(problem.evaluate, region, start, iterations))
        on_start(found[-1])
    return best_of(found)
