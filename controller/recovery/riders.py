"""The passenger model in a form that is quick enough to play a blockage many times in a step.

People enter, choose trains, change and get off by destination, just as in `Passengers`. They are
counted at ticks of a few seconds, and a change between the lines that are played takes no time.
Other lines are taken to run as usual, so whoever changes to one of them counts as home.
"""

from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Bools, Floats
from metrompc.models.people.nominal import nominal_flows
from metrompc.models.people.passengers import Passengers, boarding_time_s
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Train

_TICK_S = 20.0
_STILL_TO_WAIT_S = 1200.0
"""Charged for each person whom the last train played leaves behind, since that queue lasts."""


class _Stage(NamedTuple):
    """What a call offers. The arrays are by destination."""

    platform: int
    stays: Floats
    changes: list[tuple[int, Floats]]
    boards: Floats | None
    train: Train


class Demand:
    """Who rides some of the trips of a layout, and who comes to their platforms, from now on."""

    def __init__(
        self, people: Passengers, scenario: Scenario, trips: Bools, span_s: tuple[float, float]
    ) -> None:
        """`people` are on another layout of the same day."""
        timetable, routing, inflow = scenario.timetable, scenario.routing, people.inflow
        calls, self.now_s = np.flatnonzero(trips[timetable.trip]), span_s[0]
        ours = np.unique(timetable.platform[calls]).tolist()
        ticks_s = np.arange(self.now_s, span_s[1] + _TICK_S, _TICK_S)
        edges_s, usual = np.array(inflow.edges_s), nominal_flows(scenario).groups
        entering_s = np.maximum(
            np.minimum(ticks_s[:, None], edges_s[1:]) - np.maximum(edges_s[:-1], self.now_s), 0
        )
        published = scenario.origin.timetable
        changing = ~np.isin(published.platform[usual.feeder], ours)
        changing &= published.arrival_s[usual.feeder] > self.now_s
        self.come: dict[int, Floats] = {}
        """By platform, tick and destination: all who have come, with those who wait now."""
        for platform in ours:
            come = entering_s @ inflow.rates[:, platform] * people.demand_factor[platform]
            entries = np.flatnonzero((changing & (usual.platform == platform))[usual.group])
            joining = np.zeros((len(ticks_s) + 1, come.shape[1]))
            reach = ticks_s.searchsorted((usual.start_s + usual.end_s)[usual.group[entries]] / 2)
            np.add.at(joining, (reach, usual.destination[entries]), usual.people[entries])
            for group in people.walking[platform]:
                from_s = max(group.start_s, self.now_s)
                share = (group.end_s - from_s) / (group.end_s - group.start_s)
                joining[ticks_s.searchsorted((from_s + group.end_s) / 2)] += group.people * share
            self.come[platform] = people.queues[platform] + come + joining[:-1].cumsum(axis=0)
        runs, index = people.scenario.network.runs, scenario.network.run_index
        self.on_board = {index[runs[t]]: v for t, v in people.on_board.items() if runs[t] in index}
        self.min_dwell_s: list[float] = timetable.min_dwell_s.tolist()
        self.nobody = np.zeros(people.queues.shape[1])

        def stage_of(call: int) -> _Stage:
            stage, platform = routing.stage.item(call), timetable.platform.item(call)
            stays = routing.stays[stage]
            changes = [(w.platform, w.share) for w in routing.changes[stage] if w.platform in ours]
            if timetable.is_last[call]:  # Whoever would stay aboard takes the next train from here.
                changes += [(routing.runs_on[stage], stays)] if stage in routing.runs_on else []
                return _Stage(platform, self.nobody, changes, None, scenario.train(call))
            return _Stage(
                platform, stays, changes, routing.boards[stage] * 1.0, scenario.train(call)
            )

        keys = routing.stage[calls] * len(timetable.network.routes) + timetable.route[calls]
        _, first, alike = np.unique(keys, return_index=True, return_inverse=True)
        stages = list(map(stage_of, calls[first].tolist()))
        self.stages = {
            call: stages[at] for call, at in zip(calls.tolist(), alike.tolist(), strict=True)
        }


class Riders:
    """The people in one play, up to `until_s`. A train is named by any number."""

    def __init__(self, demand: Demand, until_s: float) -> None:
        self._demand, self._until_s, self._on_board = demand, until_s, dict(demand.on_board)
        self._gone = {platform: demand.nobody.copy() for platform in demand.come}
        """By platform: those who have boarded, less those who have come from these trains."""
        self._left_behind = dict.fromkeys(demand.come, 0.0)
        self._ones, self._home_s = demand.nobody + 1, 0.0
        self.loads = {train: float(riders.sum()) for train, riders in demand.on_board.items()}

    @property
    def cost_s(self) -> float:
        """Passenger-seconds, but for a sum that is the same in every play of this length."""
        return _STILL_TO_WAIT_S * sum(self._left_behind.values()) - self._home_s

    def call(self, train: int, call: int, arrives_s: float, leaves_s: float) -> float:
        """People get off, and then on. Returns the dwell that they need."""
        stage, alighted = self._demand.stages[call], self.loads.get(train, 0.0)
        if alighted:
            riders = self._on_board[train]
            self._on_board[train] = staying = riders * stage.stays
            self.loads[train] = load = float(staying.dot(self._ones))
            home = alighted = alighted - load
            for platform, share in stage.changes:
                self._gone[platform] -= riders * share
                home -= float(riders.dot(share))
            self._home_s += home * (self._until_s - arrives_s)
        return float(boarding_time_s(stage.train, alighted, *self.board(train, call, leaves_s)))

    def board(self, train: int, call: int, time_s: float) -> tuple[float, float]:
        """How many get on, and how many wanted to."""
        demand, stage = self._demand, self._demand.stages[call]
        if stage.boards is None:
            return 0.0, 0.0
        come, gone = demand.come[stage.platform], self._gone[stage.platform]
        tick = min(max(round((time_s - demand.now_s) / _TICK_S), 0), len(come) - 1)
        boarding = (come[tick] - gone) * stage.boards
        crowd, load = float(boarding.dot(self._ones)), self.loads.get(train, 0.0)
        boarded = max(min(crowd, stage.train.capacity - load), 0.0)
        self._left_behind[stage.platform] = max(crowd - boarded, 0.0)
        if boarded > 1e-6:
            if boarded < crowd:
                boarding *= boarded / crowd
            gone += boarding
            self._on_board[train] = boarding + self._on_board.get(train, demand.nobody)
            self.loads[train] = load + boarded
        return boarded, crowd

    def set_down(self, train: int, call: int) -> float:
        """Everyone waits on that platform. Returns how long they take to get off."""
        stage = self._demand.stages[call]
        self._gone[stage.platform] -= self._on_board.pop(train, self._demand.nobody)
        return float(boarding_time_s(stage.train, self.loads.pop(train, 0.0), 0, 0))
