"""The cost of changing trains, and the binaries that choose connections.

A group waits for its train, and whoever comes too late waits another gap, so the cost is a
sawtooth. It is convex about the forecast's train, so an LP can trim the wait. A binary steps over a
tooth.

The share that misses is an expectation: the group may be on time, or later than expected. So the
margin is not set. A train waits for as long as the likely latecomers outweigh those whom it delays.
"""

import numpy as np

from metrompc.controller.regulation.journey.forecast import Forecast
from metrompc.controller.regulation.journey.streams import Connections
from metrompc.controller.solving.program import Builder
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES

_REACH_S = 100.0
"""How far two trains can plausibly move against each other in a step. It is also the big-M."""
_SHARPEST_S = 10.0
"""No group is taken to arrive within less than this, since no train is as punctual."""
_LEAST_GAIN = 5000.0
"""Passenger-seconds that a connection must be worth to get a binary."""
_LEAST_DOUBT = 0.1
"""A smaller chance of being late is not worth a row."""


def add_connections(
    builder: Builder,
    forecast: Forecast,
    moves: Ints,
    groups: Connections,
    elsewhere: Bools,
    choices: int,
) -> None:
    """cost = size × (departure − feeder's arrival) + size × next gap × the share that misses.

    The `choices` groups with most to gain may catch the train before, or give this one up.
    `elsewhere` marks the calls that another part is moving at the same time.
    """
    flows, settings = forecast.flows, forecast.situation.scenario.settings
    weight = settings.control.weights.transfer
    departure_s = forecast.times_s[DEPARTURES]
    arrives = np.append(moves[ARRIVALS], NONE)[groups.feeder]
    leaves, left_before = moves[DEPARTURES][groups.target], moves[DEPARTURES][groups.missed]
    builder.add_cost(leaves, weight * groups.size)
    builder.add_cost(arrives, -weight * groups.size)

    # Missing a train is free for those whom it would have left behind.
    boarding = np.maximum(groups.size - flows.left_behind[groups.target], 0)
    stake = weight * boarding * groups.next_gap_s
    spread_s = np.maximum(groups.end_s - groups.start_s, _SHARPEST_S)
    spare_s = departure_s[groups.target] - groups.end_s
    # Two parts must not both spend a connection's spare time, or both make up its shortfall.
    sharing = 1 + (elsewhere[groups.target] | np.append(elsewhere, False)[groups.feeder])
    spare_s /= sharing
    near = (stake > 0) & (leaves != arrives) & (spare_s < 2 * _REACH_S)
    doubt = np.where(groups.late_chance > _LEAST_DOUBT, groups.late_chance, 0)

    def add_misses(chance: Floats, late_s: Floats | float) -> Ints:
        """share that misses ≥ (the last one's arrival − departure) / the group's spread"""
        at, room_s = near & (chance > 0), spare_s - late_s / sharing
        cost, width_s = (chance * stake)[at], (spread_s + late_s)[at]
        builder.constant -= float(cost @ np.maximum(-room_s[at] / width_s, 0))
        terms = [(builder.columns(0, np.inf, cost), width_s), (leaves[at], 1), (arrives[at], -1)]
        rows = np.full(len(near), NONE)
        rows[at] = builder.rows(terms, lower=-room_s[at])
        return rows

    rows, late_rows = add_misses(1 - doubt, 0), add_misses(doubt, groups.late_s)

    short_s = np.maximum(groups.end_s + doubt * groups.late_s - departure_s[groups.missed], 1)
    trains = forecast.situation.scenario.trains(forecast.situation.window.calls[groups.missed])
    room = trains.capacity - flows.load[groups.missed]
    sooner_s = departure_s[groups.target] - departure_s[groups.missed] - short_s / 2
    gain = weight * np.minimum(groups.size, room) * sooner_s
    may_catch = (groups.missed != NONE) & (left_before != arrives) & (gain > _LEAST_GAIN)
    may_catch &= short_s < spread_s / 2 + _REACH_S
    may_drop = near & (spare_s < -spread_s / 4) & (stake > _LEAST_GAIN)
    promise = np.concatenate((may_catch * gain / short_s, may_drop * stake / spread_s))
    chosen = np.argsort(-promise, kind="stable")[: min(choices, np.count_nonzero(promise))]
    catch, drop = chosen[chosen < len(near)], chosen[chosen >= len(near)] - len(near)

    catches = builder.columns(0, 1, -gain[catch], integer=True)
    lead = [(left_before[catch], 1), (arrives[catch], -1)]
    builder.rows([*lead, (catches, -short_s[catch] - _REACH_S)], lower=-_REACH_S)
    drops = builder.columns(0, 1, stake[drop], integer=True)
    builder.add_terms(rows[drop], drops, spread_s[drop] + _REACH_S)
    builder.add_terms(late_rows[drop], drops, (spread_s + groups.late_s)[drop] + _REACH_S)
