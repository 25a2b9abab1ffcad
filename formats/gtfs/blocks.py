"""Turnarounds for trips whose feed does not say which train works them."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from formats.notebook import Notebook
from models.phrases import counted
from models.railway.network import Trip

_LONGEST_LAYOVER_S = 1800


def with_blocks(
    trips: Sequence[Trip], station_of: Mapping[str, str], turnaround_s: float, notebook: Notebook
) -> list[Trip]:
    """A train that ends a trip takes a later one of its route from the same station."""
    sizes = Counter(trip.block_id for trip in trips)
    stated = {trip.route_id for trip in trips if trip.block_id and sizes[trip.block_id] > 1}
    if blocks := {t.block_id for t in trips if t.block_id and t.route_id in stated}:
        notebook.read(f"Turnarounds follow the feed's {counted(len(blocks), 'block')}.")
    loose = [trip for trip in trips if not trip.block_id or trip.route_id not in stated]
    loose.sort(key=lambda trip: trip.arrivals_s[0])

    ending, starting = defaultdict(list), defaultdict(list)
    for trip in loose:
        starting[trip.route_id, station_of[trip.stop_ids[0]]].append(trip)
        ending[trip.route_id, station_of[trip.stop_ids[-1]]].append(trip)
    follows: dict[str, str] = {}
    for terminus, starts in starting.items():
        ends = sorted(ending[terminus], key=lambda trip: trip.departures_s[-1])
        # On a loop the train runs straight on.
        is_loop = all(trip.stop_ids[0] == trip.stop_ids[-1] for trip in starts)
        for least_s in (0,) if is_loop else (turnaround_s, 0):
            follows |= _link(ends, [trip for trip in starts if trip.id not in follows], least_s)
    if not follows:
        return list(trips)

    block_of: dict[str, str] = {}
    for trip in loose:
        block_of[trip.id] = block_of.get(follows.get(trip.id, ""), f"train:{trip.id}")
    notebook.assumed(
        f"{counted(len(follows), 'turnaround')} inferred where the feed has no blocks: a train "
        f"takes a later trip of its route from the station where it ends, within "
        f"{_LONGEST_LAYOVER_S // 60} minutes."
    )
    return [replace(t, block_id=block_of[t.id]) if t.id in block_of else t for t in trips]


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
