"""The costs and limits that belong to passengers, as changes from the forecast.

`moves` gives each event's column. A call beyond the horizon moves with its trip's last call within
it, so the horizon's last trains still have neighbours.
"""

import numpy as np

from controller.journey.forecast import Forecast
from controller.journey.streams import Connections, Gaps
from controller.solving.program import Builder
from controller.time_limits import own_gap_room_s
from models.arrays import NONE, Floats, Ints
from models.events import ARRIVALS, DEPARTURES

_GAP_BREAKS_S = np.array([-1000, -24, 0, 24, 1000.0])
_GAP_SLOPES_S = np.array([-70, -12, 12, 70.0])
"""Those of ½δ², over changes of the usual size."""
_LEAST_RATE = 0.02
_CROWDED = 0.7
"""Only a train forecast to be this full can come to leave people behind."""
_QUEUE_AT_END = 2.0
"""Those left by the window's last train will wait for more than one gap."""
_REACH_S = 100.0
_LEAST_GAIN = 5000.0
"""Passenger-seconds that a connection must be worth to get a binary."""


def add_waiting(builder: Builder, forecast: Forecast, moves: Ints, gaps: Gaps) -> None:
    """½λh² for each gap h, and the time of those who wait already."""
    weight = forecast.situation.scenario.settings.control.weights.waiting
    leaves = np.append(moves[DEPARTURES], NONE)
    earlier, later = leaves[gaps.earlier], leaves[gaps.later]
    entering = gaps.rate * gaps.length_s
    builder.add_cost(later, weight * (entering + gaps.queued))
    builder.add_cost(earlier, -weight * entering)
    # Leaving later also shortens the gap to the first train outside the window.
    builder.add_cost(later, -weight * gaps.next_rate * gaps.next_gap_s * (gaps.next_call == NONE))

    pairs, pair = np.unique(np.column_stack((earlier, later)), axis=0, return_inverse=True)
    rate = np.bincount(pair.ravel(), gaps.rate, len(pairs))
    matters = (rate > _LEAST_RATE) & (pairs[:, 0] != pairs[:, 1])
    builder.convex_cost(
        [(pairs[matters, 1], 1), (pairs[matters, 0], -1)],
        np.tile(_GAP_BREAKS_S, (matters.sum(), 1)),
        weight * np.outer(rate[matters], _GAP_SLOPES_S),
    )


def add_time_on_board(builder: Builder, forecast: Forecast, moves: Ints) -> None:
    """A ride lasts from the departure where people board to the arrival where they alight."""
    window, flows = forecast.situation.window, forecast.flows
    weight = forecast.situation.scenario.settings.control.weights.on_board
    builder.add_cost(moves[ARRIVALS], weight * flows.alighted)
    builder.add_cost(moves[DEPARTURES], -weight * flows.boarded)
    # Rides that outlast the window end with it.
    builder.add_cost(moves[DEPARTURES], weight * flows.load * ~window.continues)


def add_loads(builder: Builder, forecast: Forecast, moves: Ints, gaps: Gaps) -> Ints:
    """load = those who stay + those who want the train − those left behind ≤ capacity.

    Being left behind costs the next gap. Returns the load's columns.
    """
    flows = forecast.flows
    settings = forecast.situation.scenario.settings
    leaves = np.append(moves[DEPARTURES], NONE)
    weight = settings.control.weights.left_behind * np.where(
        gaps.next_call == NONE, _QUEUE_AT_END, 1
    )
    crowded = flows.load > _CROWDED * settings.trains.capacity
    room = np.where(crowded, np.maximum(settings.trains.capacity - flows.load, 0), np.inf)
    load = builder.columns_where(flows.load > 1, -np.inf, room)
    left = builder.columns_where(crowded & (flows.crowd > 1), -flows.left_behind, np.inf)
    builder.add_cost(left[gaps.later], weight * gaps.share * gaps.next_gap_s)
    waiting_on = weight * gaps.share * flows.left_behind[gaps.later] * (gaps.next_call != NONE)
    builder.add_cost(leaves[gaps.next_call], waiting_on * _LEFT_GAP)
    builder.add_cost(leaves[gaps.later], -waiting_on * _LEFT_GAP)

    rows = np.full(len(load) + 1, NONE)
    has = np.flatnonzero(load != NONE)
    terms = [(load[has], 1), (load[has - 1], -_staying(forecast)[has]), (left[has], 1)]
    rows[has] = builder.rows([*terms], 0, 0)
    builder.add_terms(rows[gaps.later], leaves[gaps.later], -gaps.rate)
    builder.add_terms(rows[gaps.later], leaves[gaps.earlier], gaps.rate)
    builder.add_terms(rows[gaps.next_call], left[gaps.later], -gaps.share)
    return load


_LEFT_GAP = 1.0


