"""A run of the trains in which the vehicles are a pool, to see which could work which trip.

A trip keeps its own vehicle if that is there when it is due. Otherwise it takes the spare one that
has waited longest at its first station. It lapses if it cannot start within `LAPSE_S`, and its own
vehicle is then spare when it comes. A vehicle is named by the run that it last worked.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from math import inf
from typing import NamedTuple

from metrompc.models.railway.sections import Closure
from metrompc.models.track.signalling import Signalling, Train
from metrompc.models.track.traffic import Traffic
from metrompc.models.working_day.edits import LAPSE_S


class Vehicle(NamedTuple):
    """One that is between trips."""

    run: str
    station: int
    ready_s: float
    spare: bool
    """No trip counts on it."""


class Fleet(NamedTuple):
    traffic: Traffic
    now_s: float
    booked: Mapping[int, str]
    """By each trip that may take a spare vehicle: the one that it is meant to have."""
    needed: Set[int]
    """The trips whose vehicles are not spare afterwards."""
    idle: Sequence[Vehicle]


class Circulation(Signalling):
    def __init__(self, fleet: Fleet, closures: Iterable[Closure]) -> None:
        super().__init__(fleet.traffic, closures)
        self._fleet, self._runs = fleet, fleet.traffic.timetable.network.runs

    @property
    def spare(self) -> list[str]:
        """The vehicles that are left with no trip to go to."""
        return [run for runs in self._spare.values() for run in runs]

    def _begin(self, limits: Sequence[tuple[set[int], int]]) -> None:
        self.handed: dict[str, str] = {}
        """By run: the vehicle that it gets, where that is not the booked one."""
        self.lapsed: list[str] = []
        self._booked: dict[str, Train] = {}
        self._released: set[str] = set()
        self._ready: set[str] = set()
        self._spare: dict[int, list[str]] = defaultdict(list)
        self._wanting: dict[int, list[Train]] = defaultdict(list)
        """These two are by station."""
        super()._begin(limits)
        for vehicle in self._fleet.idle:
            self._at(max(vehicle.ready_s, self._fleet.now_s), self._stand_by, vehicle)

    def _take_up(self, train: Train, previous: int, since_s: float) -> None:
        if (own := self._fleet.booked.get(train.trip)) is None:
            super()._take_up(train, previous, since_s)
            return
        self._booked[own], leaves = train, train.event + 1
        due_s, now_s = self.traffic.wanted_s[leaves], self._fleet.now_s
        self._at(max(due_s - self.traffic.least_s[leaves], now_s), self._call_up, train)
        self._at(max(due_s + LAPSE_S, now_s), self._lapse, train)

    def _name(self, train: Train) -> str:
        return self._runs[train.trip] + ("-turned" if train.shift_s else "")

    def _station(self, train: Train) -> int:
        return self._timetable.station.item(min(train.event, train.last) // 2)

    def _call_up(self, train: Train, time_s: float) -> None:
        own, spare = self._fleet.booked[train.trip], self._spare[self._station(train)]
        if own in self._ready or spare:
            self._start(train, own if own in self._ready else spare.pop(0), time_s)
        else:
            self._wanting[self._station(train)].append(train)

    def _start(self, train: Train, vehicle: str, time_s: float) -> None:
        own = self._fleet.booked[train.trip]
        self._booked.pop(own, None)
        if vehicle != own:
            self.handed[self._runs[train.trip]] = vehicle
            self._released.add(own)
        self._set_out(train, time_s, 0.0, time_s)

    def _lapse(self, train: Train, time_s: float) -> None:
        if train.event > 2 * self._timetable.first_call[train.trip]:
            return
        station, own, run = (
            self._station(train),
            self._fleet.booked[train.trip],
            self._runs[train.trip],
        )
        self.lapsed += [self._runs[each.trip] for each in (train, train.then) if each]
        train.event, train.asks_s = train.last + 1, inf
        self._stop_waiting(train)
        if train in self._wanting[station]:
            self._wanting[station].remove(train)
            self._booked.pop(own, None)
            self._released.add(own)
        else:
            self._free(self.handed.pop(run, own), station, time_s)

    def _finish(self, train: Train, time_s: float, turnaround_s: float) -> None:
        if train.then is not None:
            super()._finish(train, time_s, turnaround_s)
            return
        run, spare = self._name(train), bool(train.shift_s) or train.trip not in self._fleet.needed
        time_s += self._timetable.min_turnaround_s.item(self._timetable.platform[train.last // 2])
        self._at(time_s, self._stand_by, Vehicle(run, self._station(train), time_s, spare))

    def _stand_by(self, vehicle: Vehicle, time_s: float) -> None:
        if (train := self._booked.get(vehicle.run)) is None:
            if vehicle.spare or vehicle.run in self._released:
                self._free(vehicle.run, vehicle.station, time_s)
        elif train in (wanting := self._wanting[self._station(train)]):
            wanting.remove(train)
            self._start(train, vehicle.run, time_s)
        else:
            self._ready.add(vehicle.run)

    def _free(self, vehicle: str, station: int, time_s: float) -> None:
        if self._wanting[station]:
            self._start(self._wanting[station].pop(0), vehicle, time_s)
        else:
            self._spare[station].append(vehicle)
