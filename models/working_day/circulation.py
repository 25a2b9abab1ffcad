"""A quick sketch of trains going round a line: enough to see who could work which trip.

It knows platforms, the headway, full sections, turnbacks and closures, and nothing of regulation.
Calls are rows of the timetable that the working day was made from. It plays a line's next two hours
in some tens of milliseconds, so it works on lists.
"""

import heapq
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from metrompc.models.people.nominal import nominal_boarding_s
from metrompc.models.scenario import Scenario, once_per_scenario
from metrompc.models.working_day.edits import LAPSE_S


class Track:
    """By call."""

    def __init__(self, scenario: Scenario) -> None:
        timetable, settings = scenario.timetable, scenario.settings
        boarding_s = np.minimum(
            nominal_boarding_s(scenario)[timetable.source], timetable.max_dwell_s
        )
        self.platform: list[int] = timetable.platform.tolist()
        self.station: list[int] = timetable.station.tolist()
        self.departure_s: list[float] = timetable.departure_s.tolist()
        self.run_s: list[float] = ((timetable.min_run_s + timetable.run_s) / 2).tolist()
        self.min_dwell_s: list[float] = timetable.min_dwell_s.tolist()
        self.dwell_s: list[float] = np.maximum(boarding_s, timetable.min_dwell_s).tolist()
        self.headway_s: list[float] = timetable.succession.headway_s.tolist()
        self.holds: list[int] = timetable.section_trains.tolist()
        self.turnaround_s = timetable.min_turnaround_s[timetable.platform].tolist()
        self.max_dwell_s: list[float] = timetable.max_dwell_s.tolist()
        self.trains = list(map(scenario.train, range(len(timetable))))
        self.turn_s = settings.turnbacks.turn_s


track_of = once_per_scenario(Track)


@dataclass(slots=True, eq=False)
class Duty:
    """What is left of a trip. Playing changes it."""

    run: str
    call: int
    last: int
    shift_s: float = 0.0
    ready_s: float | None = None
    """When its train can make its next move. None until it has a train."""
    stands: bool = False
    passage: Hashable = None
    """The section or the turnback that its train is in."""
    after: str | None = None
    """The trip whose train it is to have. None for a train from the depot."""
    spare_after: bool = False
    """No other trip counts on its train."""
    turns_into: "Duty | None" = None
    load: float = 0.0

    def copy(self) -> "Duty":
        return Duty(
            *(self.run, self.call, self.last, self.shift_s, self.ready_s, self.stands),
            *(self.passage, self.after, self.spare_after),
            self.turns_into and self.turns_into.copy(),
            self.load,
        )


class Idle(NamedTuple):
    """A train between trips, named by the one that it ended."""

    run: str
    station: int
    ready_s: float
    spare: bool


class Fleet(NamedTuple):
    track: Track
    now_s: float
    duties: list[Duty]
    idle: list[Idle]
    left_s: dict[int, float]
    """By platform: its last departure."""


class Shut(NamedTuple):
    platform: int
    to_arrive: bool
    """Or else, to enter the section that follows."""
    start_s: float
    until_s: float


class Riders:
    """Trains that carry their usual people."""

    def __init__(self, track: Track) -> None:
        self._track = track

    def arrive(self, duty: Duty, time_s: float) -> float:
        """Returns the dwell."""
        return self._track.dwell_s[duty.call]

    def leave(self, duty: Duty, time_s: float) -> None:
        pass

    def set_down(self, duty: Duty, time_s: float) -> float:
        """Returns how long that takes."""
        return 0.0


Turner = Callable[[Duty, float, bool], "Duty | float | None"]
"""Asked of each train that is ready to leave a platform, with the time and whether its way is
barred. It answers with the trip to turn into, a time to ask again, or None to let it go on."""


@dataclass
class Outcome:
    trains: dict[str, str] = field(default_factory=dict)
    """By run: the trip whose train it gets, where that is not the usual one."""
    lapsed: list[str] = field(default_factory=list)
    spare: list[str] = field(default_factory=list)
    """The trips whose trains are left with none to go to."""
    calls: int = 0


