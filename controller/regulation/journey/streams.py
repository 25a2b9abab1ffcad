"""Sums the forecast over destinations, without losing who can take which train.

At a platform, the destinations that the same trains serve form a stream. With short turns or
branches there are several, and each has its own gaps.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import coo_array

from metrompc.controller.regulation.journey.forecast import Forecast
from metrompc.models.arrays import NONE, Bools, Floats, Ints, in_order_of, spans
from metrompc.models.railway.events import ARRIVALS, DEPARTURES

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


class _Streams(NamedTuple):
    platform: Ints
    """By stream."""
    of_cell: Ints
    """By platform and destination: its stream, or NONE."""
    stream: Ints
    call: Ints
    """These two are by gap: stream after stream, in order of leaving."""


def find_streams(forecast: Forecast) -> tuple[Gaps, Connections]:
    streams = _streams(forecast)
    gaps = _find_gaps(forecast, streams)
    connections, joining = _find_connections(forecast, streams, gaps)
    wanting = gaps.rate * gaps.length_s + gaps.queued + joining + 1e-6
    share = wanting / np.bincount(gaps.later, wanting)[gaps.later]
    return replace(gaps, joining=joining, share=share), connections


def _streams(forecast: Forecast) -> _Streams:
    window, routing = forecast.situation.window, forecast.situation.scenario.routing
    platform, stage = window.timetable.platform[window.calls], routing.stage[window.calls]
    # A platform's destinations that the same stages serve get the same sum of random weights.
    stages, sample = np.unique(stage, return_index=True)
    weights = np.random.default_rng(0).integers(1, 2**32, len(stages)).astype(float)
    shape = len(window.timetable.platforms), len(stages)
    by_platform = coo_array((weights, (platform[sample], np.arange(len(stages)))), shape)
    sums = by_platform.tocsr() @ routing.boards[stages]
    cells = np.flatnonzero(sums > 0)
    keys = (cells // sums.shape[1] << 44) + sums.ravel()[cells].astype(np.int64)
    # Neighbouring destinations are mostly alike, so only the first of each run is sorted.
    begins = np.diff(keys, prepend=NONE) != 0
    _, first, number = np.unique(keys[begins], return_index=True, return_inverse=True)
    of_cell = np.full(sums.shape, NONE)
    of_cell.ravel()[cells] = number[np.cumsum(begins) - 1]
    at, destination = np.divmod(cells[begins][first], sums.shape[1])

    order = np.lexsort((window.scheduled_s[DEPARTURES], forecast.times_s[DEPARTURES], platform))
    starts = np.append(0, np.cumsum(np.bincount(platform, minlength=len(sums))))
    stream, place = spans(starts[at], starts[at + 1])
    serves = routing.boards[stage[order[place]], destination[stream]]
    return _Streams(at, of_cell, stream[serves], order[place[serves]])


def _find_gaps(forecast: Forecast, streams: _Streams) -> Gaps:
    """Stream after stream. The shares are left at one, since they depend on the transfer groups."""
    situation, passengers = forecast.situation, forecast.situation.passengers
    stream, later, count = streams.stream, streams.call, len(streams.platform)
    counts = np.bincount(stream, minlength=count)
    last = np.cumsum(counts) - 1
    first = last + 1 - counts
    earlier, next_call = np.roll(later, 1), np.roll(later, -1)
    earlier[first] = next_call[last] = NONE

    scheduled_s = situation.window.scheduled_s[DEPARTURES][later]
    range_s = np.maximum.reduceat(scheduled_s, first) - np.minimum.reduceat(scheduled_s, first)
    usual_s = np.where(counts > 1, np.maximum(range_s / np.maximum(counts - 1, 1), 1), _LONE_GAP_S)
    leaves_s = forecast.times_s[DEPARTURES][later]
    from_s, until_s = np.roll(leaves_s, 1), np.roll(leaves_s, -1)
    from_s[first], until_s[last] = situation.now_s, leaves_s[last] + usual_s

    bins = streams.of_cell.ravel() + 1

    def by_stream(people: Floats) -> Floats:
        return np.bincount(bins, people.ravel(), count + 1)[1:].astype(float)

    queued, entering = np.zeros(len(later)), np.zeros((2, len(later)))
    queued[first] = by_stream(passengers.queues)
    start_s, end_s = np.array([from_s, leaves_s]), np.array([leaves_s, until_s])
    factor = passengers.demand_factor[streams.platform]
    for interval, *edges_s in passengers.inflow.pieces(situation.now_s, end_s.max(initial=0)):
        overlap_s = np.minimum(end_s, edges_s[1]) - np.maximum(start_s, edges_s[0])
        rates = by_stream(passengers.inflow.rates[interval]) * factor
        entering += rates[stream] * np.maximum(overlap_s, 0)
    rate, next_rate = entering / np.maximum(end_s - start_s, 1)
    return Gaps(
        earlier=earlier,
        later=later,
        length_s=leaves_s - from_s,
        rate=rate,
        queued=queued,
        joining=np.zeros(len(later)),
        share=np.ones(len(later)),
        next_call=next_call,
        next_gap_s=until_s - leaves_s,
        next_rate=next_rate,
    )


def _find_connections(
    forecast: Forecast, streams: _Streams, gaps: Gaps
) -> tuple[Connections, Floats]:
    """Also returns, by gap, the people in groups who join it."""
    situation, window, groups = forecast.situation, forecast.situation.window, forecast.flows.groups
    stream = streams.of_cell[groups.platform[groups.group], groups.destination]
    served, shape = stream != NONE, (len(groups.size), len(streams.platform))
    sizes = coo_array((groups.people[served], (groups.group[served], stream[served])), shape)
    sizes = sizes.tocsr().tocoo()
    group, stream, size = (column[sizes.data >= _FEW] for column in (*sizes.coords, sizes.data))
    leaves = in_order_of(streams.stream, forecast.times_s[DEPARTURES][gaps.later])
    joins = leaves.searchsorted(in_order_of(stream, groups.start_s[group]), side="right")
    caught = np.append(streams.stream, NONE)[joins] == stream
    joining = np.bincount(joins[caught], size[caught], len(leaves))
    # A surge has no feeder, and a group that is all there has nothing left to miss.
    caught &= (groups.feeder[group] != NONE) & (groups.end_s[group] > situation.now_s)
    group, joins, feeder = group[caught], joins[caught], window.find(groups.feeder[group[caught]])
    late_chance, late_s = situation.passengers.change_times.overrun(
        groups.platform[group],
        groups.last_s[group],
        groups.alighting_s[group],
        groups.end_s[group] - situation.now_s,
    )
    connections = Connections(
        feeder=np.where(window.pending[ARRIVALS][feeder], feeder, NONE),
        size=size[caught],
        start_s=groups.start_s[group],
        end_s=groups.end_s[group],
        late_chance=late_chance,
        late_s=late_s,
        target=gaps.later[joins],
        next_gap_s=gaps.next_gap_s[joins],
        missed=gaps.earlier[joins],
    )
    return connections, joining.astype(float)
