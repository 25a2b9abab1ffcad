"""How full trains were and will be. The stored state keeps only the present, so the past comes from
the history: for each departure, the estimate of the last plan made before it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import takewhile
from weakref import WeakKeyDictionary

from metrompc.service.networks.days import Days
from metrompc.service.networks.view import NetworkView
from metrompc.service.store.records import Head, StepRecord

PAST_S = 1500.0
"""Less than the state remembers, so that paths reach the diagram's edge."""
_STEPS_BACK = (16, 32, 64, 128, 256, 512)


@dataclass(frozen=True, eq=False)
class Loads:
    step: int
    received: datetime
    """With `step`, tells that step from one of the same number before a reset."""
    took_s: float
    since: datetime | None
    """The first step, if it is recent. Before it, the state only assumes the timetable."""
    leaving: dict[tuple[str, str], dict[int, tuple[datetime, int, int]]]
    """By trip id and stop id, then by `stop_sequence`: the departure, load and those left."""


# Only saves reading the history again. An entry goes when its network does.
_latest: WeakKeyDictionary[Days, Loads] = WeakKeyDictionary()


def recall_loads(view: NetworkView) -> Loads | None:
    """None if the network has no step."""
    days, head = view.network.days, view.network.last
    if head is None:
        return None
    known = _latest.get(days)
    if known is not None and known.received == head.received:
        return known
    edge = head.time - timedelta(seconds=PAST_S)
    after, since, leaving = _step_before(view, head, edge), None, {}
    if known is not None and after <= known.step < head.step and _in_history(view, known):
        after, since = known.step, known.since
        leaving = {
            key: dict(calls)
            for key, calls in known.leaving.items()
            if max(calls.values())[0] >= edge - timedelta(seconds=PAST_S)
        }
    last = None
    for last in takewhile(lambda record: record.step <= head.step, view.history(after)):
        if last.step == 1:
            since = last.plan.time
        for call in last.plan.departures:
            counts = call.departure, call.expected_load, call.expected_left_behind
            leaving.setdefault((call.trip_id, call.stop_id), {})[call.stop_sequence] = counts
    if last is None:
        return None
    _latest[days] = loads = Loads(last.step, last.received, last.took_s, since, leaving)
    return loads


def _step_before(view: NetworkView, head: Head, moment: datetime) -> int:
    """A step after which the history covers the time since that moment, as far as it can."""
    for steps in _STEPS_BACK:
        after = max(head.step - steps, 0)
        if after == 0 or (first := _first(view, after)) is None or first.plan.time <= moment:
            break
    return after


def _in_history(view: NetworkView, loads: Loads) -> bool:
    record = _first(view, loads.step - 1)
    return record is not None and record.received == loads.received


def _first(view: NetworkView, after: int) -> StepRecord | None:
    return next(view.history(after), None)
