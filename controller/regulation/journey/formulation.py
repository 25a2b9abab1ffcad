"""The `journey` MILP. Its cost is the change, in weighted passenger-seconds, from the forecast."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metrompc.controller.regulation.journey import people, punctuality
from metrompc.controller.regulation.journey.connections import add_connections
from metrompc.controller.regulation.journey.energy import add_energy, share_budget_kwh
from metrompc.controller.regulation.journey.forecast import Forecast
from metrompc.controller.regulation.journey.streams import Connections, Gaps, find_streams, touching
from metrompc.controller.regulation.time_limits import (
    Shifts,
    add_headway_limits,
    add_shifts,
    add_turnaround_limits,
)
from metrompc.controller.solving.program import Builder, Program
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES

_TRUST_S = 120.0
"""How far a time may move from the forecast, about which the costs were made linear."""
_AMPLE_S = 60.0
"""The cost of uneven gaps keeps two trains from closing up by more than this in one step."""
_STUCK_S = 60.0
"""A train that is so overdue calls for holds that are longer than an ordinary step's changes."""
_FROZEN_S = 20.0
"""An event as close as this is not changed."""
_TIDY_COST = 0.5
"""Gives an empty train at a terminus a definite time: it stays no longer than it must."""


def formulate(
    forecast: Forecast, parts: Sequence[Bools], choices: int
) -> list[tuple[Program, Shifts]]:
    """A problem for each part, in which only its calls move, with at most `choices` binaries."""
    streams, budget_kwh = find_streams(forecast), share_budget_kwh(forecast)
    return [_formulate_part(forecast, part, streams, budget_kwh, choices) for part in parts]


def _formulate_part(
    whole: Forecast,
    part: Bools,
    streams: tuple[Gaps, Connections],
    budget_kwh: Floats,
    choices: int,
) -> tuple[Program, Shifts]:
    situation, window, times_s = whole.situation, whole.situation.window, whole.times_s
    forecast = replace(whole, free=whole.free & part)
    builder = Builder()
    frozen = ~np.isnan(situation.last_plan_s) & (times_s < situation.now_s + _FROZEN_S)
    trust_s = np.where(frozen, 0, _TRUST_S)
    earliest_s = np.fmax(times_s - trust_s, situation.overdue_until_s)
    latest_s = np.minimum(times_s + trust_s, situation.latest_chosen_s)
    shifts = add_shifts(builder, window, times_s, forecast.free, earliest_s, latest_s)
    add_headway_limits(builder, window, shifts, _AMPLE_S)
    add_turnaround_limits(builder, window, shifts)
    moves = _moves(forecast, shifts)
    carried = replace(shifts, column=moves)
    add_energy(builder, forecast, carried, budget_kwh)
    punctuality.add_steadiness(builder, forecast, shifts)
    punctuality.add_end_condition(builder, forecast, shifts)
    punctuality.add_straying(builder, forecast, shifts)
    stuck = (whole.overdue_s[DEPARTURES][part] > _STUCK_S).any()
    curve = people.FINE_CURVE if stuck or situation.disrupted else people.STEADY_CURVE
    load = add_passengers(builder, whole, part, shifts, moves, streams, choices, curve)
    people.add_dwells(builder, forecast, moves, load)
    return builder.build(), carried


def add_passengers(
    builder: Builder,
    whole: Forecast,
    part: Bools,
    shifts: Shifts,
    moves: Ints,
    streams: tuple[Gaps, Connections],
    choices: int,
    curve: people.GapCurve,
) -> Ints:
    """All that people's time costs, which the retiming shares. Returns the loads' columns."""
    forecast = replace(whole, free=whole.free & part)
    builder.add_cost(shifts.column[DEPARTURES], _TIDY_COST)
    builder.add_cost(shifts.column[ARRIVALS], -_TIDY_COST)
    concerned = part | (moves[DEPARTURES] != NONE)
    gaps, connections = touching(streams[0], concerned), touching(streams[1], concerned)
    people.add_waiting(builder, forecast, moves, gaps, curve)
    people.add_time_on_board(builder, forecast, moves)
    load = people.add_loads(builder, forecast, moves, part, gaps, connections)
    add_connections(builder, forecast, moves, connections, whole.free & ~part, choices)
    return load


def _moves(forecast: Forecast, shifts: Shifts) -> Ints:
    """Each event's column: its own or, beyond the horizon or the part, that of its trip's last
    free call. A trip that leaves a part and comes back so brings its delay with it."""
    window = forecast.situation.window
    index = np.arange(len(window.calls))
    anchor = np.maximum.accumulate(np.where(forecast.free | ~window.follows_on, index, 0))
    carried = np.where(forecast.free[anchor], shifts.column[DEPARTURES][anchor], NONE)
    return np.where(np.repeat(forecast.free, 2), shifts.column, np.repeat(carried, 2))
