"""How full trains were and will be. The stored state keeps only the present, so the past comes from
the history: for each departure, the estimate of the last plan made before it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import takewhile
from weakref import WeakKeyDictionary

import numpy as np

from models.arrays import Floats
from models.messages.plan import Departure, Plan
from service.networks.days import Day
from service.networks.view import NetworkView
from service.store.records import StepRecord

PAST_S = 1500.0
"""Less than the state remembers, so that paths reach the diagram's edge."""
_STEPS_BACK = (16, 32, 64, 128, 256, 512)


@dataclass(frozen=True, eq=False)
class Loads:
    step: int
    received: datetime
    """With `step`, tells that step from one of the same number before a reset."""
    took_s: float
    since_s: float
    """Before the first step nothing was seen; the state only assumes the timetable there."""
    load: Floats
    """By call, on leaving; NaN if no plan has said."""
    left_behind: Floats


# Only saves reading the history again. An entry goes when its network or its day does.
_latest: WeakKeyDictionary[Day, Loads] = WeakKeyDictionary()


def calls_of(day: Day, plan: Plan) -> Iterator[tuple[int, Departure]]:
    timetable = day.scenario.timetable
    for entry in plan.departures:
        name = day.names.nearest(entry.trip_id, plan.time)
        if (call := timetable.find_call(name, entry.stop_sequence)) is not None:
            yield call, entry


def recall_loads(view: NetworkView) -> Loads | None:
    """None if the network has no step."""
    day, head = view.network.day, view.network.last
    if head is None:
        return None
    known = _latest.get(day)
    if known is not None and known.received == head.received:
        return known
    after = _step_before(view, head.time - timedelta(seconds=PAST_S))
    if known is not None and after <= known.step < head.step and _in_history(view, known):
        after, since_s = known.step, known.since_s
        load, left_behind = known.load.copy(), known.left_behind.copy()
    else:
        since_s = -np.inf
        load, left_behind = np.full((2, len(day.scenario.timetable)), np.nan)
    last = None
    for last in takewhile(lambda record: record.step <= head.step, view.history(after)):
        if last.step == 1:
            since_s = day.scenario.day.seconds(last.plan.time)
        if last.service_date == day.date:
            for call, entry in calls_of(day, last.plan):
                load[call], left_behind[call] = entry.expected_load, entry.expected_left_behind
    if last is None:
        return None
    _latest[day] = loads = Loads(last.step, last.received, last.took_s, since_s, load, left_behind)
    return loads


def _step_before(view: NetworkView, moment: datetime) -> int:
    """A step after which the history covers the time since that moment, as far as it can."""
    for steps in _STEPS_BACK:
        after = max(view.step - steps, 0)
        if after == 0 or (first := _first(view, after)) is None or first.plan.time <= moment:
            break
    return after


def _in_history(view: NetworkView, loads: Loads) -> bool:
    record = _first(view, loads.step - 1)
    return record is not None and record.received == loads.received


def _first(view: NetworkView, after: int) -> StepRecord | None:
    return next(view.history(after), None)
