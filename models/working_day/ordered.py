"""Edits that a dispatcher orders: the stops of an added trip, and when an order is carried out."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from metrompc.models.arrays import NONE, Ints
from metrompc.models.railway.timetable import Timetable
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import (
    LAPSE_S,
    CutShort,
    Edit,
    Pass,
    Spare,
    TakeOver,
    Withdraw,
    WrongTrack,
)

_NEARBY_S = 3600.0


def usual_departure(timetable: Timetable, trips: Iterable[int], station: int, time_s: float) -> int:
    """The call from which an added trip copies its stops, or NONE: of these trips' departures from
    a station, the nearest in time among those that go on to the usual end."""
    calls = np.flatnonzero((timetable.station == station) & ~timetable.is_last)
    calls = calls[np.isin(timetable.trip[calls], list(trips))]
    if not len(calls):
        return NONE
    away_s = abs(timetable.departure_s[calls] - time_s)
    calls = calls[np.argsort(away_s, kind="stable")][np.sort(away_s) <= away_s.min() + _NEARBY_S]
    ends = timetable.station[timetable.first_call[timetable.trip[calls] + 1] - 1].tolist()
    return calls.item(ends.index(Counter(ends).most_common(1)[0][0]))


def way_back(timetable: Timetable, call: int) -> int:
    """The call whose stops a train copies when it turns short at another, or NONE. It goes where
    its next trip would have, since a later trip will want it there."""
    trip, station = timetable.trip.item(call), timetable.station.item(call)
    route_id, direction_id = timetable.network.trips[trip].line
    opposite = timetable.network.lines[route_id].get(1 - direction_id, [])
    then = timetable.trip[timetable.succession.turns_from == timetable.first_call[trip + 1] - 1]
    for trips in (set(then.tolist()).intersection(opposite), opposite):
        back = usual_departure(timetable, trips, station, timetable.departure_s.item(call))
        if back != NONE:
            return back
    return NONE


def carried_out(
    day: WorkingDay, ordered: Iterable[Edit], made: Mapping[str, int], now_s: float
) -> list[Edit]:
    """Those of a day's edits that have happened, and so outlast their orders. `made` gives the last
    event of each trip that has begun, as twice its `stop_sequence`, plus one for a departure."""

    def has_left(run: str, stop_sequence: int) -> bool:
        return made.get(run, NONE) > 2 * stop_sequence

    def has_turned(run: str) -> bool:
        cut = day.edit_of(run, CutShort)
        return cut is not None and has_left(run, cut.stop_sequence)

    def has_happened(edit: Edit) -> bool:
        match edit:
            case Spare():
                return False
            case CutShort():
                return has_turned(edit.run)
            case WrongTrack():
                return has_left(edit.run, edit.stop_sequence)
            case Withdraw():
                return edit.lapsed and day.whole_trip(edit.run).departures_s[0] + LAPSE_S < now_s
            case Pass():
                # Those who are bound for the stop have got off at the one before.
                before = [
                    n for n in day.whole_trip(edit.run).stop_sequences if n < edit.stop_sequence
                ]
                return has_left(edit.run, before[-1]) if before else edit.run in made
        handed = day.edit_of(edit.run, TakeOver)
        return edit.run in made or (handed is not None and has_turned(handed.after))

    return [edit for edit in ordered if day.model_of(edit.run) is not None and has_happened(edit)]


def marks_made(timetable: Timetable, next_event: Ints) -> dict[str, int]:
    """`made`, from each trip's first event that has not happened."""
    begun = np.flatnonzero((next_event > 2 * timetable.first_call[:-1]) & ~timetable.withdrawn)
    last, runs = next_event[begun] - 1, timetable.network.runs
    marks = 2 * timetable.stop_sequence[last // 2] + last % 2
    return {runs[trip]: mark for trip, mark in zip(begun.tolist(), marks.tolist(), strict=True)}
