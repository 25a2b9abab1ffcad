"""Turns a dispatcher's orders into limits on the working day's times."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from metrompc.controller.state import Memory
from metrompc.controller.tracking.orders.trips import TripOrders, ignored, run_ordered
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.delays import Stoppage
from metrompc.models.errors import InputError
from metrompc.models.messages.orders import (
    Block,
    Cancel,
    Hold,
    Mode,
    Order,
    Reallocate,
    SingleTrackWorking,
    SpeedRestriction,
    Surge,
)
from metrompc.models.messages.plan import PlanWarning
from metrompc.models.people.passengers import Group
from metrompc.models.railway.energy import run_below_speed_s
from metrompc.models.railway.events import DEPARTURES, events_of
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import TakeOver
from metrompc.models.working_day.layout import lay_out

RULES = ("timetable", "headway")
_MAY_MOVE_S = 180.0
"""A run expected this close to a speed restriction may be moved into it, so it is restricted."""


class SlowRuns(NamedTuple):
    """Runs from these calls take at least `run_s` if they start within the time given."""

    calls: Ints
    run_s: Floats
    start_s: float
    until_s: float


class Obstacle(NamedTuple):
    """Something that stops a line."""

    platform: int
    to_arrive: bool
    """Whether it shuts the platform itself, and not only the section that follows."""
    stoppage: Stoppage
    stalled: str | None = None
    """The id of a trip, if it is that trip's train."""

    from_s: float = -np.inf
    """When it begins to stop trains."""
    towards: tuple[int, ...] = ()
    """For a section, the stations at its far end. Trains that go elsewhere are not stopped."""

    def calls(self, timetable: Timetable) -> Ints:
        """Those of the trains that it stops."""
        calls = np.flatnonzero(timetable.platform == self.platform)
        calls = calls[~timetable.wrong_track[2 * calls + (not self.to_arrive)]]
        if self.to_arrive:
            return calls
        calls = calls[~timetable.is_last[calls]]
        return calls[np.isin(timetable.station[calls + 1], self.towards) | (not self.towards)]

    def closure(self, timetable: Timetable, until_s: float) -> Closure:
        calls = self.calls(timetable)
        return Closure(events_of(calls) if self.to_arrive else 2 * calls + 1, self.from_s, until_s)


@dataclass(frozen=True, eq=False)
class Restrictions:
    orders: Sequence[Order] = ()
    obstacles: list[Obstacle] = field(default_factory=list)
    reallocated: set[str] = field(default_factory=set)
    """The routes whose trips may take spare trains."""
    holds: list[Closure] = field(default_factory=list)
    closures: list[Closure] = field(default_factory=list)
    """The holds, and the obstacles until they are expected to clear."""
    slow_runs: list[SlowRuns] = field(default_factory=list)
    cancelled: set[str] = field(default_factory=set)
    """Trip ids."""
    surges: list[Group] = field(default_factory=list)
    modes: dict[str, str] = field(default_factory=dict)
    """For every route: `optimised`, or the rule that it is under. The latest order wins."""
    warnings: list[PlanWarning] = field(default_factory=list)
    paced: Callable[[Timetable], Timetable] = lambda timetable: timetable
    """Gives a timetable the least runs and dwells that trains have been seen to need."""

    @property
    def ruled(self) -> set[str]:
        """The routes that are under a rule."""
        return {route_id for route_id, mode in self.modes.items() if mode in RULES}

    def applied(self, timetable: Timetable, times_s: Floats) -> Timetable:
        return self.slowed(self.paced(timetable), times_s)

    def slowed(self, timetable: Timetable, times_s: Floats) -> Timetable:
        """With the least run times that the speed restrictions allow."""
        for slow in self.slow_runs:
            leaves_s = times_s[DEPARTURES][slow.calls]
            leaves_s = np.where(np.isnan(leaves_s), timetable.departure_s[slow.calls], leaves_s)
            applies = leaves_s >= slow.start_s - _MAY_MOVE_S
            applies &= leaves_s < slow.until_s + _MAY_MOVE_S
            least_s = timetable.min_run_s.copy()
            least_s[slow.calls] = np.maximum(least_s[slow.calls], slow.run_s * applies)
            timetable = replace(
                timetable, min_run_s=least_s, max_run_s=np.maximum(timetable.max_run_s, least_s)
            )
        return timetable


def check_order(day: WorkingDay, memory: Memory | None, order: Order, now_s: float) -> None:
    """Raise InputError if the order cannot be carried out on the working day."""
    list(TripOrders(memory, now_s).edits_of(day, order))
    _apply(Restrictions(), day, lay_out(day, now_s, now_s), order, now_s)


def read_orders(
    day: WorkingDay, scenario: Scenario, orders: Sequence[Order], now_s: float
) -> Restrictions:
    """`scenario` is the day laid out."""
    turned = (e.run for e in day.edits if isinstance(e, TakeOver) and e.turn_s is not None)
    routes = {day.whole_trip(run).route_id for run in turned if day.model_of(run) is not None}
    name = scenario.settings.control.controller
    modes = dict.fromkeys(day.scenario.network.lines, name if name in RULES else "optimised")
    restrictions = Restrictions(orders, reallocated=routes, modes=modes)
    for order in orders:
        try:
            _apply(restrictions, day, scenario, order, now_s)
        except InputError as error:
            if not (isinstance(order, Hold) and scenario.day.seconds(order.until) <= now_s):
                restrictions.warnings.append(ignored(order, error))
    if restrictions.obstacles:
        restrictions.holds.extend(_not_before_it_starts(scenario, orders))
    restrictions.closures.extend(restrictions.holds)
    for obstacle in restrictions.obstacles:
        reopens_s = expected_end_s(obstacle.stoppage, scenario, now_s)
        restrictions.closures.append(obstacle.closure(scenario.timetable, reopens_s))
    return restrictions


