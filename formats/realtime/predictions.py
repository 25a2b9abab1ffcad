"""What a TripUpdate's times say of where its train is.

Events are counted along the trip: 0 is the arrival at its first stop, and 1 the departure.
"""

from bisect import bisect
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from google.transit import gtfs_realtime_pb2 as pb

from metrompc.formats.realtime.messages import id_of, optional
from metrompc.models.arrays import Floats
from metrompc.models.railway.clock import DAY_S
from metrompc.models.railway.network import Network, Trip

STOP = pb.TripUpdate.StopTimeUpdate


def find_stop(
    network: Network, trip: Trip, stop_id: str | None, sequence: int | None, start: int = 0
) -> int | None:
    """Where the two disagree, the stop is believed: some feeds number stops their own way."""
    station_of = network.station_of_stop
    station, later = station_of.get(stop_id or "", stop_id), range(start, len(trip.stop_ids))
    there = [at for at in later if station_of[trip.stop_ids[at]] == station]
    if not there and station in network.station_index:
        return None
    numbered = (at for at in there or later if trip.stop_sequences[at] == sequence)
    return next(chain(numbered, there), None)


def stop_after(trip: Trip, stop_id: str | None, sequence: int | None) -> int | None:
    """For a stop that the trip only runs through: the next that it serves, or one past its last."""
    named = (n for stop, n in trip.closed if (stop == stop_id if stop_id else n == sequence))
    return next((bisect(trip.stop_sequences, number) for number in named), None)


def listed_stops(network: Network, trip: Trip, update: Any) -> dict[int, Any]:
    """The StopTimeUpdates by place on the trip, without those for stops that it lacks. If the first
    names a stop that comes twice, the visit that fits most of the rest is meant, or the nearer."""
    stops = list(update.stop_time_update)
    if all(stop.HasField("stop_sequence") for stop in stops):
        stops.sort(key=lambda stop: stop.stop_sequence)

    def from_place(start: int) -> dict[int, Any]:
        found = {}
        for stop in stops:
            sequence = optional(stop, "stop_sequence")
            if (at := find_stop(network, trip, id_of(stop.stop_id), sequence, start)) is not None:
                found[at], start = stop, at + 1
        return found

    def fit(found: dict[int, Any]) -> tuple[int, float]:
        stated = stops[0].arrival.time or stops[0].departure.time
        due = network.day.origin_s + trip.arrivals_s[min(found)]
        return len(found), -abs(stated - due) if stated else 0

    found = from_place(0)
    if not found or stops[0].HasField("stop_sequence"):
        return found
    again = range(min(found) + 1, len(trip.stop_ids))
    visits = [at for at in again if trip.stop_ids[at] == trip.stop_ids[min(found)]]
    return max([found, *map(from_place, visits)], key=fit)


@dataclass(frozen=True, eq=False)
class Prediction:
    scheduled_s: Floats
    times_s: Floats
    """By event. NaN before the first that the update speaks of, and where it has no data."""
    first: int
    """That event. Producers drop the stops that a train has passed."""
    stated_s: dict[int, float]
    """By event: the times that the update gives as such."""

    def next_event(self, now_s: float) -> int | None:
        """None where the update does not say."""
        times_s = self.times_s
        if len(past := np.flatnonzero(times_s <= now_s)):
            last = past.item(-1)
            if last + 1 < len(times_s) and np.isnan(times_s[last + 1]):
                usual_s = self.scheduled_s[last + 1] - self.scheduled_s[last]
                return last + 1 if now_s <= times_s[last] + usual_s else None
            return last + 1
        if np.isnan(times_s[self.first]):
            return None
        # A delay says nothing of earlier stops: the train is no further back than its timetable.
        early_s = min(times_s[self.first] - self.scheduled_s[self.first], 0)
        return int(np.searchsorted(self.scheduled_s[: self.first] + early_s, now_s, side="right"))

    def time_s(self, event: int, now_s: float) -> float | None:
        """When an event that has been made took place, if the update tells."""
        time_s = self.times_s[event]
        if event == self.first - 1 and event % 2:
            time_s = self.times_s[event + 1] - np.diff(self.scheduled_s)[event]
        return float(time_s) if time_s <= now_s else None


def predict(network: Network, trip: Trip, update: Any, timetabled: bool) -> Prediction | None:
    """A delay holds from its event until the next that is stated, or until `NO_DATA`. The trip's
    own holds before that, unless the update lists the rest of the trip and so has dropped the
    start. Unless the trip is `timetabled`, its times are moved to fit the update's first."""
    scheduled_s = trip.times_s
    stops, delays_s, stated_s = listed_stops(network, trip, update), {}, {}
    for at, stop in stops.items():
        if stop.schedule_relationship == STOP.NO_DATA:
            delays_s[2 * at] = np.nan
        elif stop.schedule_relationship != STOP.SKIPPED:
            for event, stated in enumerate((stop.arrival, stop.departure), 2 * at):
                time_s = stated.time - network.day.origin_s
                if stated.time and abs(time_s - scheduled_s[event]) < 2 * DAY_S:
                    stated_s[event], delays_s[event] = time_s, time_s - scheduled_s[event]
                elif timetabled and stated.HasField("delay") and abs(stated.delay) < DAY_S:
                    delays_s[event] = stated.delay
    for stop in update.stop_time_update if timetabled and trip.closed else ():
        after = stop_after(trip, id_of(stop.stop_id), optional(stop, "stop_sequence"))
        stated = stop.departure if stop.departure.HasField("delay") else stop.arrival
        if after is not None and after < len(trip.stop_ids) and stated.HasField("delay"):
            delays_s.setdefault(2 * after, stated.delay)
    rest = len(stops) > 1 and len(stops) == len(trip.stop_ids) - min(stops)
    own = timetabled and update.HasField("delay") and abs(update.delay) < DAY_S
    if own and not (rest and delays_s):
        delays_s.setdefault(0, update.delay)
    if np.isnan(list(delays_s.values())).all():
        return None
    if (first := min(delays_s)) % 2:
        delays_s[first - 1], first = delays_s[first], first - 1
    events = sorted(delays_s)
    holding = np.searchsorted(events, range(len(scheduled_s)), side="right")
    times_s = scheduled_s + np.array([np.nan, *(delays_s[event] for event in events)])[holding]
    times_s = np.where(np.isnan(times_s), np.nan, np.fmax.accumulate(times_s))
    if not timetabled:
        scheduled_s += np.nan_to_num(delays_s[first])
    return Prediction(scheduled_s, times_s, first, stated_s)
