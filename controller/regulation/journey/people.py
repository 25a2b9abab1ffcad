"""The costs and limits that belong to passengers, as changes from the forecast.

`moves` gives each event's column. A call beyond the horizon moves with its trip's last call within
it, so the horizon's last trains still have neighbours.
"""

import numpy as np

from metrompc.controller.regulation.journey.forecast import Forecast
from metrompc.controller.regulation.journey.streams import Connections, Gaps
from metrompc.controller.regulation.time_limits import own_gap_room_s
from metrompc.controller.solving.program import Builder
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.track.graph import Window

GapCurve = tuple[Floats, Floats]
"""The kinks and the slopes that stand for ½δ², where δ is the change to a gap."""
FINE_CURVE = np.array([-70, -24, 0, 24, 70.0]), np.array([-95, -47, -12, 12, 47, 95.0])
STEADY_CURVE = np.array([-24, 24.0]), np.array([-110, 0, 110.0])
"""For an ordinary step: small changes are free, since the next step corrects them, and large ones
dear, since they swing. It has far fewer columns, and gains about as much on an ordinary day."""
_LEAST_RATE = 0.02
"""With fewer people a second than this, an uneven gap is not worth a row."""
_CROWDED = 0.7
"""Only a train forecast to be this full can come to leave people behind."""
_QUEUE_AT_END = 2.0
"""Those left by the window's last train will wait for more than one gap."""


def add_waiting(
    builder: Builder, forecast: Forecast, moves: Ints, gaps: Gaps, curve: GapCurve
) -> None:
    """½λh² for each gap h, and the time of those who wait already."""
    weight = forecast.situation.scenario.settings.control.weights.waiting
    leaves = np.append(moves[DEPARTURES], NONE)
    earlier, later = leaves[gaps.earlier], leaves[gaps.later]
    entering = gaps.rate * gaps.length_s
    builder.add_cost(later, weight * (entering + gaps.queued))
    builder.add_cost(earlier, -weight * entering)
    # Leaving later also shortens the gap to the first train outside the window.
    builder.add_cost(later, -weight * gaps.next_rate * gaps.next_gap_s * (gaps.next_call == NONE))

    # A gap changes little from one stop to the next, so every other stop stands for both. Streams
    # that share a pair of trains share a cost too.
    window = forecast.situation.window
    onward = window.continues & forecast.free & np.roll(forecast.free, -1)
    odd = (window.calls - window.timetable.first_call[window.timetable.trip[window.calls]]) % 2 == 1
    platform = np.roll(window.timetable.platform[window.calls], -1)
    merged = (gaps.earlier != NONE) & onward[gaps.earlier] & onward[gaps.later] & odd[gaps.later]
    merged &= platform[gaps.earlier] == platform[gaps.later]
    earlier, later = leaves[gaps.earlier + merged], leaves[gaps.later + merged]
    key = (earlier + 1) * (leaves.max() + 2) + later
    _, first, pair = np.unique(key, return_index=True, return_inverse=True)
    earlier, later, rate = earlier[first], later[first], np.bincount(pair, gaps.rate)
    matters = (rate > _LEAST_RATE) & (earlier != later)
    kinks_s, slopes_s = curve
    builder.convex_penalty(
        [(later[matters], 1), (earlier[matters], -1)],
        kinks_s,
        weight * np.outer(rate[matters], slopes_s),
    )


def add_time_on_board(builder: Builder, forecast: Forecast, moves: Ints) -> None:
    """A ride lasts from the departure where people board to the arrival where they alight."""
    window, flows = forecast.situation.window, forecast.flows
    weight = forecast.situation.scenario.settings.control.weights.on_board
    builder.add_cost(moves[ARRIVALS], weight * flows.alighted)
    builder.add_cost(moves[DEPARTURES], -weight * flows.boarded)
    # Rides that outlast the window end with it.
    builder.add_cost(moves[DEPARTURES], weight * flows.load * ~window.continues)


