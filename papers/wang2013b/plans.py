"""The single-line methods over a scenario's period: each direction, a few trains at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metrompc.models.arrays import Floats, Ints
from metrompc.models.errors import InputError
from metrompc.models.railway.events import DEPARTURES, events_of
from metrompc.models.scenario import Scenario
from metrompc.papers.optimisers import search
from metrompc.papers.optimisers.frame import open_frame
from metrompc.papers.optimisers.problem import Candidate, best_of
from metrompc.papers.optimisers.sqp import multi_start_sqp
from metrompc.papers.request import Planned, Request
from metrompc.papers.wang2013a.model import describe_line
from metrompc.papers.wang2013a.problem import LineCase
from metrompc.papers.wang2013b.line_milp import piecewise_affine_milp
from metrompc.papers.wang2013b.line_minlp import bilevel_minlp
from metrompc.papers.wang2015.problem import Stretch

_ITERATIONS = 200
_EVALUATIONS = 4000
_SQP_CALLS, _OTHER_CALLS = 100, 30
"""Planned at once: about the size of each paper's largest case."""


def line_sqp(scenario: Scenario, request: Request) -> Planned:
    def solve(case: LineCase) -> Candidate:
        return multi_start_sqp(case.problem, request.starts, request.seed, _ITERATIONS)

    return _plan(scenario, request, solve, _SQP_CALLS, default_weight=None)


def pattern_search(scenario: Scenario, request: Request) -> Planned:
    def solve(case: LineCase) -> Candidate:
        return search.pattern_search(case.problem, request.starts, request.seed, _EVALUATIONS)

    return _plan(scenario, request, solve, _OTHER_CALLS)


def minlp(scenario: Scenario, request: Request) -> Planned:
    _refuse_crowding(scenario)
    return _plan(scenario, request, lambda case: bilevel_minlp(case, request.seed), _OTHER_CALLS)


def pwa_milp(scenario: Scenario, request: Request) -> Planned:
    _refuse_crowding(scenario)
    solver = scenario.settings.control.solver
    return _plan(scenario, request, lambda c: piecewise_affine_milp(c, solver)[-1], _OTHER_CALLS)


def _refuse_crowding(scenario: Scenario) -> None:
    if scenario.settings.trains.doors:
        raise InputError(
            "this method needs a dwell that is linear in the passengers; remove trains.doors, or "
            "use --method line-sqp"
        )


def _plan(
    scenario: Scenario,
    request: Request,
    solve: Callable[[LineCase], Candidate],
    most_calls: int,
    default_weight: float | None = 1.0,
) -> Planned:
    """With no weight, the objective is travel time alone."""
    weight = default_weight if request.time_weight is None else request.time_weight
    batches = [
        (calls, slice(first, min(first + size, planned.stop)))
        for calls, planned in _directions(scenario)
        for size in [max(most_calls // calls.shape[1], 1)]
        for first in planned[::size]
    ]
    times_s = scenario.timetable.times_s
    for number, (calls, trains) in enumerate(batches, 1):
        case = _case(scenario, times_s, calls, trains, request.max_headway_s)
        if case.line.arrivals_per_s.any():
            case = (case if weight is None else case.weighted(weight)).lenient()
            best = best_of([case.problem.judge_reference(), solve(case)])
            times_s = case.frame.schedule_s(best.point)
        request.on_progress(number / len(batches))
    return Planned(scenario, times_s)


def _directions(scenario: Scenario) -> list[tuple[Ints, range]]:
    """For each direction, the calls by train and station, and the trains that start in the period.
    The day's first train can only be a train 0."""
    timetable, period, trips = scenario.timetable, scenario.settings.period, scenario.network.trips
    if len(routes := {trip.route_id for trip in trips}) > 1:
        raise InputError(
            f"this method plans a single line, and the scenario has {len(routes)}; name one in "
            "timetable.routes, or use --method sqp"
        )
    start_s, found = timetable.arrival_s[timetable.first_call[:-1]], []
    for direction in sorted({trip.direction_id for trip in trips}):
        own = [n for n in np.argsort(start_s, kind="stable") if trips[n].direction_id == direction]
        first, end = np.searchsorted(start_s[own], (period.start, period.end))
        own, count = own[max(first - 1, 0) : end + 1], end - max(first, 1)
        if count <= 0:
            continue
        if len({trips[number].stop_ids for number in own}) > 1:
            raise InputError(
                "this method needs every train of a direction to make the same stops, and the "
                "period has short turns, branches or expresses; use --method sqp"
            )
        found.append((np.array([timetable.calls_of(n) for n in own]), range(1, count + 1)))
    if not found:
        raise InputError("no train starts behind another within the period; lengthen [period]")
    return found


def _case(
    scenario: Scenario, times_s: Floats, calls: Ints, trains: slice, max_headway_s: float
) -> LineCase:
    """The train behind the batch stays where it is, and its passengers count too. Otherwise it
    would pay to leave early and carry fewer."""
    timetable = scenario.timetable
    free = np.isin(np.arange(len(times_s)), events_of(calls[trains].ravel()))
    start_s = scenario.settings.period.start
    frame = open_frame(timetable, times_s, free, start_s, max_headway_s=max_headway_s)
    calls = calls[trains.start - 1 : trains.stop + 1]
    departure_s = times_s[DEPARTURES][calls]
    line = describe_line(scenario, calls[0], departure_s[0], departure_s[-1])
    so_far_s = np.where((times_s >= start_s) & (times_s <= departure_s[0, -1]), times_s, np.nan)
    flows = Stretch.of_period(scenario).passengers.follow(np.arange(len(timetable)), so_far_s)
    line = replace(line, left_by_train_0=flows.left_behind[calls[0]])
    return LineCase(line, frame, calls)
