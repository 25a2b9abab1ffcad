"""Checks times against the operating limits. It knows no solver and no controller."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.timetable import Timetable
from metrompc.models.railway.turnbacks import turnback_stations
from metrompc.models.settings import Turnbacks

_TOLERANCE_S = 1e-3
_ROUNDING_S = 1.0
"""Advice is in whole seconds, so it may pass an upper limit by less than one."""


@dataclass(frozen=True)
class Violation:
    limit: str
    call: int
    by: float
    """Seconds, or passengers for `capacity`."""

    def describe(self, timetable: Timetable) -> str:
        where = f"trip {timetable.trip_id(self.call)} at {timetable.stop_id(self.call)}"
        return f"{where} breaks {self.limit} by {self.by:.1f}"


def find_violations(
    timetable: Timetable,
    times_s: Floats,
    judged: Bools,
    *,
    not_before_s: Floats | None = None,
    may_queue: Ints | None = None,
    upper_limits: bool = True,
) -> list[Violation]:
    """All three arrays are by event of the day. Only `judged` events can be at fault, so what has
    already happened never is.

    A dwell may be longer than its limit only while something keeps the train from leaving. A run
    may be only while the way is not clear, and only if the train had left already or left one of
    the calls in `may_queue`. Pass `upper_limits=False` for a record of real running, where a delay
    is not a fault.
    """
    calls = np.flatnonzero(judged[ARRIVALS] | judged[DEPARTURES])
    order = timetable.succession
    arrival, departure = times_s[ARRIVALS], times_s[DEPARTURES]
    floor = np.full(len(times_s), -np.inf) if not_before_s is None else not_before_s
    arrives, departs = judged[ARRIVALS][calls], judged[DEPARTURES][calls]
    ran = arrives & ~timetable.is_first[calls]

    def after(others: Ints, gap_s: Floats, at: Ints) -> Floats:
        return np.where(others[at] == NONE, np.nan, departure[others[at]] + gap_s[at])

    def way_clear_s(at: Ints) -> Floats:
        return np.fmax(after(order.ahead, order.headway_s, at), floor[ARRIVALS][at])

    a, d = arrival[calls], departure[calls]
    run = a - departure[calls - 1]
    in_order_s = after(order.before, order.spacing_s, calls)
    room_s = np.where(timetable.room[calls] == NONE, np.nan, arrival[timetable.room[calls]])
    excess = [
        (
            "missing_time",
            arrives | departs,
            np.where(np.isfinite(a + np.where(departs, d, 0)), 0, 1),
        ),
        ("not_before", arrives, floor[ARRIVALS][calls] - a),
        ("not_before", departs, floor[DEPARTURES][calls] - d),
        ("min_dwell", departs, timetable.min_dwell_s[calls] - (d - a)),
        ("min_run", ran, timetable.min_run_s[calls - 1] - run),
        ("min_headway", arrives, after(order.ahead, order.headway_s, calls) - a),
        ("train_order", departs, in_order_s - d),
        ("section_trains", departs & ~timetable.is_last[calls], room_s - d),
        ("turnback_in_use", departs & timetable.is_last[calls], room_s - d),
        ("min_turnaround", arrives, after(order.turns_from, order.turnaround_s, calls) - a),
        ("max_early", departs, timetable.earliest_departure_s[calls] - d),
    ]
    if upper_limits:
        onward = np.minimum(calls + 1, len(timetable) - 1)
        kept_s = np.fmax.reduce(
            [
                a + timetable.max_dwell_s[calls],
                floor[DEPARTURES][calls],
                timetable.earliest_departure_s[calls],
                in_order_s,
                room_s,
                np.where(
                    timetable.is_last[calls],
                    np.nan,
                    way_clear_s(onward) - timetable.max_run_s[calls],
                ),
            ]
        )
        slowest_s = departure[calls - 1] + timetable.max_run_s[calls - 1]
        had_left = ~judged[DEPARTURES][calls - 1]
        if may_queue is not None:
            had_left |= np.isin(calls - 1, may_queue)
        slowest_s = np.where(had_left, np.fmax(slowest_s, way_clear_s(calls)), slowest_s)
        # Rounding can add a second to the way being clear, and another to the run.
        excess.append(("max_dwell", departs, d - kept_s - 2 * _ROUNDING_S))
        excess.append(("max_run", ran, a - slowest_s - _ROUNDING_S))
    return [
        Violation(limit, int(calls[index]), float(by[index]))
        for limit, applies, by in excess
        for index in np.flatnonzero(applies & (by > _TOLERANCE_S))
    ]


def find_trespasses(closures: Sequence[Closure], times_s: Floats) -> list[Violation]:
    """Trains that entered or left a place while it was shut. `times_s` is by event of the day."""
    return [
        Violation("blocked", event // 2, until_s - times_s.item(event))
        for events, start_s, until_s in closures
        for event in events.tolist()
        if start_s <= times_s[event] < until_s - _TOLERANCE_S
    ]


def find_bad_turns(timetable: Timetable, turnbacks: Turnbacks) -> list[Violation]:
    """Short turns where there is no turnback, or that are given less than the turning time."""
    order, found = timetable.succession, []
    for call in order.turned.tolist():
        route_id = timetable.network.trips[timetable.trip[call]].route_id
        stations = set(timetable.station[[call, order.turns_from[call]]].tolist())
        if len(stations) > 1 or not stations <= turnback_stations(timetable, turnbacks, route_id):
            found.append(Violation("turnback", call, 1))
        elif (short_s := turnbacks.turn_s - order.turnaround_s.item(call)) > _TOLERANCE_S:
            found.append(Violation("turn_time", call, short_s))
    return found


def find_overloads(load: Floats, capacity: float) -> list[Violation]:
    """`load` is by call of the day."""
    return [
        Violation("capacity", int(call), float((load - capacity)[call]))
        for call in np.flatnonzero(load > capacity + _TOLERANCE_S)
    ]
