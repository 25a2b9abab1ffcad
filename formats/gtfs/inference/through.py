"""Trains that run on from one trip into the next with their riders aboard."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from metrompc.formats.gtfs.inference.blocks import INFERRED
from metrompc.formats.gtfs.transfers import Link
from metrompc.formats.notebook import Notebook
from metrompc.models.phrases import counted
from metrompc.models.railway.network import Trip


def with_through_running(
    trips: Sequence[Trip],
    links: Mapping[str, Link],
    station_of: Mapping[str, str],
    notebook: Notebook,
) -> list[Trip]:
    """Riders stay aboard where transfers.txt says so. Where it is silent, they do if the block's
    next trip goes on from the same station without reversing: for a block that is only inferred,
    that must be round a loop. A link outranks the blocks."""
    blocks: dict[str, list[Trip]] = defaultdict(list)
    for trip in sorted(trips, key=lambda trip: trip.departures_s[0]):
        if trip.block_id:
            blocks[trip.block_id].append(trip)
    by_id, claimed = {trip.id: trip for trip in trips}, {link.trip_id for link in links.values()}
    follows = {
        earlier.id: Link(later.id, _goes_on(earlier, later, station_of))
        for block in blocks.values()
        for earlier, later in pairwise(block)
        if later.id not in claimed
    } | dict(links)

    if links:
        for first in sorted(by_id.keys() - {link.trip_id for link in follows.values()}):
            chain = [first]
            while chain[-1] in follows:
                chain.append(follows[chain[-1]].trip_id)
            stated = by_id[first].block_id
            if stated is None or chain != [trip.id for trip in blocks[stated]]:
                block_id = f"{INFERRED}{first}" if len(chain) > 1 else None
                by_id |= {name: replace(by_id[name], block_id=block_id) for name in chain}
    for name, (later, in_seat) in follows.items():
        if in_seat or name in links:
            by_id[name], by_id[later] = _joined(replace(by_id[name], runs_on=in_seat), by_id[later])
    if through := sum(link.in_seat for link in follows.values()):
        notebook.read(f"Riders may stay aboard across the end of {counted(through, 'trip')}.")
    return list(by_id.values())


def _goes_on(earlier: Trip, later: Trip, station_of: Mapping[str, str]) -> bool:
    came_from, ends = (station_of[stop] for stop in earlier.stop_ids[-2:])
    starts, goes_to = (station_of[stop] for stop in later.stop_ids[:2])
    is_loop = station_of[earlier.stop_ids[0]] == ends
    stated = not (earlier.block_id or "").startswith(INFERRED)
    in_time = earlier.arrivals_s[-1] <= later.departures_s[0]
    return ends == starts and came_from != goes_to and in_time and (is_loop or stated)


def _joined(earlier: Trip, later: Trip) -> tuple[Trip, Trip]:
    """Feeds give both trips the one dwell between them, but a train is on one trip at a time."""
    parts_s = max(earlier.arrivals_s[-1], min(earlier.departures_s[-1], later.arrivals_s[0]))
    return (
        replace(earlier, departures_s=(*earlier.departures_s[:-1], parts_s)),
        replace(later, arrivals_s=(max(later.arrivals_s[0], parts_s), *later.arrivals_s[1:])),
    )
