"""Which trains take the wrong track under single-track working."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Ints
from metrompc.models.errors import InputError
from metrompc.models.messages.orders import Block, SingleTrackWorking
from metrompc.models.railway.timetable import Timetable
from metrompc.models.railway.turnbacks import require_stretch


class Diversion(NamedTuple):
    enter: Ints
    leave: Ints
    """The calls at which each trip of one direction would cross over, and cross back."""
    blocked: bool
    """Whether their own track is."""


def find_diversion(
    timetable: Timetable,
    order: SingleTrackWorking,
    blocks: Iterable[Block],
    worked: Iterable[tuple[str, str]],
) -> Diversion:
    """The trains of the blocked direction cross over. With no block, it is those that have been
    doing so between the stops in `worked`, or else those that run as the order names its ends."""
    line, network = require_stretch(timetable, order.route_id, order.between), timetable.network
    shut = {
        way
        for block in blocks
        for (a, b), way in line.ways.items()
        if a in timetable.find_platforms(block.stop_id, block.route_id, block.direction_id)
        if (a == b) == (block.place == "platform")
    }
    if len(shut) > 1:
        raise InputError("between: both tracks are blocked there")
    ends, ways = [network.station_of(stop_id) for stop_id in order.between], list(shut)
    for crossovers in worked:
        stations = [network.station_of(stop_id) for stop_id in crossovers]
        if set(stations) == set(ends):
            ways.append(1 if stations == ends else -1)
    way, count = (*ways, 1)[0], len(timetable.platforms)
    sections = [a * count + b for (a, b), its in line.ways.items() if its == way]
    inside = np.isin(timetable.platform * count + np.roll(timetable.platform, -1), sections)
    inside &= ~timetable.is_last
    enter, outside = np.flatnonzero(inside & (timetable.station == ends[way < 0])), ~inside
    leave = np.flatnonzero(outside)[np.cumsum(outside)[enter]]
    return Diversion(enter, leave, bool(shut))
