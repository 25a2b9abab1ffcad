"""Turnarounds for trips whose feed does not say which train works them."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from metrompc.formats.gtfs.transfers import Link
from metrompc.formats.notebook import Notebook
from metrompc.models.phrases import counted
from metrompc.models.railway.network import Trip

INFERRED = "train:"
"""How the id of a block begins that the feed does not have."""
_LONGEST_LAYOVER_S = 1800


def with_blocks(
    trips: Sequence[Trip],
    links: Mapping[str, Link],
    station_of: Mapping[str, str],
    layover_s: Callable[[str], float],
    notebook: Notebook,
) -> list[Trip]:
    """A train that ends a trip takes a later one of its route from the same station, unless
    `links` say which."""
    sizes = Counter(trip.block_id for trip in trips)
    stated = {trip.route_id for trip in trips if trip.block_id and sizes[trip.block_id] > 1}
    if blocks := {t.block_id for t in trips if t.block_id and t.route_id in stated}:
        notebook.read(f"Turnarounds follow the feed's {counted(len(blocks), 'block')}.")
    loose = [trip for trip in trips if not trip.block_id or trip.route_id not in stated]
    loose.sort(key=lambda trip: trip.arrivals_s[0])

    ending, starting = defaultdict(list), defaultdict(list)
    claimed = {link.trip_id for link in links.values()}
    for trip in loose:
        if trip.id not in claimed:
            starting[trip.route_id, station_of[trip.stop_ids[0]]].append(trip)
        if trip.id not in links:
            ending[trip.route_id, station_of[trip.stop_ids[-1]]].append(trip)
    follows: dict[str, str] = {}
    for terminus, starts in starting.items():
        ends = sorted(ending[terminus], key=lambda trip: trip.departures_s[-1])
        if all(station_of[trip.stop_ids[-1]] == terminus[1] for trip in starts):
            follows |= _round_the_loop(ends, starts)
        for least_s in (layover_s(terminus[0]), 0):
            follows |= _link(ends, [trip for trip in starts if trip.id not in follows], least_s)
    if not follows:
        return list(trips)

    block_of: dict[str, str] = {}
    for trip in loose:
        block_of[trip.id] = block_of.get(follows.get(trip.id, ""), f"{INFERRED}{trip.id}")
    notebook.assumed(
        f"{counted(len(follows), 'turnaround')} inferred where the feed has no blocks: a train "
        f"takes a later trip of its route from the station where it ends, within "
        f"{_LONGEST_LAYOVER_S // 60} minutes."
    )
    return [replace(t, block_id=block_of[t.id]) if t.id in block_of else t for t in trips]


def _round_the_loop(ends: list[Trip], starts: list[Trip]) -> dict[str, str]:
    """As `_link`. A train runs straight on, and both its trips may claim the one dwell."""
    follows: dict[str, str] = {}
    for way in {trip.direction_id for trip in starts}:
        coming = sorted((t for t in ends if t.direction_id == way), key=lambda t: t.arrivals_s[-1])
        going = [t for t in starts if t.direction_id == way]
        follows |= _link(
            [replace(t, departures_s=t.arrivals_s) for t in coming],
            [replace(t, arrivals_s=t.departures_s) for t in going],
            0,
        )
    taken = set(follows.values())
    ends[:] = [trip for trip in ends if trip.id not in taken]
    return follows


def _link(ends: list[Trip], starts: list[Trip], least_s: float) -> dict[str, str]:
    """For each start that finds a train, the trip that brought it, which is taken from `ends`.

    Each takes the latest train that is ready, so spare trains go to the depot and do not queue.
    Those that stay then leave in the order in which they came.
    """
    taken, served = [], []
    for start in starts:
        due_s = start.arrivals_s[0]
        latest = bisect_right(ends, due_s - least_s, key=lambda trip: trip.departures_s[-1]) - 1
        if latest >= 0 and due_s - ends[latest].departures_s[-1] <= _LONGEST_LAYOVER_S:
            taken.append(ends.pop(latest))
            served.append(start)
    taken.sort(key=lambda trip: trip.departures_s[-1])
    return {start.id: end.id for start, end in zip(served, taken, strict=True)}
