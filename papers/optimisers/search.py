"""The searches that need no gradient, from pymoo."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import numpy as np

from metrompc.models.arrays import Bools, Floats
from metrompc.models.errors import InputError
from metrompc.papers.optimisers.problem import Candidate, Problem, best_of, breach_of, judge

_POPULATION = 100
_MUTATED_GENES = 8
_BINARY_POPULATION = 12
_BINARY_GENERATIONS = 8


def require_pymoo(user: str) -> None:
    if find_spec("pymoo") is None:
        raise InputError(
            f"{user} needs the `search` extra: pip install '.[search]' in a checkout, "
            "or pipx inject metrompc pymoo"
        )


def pattern_search(problem: Problem, starts: int, seed: int, evaluations: int) -> Candidate:
    """Hooke and Jeeves's method from several starts: Wang 2013b IV-A."""
    from pymoo.algorithms.soo.nonconvex import pattern

    # pymoo shuffles the axes with a generator that no seed reaches. Keep them in time order.
    in_order = partial(pattern.exploration_move, randomize=False)
    with patch.object(pattern, "exploration_move", in_order):
        found = [
            _search(problem, pattern.PatternSearch(x0=genes), ("n_eval", evaluations), seed)
            for genes in problem.encode(problem.starts(starts, seed))
        ]
    return best_of(found)


def genetic_algorithm(problem: Problem, seed: int, generations: int) -> Candidate:
    """Wang 2015 4.1. The first generation is the reference and random schedules."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM

    genes = problem.encode(problem.starts(_POPULATION, seed))
    mutation = PM(prob_var=min(_MUTATED_GENES / genes.shape[1], 0.5), eta=10)
    # Wide operators: with pymoo's defaults the population closes in before it has found much.
    algorithm = GA(
        _POPULATION,
        sampling=genes,
        crossover=SBX(eta=2),
        mutation=mutation,
        eliminate_duplicates=False,
    )
    return _search(problem, algorithm, ("n_gen", generations), seed)


def search_binaries(solve: Callable[[Bools], Candidate], known: Bools, seed: int) -> None:
    """Call `solve` on the patterns that a genetic algorithm breeds from the `known` ones."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.operators.crossover.ux import UX
    from pymoo.operators.mutation.bitflip import BitflipMutation

    def score(patterns: Bools) -> tuple[Floats, Floats]:
        ranks = np.nan_to_num([solve(row.astype(bool)).rank for row in patterns], posinf=1e30)
        return ranks[:, 1], ranks[:, 0]

    size = known.shape[1]
    flips = np.random.default_rng(seed).random((_BINARY_POPULATION, size)) < 1 / size
    first = np.vstack((known, np.resize(known, flips.shape) ^ flips))
    algorithm = GA(_BINARY_POPULATION, sampling=first, crossover=UX(), mutation=BitflipMutation())
    _minimise(score, size, algorithm, ("n_gen", _BINARY_GENERATIONS), seed)


def _search(problem: Problem, algorithm: Any, stop: tuple[str, int], seed: int) -> Candidate:
    def score(genes: Floats) -> tuple[Floats, Floats]:
        cost, margins = problem.evaluate(problem.decode(genes))
        return cost, breach_of(margins)

    genes = _minimise(score, len(problem.reference), algorithm, stop, seed)
    return judge(problem.evaluate, problem.decode(genes[None])[0])


def _minimise(
    score: Callable[[Any], tuple[Floats, Floats]],
    size: int,
    algorithm: Any,
    stop: tuple[str, int],
    seed: int,
) -> Floats:
    """`score` gives the cost and the breach of each row of genes."""
    from pymoo.config import Config
    from pymoo.core.problem import Problem as PymooProblem
    from pymoo.optimize import minimize

    class Scored(PymooProblem):
        def _evaluate(self, genes: Floats, out: dict[str, Floats], **_: object) -> None:
            out["F"], out["G"] = score(genes)

    # This warning is printed on standard output, where it would spoil JSON.
    Config.warnings["not_compiled"] = False
    scored = Scored(n_var=size, n_obj=1, n_ieq_constr=1, xl=0.0, xu=1.0)
    result = minimize(scored, algorithm, stop, seed=seed, return_least_infeasible=True)
    return np.atleast_2d(result.X)[0]
