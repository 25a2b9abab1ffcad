"""Sums the forecast over destinations, without losing who can take which train.

At a platform, the destinations that the same trains serve form a stream. With short turns or
branches there are several, and each has its own gaps.
"""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from controller.journey.forecast import Forecast
from models.arrays import NONE, Floats, Ints
from models.events import DEPARTURES
from models.passengers import Group

_LONE_GAP_S = 600.0
"""The gap assumed after a stream's only train."""
_FEW = 2.0
"""A transfer group smaller than this is not worth a variable."""


@dataclass(frozen=True, eq=False)
class Gaps:
    """One for each train of each stream. Calls are the window's."""

    earlier: Ints
    """NONE for the stream's first train, whose gap runs from now."""
    later: Ints
    length_s: Floats
    rate: Floats
    """People a second who enter during it."""
    queued: Floats
    """For a first train, those who wait already."""
    share: Floats
    """The stream's share of the people who want the later train."""
    next_call: Ints
    """The stream's train after the later one, or NONE."""
    next_gap_s: Floats
    next_rate: Floats


@dataclass(frozen=True, eq=False)
class Connections:
    """One for each transfer group in each stream. Calls are the window's."""

    feeder: Ints
    """NONE where the group is walking already."""
    size: Floats
    start_s: Floats
    end_s: Floats
    target: Ints
    """The first train that any of the group catch."""
    next_gap_s: Floats
    missed: Ints
    """The train before that, or NONE."""


def find_streams(forecast: Forecast) -> tuple[Gaps, Connections]:
    situation = forecast.situation
    window, timetable, passengers = (
        situation.window,
        situation.window.timetable,
        situation.passengers,
    )
    inflow, routing = passengers.inflow, situation.scenario.routing
    departure_s, scheduled_s = forecast.times_s[DEPARTURES], window.scheduled_s[DEPARTURES]
    platform = timetable.platform[window.calls]
    order = np.lexsort((scheduled_s, departure_s, platform))
    groups: dict[int, list[Group]] = {at: list(g) for at, g in enumerate(passengers.walking) if g}
    for group in forecast.flows.groups:
        groups.setdefault(group.platform, []).append(group)
    index_of = {call: index for index, call in enumerate(window.calls.tolist())}
    arriving = window.pending[::2]
    lengths_s = np.diff(inflow.edges_s)

    gaps: list[tuple[float, ...]] = []
    connections: list[tuple[float, ...]] = []
    for here in np.split(order, np.flatnonzero(np.diff(platform[order])) + 1):
        at = int(platform[here[0]])
        boards = routing.boards[routing.stage[window.calls[here]]]
        for serves, destinations in _streams(boards):
            calls = here[serves].tolist()
            leaves_s = departure_s[calls].tolist()
            usual_s = _LONE_GAP_S
            if len(calls) > 1:
                usual_s = max(np.ptp(scheduled_s[calls]) / (len(calls) - 1), 1)
            edges_s = np.array([situation.now_s, *leaves_s, leaves_s[-1] + usual_s])
            rates = inflow.rates[:, at] @ destinations * passengers.demand_factor[at]
            entered = np.concatenate(([0], np.cumsum(rates * lengths_s)))
            spans_s = edges_s[1:] - edges_s[:-1]
            entered = np.interp(edges_s, inflow.edges_s, entered)
            rate = ((entered[1:] - entered[:-1]) / np.maximum(spans_s, 1)).tolist()
            span_s = spans_s.tolist()
            queued = [float(passengers.queues[at] @ destinations)] + [0.0] * len(calls)
            joining = [0.0] * len(calls)
            for group in groups.get(at, ()):
                size = float(group.people @ destinations)
                place = bisect_right(leaves_s, group.start_s)
                if size >= _FEW and place < len(calls):
                    joining[place] += size
                    feeder = index_of.get(group.feeder, NONE)
                    if group.feeder != NONE and group.end_s > situation.now_s:
                        connections.append(
                            (
                                feeder if arriving[feeder] else NONE,
                                size,
                                group.start_s,
                                group.end_s,
                                calls[place],
                                span_s[place + 1],
                                calls[place - 1] if place else NONE,
                            )
                        )
            gaps += [
                (
                    calls[place - 1] if place else NONE,
                    call,
                    span_s[place],
                    rate[place],
                    queued[place],
                    rate[place] * span_s[place] + queued[place] + joining[place] + 1e-6,
                    calls[place + 1] if place + 1 < len(calls) else NONE,
                    span_s[place + 1],
                    rate[place + 1],
                )
                for place, call in enumerate(calls)
            ]

    earlier, later, length_s, rates, queue, wanting, after, next_s, next_rate = _table(gaps, 9)
    train = later.astype(int)
    share = wanting / np.bincount(train, wanting)[train]
    feeders, sizes, start_s, end_s, target, gap_s, missed = _table(connections, 7)
    return (
        Gaps(
            earlier.astype(int),
            train,
            length_s,
            rates,
            queue,
            share,
            after.astype(int),
            next_s,
            next_rate,
        ),
        Connections(
            feeders.astype(int),
            sizes,
            start_s,
            end_s,
            target.astype(int),
            gap_s,
            missed.astype(int),
        ),
    )


def _streams(boards: np.ndarray) -> list[tuple[np.ndarray, Floats]]:
    """For each stream, which trains serve it and which destinations belong to it."""
    if (boards == boards[0]).all():
        return [(np.ones(len(boards), bool), boards[0].astype(float))] if boards[0].any() else []
    # Weights with no two subsets of equal sum give each set of trains its own key.
    keys = 1.5 ** np.arange(len(boards)) @ boards
    return [
        (boards[:, destination], (keys == key).astype(float))
        for key, destination in zip(*np.unique(keys, return_index=True), strict=True)
        if key
    ]


def _table(rows: list[tuple[float, ...]], width: int) -> Floats:
    return np.array(rows, float).reshape(-1, width).T
