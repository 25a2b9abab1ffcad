"""Problem (29) of Liu 2023 as the MILP of its section V-B. One function for each family."""

from dataclasses import dataclass

import numpy as np

from metrompc.controller.regulation.liu2023.bounds import Connection, Ranges, find_ranges
from metrompc.controller.regulation.liu2023.cycle_time import (
    LEFT_BEHIND_WEIGHT,
    NEAR_MISS_S,
    Cycles,
    simulate,
)
from metrompc.controller.regulation.time_limits import (
    Shifts,
    add_dwell_limits,
    add_headway_limits,
    add_run_limits,
    add_shifts,
    add_turnaround_limits,
)
from metrompc.controller.solving.program import Builder, Program
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.track.graph import Window


@dataclass(frozen=True, eq=False)
class Formulation:
    program: Program
    shifts: Shifts
    start: Floats
    """Values of the binaries under the reference times."""


@dataclass(frozen=True, eq=False)
class _Counts:
    """Columns, by cycle (and destination); NONE for a count that is always zero."""

    before: Ints
    load: Ints
    after: Ints


def formulate(
    window: Window,
    reference_s: Floats,
    planned: Bools,
    free: Bools,
    cycles: Cycles,
    *,
    with_capacity: bool = True,
    whole_passengers: bool = False,
) -> Formulation:
    """`cycles` covers the window's `planned` calls, of which only the `free` move.

    Without capacity this is the paper's SMILP, (36). With whole passengers it is its MILP-int:
    each count is then an integer within half a person of its equation.
    """
    builder = Builder()
    shifts = add_cycle_windows(builder, window, reference_s, planned, free, cycles)
    add_dwell_limits(builder, window, shifts, free)
    add_run_limits(builder, window, shifts, free)
    add_headway_limits(builder, window, shifts)
    add_turnaround_limits(builder, window, shifts)

    times = shifts.of(np.repeat(planned, 2))
    limits_s = times.reference_s + np.array([times.lower_s, times.upper_s])
    slack = 0.5 * whole_passengers
    ranges = find_ranges(cycles, limits_s, with_capacity, slack)
    counts = _add_counts(builder, cycles, ranges, whole_passengers)
    queue_rows = add_queues(builder, cycles, times, counts, ranges, slack)
    add_loads(builder, cycles, counts, slack)
    start: dict[int, float] = {}
    for connection in ranges.connections:
        start |= add_connection(
            builder, cycles, times, limits_s, counts, ranges, queue_rows, connection
        )
    if with_capacity:
        start |= add_capacity(builder, cycles, times, counts, ranges)
    program = builder.build()
    values = np.zeros(len(program.cost))
    values[list(start)] = list(start.values())
    return Formulation(program, shifts, values)


def add_cycle_windows(
    builder: Builder,
    window: Window,
    reference_s: Floats,
    planned: Bools,
    free: Bools,
    cycles: Cycles,
) -> Shifts:
    """start ≤ arrival ≤ departure ≤ end: (21)."""
    start_s, end_s = reference_s[ARRIVALS].copy(), reference_s[DEPARTURES].copy()
    start_s[planned], end_s[planned] = cycles.start_s, cycles.end_s
    opens_s = np.minimum(np.repeat(start_s, 2), reference_s)
    earliest_s = window.settle(np.full(len(reference_s), -np.inf), not_before_s=opens_s)
    latest_s = by_event(end_s - window.timetable.min_dwell_s[window.calls], end_s)
    return add_shifts(builder, window, reference_s, free, earliest_s, latest_s)


def _add_counts(builder: Builder, cycles: Cycles, ranges: Ranges, whole: bool) -> _Counts:
    """The columns, with the cost (28)."""

    def columns(bounds: Floats, lower: float, cost: Floats | float) -> Ints:
        used = np.abs(bounds).max(axis=0) > 1e-9
        found = np.full(used.shape, NONE)
        found[used] = builder.columns(lower, np.inf, np.broadcast_to(cost, used.shape)[used], whole)
        return found

    return _Counts(
        before=columns(ranges.before, -np.inf, cycles.length_s[:, None]),
        load=columns(ranges.load, -np.inf, 0.0),
        after=columns(ranges.after, 0, LEFT_BEHIND_WEIGHT * cycles.length_s),
    )


def add_queues(
    builder: Builder, cycles: Cycles, times: Shifts, counts: _Counts, ranges: Ranges, slack: float
) -> Ints:
    """before = those the last train left + those who entered since + transfers: (3), (4), (7).

    Returns the rows, to which `add_connection` adds the transfers.
    """
    leaves_s, leaves = times.reference_s[DEPARTURES], times.column[DEPARTURES]
    previous = cycles.previous
    follows = (previous != NONE)[:, None]
    known = cycles.queue + (leaves_s - cycles.start_s)[:, None] * cycles.rates
    known += follows * ((cycles.end_s - leaves_s)[:, None] * cycles.rates)[previous]
    for connection in ranges.connections:
        transfer = connection.transfer
        if connection.certain and (people := _known_people(cycles, connection)) is not None:
            known[connection.cycles[-1]] += people * transfer.share
    used = counts.before != NONE
    rows = np.full(used.shape, NONE)
    rows[used] = builder.rows([(counts.before[used], 1)], known[used] - slack, known[used] + slack)
    builder.add_terms(rows, leaves[:, None], -cycles.rates)
    builder.add_terms(rows, leaves[previous, None], follows * cycles.rates[previous])
    builder.add_terms(rows, counts.before[previous], follows * (cycles.boards[previous] - 1))
    builder.add_terms(rows, counts.after[previous, None], follows * -cycles.left_shares[previous])
    return rows


