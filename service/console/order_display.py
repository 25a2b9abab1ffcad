"""Orders in words, and as marks on a diagram."""

from datetime import datetime

import numpy as np

from metrompc.controller.tracking.orders.restrictions import expected_end_s
from metrompc.models.delays import Stoppage
from metrompc.models.messages.orders import (
    Block,
    Cancel,
    Extra,
    Hold,
    Mode,
    Order,
    Reallocate,
    ShortTurn,
    SingleTrackWorking,
    Skip,
    SpeedRestriction,
    Surge,
)
from metrompc.service.console.diagram import Line
from metrompc.service.console.figure import TimeDistanceFigure
from metrompc.service.console.snapshot import Snapshot

_MODES = {
    "optimised": "is optimised",
    "timetable": "runs by the timetable",
    "headway": "runs for even gaps",
}


def describe(snapshot: Snapshot, order: Order) -> str:
    names = {route.id: route.name for route in snapshot.scenario.network.routes}

    def station(place: str) -> str:
        return snapshot.station(place).name

    match order:
        case Cancel():
            return f"Cancel {order.trip_id}"
        case Mode():
            return f"Line {names.get(order.route_id, order.route_id)} {_MODES[order.mode]}"
        case ShortTurn():
            return f"Turn {order.trip_id} short at {station(order.stop_id)}"
        case Skip(trip_id=str(trip_id)):
            return f"Run {trip_id} through {station(order.stop_id)}"
        case Skip():
            return f"Close {station(order.stop_id)} {_when(snapshot, order)}"
        case Hold():
            place = f" at {station(order.stop_id)}" if order.stop_id else ""
            return f"Hold {order.trip_id}{place} until {_clock(snapshot, order.until)}"
        case Reallocate():
            line = names.get(order.route_id, order.route_id)
            return f"Reallocate the trains of line {line} until {_clock(snapshot, order.until)}"
        case SingleTrackWorking():
            ends = " and ".join(map(station, order.between))
            return f"Work one track both ways between {ends} {_when(snapshot, order)}"
        case Surge():
            place = f"at {station(order.stop_id)} {_when(snapshot, order)}"
            return f"Expect {order.passengers:,.0f} more people {place}"
    title = next((line.title for line in snapshot.lines if _is_on(order, line)), order.route_id)
    place = f"{station(order.stop_id)} ({title})"
    if isinstance(order, Extra):
        return f"Run an extra train from {place} at {_clock(snapshot, order.departure)}"
    if isinstance(order, SpeedRestriction):
        return f"{order.max_speed_kmh:g} km/h after {place} {_when(snapshot, order)}"
    what = "platform at" if order.place == "platform" else "section after"
    guess = order.expected_until and f", expected at {_clock(snapshot, order.expected_until)}"
    return f"Block the {what} {place} {_when(snapshot, order)}{guess or ''}"


def _clock(snapshot: Snapshot, moment: datetime) -> str:
    return snapshot.clock(snapshot.scenario.day.seconds(moment))


def _when(
    snapshot: Snapshot, order: Block | SpeedRestriction | Surge | Skip | SingleTrackWorking
) -> str:
    until = f"until {_clock(snapshot, order.until) if order.until else 'revoked'}"
    if order.start is not None and order.start > snapshot.plan.time:
        return f"from {_clock(snapshot, order.start)} {until}"
    return until


def mark_orders(figure: TimeDistanceFigure, snapshot: Snapshot, line: Line) -> None:
    for order in (kept.order for kept in snapshot.orders):
        if isinstance(order, Block | SpeedRestriction | Skip) and _is_on(order, line):
            seconds, label = snapshot.scenario.day.seconds, "blocked"
            if isinstance(order, SpeedRestriction):
                label = f"{order.max_speed_kmh:g} km/h"
            elif isinstance(order, Skip):
                label = "" if order.trip_id else "closed"
            station = snapshot.station(order.stop_id).id
            start_s = snapshot.now_s if order.start is None else seconds(order.start)
            end_s = np.inf if order.until is None else seconds(order.until)
            if isinstance(order, Block) and order.until is None:
                guess_s = seconds(order.expected_until) if order.expected_until else None
                stoppage = Stoppage(start_s, guess_s=guess_s)
                end_s = expected_end_s(stoppage, snapshot.scenario, snapshot.now_s)
                clear = snapshot.clock(end_s)[:5]
                figure.add_reopening(station, end_s, f"assumed clear at {clear}")
            if label:
                figure.add_closure(station, start_s, end_s, label)
        elif isinstance(order, Hold) and (call := _held_call(snapshot, line, order)) is not None:
            figure.add_closure(
                snapshot.station(snapshot.scenario.timetable.stop_id(call)).id,
                snapshot.movements.times_s[2 * call],
                snapshot.scenario.day.seconds(order.until),
                f"{order.trip_id} held",
            )


def _is_on(order: Block | SpeedRestriction | Skip | Extra, line: Line) -> bool:
    return order.route_id in (None, line.route.id) and order.direction_id in (
        None,
        line.direction_id,
    )


def _held_call(snapshot: Snapshot, line: Line, order: Hold) -> int | None:
    """Where the plan holds the train, once a step has taken the order in."""
    timetable, times_s = snapshot.scenario.timetable, snapshot.movements.times_s
    run = snapshot.progress.day.find(order.trip_id, snapshot.now_s)
    trip = timetable.network.run_index.get(run or "")
    if trip is None or trip not in line.trips:
        return None
    until_s = np.floor(snapshot.scenario.day.seconds(order.until))
    calls = timetable.calls_of(trip)
    call = next((c for c in calls if times_s[2 * c] < until_s <= times_s[2 * c + 1]), None)
    if call is None or order.stop_id is None:
        return call
    here = snapshot.station(timetable.stop_id(call))
    return call if here == snapshot.station(order.stop_id) else None
