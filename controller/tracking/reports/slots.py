"""Whether a train's position fits a trip's times, and the times for a train that fits none.

A *place* on a trip is the last event that its train has made, counted from the trip's first: 0 at
the first stop, 1 on the way to the second, and -1 on the way to the first.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from metrompc.controller.tracking.reports.claims import Claim
from metrompc.models.arrays import Floats
from metrompc.models.railway.network import Network, Trip

_LAYOVER_S = 1800.0
"""How early a train may be at its first stop."""
_JUST_CAME_S = 300.0
"""At a first stop, an older `since` is the start of a layover, and says nothing of the trip."""
_NEARBY_S = 3600.0


class Tolerance(NamedTuple):
    early_s: float
    """Once under way. An earlier train would be held for so long that it blocked the line."""
    late_s: float


OWN_ID = Tolerance(600.0, 1500.0)
"""Boston has trains that run 30 minutes and more from the slot whose id they carry."""
POSITION_ALONE = Tolerance(300.0, 900.0)


def places_on(network: Network, trip: Trip, claim: Claim) -> list[int]:
    """A loop may have two."""
    station, station_of = network.stations[claim.station].id, network.station_of_stop
    stops = [at for at, stop in enumerate(trip.stop_ids) if station_of[stop] == station]
    numbered = [at for at in stops if trip.stop_sequences[at] == claim.report.stop_sequence]
    return [2 * at - (not claim.stands) for at in numbered or stops]


def lateness_s(times_s: Floats, place: int, since_s: float | None, now_s: float) -> float:
    """Against a trip's times by event. Without `since`, the least that the position allows."""
    if since_s is not None and (place > 0 or (place == 0 and now_s - since_s < _JUST_CAME_S)):
        return since_s - times_s[place]
    return now_s - float(np.clip(now_s, times_s[max(place, 0)], times_s[place + 1]))


def fits(late_s: float, place: int, tolerance: Tolerance) -> bool:
    return -(tolerance.early_s if place > 0 else _LAYOVER_S) <= late_s <= tolerance.late_s


def shift_to_fit_s(trip: Trip, place: int, since_s: float | None, now_s: float) -> int:
    """What puts a trip on time where its train is."""
    times_s = trip.times_s
    if place == 0:
        return round(now_s - times_s[1] + (times_s[1] - times_s[0]) / 2)
    if place < 0 or since_s is None:
        return round(now_s - times_s[max(place, 0) : place + 2].mean())
    return round(since_s - times_s[place])


def usual_trip(network: Network, claim: Claim, now_s: float) -> tuple[int, int] | None:
    """The timetabled trip that an added one copies, and the train's place on it: the nearest in
    time among those with the stops that the line most often makes from there."""

    found = sorted(
        (abs(network.trips[index].arrivals_s[(place + 1) // 2] - now_s), index, place)
        for index in network.trips_on(claim.line)
        for place in places_on(network, network.trips[index], claim)
    )
    nearby = [entry for entry in found if entry[0] <= found[0][0] + _NEARBY_S]
    uses = Counter(network.trips[index].stop_ids for _, index, _ in nearby)

    def merit(entry: tuple[float, int, int]) -> tuple[bool, bool, int]:
        stops, place = network.trips[entry[1]].stop_ids, entry[2]
        return (place + 1) // 2 < len(stops) - 1, place >= 0, uses[stops]

    return max(nearby, key=merit)[1:] if nearby else None
