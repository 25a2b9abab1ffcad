"""The methods of Liu 2023 over a scenario's period, on the assumption that each plan is kept."""

import time
from collections.abc import Callable

import numpy as np

from metrompc.controller.regulation.liu2023.control import prepare
from metrompc.controller.state import State
from metrompc.controller.step import take_stock
from metrompc.models.arrays import Floats
from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import Measurement
from metrompc.models.railway.events import DEPARTURES, events_of
from metrompc.models.scenario import Scenario
from metrompc.papers.liu2023.problem import Horizon
from metrompc.papers.liu2023.solvers import by_integer_milp, by_smilp, by_sqp
from metrompc.papers.request import Planned, Request

_ITERATIONS = 20
_MOST_SQP_CALLS = 300


def cycle_sqp(scenario: Scenario, request: Request) -> Planned:
    def solve(horizon: Horizon) -> Floats:
        if len(horizon.free_calls) > _MOST_SQP_CALLS:
            raise InputError(
                f"{len(horizon.free_calls):,} stop calls at once are too many for this method; "
                "lower control.cycles, or use --method smilp or milp"
            )
        return by_sqp(horizon, horizon.step.reference_s, request.starts, request.seed, _ITERATIONS)

    return _plan(scenario, request, solve)


def smilp(scenario: Scenario, request: Request) -> Planned:
    return _plan(scenario, request, lambda horizon: by_smilp(horizon, request.deadline_s / 2))


def milp(scenario: Scenario, request: Request) -> Planned:
    return _plan(scenario, request, lambda horizon: horizon.step.by_milp(request.deadline_s))


def milp_int(scenario: Scenario, request: Request) -> Planned:
    return _plan(scenario, request, lambda horizon: by_integer_milp(horizon, request.deadline_s))


def _plan(scenario: Scenario, request: Request, solve: Callable[[Horizon], Floats]) -> Planned:
    """Plan `control.cycles` trains at each platform, keep the first half, and plan again.

    After the period, late trains are followed until they are back on the timetable.
    """
    period, control = scenario.settings.period, scenario.settings.control
    day_s, now_s = scenario.timetable.times_s.copy(), float(period.start)
    state: State | None = None
    while True:
        seen = take_stock(scenario, state, Measurement(time=scenario.day.moment(now_s)))
        situation = seen.situation(request.deadline_s, time.monotonic() + request.deadline_s)
        window, reach_s = situation.window, control.horizon_s
        wanted_s = window.scheduled_s
        if now_s < period.end:
            horizon = Horizon(prepare(situation))
            wanted_s = solve(horizon)
            reach_s = wanted_s[DEPARTURES][horizon.step.planned].max(initial=now_s) - now_s
        day_s[events_of(window.sources)] = times_s = window.settle(wanted_s)
        if now_s >= period.end and np.array_equal(times_s, window.scheduled_s):
            return Planned(scenario, day_s)
        state = seen.remember(1, times_s)
        now_s += min(max(np.floor(reach_s / 2), control.step_s), control.horizon_s / 2)
        request.on_progress(min((now_s - period.start) / (period.end - period.start), 1))
