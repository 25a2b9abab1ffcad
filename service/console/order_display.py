"""Orders in words, and as marks on a diagram."""

from datetime import datetime

import numpy as np

from models.messages.orders import Block, Cancel, Hold, Mode, Order, SpeedRestriction, Surge
from service.console.diagram import Line
from service.console.figure import TimeDistanceFigure
from service.console.snapshot import Snapshot

_MODES = {
    "optimised": "is optimised",
    "timetable": "runs by the timetable",
    "headway": "runs for even gaps",
}


def describe(snapshot: Snapshot, order: Order) -> str:
    def clock(moment: datetime) -> str:
        return snapshot.clock(snapshot.scenario.day.seconds(moment))

    if isinstance(order, Cancel):
        return f"Cancel {order.trip_id}"
    if isinstance(order, Mode):
        names = {route.id: route.name for route in snapshot.scenario.network.routes}
        return f"Line {names.get(order.route_id, order.route_id)} {_MODES[order.mode]}"
    when = f"until {clock(order.until)}"
    if isinstance(order, Hold):
        place = f" at {snapshot.station(order.stop_id).name}" if order.stop_id else ""
        return f"Hold {order.trip_id}{place} {when}"
    if order.start is not None and order.start > snapshot.plan.time:
        when = f"from {clock(order.start)} {when}"
    station = snapshot.station(order.stop_id).name
    if isinstance(order, Surge):
        return f"Expect {order.passengers:,.0f} more people at {station} {when}"
    title = next((line.title for line in snapshot.lines if _is_on(order, line)), order.route_id)
    if isinstance(order, SpeedRestriction):
        return f"{order.max_speed_kmh:g} km/h after {station} ({title}) {when}"
    what = "platform at" if order.place == "platform" else "section after"
    return f"Block the {what} {station} ({title}) {when}"


def mark_orders(figure: TimeDistanceFigure, snapshot: Snapshot, line: Line) -> None:
    for order in (kept.order for kept in snapshot.orders):
        if isinstance(order, Block | SpeedRestriction) and _is_on(order, line):
            seconds = snapshot.scenario.day.seconds
            figure.add_closure(
                snapshot.station(order.stop_id).id,
                snapshot.now_s if order.start is None else seconds(order.start),
                seconds(order.until),
                "blocked" if isinstance(order, Block) else f"{order.max_speed_kmh:g} km/h",
            )
        elif isinstance(order, Hold) and (call := _held_call(snapshot, line, order)) is not None:
            figure.add_closure(
                snapshot.station(snapshot.scenario.timetable.stop_id(call)).id,
                snapshot.movements.times_s[2 * call],
                snapshot.scenario.day.seconds(order.until),
                f"{order.trip_id} held",
            )


def _is_on(order: Block | SpeedRestriction, line: Line) -> bool:
    return (order.route_id, order.direction_id) == (line.route.id, line.direction_id)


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
