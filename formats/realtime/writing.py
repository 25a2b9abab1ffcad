"""A working day and its planned times as a TripUpdates feed."""

from typing import Any

import numpy as np
from google.transit import gtfs_realtime_pb2 as pb

from metrompc.models.arrays import Floats, Ints
from metrompc.models.railway.clock import format_clock, parse_clock
from metrompc.models.railway.network import Trip, split_run
from metrompc.models.railway.timetable import Timetable
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import Assign, Withdraw

_TRIP, _STOP = pb.TripDescriptor, pb.TripUpdate.StopTimeUpdate


def trip_updates(
    day: WorkingDay, timetable: Timetable, next_event: Ints, times_s: Floats, now_s: float
) -> bytes:
    """`timetable` is the day laid out. A trip goes by its id in the static feed, whatever id its
    train reports, and is `NEW` if it has none."""
    writer, network = _Writer(day, timetable, next_event, times_s, now_s), timetable.network

    def claim(index: int) -> tuple[bool, bool, bool]:
        """A train that reports a trip's id comes before one that only has its slot."""
        over = next_event.item(index) == 2 * timetable.first_call.item(index + 1)
        unknown = not day.scenario.network.runs_called(network.trips[index].id)
        return timetable.withdrawn.item(index), over, unknown

    for index in sorted(range(len(network.trips)), key=claim):
        writer.add(index)
    return writer.feed.SerializeToString()


