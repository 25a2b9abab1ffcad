"""What blocks a line, and the turnbacks on each side of it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from metrompc.controller.tracking.orders.restrictions import Obstacle
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE
from metrompc.models.delays import Stoppage
from metrompc.models.messages.plan import FeedState
from metrompc.models.railway.turnbacks import turnback_stations
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.ordered import way_back

_EACH_SIDE = 2
"""The nearest turnback serves the most people; the next lets trains wait beyond it."""


class Turnback(NamedTuple):
    platform: int
    short_of: int
    """A station. Only trains that are bound for it are turned."""

    def call_back(self, scenario: Scenario, call: int) -> int:
        """The call from which a train that makes this one here would go back, or NONE."""
        timetable, turnbacks = scenario.timetable, scenario.settings.turnbacks
        trip = timetable.trip.item(call)
        route_id = timetable.network.trips[trip].route_id
        may = timetable.station[call] in turnback_stations(timetable, turnbacks, route_id)
        may &= self.short_of in timetable.station[call + 1 : timetable.first_call[trip + 1]]
        return way_back(timetable, call) if may and not timetable.is_first[call] else NONE


def find_obstacles(tracked: Tracked, now_s: float) -> list[list[Obstacle]]:
    """The blocks that are in force or soon will be, and the stalled trains, which shut the platform
    that they are at or short of. Those whose routes share track are in one list."""
    progress, timetable = tracked.progress, tracked.progress.timetable
    soon_s = now_s + progress.scenario.settings.control.horizon_s
    found = [
        obstacle
        for obstacle in tracked.restrictions.obstacles
        if obstacle.stoppage.start_s < soon_s and obstacle.stoppage.likely_end_s(now_s) > now_s
    ]
    stalled = tracked.stalled if tracked.feed is FeedState.LIVE else tracked.stalled[:0]
    for event in progress.next_event[stalled].tolist():
        since_s = progress.times_s[event - 1] + timetable.run_s[event // 2 - 1] * (event % 2 == 0)
        platform = timetable.platform.item(event // 2)
        if all(platform != obstacle.platform for obstacle in found):
            found.append(Obstacle(platform, True, Stoppage(since_s), timetable.trip_id(event // 2)))
    groups: list[list[Obstacle]] = []
    for obstacle in found:
        routes = routes_at(progress.scenario, [obstacle])
        near = [group for group in groups if routes & routes_at(progress.scenario, group)]
        groups = [group for group in groups if group not in near]
        groups.append([*(other for group in near for other in group), obstacle])
    return groups


def routes_at(scenario: Scenario, obstacles: Iterable[Obstacle]) -> set[str]:
    platforms = scenario.timetable.platforms
    return {route_id for o in obstacles for route_id, _ in platforms[o.platform].lines}


def find_sides(scenario: Scenario, obstacles: Iterable[Obstacle]) -> list[list[Turnback]]:
    """For each way in which trains come towards an obstacle, its turnbacks, the nearest first.
    Trains on the open track are worth turning too, since they can serve the starved one."""
    sides: dict[int, list[Turnback]] = {}
    for obstacle in obstacles:
        for side in _sides_of(scenario, obstacle):
            if side:
                sides.setdefault(side[0].platform, side[:_EACH_SIDE])
    return list(sides.values())


def _sides_of(scenario: Scenario, obstacle: Obstacle) -> Iterator[list[Turnback]]:
    timetable, network = scenario.timetable, scenario.network
    patterns = {
        network.trips[timetable.trip[call]].stop_ids: call
        for call in obstacle.calls(timetable).tolist()
    }
    for call in (patterns[stops] for stops in sorted(patterns, key=len, reverse=True)):
        route_id, direction_id = network.trips[timetable.trip[call]].line
        stations = turnback_stations(timetable, scenario.settings.turnbacks, route_id)
        calls, shut = timetable.calls_of(timetable.trip[call]), call + (not obstacle.to_arrive)
        yield [
            Turnback(timetable.platform.item(before), timetable.station.item(shut))
            for before in reversed(range(calls.start + 1, shut))
            if timetable.station[before] in stations
        ]
        yield [
            Turnback(platform, timetable.station.item(call))
            for station in timetable.station[call + 1 : calls.stop - 1].tolist()
            if station in stations
            for platform in timetable.find_platforms(
                network.stations[station].id, route_id, 1 - direction_id
            )
        ]
