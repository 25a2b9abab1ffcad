"""The methods of Wang 2015 over a scenario's period."""

from collections.abc import Callable
from dataclasses import replace

from metrompc.models.errors import InputError
from metrompc.models.scenario import Scenario
from metrompc.papers.optimisers.problem import Candidate, Problem, best_of
from metrompc.papers.optimisers.search import genetic_algorithm
from metrompc.papers.optimisers.sqp import multi_start_sqp
from metrompc.papers.request import Planned, Request
from metrompc.papers.wang2015 import fixed_headway as regular
from metrompc.papers.wang2015.problem import Objective, Stretch, too_large
from metrompc.papers.wang2015.rolling import blocks, roll

_BLOCK_CALLS = 80
_ITERATIONS = 30
_GENERATIONS = 60


def fixed_headway(scenario: Scenario, request: Request) -> Planned:
    stretch = Stretch.of_period(scenario, request.max_headway_s)
    _require_room(stretch, "shorten [period]")
    found = regular.fixed_headway(stretch, _objective(stretch, request)).stretch
    return Planned(found.scenario, found.times_s)


def sqp(scenario: Scenario, request: Request) -> Planned:
    def solve(problem: Problem) -> Candidate:
        return multi_start_sqp(problem, request.starts, request.seed, _ITERATIONS)

    return _plan(scenario, request, solve)


def genetic(scenario: Scenario, request: Request) -> Planned:
    return _plan(scenario, request, lambda p: genetic_algorithm(p, request.seed, _GENERATIONS))


def _plan(scenario: Scenario, request: Request, solve: Callable[[Problem], Candidate]) -> Planned:
    def improve(window: Stretch) -> Stretch:
        _require_room(window, "lower control.horizon_s")
        objective = _objective(window, request)
        for calls in blocks(scenario.timetable, window.calls, _BLOCK_CALLS):
            if len(frame := window.frame(calls)):
                problem = window.problem(frame, objective).lenient()
                best = best_of([problem.judge_reference(), solve(problem)])
                window = window.adopting(frame, best.point)
        return window

    stretch = Stretch.of_period(scenario, request.max_headway_s)
    found = roll(stretch, improve, scenario.settings.control.horizon_s, request.on_progress)
    return Planned(found.scenario, found.times_s)


def _objective(stretch: Stretch, request: Request) -> Objective:
    objective = Objective().normalised(stretch.as_it_stands())
    if (weight := request.time_weight) is None:
        return objective
    penalty_weight = weight * objective.penalty_weight / objective.travel_weight
    return replace(objective, travel_weight=weight, penalty_weight=penalty_weight)


def _require_room(stretch: Stretch, cure: str) -> None:
    if too_large(stretch.scenario, stretch.calls):
        raise InputError(
            f"{len(stretch.calls):,} stop calls on {len(stretch.scenario.network.stations)} "
            f"stations are too many for this method; {cure}, name fewer lines in "
            "timetable.routes, or use `metrompc run`"
        )
