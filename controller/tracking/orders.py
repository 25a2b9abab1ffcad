"""Turns a dispatcher's orders into limits that every controller and the checker understand."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from models.arrays import NONE, Floats, Ints
from models.errors import InputError
from models.messages.orders import Block, Cancel, Hold, Mode, Order, SpeedRestriction, Surge
from models.messages.plan import PlanWarning, WarningCode
from models.people.passengers import Group
from models.railway.energy import run_below_speed_s
from models.railway.events import events_of
from models.railway.timetable import Timetable
from models.scenario import Scenario


class Closure(NamedTuple):
    """None of these events may happen from `start_s` until just before `until_s`."""

    events: Ints
    start_s: float
    until_s: float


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
    cancelled: set[int] = field(default_factory=set)
    """Trips."""
    surges: list[Group] = field(default_factory=list)
    modes: dict[str, str] = field(default_factory=dict)
    """By route. The latest order wins."""
    warnings: list[PlanWarning] = field(default_factory=list)

    def until_s(self, timetable: Timetable) -> Floats:
        """By trip: the end of the last closure or speed restriction on its way."""
        until_s = np.full(len(timetable.network.trips), -np.inf)
        for closure in self.closures:
            np.maximum.at(until_s, timetable.trip[closure.events // 2], closure.until_s)
        for slow in self.slow_runs:
            np.maximum.at(until_s, timetable.trip[slow.calls], slow.until_s)
        return until_s


def check_order(scenario: Scenario, order: Order) -> None:
    """Raise InputError if the order names something that the network does not have."""
    _apply(Restrictions(), scenario, order)


def read_orders(scenario: Scenario, orders: Sequence[Order]) -> Restrictions:
    restrictions = Restrictions()
    for order in orders:
        try:
            _apply(restrictions, scenario, order)
        except InputError as error:
            warning = PlanWarning(code=WarningCode.ORDER_IGNORED, message=f"{order.kind}: {error}")
            restrictions.warnings.append(warning)
    return restrictions


def _apply(restrictions: Restrictions, scenario: Scenario, order: Order) -> None:
    timetable, day = scenario.timetable, scenario.day
    match order:
        case Hold():
            departures = 2 * _held_calls(scenario, order) + 1
            restrictions.closures.append(Closure(departures, -np.inf, day.seconds(order.until)))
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
            restrictions.cancelled.add(_trip(scenario, order.trip_id))
        case Surge():
            restrictions.surges.extend(_surge_groups(scenario, order))
        case Mode():
            if all(route.id != order.route_id for route in scenario.network.routes):
                raise InputError(f'route_id: no route has the id "{order.route_id}"')
            restrictions.modes[order.route_id] = order.mode


def _trip(scenario: Scenario, trip_id: str) -> int:
    if trip_id not in scenario.network.trip_index:
        raise InputError(f'trip_id: no trip "{trip_id}" runs on {scenario.day.date}')
    return scenario.network.trip_index[trip_id]


def _held_calls(scenario: Scenario, order: Hold) -> Ints:
    timetable, station_of = scenario.timetable, scenario.network.station_of_stop
    calls = [
        call
        for call in timetable.calls_of(_trip(scenario, order.trip_id))
        if order.stop_id in (None, timetable.stop_id(call), station_of[timetable.stop_id(call)])
    ]
    if not calls:
        raise InputError(f'stop_id: trip "{order.trip_id}" does not call at "{order.stop_id}"')
    return np.array(calls)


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
    station = network.station_index.get(network.station_of_stop.get(order.stop_id, order.stop_id))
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
