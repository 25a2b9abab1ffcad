"""The piecewise-affine MILP of Wang 2013b IV-C.

Binaries make each minimum exact. A convex term becomes its tangents and a product its McCormick
envelope. Their error shrinks with the square of the variables' range, so the MILP is solved a few
times, each within half the range about the best schedule so far.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metrompc.controller.solving.outcome import Effort, SolveError
from metrompc.controller.solving.program import Builder, Program, Term
from metrompc.controller.solving.solve import solve
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.papers.optimisers.problem import Candidate, best_of, judge
from metrompc.papers.wang2013a.problem import LineCase

_RADII_S = (600, 300, 150, 75, 40, 20, 10)
_TANGENTS = 8
_EFFORT = Effort(seconds=60, nodes=200, gap=1e-4)


class _Ranged(NamedTuple):
    """Columns by train and station, with their bounds."""

    column: Ints
    least: Floats
    most: Floats

    def cut(self, where: slice | tuple[slice, ...]) -> "_Ranged":
        return _Ranged(self.column[where], self.least[where], self.most[where])


def piecewise_affine_milp(case: LineCase, solver: str) -> list[Candidate]:
    """The best schedule after each solve, by the true objective."""
    found = [case.problem.judge_reference()]
    for radius_s in _RADII_S:
        near = replace(case, frame=case.frame.near(found[-1].point, radius_s))
        try:
            point = solve(_formulate(near), solver, _EFFORT).values[: len(case.frame)]
        except SolveError:
            if len(found) == 1:
                raise
            break
        # A solver's text output rounds; this puts the times back within their limits.
        point = case.frame.decode(case.frame.encode(point[None]))[0]
        found.append(best_of([found[-1], judge(case.evaluate, point)]))
    return found[1:]


def _formulate(case: LineCase) -> Program:
    builder, frame, line = Builder(), case.frame, case.line
    builder.columns(frame.lower_s, frame.upper_s)
    builder.rows([(frame.later, 1), (frame.earlier, -1)], -frame.spare_s)
    arrivals, departures = 2 * case.calls[1:], 2 * case.calls + 1
    gap = _add_durations(builder, case, departures[1:], departures[:-1])
    dwell = _add_durations(builder, case, departures[1:], arrivals)
    run = _add_durations(builder, case, arrivals[:, 1:], departures[1:, :-1])
    load, left = _add_flows(builder, case, gap, dwell)
    leaving = load.cut(np.s_[:, :-1])
    # Costs are in passenger-seconds or the like, since a solver ignores very small ones.
    unit = case.cost_per_s + 1e3 * case.cost_per_j
    per_s, per_j = case.cost_per_s / unit, case.cost_per_j / unit

    rate = line.arrivals_per_s[:, None]
    at_s = np.linspace(gap.least, gap.most, _TANGENTS, axis=-1)
    _add_tangents(builder, gap, at_s, per_s * rate * at_s**2 / 2, per_s * rate * at_s)
    builder.add_cost(gap.column[0], per_s * line.left_by_train_0)
    _add_product(builder, left.cut(np.s_[:-1]), gap.cut(np.s_[1:]), per_s)
    sitting = dwell.cut(np.s_[:, 1:])
    _add_product(builder, leaving, sitting, per_s * (1 - line.alighting_share[1:]))
    _add_product(builder, leaving, run, per_s)

    # Energy is convex in the run. The load's small part in it is taken at the middle of the range.
    usual = (leaving.least + leaving.most)[..., None] / 2
    at_s = np.linspace(run.least, run.most, _TANGENTS, axis=-1)
    energy_j = line.run_energy_j(at_s, usual)
    slope = (line.run_energy_j(at_s + 1e-3, usual) - energy_j) / 1e-3
    _add_tangents(builder, run, at_s, per_j * energy_j, per_j * slope)
    middle_s = (run.least + run.most)[..., None] / 2
    each_j = line.run_energy_j(middle_s, 1) - line.run_energy_j(middle_s, 0)
    builder.add_cost(leaving.column, per_j * each_j[..., 0])
    return builder.build()


def _add_ranged(builder: Builder, extremes: Floats) -> _Ranged:
    least, most = extremes.min(axis=-1), extremes.max(axis=-1)
    return _Ranged(builder.columns(least, most).reshape(least.shape), least, most)


def _add_durations(builder: Builder, case: LineCase, later: Ints, earlier: Ints) -> _Ranged:
    """duration = later event − earlier event."""
    frame, ranged = case.frame, _add_ranged(builder, case.gap_range_s(later, earlier))
    reference_s = (frame.reference_s[later] - frame.reference_s[earlier]).ravel()
    terms = [(ranged.column, 1), (frame.column[later], -1), (frame.column[earlier], 1)]
    builder.rows([(c.ravel(), sign) for c, sign in terms], reference_s, reference_s)
    return ranged


def _add_flows(
    builder: Builder, case: LineCase, gap: _Ranged, dwell: _Ranged
) -> tuple[_Ranged, _Ranged]:
    """Wang 2013b (5)-(7): people are left behind only by a full train. Returns load and left."""
    line, trains, extremes = case.line, case.line.trains, case.extreme_flows()
    load, left = _add_ranged(builder, extremes.load), _add_ranged(builder, extremes.left_behind)
    shape = load.column.shape
    boarded = builder.columns(np.zeros(shape), trains.capacity)
    full = builder.columns(left.least > 0, left.most > 0, integer=True)
    arriving = np.pad(load.column[:, :-1], ((0, 0), (1, 0)), constant_values=NONE).ravel()
    found = np.pad(left.column[:-1], ((1, 0), (0, 0)), constant_values=NONE).ravel()
    given = np.pad(line.left_by_train_0[None], ((0, shape[0] - 1), (0, 0))).ravel()
    rate, share = (np.tile(by, shape[0]) for by in (line.arrivals_per_s, line.alighting_share))
    loads, lefts = load.column.ravel(), left.column.ravel()

    builder.rows([(lefts, 1), (boarded, 1), (found, -1), (gap.column.ravel(), -rate)], given, given)
    builder.rows([(loads, 1), (boarded, -1), (arriving, share - 1)], 0, 0)
    builder.rows([(lefts, 1), (full, -left.most.ravel())], upper=0)
    builder.rows([(loads, 1), (full, (load.least - trains.capacity).ravel())], load.least.ravel())
    needs: list[Term] = [
        (dwell.column.ravel(), 1),
        (arriving, -trains.dwell_per_alighting_s * share),
        (boarded, -trains.dwell_per_boarding_s),
    ]
    base_s = np.where(case.moves[..., None], trains.dwell_base_s - case.excused_s, -np.inf)
    builder.rows(needs, base_s.ravel())
    return load, left


def _add_tangents(builder: Builder, x: _Ranged, at: Floats, value: Floats, slope: Floats) -> None:
    """cost ≥ each tangent of a convex function of x."""
    cost = builder.columns(np.zeros(x.column.size), np.inf, 1)
    costs, columns = np.repeat(cost, _TANGENTS), np.repeat(x.column, _TANGENTS)
    builder.rows([(costs, 1), (columns, -slope.ravel())], (value - slope * at).ravel())


def _add_product(builder: Builder, x: _Ranged, y: _Ranged, weight: Floats | float) -> None:
    """cost ≥ the two planes under x·y, which touch it along the edges of the box."""
    cost = builder.columns(np.zeros(x.column.shape), np.inf, weight)
    for at_x, at_y in ((x.least.ravel(), y.least.ravel()), (x.most.ravel(), y.most.ravel())):
        terms = [(x.column.ravel(), -at_y), (y.column.ravel(), -at_x)]
        builder.rows([(cost, 1), *terms], -at_x * at_y)
