"""The `journey` MILP. Its cost is the change, in weighted passenger-seconds, from the forecast."""

from dataclasses import replace

import numpy as np

from controller.journey import people, punctuality
from controller.journey.connections import add_connections
from controller.journey.energy import add_energy
from controller.journey.forecast import Forecast
from controller.journey.streams import Connections, Gaps
from controller.solving.program import Builder, Program
from controller.time_limits import Shifts, add_headway_limits, add_shifts, add_turnaround_limits
from models.arrays import NONE, Bools, Ints
from models.events import ARRIVALS, DEPARTURES

_TRUST_S = 120.0
"""How far a time may move from the forecast, about which the costs were made linear."""
_FROZEN_S = 20.0
"""An event as close as this is not changed."""
_TIDY_COST = 0.5
"""Gives an empty train at a terminus a definite time: it stays no longer than it must."""


def formulate(
    forecast: Forecast, streams: tuple[Gaps, Connections], part: Bools, choices: int
) -> tuple[Program, Shifts]:
    """Only the calls in `part` may move. `choices` is the most binaries that there may be."""
    situation, window, times_s = forecast.situation, forecast.situation.window, forecast.times_s
    gaps, connections = streams
    whole, forecast = forecast, replace(forecast, free=forecast.free & part)
    builder = Builder()
    frozen = ~np.isnan(situation.last_plan_s) & (times_s < situation.now_s + _FROZEN_S)
    trust_s = np.where(frozen, 0, _TRUST_S)
    earliest_s = np.fmax(times_s - trust_s, situation.overdue_until_s)
    shifts = add_shifts(builder, window, times_s, forecast.free, earliest_s, times_s + trust_s)
    add_headway_limits(builder, window, shifts)
    add_turnaround_limits(builder, window, shifts)
    moves = _moves(forecast, shifts)
    carried = replace(shifts, column=moves)
    add_energy(builder, whole, carried, part)
    punctuality.add_steadiness(builder, forecast, shifts)
    punctuality.add_lateness(builder, forecast, shifts)
    punctuality.add_reserve(builder, forecast, shifts)
    builder.add_cost(shifts.column[DEPARTURES], _TIDY_COST)
    builder.add_cost(shifts.column[ARRIVALS], -_TIDY_COST)

    people.add_waiting(builder, forecast, moves, gaps)
    people.add_time_on_board(builder, forecast, moves)
    load = people.add_loads(builder, forecast, moves, part, gaps, connections)
    people.add_dwells(builder, forecast, moves, load)
    add_connections(builder, forecast, moves, connections, whole.free & ~part, choices)
    return builder.build(), carried


def _moves(forecast: Forecast, shifts: Shifts) -> Ints:
    """Each event's column: its own or, beyond the horizon or the part, that of its trip's last
    free call. A trip that leaves a part and comes back so brings its delay with it."""
    window = forecast.situation.window
    index = np.arange(len(window.calls))
    anchor = np.maximum.accumulate(np.where(forecast.free | ~window.follows_on, index, 0))
    carried = np.where(forecast.free[anchor], shifts.column[DEPARTURES][anchor], NONE)
    return np.where(np.repeat(forecast.free, 2), shifts.column, np.repeat(carried, 2))
