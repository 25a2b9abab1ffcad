"""Improves a timetable in rounds, each a linear program about the last round's outlook.

People's costs are those of `journey`, taken at the mean of the sampled days.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, pairwise, product

import numpy as np

from metrompc.controller.regulation.journey import people
from metrompc.controller.regulation.journey.beyond import find_savings
from metrompc.controller.regulation.journey.energy import LEAST_PRICE, OVERDRAFT_PRICE
from metrompc.controller.regulation.journey.formulation import add_passengers
from metrompc.controller.regulation.journey.partition import find_parts
from metrompc.controller.regulation.journey.streams import find_streams
from metrompc.controller.regulation.time_limits import Shifts
from metrompc.controller.retiming.delays import Sampler
from metrompc.controller.retiming.outlook import Outlook, look_ahead
from metrompc.controller.retiming.recovery import add_recovery
from metrompc.controller.retiming.stretch import Stretch, open_stretch
from metrompc.controller.solving.outcome import Effort, SolveError
from metrompc.controller.solving.program import Builder, Program
from metrompc.controller.solving.solve import solve
from metrompc.models.arrays import Bools, Floats
from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.railway.checker import find_meetings
from metrompc.models.retimed import with_times
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Period

STRETCH_S = 3 * 3600
"""The most that is retimed at once. The time to solve grows faster than the length."""
_BOLD_S, _CAREFUL_S = (120, 120, 120, 60), (60, 40, 30, 20, 12, 8)
"""How far a time may move in each round. A bold round's answer is taken as it is, even if worse,
which gets further in the end. A linear program overshoots, so a careful round also tries half."""
_ENERGY_MARGIN = 0.0125
"""Of the budget: one day's energy differs from the mean day's by about 1% on Beijing."""
_BUSY = 1.05
"""A timetable cannot react, so it is made for a day that is busier than the forecast. At 1.02,
Beijing leaves more people behind than before; at 1.1, both cities gain less."""
_BUSY_DAYS = 1 / 3
"""The share of days that are so busy, and so of the penalty for those whom they leave behind. With
all of it, Bengaluru loses nearly a point of its gain to queues that most days do not have."""
_AFTERWARDS_S, _AFTERWARDS = 2 * 3600, 0.5
"""People do not stop coming when the forecast ends. They go on at this share of its last rates."""
_PART_SIZE = 3
"""Times a step's. There is no deadline, and each part needs the whole network's outlook anew."""
_SOLVE_S = 3600.0
_GAP_CURVE = np.array([-24, 0, 24.0]), np.array([-72, -12, 12, 72.0])
"""Small changes to a gap are not free here, since nothing corrects a timetable afterwards."""


def retime(
    scenario: Scenario,
    slips_s: Floats,
    hours: Period | None = None,
    period: Period | None = None,
    on_progress: Callable[[float], None] = lambda done: None,
) -> Scenario:
    """The scenario with better times for the `hours`, as far as the forecast has people in them.

    `slips_s` is a sample of how late trains leave. `period` is the span that may borrow no train.
    Both spans are the scenario's period unless they are given.
    """
    if len(tight := np.flatnonzero(scenario.timetable.too_tight)):
        raise InputError(
            "limits: the timetable allows less than a platform or a section needs at "
            f'{len(tight):,} calls, first at "{scenario.timetable.stop_id(tight[0])}"; only one '
            "that can be kept can be retimed, so correct those times, or drop those limits"
        )
    if meetings := find_meetings(scenario.timetable):
        raise InputError(
            f"single_track: in the timetable, {meetings[0].describe(scenario.timetable)} s; only "
            "one that can be kept can be retimed, so correct those times, or drop that stretch"
        )
    hours, period = hours or scenario.settings.period, period or scenario.settings.period
    forecast = scenario.forecast
    used = np.flatnonzero(forecast.passengers.any(axis=(1, 2)))
    if not len(used):
        return with_times(scenario, scenario.timetable.times_s)
    first_s, last_s = forecast.edges_s[[used[0], used[-1] + 1]]
    spans = stretches(max(hours.start, int(first_s)), min(hours.end, int(last_s)))
    result = with_times(scenario, scenario.timetable.times_s)
    for number, span in enumerate(spans):
        stretch = open_stretch(_on_a_busy_day(result, used[-1] + 1), span, period)
        times_s = result.timetable.times_s.copy()
        if stretch.free.any():
            for done, published_s in _improve(stretch, slips_s):
                times_s[stretch.situation.window.events] = published_s
                on_progress((number + done) / len(spans))
        result = with_times(result, times_s)
    return result


def stretches(start_s: int, end_s: int) -> list[Period]:
    """Equal parts of a span, none too long to retime at once."""
    count = max(int(np.ceil((end_s - start_s) / STRETCH_S)), 0)
    edges_s = np.linspace(start_s, end_s, count + 1).astype(int).tolist()
    return [Period.model_construct(start=start, end=end) for start, end in pairwise(edges_s)]


def _on_a_busy_day(scenario: Scenario, intervals: int) -> Scenario:
    """The forecast has people in its first `intervals`."""
    forecast, weights = scenario.forecast, scenario.settings.control.weights
    left_behind = weights.waiting + _BUSY_DAYS * (weights.left_behind - weights.waiting)
    scenario = scenario.with_control(weights=weights.model_dump() | {"left_behind": left_behind})
    afterwards = forecast.rates[intervals - 1] * _AFTERWARDS * _AFTERWARDS_S
    edges_s = forecast.edges_s[: intervals + 1]
    passengers = np.concatenate((forecast.passengers[:intervals], afterwards[None]))
    demand = Demand(np.append(edges_s, edges_s[-1] + _AFTERWARDS_S), passengers * _BUSY)
    return replace(scenario, forecast=demand)


def _improve(stretch: Stretch, slips_s: Floats) -> Iterator[tuple[float, Floats]]:
    """After each solve: the share of the work that is done, and the best times so far."""
    window, scenario = stretch.situation.window, stretch.situation.scenario
    control, sampler = scenario.settings.control, Sampler(window, slips_s)
    original = look_ahead(stretch, sampler, scenario.original_timetable.times_s[window.events])
    budget_kwh = original.account_kwh * control.energy_budget * (1 - _ENERGY_MARGIN)
    price = find_savings(scenario).price

    def merit(outlook: Outlook) -> float:
        over_kwh = (outlook.account_kwh - budget_kwh)[1:]
        # Within half the margin, an overdraft is the program's own small error.
        too_much_kwh = np.maximum(over_kwh - budget_kwh[1:] * _ENERGY_MARGIN / 2, 0).sum()
        too_much_kwh *= control.energy_price is None
        return outlook.cost + price * (over_kwh.sum() + OVERDRAFT_PRICE * too_much_kwh)

    platform = window.timetable.platform[window.calls]
    in_parts = scenario.with_control(part_calls=_PART_SIZE * control.part_calls)
    parts = [part.plans[platform] for part in find_parts(in_parts)]
    parts = [part for part in parts if (part & stretch.free).any()]
    rounds = [(s, (1.0,)) for s in _BOLD_S], [(s, (1.0, 0.5)) for s in _CAREFUL_S]
    work = list(product(chain(*rounds), parts))
    best = look_ahead(stretch, sampler, window.scheduled_s)
    for number, ((trust_s, shares), part) in enumerate(work, 1):
        change_s = _solve_round(best, sampler, part, budget_kwh, trust_s)
        # Rounding every time the same way keeps each limit, since they are all whole seconds.
        tried_s = [np.floor(best.published_s + share * change_s + 0.501) for share in shares]
        tried = [look_ahead(stretch, sampler, each) for each in tried_s]
        best = min(tried, key=merit) if len(tried) > 1 else tried[0]
        yield number / len(work), best.published_s


def _solve_round(
    outlook: Outlook, sampler: Sampler, part: Bools, budget_kwh: Floats, trust_s: float
) -> Floats:
    """The change to each event. Only the calls of the `part` move."""
    stretch, published_s, builder = outlook.stretch, outlook.published_s, Builder()
    scenario = stretch.situation.scenario
    lower_s = np.clip(stretch.earliest_s - published_s, -trust_s, 0) * part.repeat(2)
    upper_s = np.clip(stretch.latest_s - published_s, 0, trust_s) * part.repeat(2)
    moves = builder.columns_where(lower_s < upper_s, lower_s, upper_s)
    shifts = Shifts(published_s, moves, lower_s, upper_s)
    forecast = replace(outlook.forecast, free=stretch.free & part)
    streams = find_streams(forecast)
    load = add_passengers(builder, forecast, part, shifts, moves, streams, 0, _GAP_CURVE)
    people.add_dwells(builder, replace(forecast, times_s=published_s), moves, load)
    energy = add_recovery(builder, outlook, sampler, shifts, streams[0], trust_s)

    price = find_savings(scenario).price
    if scenario.settings.control.energy_price is None:
        spare_kwh = (budget_kwh - outlook.account_kwh) * forecast.free.sum() / stretch.free.sum()
        overdraft = builder.columns(0, np.full(len(spare_kwh), np.inf), OVERDRAFT_PRICE * price)
        rows = builder.rows([(overdraft, -1)], upper=spare_kwh)
        builder.add_terms(rows[outlook.account[energy.calls]], energy.columns, energy.kwh)
        price *= LEAST_PRICE
    builder.add_cost(energy.columns, price * energy.kwh)
    return shifts.times_s(_solve(builder.build())) - published_s


def _solve(program: Program) -> Floats:
    """The simplex method is slower, and surer."""
    with suppress(SolveError):
        return solve(program, "highs", Effort(_SOLVE_S, interior=True)).values
    try:
        return solve(program, "highs", Effort(_SOLVE_S)).values
    except SolveError as error:
        raise InputError(f"the retiming failed: {error}; try fewer timetable.routes") from error
