"""Queues and loads by destination, and what each event does to them: Wang 2015 (8)-(37), (49).

People are a fluid. Everyone who has reached a platform by the moment a train leaves may board it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.people.changing import Change, ChangeTimes
from metrompc.models.people.inflow import Inflow
from metrompc.models.people.routing import Walk
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Train

INSTANT_S = 1e-3
"""The least time over which a group reaches its platform."""
EARLIER = -2
"""The feeder of a group that was already walking at the last step."""


class Group(NamedTuple):
    """People who reach a platform evenly between two rate-change events: Wang 2015 (34), (35)."""

    platform: int
    start_s: float
    end_s: float
    people: Floats
    size: float
    feeder: int
    """The call at which they got off, `EARLIER`, or NONE for people from the street."""
    change: Change = Change()


@dataclass
class Totals:
    """People, and passenger-seconds."""

    delivered: float = 0
    waiting_s: float = 0
    walking_s: float = 0
    changing_s: float = 0
    """The part of the walking that is between two trains."""


@dataclass(frozen=True, eq=False)
class Loads:
    """What happened at some calls."""

    alighted: Floats
    boarded: Floats
    load: Floats
    left_behind: Floats
    crowd: Floats
    """Everyone who wanted the train."""


@dataclass(frozen=True, eq=False)
class Flows(Loads):
    groups: list[Group] = field(default_factory=list)

    @classmethod
    def empty(cls, calls: int) -> "Flows":
        alighted, boarded, load, left_behind, crowd = np.zeros((5, calls))
        return cls(alighted, boarded, load, left_behind, crowd)


def boarding_time_s(
    trains: Train, alighted: Floats | float, boarded: Floats | float, crowd: Floats | float
) -> Floats | float:
    """The dwell that people need: the second term of Wang 2015 (49)."""
    per_boarder_s: Floats | float = trains.dwell_per_boarding_s
    if trains.doors is not None:
        per_boarder_s = per_boarder_s + trains.dwell_crowding_s * (crowd / trains.doors) ** 3
    return trains.dwell_base_s + trains.dwell_per_alighting_s * alighted + per_boarder_s * boarded


def join_queue(queue: Floats, groups: list[Group], since_s: float, until_s: float) -> float:
    """Adds those who reach a platform in a span of time to its queue, and drops the groups that
    are all there. Returns the passenger-seconds that they wait within that span."""
    waited_s = 0.0
    for group in groups:
        start_s, end_s = max(since_s, group.start_s), min(until_s, group.end_s)
        if end_s > start_s:
            share = (end_s - start_s) / (group.end_s - group.start_s)
            queue += group.people if share == 1 else group.people * share
            waited_s += group.size * share * (until_s - (start_s + end_s) / 2)
    groups[:] = [group for group in groups if group.end_s > until_s]
    return waited_s


class Passengers:
    """Mutable. Feed it arrivals and departures in time order."""

    def __init__(self, scenario: Scenario, inflow: Inflow, time_s: float) -> None:
        self.scenario = scenario
        self.inflow = inflow
        platforms, destinations = inflow.rates.shape[1:]
        self.queues: Floats = np.zeros((platforms, destinations))
        self.on_board: dict[int, Floats] = {}
        """By trip."""
        self.walking: list[list[Group]] = [[] for _ in range(platforms)]
        self.demand_factor: Floats = np.ones(platforms)
        self.change_times = ChangeTimes.known(platforms)
        self.totals = Totals()
        self.withdrawn: Bools | None = None
        """By call, for a plant that withdraws trains as it goes."""
        self.clock_s = [time_s] * platforms
        """By platform: the time up to which its queue is filled."""
        # A run sums short vectors millions of times, and a dot product is the quickest way.
        self._ones = np.ones(destinations)

    def copy(self) -> "Passengers":
        twin = Passengers(self.scenario, self.inflow, 0)
        twin.queues = self.queues.copy()
        twin.on_board = dict(self.on_board)
        twin.walking = [list(groups) for groups in self.walking]
        twin.demand_factor, twin.change_times = self.demand_factor, self.change_times
        twin.clock_s = list(self.clock_s)
        return twin

    def advance(self, platform: int, time_s: float) -> None:
        """Fill a queue through every rate change up to a time: Wang 2015 (13) and (15)."""
        since_s = self.clock_s[platform]
        if time_s <= since_s:
            return
        self.clock_s[platform] = time_s
        queue, inflow = self.queues[platform], self.inflow
        waited_s = float(queue.dot(self._ones)) * (time_s - since_s)
        for interval, start_s, end_s in inflow.pieces(since_s, time_s):
            span_s = (end_s - start_s) * self.demand_factor.item(platform)
            if entered := inflow.total_rates.item(interval, platform) * span_s:
                queue += inflow.rates[interval, platform] * span_s
                waited_s += entered * (time_s - (start_s + end_s) / 2)
        if groups := self.walking[platform]:
            waited_s += join_queue(queue, groups, since_s, time_s)
        self.totals.waiting_s += waited_s

    def advance_all(self, time_s: float) -> None:
        for platform in range(len(self.queues)):
            self.advance(platform, time_s)

    def load(self, trip: int) -> float:
        riders = self.on_board.get(trip)
        return 0.0 if riders is None else float(riders.dot(self._ones))

    def start_walk(
        self, walk: Walk, riders: Floats, alighted: float, call: int, time_s: float
    ) -> Group | None:
        """Those of a train's riders who get off at a call to take this walk, if any do."""
        size, settings = float(riders.dot(walk.share)), self.scenario.settings
        if size <= 0:
            return None
        change = Change()
        if walk.walk_s:
            alighting_s = self.scenario.train(call).dwell_per_alighting_s * alighted
            change = Change(*settings.transfers.span_s(walk.walk_s, size), alighting_s)
        first_s, last_s = self.change_times.span_s(walk.platform, *change)
        start_s, end_s = time_s + first_s, time_s + max(last_s, first_s + INSTANT_S)
        group = Group(walk.platform, start_s, end_s, riders * walk.share, size, call, change)
        self.walking[walk.platform].append(group)
        return group

    def runs_into(self, call: int) -> int:
        """The trip into which riders stay aboard at a trip's last call, or NONE."""
        timetable, routing = self.scenario.timetable, self.scenario.routing
        if (platform := routing.runs_on.get(routing.stage.item(call))) is None:
            return NONE
        for first in np.flatnonzero(timetable.succession.turns_from == call).tolist():
            gone = self.withdrawn is not None and self.withdrawn[[call, first]].any()
            if timetable.platform[first] == platform and not gone:
                return timetable.trip.item(first)
        return NONE

    def ways_off(self, call: int) -> tuple[Floats, list[Walk]]:
        """The share that stays aboard by destination, and the walks of those who change. If the
        train does not run on as it usually does, those who would have stayed wait for another."""
        routing = self.scenario.routing
        stage = routing.stage.item(call)
        stays, changes = routing.stays[stage], routing.changes[stage]
        if stage in routing.runs_on and self.runs_into(call) == NONE:
            return np.zeros(len(stays)), [*changes, Walk(routing.runs_on[stage], 0.0, stays)]
        return stays, changes

    def alight(self, call: int, time_s: float) -> tuple[float, list[Group]]:
        """How many get off, and the groups that go on to other trains: Wang 2015 (24)-(35)."""
        timetable, routing = self.scenario.timetable, self.scenario.routing
        transfers = self.scenario.settings.transfers
        trip = timetable.trip.item(call)
        riders = self.on_board.pop(trip, None)
        if riders is None:
            return 0.0, []
        stays, changes = self.ways_off(call)
        staying = riders * stays
        if not timetable.is_last.item(call):
            self.on_board[trip] = staying
        elif (onward := self.runs_into(call)) != NONE:
            self.on_board[onward] = staying + self.on_board.get(onward, 0.0)
        leaving = riders - staying
        alighted = float(leaving.dot(self._ones))
        groups = []
        for walk in changes:
            if group := self.start_walk(walk, riders, alighted, call, time_s):
                groups.append(group)
                leaving -= group.people
                walked_s = group.size * ((group.start_s + group.end_s) / 2 - time_s)
                self.totals.walking_s += walked_s
                self.totals.changing_s += walked_s
        delivered = alighted - sum(group.size for group in groups)
        station = timetable.platforms[timetable.platform.item(call)].station
        self.totals.delivered += delivered
        self.totals.walking_s += float(leaving.dot(routing.exit_walk_s[station])) + delivered * (
            transfers.walk_out_s + transfers.walk_out_per_passenger_s * delivered
        )
        return alighted, groups

    def offer(self, call: int, time_s: float) -> tuple[Floats, float, float]:
        """Who wants the train now, how many they are, and how many fit: Wang 2015 (16), (17)."""
        timetable, routing = self.scenario.timetable, self.scenario.routing
        platform = timetable.platform.item(call)
        self.advance(platform, time_s)
        wanting = self.queues[platform] * routing.boards[routing.stage.item(call)]
        crowd = float(wanting.dot(self._ones))
        room = self.scenario.train(call).capacity - self.load(timetable.trip.item(call))
        return wanting, crowd, min(crowd, max(room, 0.0))

    def board(self, call: int, time_s: float) -> tuple[float, float]:
        """How many board, and how many wanted to. Every destination is left behind in the same
        proportion: Wang 2015 (18)-(22)."""
        timetable = self.scenario.timetable
        boarding, crowd, boarded = self.offer(call, time_s)
        if boarded > 0:
            if boarded < crowd:
                boarding *= boarded / crowd
            queue = self.queues[timetable.platform.item(call)]
            queue -= boarding
            trip = timetable.trip.item(call)
            self.on_board[trip] = boarding + self.on_board.get(trip, 0.0)
        return boarded, crowd

    def set_down(self, call: int) -> None:
        """Empty a withdrawn train onto a platform of its trip. Those bound for it are home."""
        timetable = self.scenario.timetable
        time_s = self.clock_s[timetable.platform.item(call)]
        self.alight(call, time_s)
        staying = self.on_board.pop(timetable.trip.item(call), None)
        if staying is not None:
            self.queues[timetable.platform.item(call)] += staying

    def follow(self, calls: Ints, times_s: Floats) -> Flows:
        """Carry people through given times, which are by event of `calls`. NaN skips an event."""
        flows = Flows.empty(len(calls))
        trips = self.scenario.timetable.trip[calls].tolist()
        numbers, times = calls.tolist(), times_s.tolist()
        known = np.count_nonzero(~np.isnan(times_s))
        for event in np.argsort(times_s, kind="stable")[:known].tolist():
            index = event // 2
            if event % 2:
                flows.boarded[index], flows.crowd[index] = self.board(numbers[index], times[event])
                flows.load[index] = self.load(trips[index])
            else:
                flows.alighted[index], groups = self.alight(numbers[index], times[event])
                flows.groups.extend(groups)
        flows.left_behind[:] = flows.crowd - flows.boarded
        return flows
