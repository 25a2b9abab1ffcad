"""When an order would first bear on a train, by the last plan; or why it would bear on none."""

from typing import NamedTuple

import numpy as np

from metrompc.controller.tracking.progress import Progress
from metrompc.models.arrays import Bools
from metrompc.models.messages.orders import (
    Block,
    Cancel,
    Extra,
    Hold,
    Order,
    ShortTurn,
    SingleTrackWorking,
    Skip,
    SpeedRestriction,
    Surge,
)
from metrompc.models.railway.clock import DAY_S, format_clock


class Bearing(NamedTuple):
    from_s: float
    none_because: str | None = None


def bearing_of(order: Order, progress: Progress, span_s: tuple[float, float]) -> Bearing:
    """The span runs from now for as long as `progress` has every trip."""
    seconds = progress.scenario.day.seconds
    match order:
        case Hold() | Cancel() | ShortTurn() | Skip(trip_id=str()):
            return _on_trip(order, progress, span_s)
        case Block() | SpeedRestriction() | Skip() | SingleTrackWorking():
            return _on_place(order, progress, span_s)
        case Extra():
            return Bearing(seconds(order.departure))
        case Surge():
            return Bearing(seconds(order.start))
    return Bearing(span_s[0])


def _on_trip(
    order: Hold | Cancel | ShortTurn | Skip, progress: Progress, span_s: tuple[float, float]
) -> Bearing:
    timetable, name = progress.timetable, f'trip "{order.trip_id}"'
    run = progress.day.find(order.trip_id or "", span_s[0]) or ""
    if (trip := timetable.network.run_index.get(run)) is None:
        start_s = progress.day.whole_trip(run).departures_s[0]
        return Bearing(start_s, f"{name} has ended" if start_s < span_s[0] else None)
    if not progress.live[trip]:
        over = "is not running" if timetable.withdrawn[trip] else "has ended"
        return Bearing(span_s[0], f"{name} {over}")
    calls = np.arange(progress.next_event[trip] // 2, timetable.first_call[trip + 1])
    if (stop_id := getattr(order, "stop_id", None)) is not None:
        calls = calls[timetable.station[calls] == timetable.network.station_of(stop_id)]
        if not len(calls):
            return Bearing(span_s[0], f'{name} has already passed "{stop_id}", or ends short of it')
    arrives_s = float(progress.expected_s(2 * calls.item(0)))
    if not isinstance(order, Hold):
        return Bearing(arrives_s)
    until_s, place = progress.scenario.day.seconds(order.until), timetable.stop_id(calls[0])
    if until_s > arrives_s:
        return Bearing(arrives_s)
    return Bearing(
        arrives_s,
        f'it ends at {_clock(until_s)}, and {name} is not expected at "{place}" until '
        f"{_clock(arrives_s)}",
    )


def _on_place(
    order: Block | SpeedRestriction | Skip | SingleTrackWorking,
    progress: Progress,
    span_s: tuple[float, float],
) -> Bearing:
    seconds, timetable = progress.scenario.day.seconds, progress.timetable
    start_s = span_s[0] if order.start is None else max(seconds(order.start), span_s[0])
    if order.until is None or (until_s := seconds(order.until)) > span_s[1]:
        return Bearing(start_s)
    calls = np.flatnonzero(_calls_there(order, progress) & progress.live[timetable.trip])
    calls = calls[2 * calls + 1 >= progress.next_event[timetable.trip[calls]]]
    arrives_s, leaves_s = progress.expected_s(2 * calls), progress.expected_s(2 * calls + 1)
    if ((arrives_s < until_s) & (leaves_s >= start_s)).any():
        return Bearing(start_s)
    why = f"no train is expected there from {_clock(start_s)} to {_clock(until_s)}"
    later_s = arrives_s[arrives_s >= until_s]
    return Bearing(
        start_s, why + (f"; the next is at {_clock(later_s.min())}" if len(later_s) else "")
    )


def _calls_there(
    order: Block | SpeedRestriction | Skip | SingleTrackWorking, progress: Progress
) -> Bools:
    timetable = progress.timetable
    if isinstance(order, SingleTrackWorking):
        return np.isin(timetable.platform, list(timetable.single_line(order.between).ways))
    station = timetable.network.station_of(order.stop_id)
    platforms = [
        number
        for number, platform in enumerate(timetable.platforms)
        for route_id, direction_id in platform.lines
        if platform.station == station
        if order.route_id in (None, route_id) and order.direction_id in (None, direction_id)
    ]
    return np.isin(timetable.platform, platforms)


def _clock(time_s: float) -> str:
    return format_clock(time_s % DAY_S)
