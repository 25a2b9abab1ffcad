"""Plays a blockage and the recovery after it, with trains that turn short by a policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from metrompc.controller.recovery.riders import Demand, Riders
from metrompc.controller.recovery.sites import Turnback
from metrompc.models.arrays import NONE
from metrompc.models.railway.sections import Closure
from metrompc.models.track.circulation import Circulation, Fleet
from metrompc.models.track.signalling import Train

_REOPENS_DOORS_S = 30.0
"""A train that is kept for longer than this takes on those who have come since."""


class Pattern(NamedTuple):
    """Of the trains that come, let `let_by` go on, and then turn `most`, one in `every`."""

    most: int
    let_by: int = 0
    every: int = 1

    def turns(self, number: int) -> bool:
        nth, between = divmod(number - self.let_by, self.every)
        return 0 <= nth < self.most and not between


Policy = dict[Turnback, Pattern]


class Turn(NamedTuple):
    run: str
    call: int
    time_s: float


@dataclass(frozen=True, eq=False)
class Case:
    """One way in which the blockage may go."""

    closures: Sequence[Closure]
    turning_s: tuple[float, float]
    """The span in which an order to turn would hold."""
    until_s: float
    chance: float
    turn_s: float


class Play(Circulation):
    def __init__(
        self,
        fleet: Fleet,
        demand: Demand,
        case: Case,
        policy: Policy,
        way_back: Callable[[Turnback, int], int],
    ) -> None:
        super().__init__(fleet, case.closures)
        self._demand, self.case, self._way_back = demand, case, way_back
        self._rules = {at.platform: (at, pattern) for at, pattern in policy.items()}

    def _begin(self, limits: Sequence[tuple[set[int], int]]) -> None:
        self.turns: list[Turn] = []
        self.answers: dict[Turnback, dict[Train, bool]] = {at: {} for at, _ in self._rules.values()}
        self.riders = Riders(self._demand, self.case.until_s)
        self._boarded_s: dict[int, float] = {}
        super()._begin(limits)

    def _next_leg_s(self, train: Train, time_s: float) -> float:
        event, traffic = train.event, self.traffic
        if event % 2 == 0:
            least_s = self._demand.min_dwell_s[event // 2]
            leaves_s = max(time_s + least_s, traffic.wanted_s[event + 1] + train.shift_s)
            self._boarded_s[train.trip] = leaves_s
            needed_s = self.riders.call(train.trip, event // 2, time_s, leaves_s)
            return max(least_s, min(needed_s, traffic.longest_s[event + 1]))
        if event != train.last:
            if time_s > self._boarded_s.get(train.trip, 0) + _REOPENS_DOORS_S:
                self.riders.board(train.trip, event // 2, time_s)
            return traffic.least_s[event + 1]
        turned = train.then and train.then.shift_s
        return self.case.turn_s if turned else super()._next_leg_s(train, time_s)

    def _ask(self, train: Train, time_s: float) -> None:
        rule = train.event % 2 and self._rules.get(self.traffic.place[train.event - 1])
        if not rule or not self._turns(train, time_s, *rule):
            super()._ask(train, time_s)

    def _turns(self, train: Train, time_s: float, at: Turnback, pattern: Pattern) -> bool:
        """Whether a train that is ready to leave is to turn here, or to be asked again."""
        answers, (from_s, until_s), call = self.answers[at], self.case.turning_s, train.event // 2
        if train in answers or time_s >= until_s or train.exit != NONE:
            return False
        if (back := self._way_back(at, call)) == NONE:
            return False
        if time_s < from_s:
            barred = self._open_s(train.event, time_s) > time_s
            if barred := barred or bool(self._in_the_way(train, self._next_place(train), time_s)):
                self._book(train, from_s)
            return barred
        answers[train] = pattern.turns(len(answers))
        if answers[train]:
            timetable, emptied_s = self._timetable, self.riders.set_down(train.trip, call)
            self.turns.append(Turn(self._name(train), call, time_s))
            last = 2 * timetable.first_call.item(timetable.trip[back] + 1) - 1
            shift_s = time_s - timetable.departure_s.item(back) or 1.0
            train.then = Train(train.trip, 2 * back, last, NONE, 0.0, shift_s=shift_s)
            train.last = train.event
            self.shut.pop(train.event, None)  # It no longer leaves into the section.
            train.exit = len(timetable.platforms) + timetable.platform.item(back)
            self._book(train, time_s + min(emptied_s, self.traffic.longest_s[train.event]))
        return answers[train]