def _apply(
    restrictions: Restrictions, day: WorkingDay, scenario: Scenario, order: Order, now_s: float
) -> None:
    timetable = scenario.timetable
    match order:
        case Hold():
            departures = 2 * _held_calls(day, timetable, order, now_s) + 1
            until_s = scenario.day.seconds(order.until)
            restrictions.holds.append(Closure(departures, -np.inf, until_s))
        case Block():
            _block(restrictions, scenario, order, now_s)
        case SpeedRestriction():
            start_s = -np.inf if order.start is None else scenario.day.seconds(order.start)
            calls, until_s = _place(scenario, order)[1], scenario.day.seconds(order.until)
            calls = calls[~timetable.is_last[calls]]
            trains, distance_m = scenario.trains(calls), timetable.distance_m[calls]
            run_s = np.ceil(run_below_speed_s(trains, distance_m, order.max_speed_kmh / 3.6))
            restrictions.slow_runs.append(SlowRuns(calls, run_s, start_s, until_s))
        case Cancel() if day.find(order.trip_id, now_s):
            restrictions.cancelled.add(order.trip_id)
        case Surge():
            restrictions.surges.extend(_surge_groups(scenario, order))
        case Mode() | Reallocate() if order.route_id not in day.scenario.network.lines:
            raise InputError(f'route_id: no route has the id "{order.route_id}"')
        case Mode():
            restrictions.modes[order.route_id] = order.mode
        case Reallocate() if now_s < scenario.day.seconds(order.until):
            restrictions.reallocated.add(order.route_id)


def _not_before_it_starts(scenario: Scenario, orders: Sequence[Order]) -> Iterator[Closure]:
    """No train gets round a block by the wrong track before single-track working begins."""
    timetable = scenario.timetable
    crosses = np.flatnonzero(timetable.wrong_track & ~np.roll(timetable.wrong_track, 1))
    for order in orders:
        if isinstance(order, SingleTrackWorking) and order.start is not None:
            ends = [scenario.network.station_of(stop_id) for stop_id in order.between]
            there = np.array([station in ends for station in timetable.station[crosses // 2]], bool)
            yield Closure(crosses[there], -np.inf, scenario.day.seconds(order.start))


def _block(restrictions: Restrictions, scenario: Scenario, order: Block, now_s: float) -> None:
    start_s, until_s, guess_s = (
        None if moment is None else scenario.day.seconds(moment)
        for moment in (order.start, order.until, order.expected_until)
    )
    stoppage = Stoppage(now_s if start_s is None else start_s, until_s, guess_s)
    whole, from_s = order.place == "platform", -np.inf if start_s is None else start_s
    timetable, (platforms, calls) = scenario.origin.timetable, _place(scenario.origin, order)
    ours = timetable.network.lines[order.route_id].get(order.direction_id, [])
    calls = calls[np.isin(timetable.trip[calls], ours) & ~timetable.is_last[calls]]
    towards = set(timetable.station[calls + 1].tolist())
    if order.towards is not None:
        towards &= {timetable.network.station_of(order.towards)}
        if whole or not towards:
            raise InputError(f'towards: no section leads from "{order.stop_id}" to that stop')
    for platform in platforms:
        obstacle = Obstacle(platform, whole, stoppage, None, from_s, tuple(sorted(towards)))
        restrictions.obstacles.append(obstacle)


def expected_end_s(stoppage: Stoppage, scenario: Scenario, now_s: float) -> float:
    """A block with no known end must outlast this plan, even if the next one is late."""
    soonest_s = (
        now_s + 2 * scenario.settings.control.step_s if stoppage.until_s is None else -np.inf
    )
    return max(stoppage.likely_end_s(now_s), soonest_s)


def _held_calls(day: WorkingDay, timetable: Timetable, order: Hold, now_s: float) -> Ints:
    """None, if the trip is too far off to have been laid out."""
    network, run = timetable.network, run_ordered(day, order.trip_id, now_s)
    trip = network.run_index.get(run)
    calls = np.array(() if trip is None else timetable.calls_of(trip), np.int64)
    if order.stop_id is None:
        return calls
    if not network.sequences_at(day.whole_trip(run), order.stop_id):
        raise InputError(f'stop_id: trip "{order.trip_id}" does not call at "{order.stop_id}"')
    return calls[timetable.station[calls] == network.station_of(order.stop_id)]


def _place(scenario: Scenario, order: Block | SpeedRestriction) -> tuple[list[int], Ints]:
    """The platforms, and their calls."""
    timetable, line = scenario.timetable, (order.route_id, order.direction_id)
    platforms = timetable.require_platforms(order.stop_id, *line, "stop_id")
    return platforms, np.flatnonzero(np.isin(timetable.platform, platforms))


def _surge_groups(scenario: Scenario, order: Surge) -> list[Group]:
    """The extra people go where the station's usual passengers go, or else everywhere alike."""
    network = scenario.network
    station = network.station_of(order.stop_id)
    if station is None:
        raise InputError(f'stop_id: no stop or station has the id "{order.stop_id}"')
    usual = scenario.forecast.passengers[:, station].sum(axis=0)
    mix = usual if usual.any() else np.isfinite(scenario.routing.journey_s[station]).astype(float)
    people = order.passengers * mix / max(mix.sum(), 1e-9)
    start_s, until_s = scenario.day.seconds(order.start), scenario.day.seconds(order.until)
    return [
        Group(
            walk.platform, start_s, until_s, people * walk.share, float(people @ walk.share), NONE
        )
        for walk in scenario.routing.entries[station]
    ]
