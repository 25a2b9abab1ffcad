"""Which of the next trains should turn, and where.

A *policy* gives each side of the obstacle a turnback and a pattern for the trains that come to it.
Each is played under three durations, and stops turning once the line is clear. The sides barely
affect each other, so they are settled one after the other. Work is limited by a count of calls.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from metrompc.controller.recovery.crowding import Crowding, LineDemand
from metrompc.controller.recovery.sites import Turnback
from metrompc.controller.tracking.orders.restrictions import Obstacle
from metrompc.models.working_day.circulation import Circulation, Duty, Fleet, Shut

AFTERMATH_S = 4500.0
"""How long after the line clears a play goes on."""
_COMMIT_STEPS = 3
"""An accepted order reaches the trains at the next step. So a turn that is due within two steps
cannot wait for the next proposal, and one more allows for a train that is early."""
_MOST = 24


class Pattern(NamedTuple):
    """Of the trains that come, let `let_by` go on, and then turn `most`, one in `every`."""

    most: int
    let_by: int = 0
    every: int = 1

    def turns(self, number: int) -> bool:
        nth, between = divmod(number - self.let_by, self.every)
        return 0 <= nth < self.most and not between


Policy = tuple[tuple[Turnback, Pattern], ...]


class Turn(NamedTuple):
    run: str
    call: int
    time_s: float


class Verdict(NamedTuple):
    policy: Policy
    reallocating: bool
    cost_s: float
    """Expected, over the durations."""
    turns: list[Turn]
    """Under the middling duration."""


@dataclass
class _Turner:
    turnback: Turnback
    pattern: Pattern
    from_s: float
    until_s: float
    fleet: Fleet
    asked: dict[Duty, bool] = field(default_factory=dict)
    turns: list[Turn] = field(default_factory=list)

    def __call__(self, duty: Duty, time_s: float, barred: bool) -> Duty | float | None:
        if duty in self.asked or time_s >= self.until_s:
            return None
        if (back := self.turnback.trip_back(duty)) is None:
            return None
        if time_s < self.from_s:
            return self.from_s if barred else None
        self.asked[duty] = self.pattern.turns(len(self.asked))
        if not self.asked[duty]:
            return None
        self.turns.append(Turn(duty.run, duty.call, time_s))
        back.shift_s = time_s - self.fleet.track.departure_s[back.call]
        return back


class _Play(NamedTuple):
    answers: dict[Turnback, list[bool]]
    cost_s: float
    turns: list[Turn]


class Search:
    def __init__(
        self,
        fleet: Fleet,
        demand: LineDemand,
        obstacles: Sequence[Obstacle],
        most_calls: float,
        deadline: float,
    ) -> None:
        self._fleet, self._demand, self._obstacles = fleet, demand, obstacles
        self._calls_left, self._deadline = most_calls, deadline
        self._step_s = demand.scenario.settings.control.step_s
        self.commit_s = fleet.now_s + _COMMIT_STEPS * self._step_s
        self._ends_s = [obstacle.stoppage.ends_s(fleet.now_s) for obstacle in obstacles]
        self._played: dict[tuple[int, bool, frozenset[Turnback]], list[_Play]] = {}

    def best(self, sides: Sequence[Sequence[Turnback]], start: Verdict) -> Verdict:
        """Every side has its nearest turnback tried before any has the next."""
        best = start
        for rank in range(max(map(len, sides), default=0)):
            for side in (side for side in sides if rank < len(side)):
                best = self._try(side, side[rank], best)
        return best

    def judge(self, policy: Policy, reallocating: bool = True) -> Verdict:
        plays = [self._play(policy, reallocating, case) for case in range(len(self._ends_s[0]))]
        chances = (chance for _, chance in self._ends_s[0])
        cost_s = sum(chance * play.cost_s for chance, play in zip(chances, plays, strict=True))
        return Verdict(policy, reallocating, cost_s, plays[1].turns)

    def _try(self, side: Sequence[Turnback], turnback: Turnback, best: Verdict) -> Verdict:
        """Doubles the count while that helps, and then tries leaving some trains out."""
        kept = ((at, pattern) for at, pattern in best.policy if at.platform != turnback.platform)
        others = tuple(entry for entry in kept if entry[0] not in side)
        found: list[Verdict] = []

        def helps(pattern: Pattern) -> bool:
            if self._calls_left <= 0 or time.monotonic() > self._deadline:
                return False
            found.append(self.judge((*others, (turnback, pattern))))
            return all(found[-1].cost_s < other.cost_s for other in found[:-1])

        count = 1
        while count < _MOST and helps(Pattern(count)):
            count *= 2
        count = max(count // 2, 1)
        helps(Pattern(count, let_by=1))
        helps(Pattern(max(count, 2), every=2))
        return min((best, *found), key=lambda verdict: verdict.cost_s)

    def _play(self, policy: Policy, reallocating: bool, case: int) -> _Play:
        """Patterns that agree on every train that was asked give the same play."""
        earlier = self._played.setdefault((case, reallocating, frozenset(dict(policy))), [])
        for play in earlier:
            if all(
                pattern.turns(number) == answer
                for turnback, pattern in policy
                for number, answer in enumerate(play.answers[turnback])
            ):
                return play
        fleet, shut = self._fleet, list[Shut]()
        for obstacle, ends_s in zip(self._obstacles, self._ends_s, strict=True):
            shut += obstacle.shut(max(ends_s[case][0], fleet.now_s + self._step_s))
        clear_s = max(closure.until_s for closure in shut)
        # Orders for a stalled train cannot lapse with its block, since it has none.
        ordered_s = self.commit_s if any(o.stalled for o in self._obstacles) else clear_s
        span_s = fleet.now_s + self._step_s, max(clear_s + self._step_s, ordered_s)
        turners = {at.platform: _Turner(at, pattern, *span_s, fleet) for at, pattern in policy}
        people = Crowding(fleet.track, self._demand, clear_s + AFTERMATH_S)
        outcome = Circulation(fleet, shut, reallocating, people, turners).play(
            clear_s + AFTERMATH_S
        )
        self._calls_left -= outcome.calls
        answers = {turner.turnback: list(turner.asked.values()) for turner in turners.values()}
        turns = sorted(
            (t for turner in turners.values() for t in turner.turns), key=lambda t: t.time_s
        )
        earlier.append(_Play(answers, people.cost_s, turns))
        return earlier[-1]