def add_dwells(builder: Builder, forecast: Forecast, moves: Ints, load: Ints) -> None:
    """least ≤ dwell ≤ longest, and dwell ≥ the time to alight and board: Wang 2015 (48), (49)."""
    window, trains = forecast.situation.window, forecast.situation.scenario.settings.trains
    calls = np.flatnonzero(forecast.free)
    shorter_s, longer_s = own_gap_room_s(window, forecast.times_s, 2 * calls + 1)
    dwell_s = (forecast.times_s[DEPARTURES] - forecast.times_s[ARRIVALS])[calls]
    boarding_s = np.minimum(forecast.boarding_s[calls] - dwell_s, 0)
    staying = _staying(forecast)[calls]
    per_arriving_s = trains.dwell_per_alighting_s * (window.follows_on[calls] - staying)
    per_arriving_s -= trains.dwell_per_boarding_s * staying
    dwell = [(moves[2 * calls + 1], np.ones(len(calls))), (moves[2 * calls], -np.ones(len(calls)))]
    people = [
        (load[calls], np.full(len(calls), -trains.dwell_per_boarding_s)),
        (load[calls - 1], -per_arriving_s),
    ]

    def add(where: np.ndarray, terms: list[tuple[Ints, Floats]], **bounds: Floats) -> None:
        chosen = {side: bound[where] for side, bound in bounds.items()}
        builder.rows([(columns[where], values[where]) for columns, values in terms], **chosen)

    # Leave out each row that a change of the usual size cannot bring into play.
    add(boarding_s < shorter_s + 15, dwell, lower=shorter_s)
    add(boarding_s > shorter_s - 5, dwell + people, lower=boarding_s)
    terminus = (window.timetable.is_first | window.timetable.is_last)[window.calls[calls]]
    add(terminus | (longer_s < 60), dwell, upper=longer_s)


def add_connections(
    builder: Builder, forecast: Forecast, moves: Ints, connections: Connections, choices: int
) -> None:
    """Each group waits for its train, and whoever comes too late waits another gap.

    That cost is a sawtooth. It is convex about the forecast's train, so an LP can trim the wait.
    Binaries step over a tooth, for the `choices` groups with most to gain: to catch the train
    before, or to give this one up.
    """
    flows, c = forecast.flows, connections
    weight = forecast.situation.scenario.settings.control.weights.transfer
    leaves_s, leaves = forecast.times_s[DEPARTURES], moves[DEPARTURES]
    arrives = np.append(moves[ARRIVALS], NONE)[c.feeder]
    builder.add_cost(leaves[c.target], weight * c.size)
    builder.add_cost(arrives, -weight * c.size)

    # Missing a train is free for those whom it would have left behind.
    stake = weight * np.maximum(c.size - flows.left_behind[c.target], 0) * c.next_gap_s
    spread_s = np.maximum(c.end_s - c.start_s, _SHARPEST_S)
    spare_s = leaves_s[c.target] - c.end_s - _MARGIN_S
    movable = (stake > 0) & (leaves[c.target] != arrives) & (spare_s < 2 * _REACH_S)
    missing = builder.columns_where(movable, 0, np.inf, stake)
    builder.constant -= float((stake * np.maximum(-spare_s / spread_s, 0))[movable].sum())
    rows = np.full(len(movable), NONE)
    terms = [
        (missing, spread_s),
        (leaves[c.target], np.ones(len(rows))),
        (arrives, -np.ones(len(rows))),
    ]
    rows[movable] = builder.rows([(a[movable], b[movable]) for a, b in terms], -spare_s[movable])

    short_s = c.end_s + _MARGIN_S - leaves_s[c.missed]
    room = forecast.situation.scenario.settings.trains.capacity - flows.load[c.missed]
    gain = (
        weight * np.minimum(c.size, room) * (leaves_s[c.target] - leaves_s[c.missed] - short_s / 2)
    )
    reachable = (
        (c.missed != NONE) & (short_s < spread_s / 2 + _REACH_S) & (leaves[c.missed] != arrives)
    )
    promise = np.concatenate(
        (
            np.where(reachable & (gain > _LEAST_GAIN), gain / short_s, 0),
            np.where(
                movable & (spare_s < -spread_s / 4) & (stake > _LEAST_GAIN), stake / spread_s, 0
            ),
        )
    )
    chosen = np.argsort(-promise, kind="stable")[: min(choices, np.count_nonzero(promise))]
    catch, drop = chosen[chosen < len(rows)], chosen[chosen >= len(rows)] - len(rows)
    catches = builder.columns(0, 1, -gain[catch], integer=True)
    lead = [(leaves[c.missed[catch]], 1), (arrives[catch], -1)]
    builder.rows([*lead, (catches, -short_s[catch] - _SLACK_S)], lower=-_SLACK_S)
    drops = builder.columns(np.zeros(len(drop)), 1, stake[drop], integer=True)
    builder.add_terms(rows[drop], drops, spread_s[drop] + _REACH_S)


_SHARPEST_S = 10.0
_MARGIN_S = 0.0
_SLACK_S = 100.0


def _staying(forecast: Forecast) -> Floats:
    """By call: the share of the arriving load that stays on board; zero at a trip's first here."""
    flows = forecast.flows
    arriving = np.maximum(np.roll(flows.load, 1), 1e-9)
    return (
        np.clip((flows.load - flows.boarded) / arriving, 0, 1)
        * forecast.situation.window.follows_on
    )