def add_loads(
    builder: Builder,
    forecast: Forecast,
    moves: Ints,
    part: Bools,
    gaps: Gaps,
    connections: Connections,
) -> Ints:
    """load = those who stay + those who want the train − those left behind ≤ capacity.

    Being left behind costs the next gap. Returns the load's columns, which a call has only on the
    way to one where a train may fill.
    """
    flows, window = forecast.flows, forecast.situation.window
    leaves = np.append(moves[DEPARTURES], NONE)
    capacity = forecast.situation.scenario.trains(window.calls).capacity
    may_fill = part & (flows.load > _CROWDED * capacity) & (flows.crowd > 1)
    # A transfer group grows and shrinks with its feeder's load, so a line can ease a crowded one.
    fed = (connections.feeder != NONE) & window.follows_on[connections.feeder]
    carries = _leading_to(window, may_fill)
    fed &= carries[connections.target]
    feeding = connections.feeder[fed] - 1
    carries[feeding] = True
    carries = _leading_to(window, carries) & part & (flows.load > 1)
    room = np.where(may_fill, np.maximum(capacity - flows.load, 0), np.inf)
    load = builder.columns_where(carries, -np.inf, room)
    left = builder.columns_where(may_fill, -flows.left_behind, np.inf)

    is_last = gaps.next_call == NONE
    per_person = forecast.situation.left_behind_weight[gaps.later]
    weight = per_person * gaps.share
    builder.add_cost(
        left[gaps.later], weight * gaps.next_gap_s * np.where(is_last, _QUEUE_AT_END, 1)
    )
    # Unless the next train can follow, this would only reward a train for never leaving.
    waiting_on = weight * flows.left_behind[gaps.later] * (leaves[gaps.next_call] != NONE)
    builder.add_cost(leaves[gaps.next_call], waiting_on)
    # Those who were on the platform anyway gain nothing if the train that leaves them is later.
    there = per_person * (gaps.queued + gaps.joining)
    builder.add_cost(leaves[gaps.later], -np.maximum(waiting_on - there, 0))

    rows = np.full(len(load) + 1, NONE)
    calls = np.flatnonzero(carries)
    rows[calls] = builder.rows(
        [(load[calls], 1), (load[calls - 1], -_staying(forecast)[calls]), (left[calls], 1)], 0, 0
    )
    builder.add_terms(rows[gaps.later], leaves[gaps.later], -gaps.rate)
    builder.add_terms(rows[gaps.later], leaves[gaps.earlier], gaps.rate)
    builder.add_terms(rows[gaps.next_call], left[gaps.later], -gaps.share)
    share = connections.size[fed] / flows.load[feeding]
    builder.add_terms(rows[connections.target[fed]], load[feeding], -share)
    return load


def _leading_to(window: Window, calls: Bools) -> Bools:
    """These calls, and those of the same trips before them."""
    trip = np.cumsum(~window.follows_on)
    return np.minimum.accumulate(np.where(calls, trip, trip[-1] + 1)[::-1])[::-1] == trip


def add_dwells(builder: Builder, forecast: Forecast, moves: Ints, load: Ints) -> None:
    """least ≤ dwell ≤ longest, and dwell ≥ the time to alight and board: Wang 2015 (48), (49)."""
    window, calls = forecast.situation.window, np.flatnonzero(forecast.free)
    trains = forecast.situation.scenario.trains(window.calls[calls])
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
    varies = load[calls] != NONE
    add(
        ~varies | (boarding_s < shorter_s + 15) | (forecast.flows.left_behind[calls] > 1),
        dwell,
        lower=np.where(varies, shorter_s, np.maximum(shorter_s, boarding_s)),
    )
    add(varies & (boarding_s > shorter_s - 5), dwell + people, lower=boarding_s)
    terminus = (window.timetable.is_first | window.timetable.is_last)[window.calls[calls]]
    add(terminus | (longer_s < 60), dwell, upper=longer_s)


def _staying(forecast: Forecast) -> Floats:
    """By call: the share of the arriving load that stays on board; zero at a trip's first here."""
    flows = forecast.flows
    arriving = np.maximum(np.roll(flows.load, 1), 1e-9)
    return (
        np.clip((flows.load - flows.boarded) / arriving, 0, 1)
        * forecast.situation.window.follows_on
    )
