"""Turns a dispatcher's orders into edits of the working day, and limits on its times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from models.arrays import NONE, Floats, Ints
from models.errors import InputError
from models.messages.orders import Block, Cancel, Hold, Mode, Order, SpeedRestriction, Surge
from models.messages.plan import PlanWarning, WarningCode
from models.people.passengers import Group
from models.railway.energy import run_below_speed_s
from models.railway.events import DEPARTURES, events_of
from models.railway.sections import Closure
from models.railway.timetable import Timetable
from models.scenario import Scenario
from models.working_day.day import WorkingDay
from models.working_day.edits import Edit, Withdraw
from models.working_day.layout import lay_out

_MAY_MOVE_S = 180.0
"""A run expected this close to a speed restriction may be moved into it, so it is restricted."""


class SlowRuns(NamedTuple):
    """Runs from these calls take at least `run_s` if they start within the time given."""

    calls: Ints
    run_s: Floats
    start_s: float
    until_s: float


@dataclass(frozen=True, eq=False)
class Restrictions:
    closures: list[Closure] = field(default_factory=list)
    slow_runs: list[SlowRuns] = field(default_factory=list)
    cancelled: set[str] = field(default_factory=set)
    """Trip ids."""
    surges: list[Group] = field(default_factory=list)
    modes: dict[str, str] = field(default_factory=dict)
    """By route. The latest order wins."""
    warnings: list[PlanWarning] = field(default_factory=list)
    paced: Callable[[Timetable], Timetable] = lambda timetable: timetable
    """Gives a timetable the least runs and dwells that trains have been seen to need."""

    def until_s(self, timetable: Timetable) -> Floats:
        """By trip: the end of the last closure or speed restriction on its way."""
        until_s = np.full(len(timetable.network.trips), -np.inf)
        for closure in self.closures:
            np.maximum.at(until_s, timetable.trip[closure.events // 2], closure.until_s)
        for slow in self.slow_runs:
            np.maximum.at(until_s, timetable.trip[slow.calls], slow.until_s)
        return until_s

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


def check_order(day: WorkingDay, order: Order, now_s: float) -> None:
    """Raise InputError if the order names something that the working day does not have."""
    _apply(Restrictions(), day, lay_out(day, now_s, now_s), order, now_s)


def edits_ordered(day: WorkingDay, orders: Sequence[Order], now_s: float) -> tuple[Edit, ...]:
    """An order for a trip that the day lacks has none; `read_orders` warns of it."""
    runs = (day.find(order.trip_id, now_s) for order in orders if isinstance(order, Cancel))
    return tuple(Withdraw(run) for run in runs if run)


def read_orders(
    day: WorkingDay, scenario: Scenario, orders: Sequence[Order], now_s: float
) -> Restrictions:
    """`scenario` is the day laid out."""
    restrictions = Restrictions()
    for order in orders:
        try:
            _apply(restrictions, day, scenario, order, now_s)
        except InputError as error:
            if not (isinstance(order, Hold) and scenario.day.seconds(order.until) <= now_s):
                message = f"{order.kind}: {error}"
                warning = PlanWarning(code=WarningCode.ORDER_IGNORED, message=message)
                restrictions.warnings.append(warning)
    return restrictions


def run_ordered(day: WorkingDay, trip_id: str, now_s: float) -> str:
    if (run := day.find(trip_id, now_s)) is None:
        raise InputError(f'trip_id: no trip "{trip_id}" runs on {day.scenario.day.date}')
    return run


def _apply(
    restrictions: Restrictions, day: WorkingDay, scenario: Scenario, order: Order, now_s: float
) -> None:
    timetable = scenario.timetable
    match order:
        case Hold():
            departures = 2 * _held_calls(day, timetable, order, now_s) + 1
            until_s = scenario.day.seconds(order.until)
            restrictions.closures.append(Closure(departures, -np.inf, until_s))
        case Block():
            calls, start_s, until_s = _calls_and_span(scenario, order)
            events = events_of(calls) if order.place == "platform" else 2 * calls + 1
            restrictions.closures.append(Closure(events, start_s, until_s))
        case SpeedRestriction():
            calls, start_s, until_s = _calls_and_span(scenario, order)
            calls = calls[~timetable.is_last[calls]]
            trains, distance_m = scenario.settings.trains, timetable.distance_m[calls]
            run_s = np.ceil(run_below_speed_s(trains, distance_m, order.max_speed_kmh / 3.6))
            restrictions.slow_runs.append(SlowRuns(calls, run_s, start_s, until_s))
        case Cancel():
            run_ordered(day, order.trip_id, now_s)
            restrictions.cancelled.add(order.trip_id)
        case Surge():
            restrictions.surges.extend(_surge_groups(scenario, order))
        case Mode():
            if all(route.id != order.route_id for route in scenario.network.routes):
                raise InputError(f'route_id: no route has the id "{order.route_id}"')
            restrictions.modes[order.route_id] = order.mode


def _held_calls(day: WorkingDay, timetable: Timetable, order: Hold, now_s: float) -> Ints:
    """None, if the trip is too far off to have been laid out."""
    network, run = timetable.network, run_ordered(day, order.trip_id, now_s)
    trip = network.run_index.get(run)
    calls = np.array(() if trip is None else timetable.calls_of(trip), np.int64)
    if order.stop_id is None:
        return calls
    station = network.station_of(order.stop_id)
    if station not in map(network.station_of, day.whole_trip(run).stop_ids):
        raise InputError(f'stop_id: trip "{order.trip_id}" does not call at "{order.stop_id}"')
    return calls[timetable.station[calls] == station]


def _calls_and_span(
    scenario: Scenario, order: Block | SpeedRestriction
) -> tuple[Ints, float, float]:
    timetable, day = scenario.timetable, scenario.day
    platforms = timetable.require_platforms(
        order.stop_id, order.route_id, order.direction_id, "stop_id"
    )
    start_s = -np.inf if order.start is None else day.seconds(order.start)
    return np.flatnonzero(np.isin(timetable.platform, platforms)), start_s, day.seconds(order.until)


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
