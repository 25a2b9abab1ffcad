"""The cycle-time model of Liu 2023, (1)-(21), and its cost (28).

Time at each platform is cut into cycles that hold one train each. The rate at which people enter is
constant within a cycle, and a transfer group catches a train whole or not at all.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.people.passengers import Passengers
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.scenario import Scenario

LEFT_BEHIND_WEIGHT = 1.0
"""The ξ of (28), which the paper does not give."""
NEAR_MISS_S = 0.01
"""The ε of (31): a connection is made, or missed by at least this."""
_LONE_GAP_S = 180.0
"""The gap assumed beside a train that has no neighbour."""


class Transfer(NamedTuple):
    """People who change to a platform: (14)."""

    platform: int
    feeder: int
    """The cycle in which they get off, or NONE if they are walking already."""
    walk_s: float
    """From the feeder's arrival; or, with no feeder, the time when they reach the platform."""
    share: Floats
    """Of the feeder's load, by destination; or, with no feeder, their number."""

    def ready_s(self, times_s: Floats) -> float:
        """When they reach the platform, under times by event of the cycles."""
        return self.walk_s + (0.0 if self.feeder == NONE else times_s[2 * self.feeder])


@dataclass(frozen=True, eq=False)
class Cycles:
    """One row for each cycle, which is also one call. Columns are destinations."""

    calls: Ints
    platform: Ints
    start_s: Floats
    end_s: Floats
    length_s: Floats
    """The weight in (28). It exceeds `end_s - start_s` for a cycle that is under way."""
    previous: Ints
    """The platform's previous cycle, or NONE."""
    follows_on: Bools
    """The previous row is the same train's previous call."""
    rates: Floats
    queue: Floats
    """Who waits at the start of a platform's first cycle."""
    riders: Floats
    """Who is on board before a train's first call here."""
    stays: Floats
    boards: Floats
    left_shares: Floats
    """The destinations of those left behind. (12) takes these from the entry rates, which can be
    zero and ignore transfers, so they come from the forecast queue instead."""
    transfers: list[Transfer]
    capacity: Floats


@dataclass(frozen=True, eq=False)
class CycleFlows:
    before: Floats
    """By cycle and destination: on the platform just before the train leaves, (7)."""
    after: Floats
    """By cycle: left behind, (10)."""
    boarded: Floats
    load: Floats
    """By cycle and destination: on board as the train leaves, (18)."""


def build_cycles(
    scenario: Scenario,
    passengers: Passengers,
    now_s: float,
    calls: Ints,
    times_s: Floats,
    arrived: Bools,
) -> Cycles:
    """Anchor cycles on feasible times, which are by event of the ascending `calls`.

    The paper anchors them on the timetable, where one late train would make (21) infeasible.
    `arrived` marks the calls at which a train stands now.
    """
    timetable, routing = scenario.timetable, scenario.routing
    platform, trip, stage = timetable.platform[calls], timetable.trip[calls], routing.stage[calls]
    arrival_s, departure_s = times_s[ARRIVALS], times_s[DEPARTURES]
    order = np.lexsort((timetable.departure_s[calls], departure_s, platform))
    previous = np.full(len(calls), NONE)
    previous[order[1:]] = np.where(np.diff(platform[order]) == 0, order[:-1], NONE)
    later = np.flatnonzero(previous != NONE)
    gap_before_s, gap_after_s = np.full((2, len(calls)), np.nan)
    gap_before_s[later] = np.maximum(arrival_s[later] - departure_s[previous[later]], 0)
    gap_after_s[previous[later]] = gap_before_s[later]
    usual_s = np.nan_to_num(np.fmax(gap_before_s, gap_after_s), nan=_LONE_GAP_S)
    end_s = departure_s + np.floor(np.where(np.isnan(gap_after_s), usual_s, gap_after_s) / 2)
    start_s = np.where(previous == NONE, now_s, end_s[previous])
    whole_start_s = np.where(previous == NONE, np.minimum(now_s, arrival_s - usual_s / 2), start_s)

    follows_on = (np.diff(calls, prepend=-2) == 1) & ~timetable.is_first[calls]
    rates, riders = np.zeros((2, len(calls), passengers.queues.shape[1]))
    transfers = [
        Transfer(group.platform, NONE, (max(group.start_s, now_s) + group.end_s) / 2, people)
        for groups in passengers.walking
        for group in groups
        for people in [group.people * min((group.end_s - now_s) / (group.end_s - group.start_s), 1)]
    ]
    for cycle, at in enumerate(platform.tolist()):
        entering = passengers.inflow.between(at, start_s[cycle], end_s[cycle])
        span_s = max(end_s[cycle] - start_s[cycle], 1e-9)
        rates[cycle] = entering * passengers.demand_factor[at] / span_s
        if not follows_on[cycle]:
            riders[cycle] = passengers.on_board.get(int(trip[cycle]), 0.0)
        if not arrived[cycle]:
            changes = routing.changes[stage[cycle]]
            transfers += [Transfer(w.platform, cycle, w.walk_s, w.share) for w in changes]
    cycles = Cycles(
        calls=calls,
        platform=platform,
        start_s=start_s,
        end_s=end_s,
        length_s=end_s - whole_start_s,
        previous=previous,
        follows_on=follows_on,
        rates=rates,
        queue=passengers.queues[platform] * (previous == NONE)[:, None],
        riders=riders,
        stays=np.where(arrived[:, None], 1.0, routing.stays[stage]),
        boards=routing.boards[stage].astype(float),
        left_shares=np.empty(0),
        transfers=transfers,
        capacity=np.full(len(calls), scenario.trains(calls).capacity),
    )
    wanting = simulate(cycles, times_s).before * cycles.boards + 1e-12 * cycles.boards
    return replace(cycles, left_shares=wanting / np.maximum(wanting.sum(axis=1), 1e-300)[:, None])


