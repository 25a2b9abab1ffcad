"""Which of the next trains should turn, and where.

A *policy* gives each side of the obstacle a turnback and a pattern for the trains that come to it.
Each is played under three durations, and stops turning once the line is clear. The sides barely
affect each other, so they are settled one after the other. Work is limited by a count of events.
"""

import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from metrompc.controller.recovery.play import Case, Pattern, Play, Policy, Turn
from metrompc.controller.recovery.riders import Demand
from metrompc.controller.recovery.sites import Turnback
from metrompc.controller.tracking.orders.allocation import Survey
from metrompc.controller.tracking.orders.restrictions import Obstacle, expected_end_s
from metrompc.models.people.passengers import Passengers

AFTERMATH_S = 4500.0
"""How long after the line clears a play goes on."""
_COMMIT_STEPS = 3
"""An accepted order reaches the trains at the next step. So a turn that is due within two steps
cannot wait for the next proposal, and one more allows for a train that is early."""
_MOST = 24
_MIDDLING = 1


class Verdict(NamedTuple):
    policy: Policy
    saves_s: float
    """Expected over the durations, against doing nothing more."""
    turns: list[Turn]
    """Under the middling duration."""


class Search:
    def __init__(
        self,
        survey: Survey,
        passengers: Passengers,
        obstacles: Sequence[Obstacle],
        most_events: float,
        deadline: float,
    ) -> None:
        scenario, self._fleet = survey.progress.scenario, survey.fleet()
        self._events_left, self._deadline = most_events, deadline
        now_s, step_s = self._fleet.now_s, scenario.settings.control.step_s
        self.commit_s = now_s + _COMMIT_STEPS * step_s
        self._played: dict[tuple[int, frozenset[Turnback]], list[Play]] = {}
        self._way_back = cache(lambda at, call: at.call_back(scenario, call))
        others = survey.restrictions.holds + [
            other.closure(scenario.timetable, expected_end_s(other.stoppage, scenario, now_s))
            for other in survey.restrictions.obstacles
            if other not in obstacles
        ]
        self._cases, turn_s = list[Case](), scenario.settings.turnbacks.turn_s
        for ends in zip(*(obstacle.stoppage.ends_s(now_s) for obstacle in obstacles), strict=True):
            shut = [
                obstacle.closure(scenario.timetable, max(end_s, now_s + step_s))
                for obstacle, (end_s, _) in zip(obstacles, ends, strict=True)
            ]
            clear_s = max(closure.until_s for closure in shut)
            # Orders for a stalled train cannot lapse with its block, since it has none.
            ordered_s = self.commit_s if any(o.stalled for o in obstacles) else clear_s
            turning_s = now_s + step_s, max(clear_s + step_s, ordered_s)
            span_s = turning_s, clear_s + AFTERMATH_S
            self._cases.append(Case(shut + others, *span_s, ends[0][1], turn_s))
        self._demand = Demand(passengers, scenario, survey.played, (now_s, self._cases[-1].until_s))

    def best(self, sides: Sequence[Sequence[Turnback]], reallocated: bool) -> Verdict | None:
        """None if there is nothing to decide yet. `reallocated` says that trips already take spare
        trains, as they do under every policy."""
        plain, best = self._play({}, _MIDDLING), Policy()
        due = [any(self._is_due(at, plain) for at in side) for side in sides]
        if reallocated and not any(due):
            return None
        waiting = self._fleet._replace(booked={})
        self._nothing = [
            self._play({}, number)
            if reallocated
            else Play(waiting, self._demand, case, {}, self._way_back).run(case.until_s)
            for number, case in enumerate(self._cases)
        ]
        sides = [side for _, side in sorted(zip(due, sides, strict=True), key=lambda p: not p[0])]
        for rank in range(max(map(len, sides), default=0)):
            for side in (side for side in sides if rank < len(side)):
                best = self._try(side, side[rank], best)
        saves_s, turns = -self._cost_s(best), self._play(best, _MIDDLING).turns
        return Verdict(best, saves_s, turns) if saves_s > 0 else None

    def _cost_s(self, policy: Policy) -> float:
        """Expected, against doing nothing more."""
        return sum(
            case.chance * (self._play(policy, number).riders.cost_s - nothing.riders.cost_s)
            for number, (case, nothing) in enumerate(zip(self._cases, self._nothing, strict=True))
        )

    def _is_due(self, at: Turnback, play: Play) -> bool:
        """Whether a train will be at a turnback before the next proposal could turn it."""
        traffic = self._fleet.traffic
        standing = (traffic.next_event[traffic.live] - 1).tolist()
        soon = (event for event, time_s in play.times_s.items() if time_s < self.commit_s)
        return any(traffic.place[event] == at.platform for event in (*standing, *soon))

    def _try(self, side: Sequence[Turnback], turnback: Turnback, best: Policy) -> Policy:
        """Doubles the count while that helps, and then tries leaving some trains out."""
        others = {
            at: pattern
            for at, pattern in best.items()
            if at.platform != turnback.platform and at not in side
        }
        found = [(self._cost_s(best), best)]

        def helps(pattern: Pattern) -> bool:
            if self._events_left <= 0 or time.monotonic() > self._deadline:
                return False
            policy = others | {turnback: pattern}
            found.append((self._cost_s(policy), policy))
            return all(found[-1][0] < cost_s for cost_s, _ in found[1:-1])

        count = 1
        while count < _MOST and helps(Pattern(count)):
            count *= 2
        count = max(count // 2, 1)
        helps(Pattern(count, let_by=1))
        helps(Pattern(max(count, 2), every=2))
        return min(found, key=lambda pair: pair[0])[1]

    def _play(self, policy: Policy, case: int) -> Play:
        """Patterns that agree on every train that was asked give the same play."""
        earlier = self._played.setdefault((case, frozenset(policy)), [])
        for play in earlier:
            if all(
                pattern.turns(number) == answer
                for turnback, pattern in policy.items()
                for number, answer in enumerate(play.answers[turnback].values())
            ):
                return play
        play = Play(self._fleet, self._demand, self._cases[case], policy, self._way_back)
        earlier.append(play.run(self._cases[case].until_s))
        self._events_left -= len(play.times_s)
        return play
