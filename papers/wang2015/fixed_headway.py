"""The fixed-headway schedules of Wang 2015 4.2: each line's trains leave at equal intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from metrompc.models.arrays import Floats
from metrompc.models.errors import InputError
from metrompc.models.railway.events import by_event
from metrompc.papers.optimisers.problem import PERCENT
from metrompc.papers.optimisers.sqp import Region, descend
from metrompc.papers.wang2015.problem import Stretch, Terms
from metrompc.papers.wang2015.rolling import line_of

_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Regular:
    stretch: Stretch
    headways_s: Floats
    """By line, in the order of route and direction."""


def fixed_headway(
    stretch: Stretch, objective: Callable[[Terms], Floats], choose_pace: bool = False
) -> Regular:
    """Choose each line's first departure and headway, and the splitting rates.

    Trips keep the dwells and runs that they have in the stretch, and only those that lie wholly
    within it are moved. With `choose_pace`, each line's runs may also lengthen by one factor.
    """
    timetable, times_s = stretch.scenario.timetable, stretch.times_s
    firsts, ends = timetable.first_call[:-1], timetable.first_call[1:]
    whole = (times_s[2 * firsts] >= stretch.now_s) & (times_s[2 * ends - 1] <= stretch.end_s)
    if not whole.any():
        raise InputError("fixed-headway: no trip lies wholly within the period; lengthen [period]")
    frame = stretch.frame(np.flatnonzero(whole[timetable.trip]))
    trip = timetable.trip[frame.events // 2]
    line, start_s = line_of(timetable, frame.events // 2), times_s[2 * firsts[trip] + 1]
    room_s = by_event(np.roll(timetable.max_run_s - timetable.min_run_s, 1), 0).cumsum()

    # A shift is `base + basis @ choices`.
    base, columns, lower, upper = np.zeros(len(frame)), [], [], []
    for own in (line == number for number in np.unique(line)):
        place = np.searchsorted(np.unique(start_s[own]), start_s) * own
        base[own] = start_s[own].min() - start_s[own]
        columns += [own, place, own * (room_s[frame.events] - room_s[2 * firsts[trip]]) / PERCENT]
        lower += [-np.inf, 0, 0]
        upper += [np.inf, np.inf if place.any() else 0, PERCENT * choose_pace]
    basis = np.column_stack(columns).astype(float)
    problem = stretch.problem(frame, objective)

    def points(choices: Floats) -> Floats:
        shifts = base + choices[:, : len(columns)] @ basis.T
        return np.hstack((shifts, choices[:, len(columns) :]))

    matrix = np.vstack((basis[frame.later] - basis[frame.earlier], basis, -basis))
    gaps = base[frame.later] - base[frame.earlier] + frame.spare_s
    spare = np.concatenate((gaps, base - frame.lower_s, frame.upper_s - base))
    binds = np.isfinite(spare) & matrix.any(axis=1)
    region = Region(np.array(lower), np.array(upper), matrix[binds], spare[binds])
    region = region.with_splits(len(stretch.splits))
    bounds = np.column_stack((region.lower, region.upper))
    first = linprog(np.zeros(len(bounds)), -region.matrix, region.spare, bounds=bounds)
    if not first.success:
        raise InputError(
            "fixed-headway: no equal intervals fit this timetable's limits; shorten [period] to a "
            "time with one service level, raise limits.max_early_s, or use --method sqp"
        )

    def evaluate(choices: Floats) -> tuple[Floats, Floats]:
        return problem.evaluate(points(choices))[0], np.empty((len(choices), 0))

    start = np.append(first.x[: len(columns)], stretch.splits)
    best = descend(evaluate, region, start, _ITERATIONS).point
    return Regular(stretch.adopting(frame, points(best[None])[0]), best[1 : len(columns) : 3])