def simulate(cycles: Cycles, times_s: Floats) -> CycleFlows:
    """Equations (3)-(19) for given times. Before `left_shares` is known, those left behind are
    in proportion to the queue."""
    before, load = np.zeros((2, *cycles.rates.shape))
    after, boarded = np.zeros((2, len(before)))
    carried = np.zeros_like(before)
    departure_s = times_s[DEPARTURES]
    ready: dict[int, list[tuple[float, Transfer]]] = {}
    for transfer in cycles.transfers:
        ready.setdefault(transfer.platform, []).append((transfer.ready_s(times_s), transfer))

    def arriving(cycle: int) -> Floats:
        return load[cycle - 1] if cycles.follows_on[cycle] else cycles.riders[cycle]

    for cycle in np.lexsort((cycles.start_s, departure_s)).tolist():
        leaves_s, previous = departure_s[cycle], cycles.previous[cycle]
        queue = cycles.queue[cycle] if previous == NONE else carried[previous]
        before[cycle] = queue + (leaves_s - cycles.start_s[cycle]) * cycles.rates[cycle]
        missed_s = -np.inf if previous == NONE else departure_s[previous]
        for ready_s, transfer in ready.get(cycles.platform[cycle], ()):
            if missed_s < ready_s - NEAR_MISS_S / 2 <= leaves_s:
                feeding = 1.0 if transfer.feeder == NONE else arriving(transfer.feeder)
                before[cycle] += transfer.share * feeding
        remain = cycles.stays[cycle] * arriving(cycle)
        boarding = before[cycle] * cycles.boards[cycle]
        wanting = boarding.sum()
        boarded[cycle] = min(cycles.capacity[cycle] - remain.sum(), wanting)
        after[cycle] = wanting - boarded[cycle]
        if after[cycle] > 0:
            known = len(cycles.left_shares)
            shares = cycles.left_shares[cycle] if known else boarding / max(wanting, 1e-9)
            boarding -= after[cycle] * shares
        load[cycle] = remain + boarding
        later = (cycles.end_s[cycle] - leaves_s) * cycles.rates[cycle]
        carried[cycle] = before[cycle] - boarding + later
    return CycleFlows(before, after, boarded, load)


def cost(cycles: Cycles, flows: CycleFlows) -> float:
    """Objective (28), in passenger-seconds."""
    return float((flows.before.sum(axis=1) + LEFT_BEHIND_WEIGHT * flows.after) @ cycles.length_s)