def add_loads(builder: Builder, cycles: Cycles, counts: _Counts, slack: float) -> None:
    """load = who stays + who wants the train − who is left behind: (12), (13), (16), (18)."""
    used = counts.load != NONE
    known = (cycles.stays * cycles.riders)[used]
    rows = np.full(used.shape, NONE)
    rows[used] = builder.rows([(counts.load[used], 1)], known - slack, known + slack)
    builder.add_terms(
        rows, np.roll(counts.load, 1, axis=0), -cycles.stays * cycles.follows_on[:, None]
    )
    builder.add_terms(rows, counts.before, -cycles.boards)
    builder.add_terms(rows, counts.after[:, None], cycles.left_shares)


def add_capacity(
    builder: Builder, cycles: Cycles, times: Shifts, counts: _Counts, ranges: Ranges
) -> dict[int, float]:
    """load ≤ capacity, and nobody is left behind unless the train is full: (9), (33)-(35)."""
    may_fill = np.flatnonzero(counts.after != NONE)
    capacity = cycles.capacity[may_fill]
    builder.add_terms(
        builder.rows([], upper=capacity)[:, None],
        counts.load[may_fill],
        1,
    )
    full = builder.columns(ranges.after[0, may_fill] > 0, 1, integer=True)
    builder.rows([(counts.after[may_fill], 1), (full, -ranges.after[1, may_fill])], upper=0)
    least = np.minimum(ranges.load[0, may_fill].sum(axis=1), capacity)
    rows = builder.rows([(full, least - capacity)], lower=least)
    builder.add_terms(rows[:, None], counts.load[may_fill], 1)
    left = simulate(cycles, times.reference_s).after[may_fill] > 0
    return dict(zip(full.tolist(), left.astype(float), strict=True))


def add_connection(
    builder: Builder,
    cycles: Cycles,
    times: Shifts,
    limits_s: Floats,
    counts: _Counts,
    ranges: Ranges,
    queue_rows: Ints,
    connection: Connection,
) -> dict[int, float]:
    """x = 1 exactly when a group is in time for a train, (30) and (31). It boards the first such
    train, (6) and (32). The product of x and a load is made linear as in Appendix A."""
    transfer, known = connection.transfer, _known_people(cycles, connection)
    feeder = transfer.feeder
    going = transfer.share > 0
    going &= known != 0 if known is not None else counts.load[feeder - 1] != NONE
    if not going.any():
        return {}
    share, rows = transfer.share[going], queue_rows[:, going]
    arrives = NONE if feeder == NONE else times.column[2 * feeder]
    ready_s = transfer.ready_s(times.reference_s)
    soonest_s, latest_s = map(transfer.ready_s, limits_s)
    start = {}
    for place, cycle in enumerate(connection.cycles):
        if connection.certain and cycle == connection.cycles[-1]:
            if known is None:
                builder.add_terms(rows[cycle], counts.load[feeder - 1, going], -share)
            break
        in_time = builder.columns(0, 1, integer=True)
        spare_s = times.reference_s[2 * cycle + 1] - ready_s
        start[int(in_time[0])] = float(spare_s >= -NEAR_MISS_S / 2)
        least_s = limits_s[0, 2 * cycle + 1] - latest_s
        most_s = limits_s[1, 2 * cycle + 1] - soonest_s
        lead = [(times.column[2 * cycle + 1], 1), (arrives, -1)]
        builder.rows([*lead, (in_time, least_s)], lower=least_s - spare_s)
        builder.rows([*lead, (in_time, -most_s - NEAR_MISS_S)], upper=-NEAR_MISS_S - spare_s)
        if known is not None:
            made, weight = in_time, share * known[going]
        else:
            least, most = ranges.load[:, feeder - 1, going]
            made = _add_products(builder, in_time, counts.load[feeder - 1, going], least, most)
            weight = share
        builder.add_terms(rows[cycle], made, -weight)
        for later in connection.cycles[place + 1 : place + 2]:
            builder.add_terms(rows[later], made, weight)
    return start


def _known_people(cycles: Cycles, connection: Connection) -> Floats | None:
    """What a transfer's share is a share of, if no decision can change it."""
    feeder = connection.transfer.feeder
    if feeder == NONE:
        return np.ones(cycles.rates.shape[1])
    return None if cycles.follows_on[feeder] else cycles.riders[feeder]


def _add_products(builder: Builder, binary: Ints, loads: Ints, least: Floats, most: Floats) -> Ints:
    products = builder.columns(np.minimum(least, 0), np.maximum(most, 0))
    builder.rows([(products, 1), (binary, -most)], upper=0)
    builder.rows([(products, 1), (binary, -least)], lower=0)
    builder.rows([(products, 1), (loads, -1), (binary, -least)], upper=-least)
    builder.rows([(products, 1), (loads, -1), (binary, -most)], lower=-most)
    return products