class _Writer:
    def __init__(
        self, day: WorkingDay, timetable: Timetable, next_event: Ints, times_s: Floats, now_s: float
    ) -> None:
        self._day, self._timetable, self._now_s = day, timetable, now_s
        self._next_event, self._times_s = next_event, times_s
        self._published, self._origin_s = day.scenario.network, day.scenario.day.origin_s
        self._named: set[int | None] = set()
        self.feed = pb.FeedMessage()
        self.feed.header.gtfs_realtime_version = "2.0"
        self.feed.header.incrementality = pb.FeedHeader.FULL_DATASET
        self.feed.header.timestamp = int(self._origin_s + now_s)

    def add(self, index: int) -> None:
        network = self._timetable.network
        trip, run = network.trips[index], network.runs[index]
        own = self._day.published_as(run)
        own = None if own in self._named else own
        if self._timetable.withdrawn[index]:
            if own is not None:
                self._cancel(own, run)
            return
        listed = trip if own is None else self._published.trips[own]
        stops = self._stops(index, listed, own is not None)
        if not stops:
            self._named.add(own if self._day.by_run.get(run) else None)
            return
        self._named.add(own)
        update = self._describe(run, trip, own)
        if trip.vehicle_id:
            update.vehicle.id = trip.vehicle_id
        kind = _STOP.SCHEDULED
        if update.trip.schedule_relationship == _TRIP.UNSCHEDULED:
            kind = _STOP.UNSCHEDULED
            if any(call is None for _, call in stops):
                # Every stop of an UNSCHEDULED trip must be so too, which leaves no way to skip one.
                update.trip.ClearField("schedule_relationship")
                kind = _STOP.SCHEDULED
        times = self._rising([call for _, call in stops if call is not None])
        for at, call in stops:
            stop = update.stop_time_update.add(
                stop_id=listed.stop_ids[at], stop_sequence=listed.stop_sequences[at]
            )
            stop.schedule_relationship = _STOP.SKIPPED if call is None else kind
            if call is not None:
                stop.arrival.time, stop.departure.time = times[call]
                if (assigned := self._opposite_stop(call, trip)) not in (None, stop.stop_id):
                    stop.stop_time_properties.assigned_stop_id = assigned
                    stop.ClearField("stop_id")

    def _opposite_stop(self, call: int, trip: Trip) -> str | None:
        """Where a train on the wrong track calls."""
        timetable = self._timetable
        if not timetable.wrong_track[2 * call]:
            return None
        station = timetable.network.stations[timetable.station[call]].id
        platforms = timetable.find_platforms(station, trip.route_id, 1 - trip.direction_id)
        return timetable.platforms[platforms[0]].stop_id if platforms else None

    def _rising(self, calls: list[int]) -> dict[int, tuple[int, int]]:
        """Unix times by call. Those of stops that were passed unseen are guesses, and give way."""
        times, by = {}, np.inf
        for call in reversed(calls):
            leaves = min(round(self._origin_s + self._times_s[2 * call + 1]), by)
            arrives = min(round(self._origin_s + self._times_s[2 * call]), leaves)
            times[call], by = (int(arrives), int(leaves)), arrives - 1
        return times

    def _cancel(self, own: int, run: str) -> None:
        """A train that only the headway promised is just left out."""
        trip, edit = self._published.trips[own], self._day.edit_of(run, Withdraw)
        if trip.departures_s[-1] >= self._now_s and (not trip.frequency or trip.frequency.exact):
            update = self._describe(self._published.runs[own], trip, own)
            update.trip.schedule_relationship = _TRIP.CANCELED
            if edit and edit.notice == "deleted":
                update.trip.schedule_relationship = _TRIP.DELETED
                # Validators that predate DELETED want a stop, which readers then ignore.
                stop = {"stop_id": trip.stop_ids[0], "stop_sequence": trip.stop_sequences[0]}
                update.stop_time_update.add(schedule_relationship=_STOP.SKIPPED, **stop)
        self._named.add(own)

    def _stops(self, index: int, listed: Trip, timetabled: bool) -> list[tuple[int, int | None]]:
        """Places on the listed trip, each with its call, or None where it is skipped. A reader
        takes a stop with no update to be on time, so one that is passed early is kept till then."""
        timetable, next_event = self._timetable, self._next_event.item(index)
        calls = timetable.calls_of(index)
        if next_event == 2 * calls.stop and listed.departures_s[-1] <= self._now_s:
            return []
        stations = timetable.network.stations_on(listed)
        call_at, start = {}, 0
        for call in (call for call in calls if not timetable.passes[call]):
            there = [
                n for n in range(start, len(stations)) if stations[n] == timetable.station[call]
            ]
            numbered = (
                n for n in there if listed.stop_sequences[n] == timetable.stop_sequence[call]
            )
            if there:
                start = next(numbered, there[0]) + 1
                call_at[start - 1] = call
        coming = [at for at, call in call_at.items() if 2 * call + 1 >= next_event]
        if coming and np.isnan(self._times_s[2 * call_at[coming[0]] + 1]):
            return []  # The plan does not reach it yet.
        ahead = max((at + 1 for at in call_at if at not in coming), default=0)
        found: list[tuple[int, int | None]] = []
        for at in range(len(stations)):
            due = timetabled and listed.departures_s[at] > self._now_s
            if (made := call_at.get(at)) is None:
                if timetabled and (due or found or (coming and at >= ahead)):
                    found.append((at, None))
            elif (at in coming or due) and not np.isnan(
                self._times_s[2 * made : 2 * made + 2]
            ).any():
                found.append((at, made))
        return found

    def _describe(self, run: str, trip: Trip, own: int | None) -> Any:
        """A timetabled trip's direction is left out, since one is made up for a feed with none."""
        published, assigned = self._published, self._day.edit_of(run, Assign)
        trip_id, service_date = split_run(run if own is None else published.runs[own])
        entity_id = f"new:{run}" if own is None else published.runs[own]
        update = self.feed.entity.add(id=entity_id).trip_update
        update.timestamp = self.feed.header.timestamp
        described, kind, start_s = update.trip, _TRIP.SCHEDULED, None
        train = trip.frequency if own is None else published.trips[own].frequency
        says = assigned.start_time if assigned and train and not train.exact else None
        if train and says and trip.id.startswith(f"{train.trip_id}@"):
            trip_id, kind, start_s = train.trip_id, _TRIP.UNSCHEDULED, parse_clock(says)
        elif own is None:
            kind, described.direction_id = _TRIP.NEW, trip.direction_id
            start_s = max(trip.departures_s[0], 0)
            service_date = published.day.date
            taken = published.runs_called(trip.id) or trip.id in published.by_frequency
            trip_id = f"{trip.id}+{format_clock(start_s)}" if taken else trip.id
        elif train:
            trip_id, start_s = train.trip_id, train.start_s
            kind = _TRIP.SCHEDULED if train.exact else _TRIP.UNSCHEDULED
        described.trip_id, described.route_id = trip_id, trip.route_id
        described.start_date, described.schedule_relationship = f"{service_date:%Y%m%d}", kind
        if start_s is not None:
            described.start_time = format_clock(start_s)
        return update
