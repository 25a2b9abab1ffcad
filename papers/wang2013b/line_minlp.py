"""The bi-level MINLP of Wang 2013b IV-B.

The upper level says which trains leave full. That makes the constraints linear and the cost smooth,
and the lower level is SQP.
"""

import math
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import linprog

from metrompc.models.arrays import Bools
from metrompc.papers.optimisers.problem import Candidate, best_of, judge
from metrompc.papers.optimisers.search import require_pymoo, search_binaries
from metrompc.papers.optimisers.sqp import Region, descend
from metrompc.papers.wang2013a.problem import LineCase

_MOST_ENUMERATED = 9
"""Binaries. With more, the upper level is a genetic algorithm."""
_ITERATIONS = 100


def _undecided(case: LineCase) -> Bools:
    """By train and station: the limits allow the train to leave both full and not."""
    overflow = case.extreme_flows().overflow
    return (overflow[..., 0] < 0) & (overflow[..., 1] > 0)


def is_exhaustive(case: LineCase) -> bool:
    return int(_undecided(case).sum()) <= _MOST_ENUMERATED


def bilevel_minlp(case: LineCase, seed: int) -> Candidate:
    region, reference = Region.of(case.problem), case.problem.reference
    open_, always_full = _undecided(case), case.extreme_flows().overflow[..., 0] >= 0
    solved: dict[bytes, Candidate] = {}

    def solve(binaries: Bools) -> Candidate:
        if (key := binaries.tobytes()) not in solved:
            full = always_full.copy()
            full[open_] = binaries
            solved[key] = _lower_level(case, region, full)
        return solved[key]

    if is_exhaustive(case):
        for binaries in product((False, True), repeat=int(open_.sum())):
            solve(np.array(binaries, bool))
    else:
        require_pymoo("the MINLP's search of a case this large")
        local = descend(case.evaluate, region, reference, _ITERATIONS).point
        overflow = case.simulate(np.array([reference, local]))[2].overflow
        search_binaries(solve, overflow[open_].T > 0, seed)
    return best_of([case.problem.judge_reference(), *solved.values()])


def _lower_level(case: LineCase, region: Region, full: Bools) -> Candidate:
    """An LP first: most patterns are infeasible, and SQP is slow to find that out."""
    evaluate, size = partial(case.evaluate, full=full), len(case.frame)
    cost, margins = evaluate(np.vstack((np.zeros(size), np.eye(size))))
    first = linprog(
        (cost[1:] - cost[0]) / abs(cost[0] or 1),
        A_ub=-np.vstack((region.matrix, (margins[1:] - margins[0]).T)),
        b_ub=np.append(region.spare, margins[0]),
        bounds=np.column_stack(case.frame.range_s),
    )
    if not first.success:
        return Candidate(math.inf, math.inf, np.zeros(size))
    return judge(case.evaluate, descend(evaluate, region, first.x, _ITERATIONS).point)
