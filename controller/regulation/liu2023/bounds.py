"""How small and how large each count can get within the time windows.

These replace the paper's big-M of ten trainloads, and show which binaries cannot flip.
"""

from dataclasses import dataclass

import numpy as np

from metrompc.controller.regulation.liu2023.cycle_time import NEAR_MISS_S, Cycles, Transfer
from metrompc.models.arrays import NONE, Floats
from metrompc.models.railway.events import DEPARTURES

_PASSES = 8


@dataclass(frozen=True, eq=False)
class Connection:
    """A transfer group, and the cycles of its platform that it may be in time for."""

    transfer: Transfer
    cycles: list[int]
    """In order. It is sure to be in time for the last one if `certain`, and for no other."""
    certain: bool


@dataclass(frozen=True, eq=False)
class Ranges:
    """The first axis holds the least and the most."""

    before: Floats
    load: Floats
    after: Floats
    connections: list[Connection]


def find_ranges(cycles: Cycles, limits_s: Floats, with_capacity: bool, slack: float) -> Ranges:
    """`limits_s` holds the earliest and the latest time of each event. Each count may stray
    from its equation by `slack`."""
    connections = _connections(cycles, limits_s)
    into: dict[int, list[Connection]] = {}
    for connection in connections:
        for cycle in connection.cycles:
            into.setdefault(cycle, []).append(connection)
    before, load, carried = np.zeros((3, 2, *cycles.rates.shape))
    after = np.zeros((2, len(cycles.calls)))
    leaves_s = limits_s[:, DEPARTURES]
    capacity = np.where(with_capacity, cycles.capacity, np.inf)

    def widened(counts: Floats) -> Floats:
        return counts + np.outer([-slack, slack], np.abs(counts).max(axis=0) > 1e-9)

    def arriving(cycle: int) -> Floats:
        if cycles.follows_on[cycle]:
            return load[:, cycle - 1]
        return np.array([cycles.riders[cycle]] * 2)

    # A feeder may come later in this order than the train that it feeds, so go round again.
    for _ in range(_PASSES):
        earlier = load.copy()
        for cycle in np.lexsort((cycles.start_s, leaves_s[1])).tolist():
            previous = cycles.previous[cycle]
            queue = cycles.queue[cycle] if previous == NONE else carried[:, previous]
            crowd = queue + np.outer(
                leaves_s[:, cycle] - cycles.start_s[cycle], cycles.rates[cycle]
            )
            for connection in into.get(cycle, ()):
                transfer = connection.transfer
                feeding = np.ones((2, 1)) if transfer.feeder == NONE else arriving(transfer.feeder)
                people = transfer.share * feeding
                sure = connection.certain and len(connection.cycles) == 1
                crowd += people if sure else [np.minimum(people[0], 0), np.maximum(people[1], 0)]
            before[:, cycle] = crowd = widened(crowd)
            boarding = crowd * cycles.boards[cycle]
            remain = cycles.stays[cycle] * arriving(cycle)
            after[:, cycle] = np.maximum((remain + boarding).sum(axis=1) - capacity[cycle], 0)
            left = np.outer(after[:, cycle], cycles.left_shares[cycle])
            load[:, cycle] = widened(remain + boarding - left[::-1])
            # No destination's load can stray far from what a train holds.
            load[:, cycle] = np.clip(load[:, cycle], -capacity[cycle], 2 * capacity[cycle])
            later = np.outer(cycles.end_s[cycle] - leaves_s[::-1, cycle], cycles.rates[cycle])
            carried[:, cycle] = crowd - boarding + left + later
        if np.allclose(load, earlier, rtol=0, atol=1e-9):
            break
    return Ranges(before, load, after, connections)


def _connections(cycles: Cycles, limits_s: Floats) -> list[Connection]:
    leaves_s = limits_s[:, DEPARTURES]
    at_platform: dict[int, list[int]] = {}
    for cycle in np.lexsort((cycles.end_s, cycles.start_s)).tolist():
        at_platform.setdefault(cycles.platform[cycle], []).append(cycle)
    connections = []
    for transfer in cycles.transfers:
        soonest_s, latest_s = (transfer.ready_s(times_s) - NEAR_MISS_S / 2 for times_s in limits_s)
        possible, certain = [], False
        for cycle in at_platform.get(transfer.platform, ()):
            if soonest_s <= leaves_s[1, cycle]:
                possible.append(cycle)
                if certain := bool(latest_s <= leaves_s[0, cycle]):
                    break
        if possible:
            connections.append(Connection(transfer, possible, certain))
    return connections