class Circulation:
    """With `reallocating`, a trip whose train is not there takes a spare one if there is one, and
    lapses if it cannot start within `LAPSE_S`. Its own train is then spare when it comes."""

    def __init__(
        self,
        fleet: Fleet,
        shut: Iterable[Shut],
        reallocating: bool,
        riders: Riders | None = None,
        turners: Mapping[int, Turner] | None = None,
    ) -> None:
        self._fleet, self._track, self._reallocating = fleet, fleet.track, reallocating
        self._riders, self._turners = riders or Riders(fleet.track), turners or {}
        self._shut: tuple[dict[int, list[Shut]], dict[int, list[Shut]]] = {}, {}
        for closure in sorted(shut, key=lambda closure: closure.start_s):
            self._shut[closure.to_arrive].setdefault(closure.platform, []).append(closure)
        self._agenda: list[tuple[float, int, Callable, object]] = []
        self._ticket, self._outcome = count(), Outcome()
        self._left_s = dict(fleet.left_s)
        self._occupied: set[int] = set()
        self._approaching: dict[int, deque[Duty]] = defaultdict(deque)
        self._inside: dict[Hashable, int] = defaultdict(int)
        self._kept_out: dict[Hashable, list[Duty]] = defaultdict(list)
        self._booked: dict[str, Duty] = {}
        """By the run whose train it waits for."""
        self._released: set[str] = set()
        self._waiting: dict[str, Idle] = {}
        self._spare: dict[int, list[str]] = defaultdict(list)
        self._wanting: dict[int, list[Duty]] = defaultdict(list)
        """These two are by station."""

    def play(self, until_s: float = inf) -> Outcome:
        fleet = self._fleet
        coming = {duty.run for duty in fleet.duties if duty.turns_into is None}
        coming |= {train.run for train in fleet.idle}
        for duty in map(Duty.copy, fleet.duties):
            if not self._reallocating and duty.after not in coming:
                duty.after = None
            self._take_up(duty)
        for train in fleet.idle:
            self._book(max(train.ready_s, fleet.now_s), self._finish, train)
        agenda = self._agenda
        while agenda and agenda[0][0] <= until_s:
            time_s, _, act, subject = heapq.heappop(agenda)
            act(subject, time_s)
        self._outcome.spare = [run for runs in self._spare.values() for run in runs]
        return self._outcome

    def _book(self, time_s: float, act: Callable, subject: object) -> None:
        heapq.heappush(self._agenda, (time_s, next(self._ticket), act, subject))

    def _take_up(self, duty: Duty) -> None:
        track, now_s = self._track, self._fleet.now_s
        if duty.ready_s is None:
            if duty.after is not None:
                self._booked[duty.after] = duty
            due_s = track.departure_s[duty.call] + duty.shift_s
            self._book(max(due_s - track.dwell_s[duty.call], now_s), self._call_up, duty)
        elif duty.stands:
            self._occupied.add(track.platform[duty.call])
            self._book(duty.ready_s, self._depart, duty)
        else:
            self._inside[duty.passage] += 1
            self._book(duty.ready_s, self._reach, duty)

    # Along the line.

    def _reach(self, duty: Duty, time_s: float) -> None:
        platform = self._track.platform[duty.call]
        self._approaching[platform].append(duty)
        if platform not in self._occupied:
            self._admit(platform, time_s)

    def _admit(self, platform: int, time_s: float) -> None:
        queue = self._approaching[platform]
        while queue and platform not in self._occupied:
            duty = queue.popleft()
            clear_s = self._left_s.get(platform, -inf) + self._track.headway_s[duty.call]
            arrives_s = _open_s(self._shut[True].get(platform, ()), max(time_s, clear_s))
            if duty.ready_s is None and arrives_s > self._lapses_s(duty):
                self._cancel(duty)
                train = self._outcome.trains.pop(duty.run, duty.after or "")
                self._free(train, self._track.station[duty.call], time_s)
                continue
            self._occupied.add(platform)
            if arrives_s > time_s:
                self._book(arrives_s, self._arrive, duty)
            else:
                self._arrive(duty, time_s)

    def _arrive(self, duty: Duty, time_s: float) -> None:
        if (passage := duty.passage) is not None:
            self._inside[passage] -= 1
            if kept_out := self._kept_out.get(passage):
                self._book(time_s, self._depart, kept_out.pop(0))
        duty.ready_s = ready_s = time_s + self._riders.arrive(duty, time_s)
        if duty.call != duty.last:
            ready_s = max(ready_s, self._track.departure_s[duty.call] + duty.shift_s)
        self._book(ready_s, self._depart, duty)

    def _depart(self, duty: Duty, time_s: float) -> None:
        track, call = self._track, duty.call
        platform, onward = track.platform[call], duty.turns_into
        if call == duty.last:
            passage: Hashable = onward and track.platform[onward.call]
            full, opens_s = onward is not None and self._inside[passage] > 0, time_s
        else:
            passage, onward = (platform, track.platform[call + 1]), duty
            full = self._inside[passage] >= track.holds[call]
            opens_s = _open_s(self._shut[False].get(platform, ()), time_s)
            if platform in self._turners and self._turns(duty, time_s, full or opens_s > time_s):
                return
        if full:
            self._kept_out[passage].append(duty)
            return
        if opens_s > time_s:
            self._book(opens_s, self._depart, duty)
            return
        self._riders.leave(duty, time_s)
        self._outcome.calls += 1
        if onward is None:
            train = Idle(duty.run, track.station[call], time_s, duty.spare_after)
            self._book(time_s + track.turnaround_s[call], self._finish, train)
        else:
            self._inside[passage] += 1
            onward.passage, onward.ready_s = passage, time_s
            onward.call += onward is duty
            takes_s = track.run_s[call] if onward is duty else track.turn_s
            self._book(time_s + takes_s, self._reach, onward)
        self._left_s[platform] = time_s
        self._occupied.discard(platform)
        if self._approaching.get(platform):
            self._admit(platform, time_s)

    def _turns(self, duty: Duty, time_s: float, barred: bool) -> bool:
        """Whether the train is to turn here, or to be asked again."""
        answer = self._turners[self._track.platform[duty.call]](duty, time_s, barred)
        if isinstance(answer, Duty):
            duty.last, duty.turns_into = duty.call, answer
            self._book(time_s + self._riders.set_down(duty, time_s), self._depart, duty)
        elif answer is not None:
            self._book(answer, self._depart, duty)
        return answer is not None

    # From one trip to the next.

    def _lapses_s(self, duty: Duty) -> float:
        if duty.after is None or not self._reallocating:
            return inf
        return self._track.departure_s[duty.call] + duty.shift_s + LAPSE_S

    def _call_up(self, duty: Duty, time_s: float) -> None:
        station = self._track.station[duty.call]
        if duty.after is None or duty.after in self._waiting:
            self._start(duty, duty.after, time_s)
        elif self._reallocating and self._spare[station]:
            self._start(duty, self._spare[station].pop(0), time_s)
        else:
            self._wanting[station].append(duty)
            self._book(max(self._lapses_s(duty), time_s), self._lapse, duty)

    def _lapse(self, duty: Duty, time_s: float) -> None:
        if duty in (wanting := self._wanting[self._track.station[duty.call]]):
            wanting.remove(duty)
            self._cancel(duty)
            self._booked.pop(duty.after or "", None)
            self._released.add(duty.after or "")

    def _cancel(self, duty: Duty) -> None:
        self._outcome.lapsed += [trip.run for trip in (duty, duty.turns_into) if trip]

    def _start(self, duty: Duty, train: str | None, time_s: float) -> None:
        if duty.after is not None:
            self._booked.pop(duty.after, None)
            self._waiting.pop(duty.after, None)
        if train is not None and train != duty.after:
            self._outcome.trains[duty.run] = train
            self._released.add(duty.after or "")
        self._reach(duty, time_s)

    def _finish(self, train: Idle, time_s: float) -> None:
        if (own := self._booked.get(train.run)) is None:
            if train.spare or train.run in self._released:
                self._free(train.run, train.station, time_s)
        elif own in (wanting := self._wanting[self._track.station[own.call]]):
            wanting.remove(own)
            self._start(own, train.run, time_s)
        else:
            self._waiting[train.run] = train

    def _free(self, train: str, station: int, time_s: float) -> None:
        if self._reallocating and self._wanting[station]:
            self._start(self._wanting[station].pop(0), train, time_s)
        else:
            self._spare[station].append(train)


def _open_s(closures: Sequence[Shut], time_s: float) -> float:
    for closure in closures:
        if closure.start_s <= time_s < closure.until_s:
            time_s = closure.until_s
    return time_s
