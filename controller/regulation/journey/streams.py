"""Sums the forecast over destinations, without losing who can take which train.

At a platform, the destinations that the same trains serve form a stream. With short turns or
branches there are several, and each has its own gaps.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeVar

import numpy as np

from controller.regulation.journey.forecast import Forecast
from models.arrays import NONE, Bools, Floats, Ints
from models.railway.events import ARRIVALS, DEPARTURES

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
    joining: Floats
    """Those who come from other trains during it."""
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
    late_chance: Floats
    late_s: Floats
    """The chance that the last of them come after `end_s`, and by how long if so."""
    target: Ints
    """The first train that any of the group catch."""
    next_gap_s: Floats
    missed: Ints
    """The train before that, or NONE."""


_Table = TypeVar("_Table", Gaps, Connections)


def touching(table: _Table, calls: Bools) -> _Table:
    """Only the rows that have to do with any of these calls."""
    named = (
        (table.earlier, table.later, table.next_call)
        if isinstance(table, Gaps)
        else (table.feeder, table.target, table.missed)
    )
    marked = np.append(calls, False)
    rows = np.flatnonzero(marked[named[0]] | marked[named[1]] | marked[named[2]])
    return type(table)(*(getattr(table, field.name)[rows] for field in fields(table)))


class _Stream(NamedTuple):
    platform: int
    destinations: Floats
    """One for each that belongs to it, and zero for the others."""
    calls: Ints
    """In order of leaving."""


def find_streams(forecast: Forecast) -> tuple[Gaps, Connections]:
    streams = list(_streams(forecast))
    gaps = _find_gaps(forecast, streams)
    connections, joining = _find_connections(forecast, streams, gaps)
    wanting = gaps.rate * gaps.length_s + gaps.queued + joining + 1e-6
    share = wanting / np.bincount(gaps.later, wanting)[gaps.later]
    return replace(gaps, joining=joining, share=share), connections


def _streams(forecast: Forecast) -> Iterator[_Stream]:
    window, routing = forecast.situation.window, forecast.situation.scenario.routing
    platform, stage = window.timetable.platform[window.calls], routing.stage[window.calls]
    order = np.lexsort((window.scheduled_s[DEPARTURES], forecast.times_s[DEPARTURES], platform))
    for here in np.split(order, np.flatnonzero(np.diff(platform[order])) + 1):
        at, boards = platform.item(here[0]), routing.boards[stage[here]]
        if (boards == boards[0]).all():
            if boards[0].any():
                yield _Stream(at, boards[0].astype(float), here)
            continue
        # Weights with no two subsets of equal sum give each set of trains its own key.
        keys = 1.5 ** np.arange(len(boards)) @ boards
        for key, destination in zip(*np.unique(keys, return_index=True), strict=True):
            if key:
                yield _Stream(at, (keys == key).astype(float), here[boards[:, destination]])


def _find_gaps(forecast: Forecast, streams: list[_Stream]) -> Gaps:
    """Stream after stream. The shares are left at one, since they depend on the transfer groups."""
    situation, passengers = forecast.situation, forecast.situation.passengers
    inflow, counts = passengers.inflow, np.array([len(s.calls) for s in streams], np.int64)
    later = np.concatenate([np.empty(0, np.int64), *(stream.calls for stream in streams)])
    stream, last = np.repeat(np.arange(len(streams)), counts), np.cumsum(counts) - 1
    first = last + 1 - counts
    earlier, next_call = np.roll(later, 1), np.roll(later, -1)
    earlier[first] = next_call[last] = NONE

    scheduled_s = situation.window.scheduled_s[DEPARTURES][later]
    range_s = np.maximum.reduceat(scheduled_s, first) - np.minimum.reduceat(scheduled_s, first)
    usual_s = np.where(counts > 1, np.maximum(range_s / np.maximum(counts - 1, 1), 1), _LONE_GAP_S)
    leaves_s = forecast.times_s[DEPARTURES][later]
    from_s, until_s = np.roll(leaves_s, 1), np.roll(leaves_s, -1)
    from_s[first], until_s[last] = situation.now_s, leaves_s[last] + usual_s

    rates, queued = np.zeros((len(streams), len(inflow.rates))), np.zeros(len(later))
    for row, (at, destinations, _) in enumerate(streams):
        rates[row] = inflow.rates[:, at] @ destinations * passengers.demand_factor[at]
        queued[first[row]] = passengers.queues[at] @ destinations

    def rate_between(start_s: Floats, end_s: Floats) -> Floats:
        entering = np.zeros(len(later))
        for interval, begins_s, ends_s in inflow.pieces(situation.now_s, end_s.max(initial=0)):
            overlap_s = np.minimum(end_s, ends_s) - np.maximum(start_s, begins_s)
            entering += rates[stream, interval] * np.maximum(overlap_s, 0)
        return entering / np.maximum(end_s - start_s, 1)

    return Gaps(
        earlier=earlier,
        later=later,
        length_s=leaves_s - from_s,
        rate=rate_between(from_s, leaves_s),
        queued=queued,
        joining=np.zeros(len(later)),
        share=np.ones(len(later)),
        next_call=next_call,
        next_gap_s=until_s - leaves_s,
        next_rate=rate_between(leaves_s, until_s),
    )


def _find_connections(
    forecast: Forecast, streams: list[_Stream], gaps: Gaps
) -> tuple[Connections, Floats]:
    """Also returns, by gap, the people in groups who join it."""
    situation, window = forecast.situation, forecast.situation.window
    walking = [list(groups) for groups in situation.passengers.walking]
    for group in forecast.flows.groups:
        walking[group.platform].append(group)
    leaves_s = forecast.times_s[DEPARTURES][gaps.later].tolist()
    found, end = [], 0
    for at, destinations, calls in streams:
        start, end = end, end + len(calls)
        for group in walking[at]:
            size = float(group.people.dot(destinations))
            if size >= _FEW and (gap := bisect_right(leaves_s, group.start_s, start, end)) < end:
                span = group.start_s, group.end_s, group.change.last_s, group.change.alighting_s
                found.append((gap, group.feeder, size, *span, at))
    table = np.array(found, float).reshape(-1, 8)
    joining = np.bincount(table[:, 0].astype(int), table[:, 2], len(leaves_s))
    # A surge has no feeder, and a group that is all there has nothing left to miss.
    table = table[(table[:, 1] != NONE) & (table[:, 4] > situation.now_s)]
    joins, feeder = table[:, 0].astype(int), window.find(table[:, 1].astype(int))
    times, ahead_s = situation.passengers.change_times, table[:, 4] - situation.now_s
    late_chance, late_s = times.overrun(table[:, 7].astype(int), table[:, 5], table[:, 6], ahead_s)
    connections = Connections(
        feeder=np.where(window.pending[ARRIVALS][feeder], feeder, NONE),
        size=table[:, 2],
        start_s=table[:, 3],
        end_s=table[:, 4],
        late_chance=late_chance,
        late_s=late_s,
        target=gaps.later[joins],
        next_gap_s=gaps.next_gap_s[joins],
        missed=gaps.earlier[joins],
    )
    return connections, joining.astype(float)
