"""How a run kept to the timetable, and to its connections."""

import numpy as np

from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.event_driven import EventModel
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.settings import ON_TIME_S

_LONG_GAP = 1.25
JUST_MISSED_S = 30.0


def on_time(scenario: Scenario, timetable: Timetable, departure_s: Floats) -> float:
    """The share of the period's published departures that left on time. `departure_s` is by call
    of `timetable`, the day that was really run. One that was dropped is late."""
    published, made = scenario.origin.timetable, _made(timetable, departure_s)
    made = made[timetable.on_slot[made]]
    late_s = np.full(len(published), np.inf)
    late_s[timetable.source[made]] = (departure_s - published.departure_s[timetable.source])[made]
    due = scenario.settings.period.holds(published.departure_s) & ~published.is_last
    return _share((late_s[due] >= ON_TIME_S[0]) & (late_s[due] <= ON_TIME_S[1]))


def regular(scenario: Scenario, timetable: Timetable, departure_s: Floats) -> float:
    """The share of the gaps before the period's departures that were at most a quarter longer than
    the published gap before the same departure."""
    published = scenario.origin.timetable
    due_gap_s = _gaps_s(published, published.departure_s)[timetable.source]
    gap_s = _gaps_s(timetable, departure_s)
    counted = scenario.settings.period.holds(timetable.departure_s) & ~np.isnan(gap_s + due_gap_s)
    return _share(gap_s[counted] <= _LONG_GAP * due_gap_s[counted])


def missed_connections(model: EventModel) -> float:
    """People who change trains, and reach the platform just after one that they wanted has left."""
    timetable, routing = model.timetable, model.passengers.scenario.routing
    departure_s, missed = model.times_s[DEPARTURES], 0.0
    made = _made(timetable, departure_s)
    first = np.searchsorted(timetable.platform[made], np.arange(len(timetable.platforms) + 1))
    for group in model.flows.groups:
        here = made[first[group.platform] : first[group.platform + 1]]
        span = np.searchsorted(departure_s[here], (group.start_s - JUST_MISSED_S, group.end_s))
        counted_s = np.full(len(group.people), group.start_s)
        for call in here[slice(*span)].tolist():
            wanted = routing.boards[routing.stage[call]]
            until_s = min(departure_s[call] + JUST_MISSED_S, group.end_s)
            span_s = np.maximum(until_s - np.maximum(counted_s, departure_s[call]), 0)
            missed += float(group.people @ (wanted * span_s)) / (group.end_s - group.start_s)
            counted_s[wanted] = until_s
    return missed


def _made(timetable: Timetable, departure_s: Floats) -> Ints:
    """The departures that people could take, by platform and then by time."""
    calls = np.flatnonzero(~np.isnan(departure_s) & ~timetable.is_last & ~timetable.passes)
    return calls[np.lexsort((departure_s[calls], timetable.platform[calls]))]


def _gaps_s(timetable: Timetable, departure_s: Floats) -> Floats:
    """By call: the time since the platform's last departure, or NaN."""
    calls, gap_s = _made(timetable, departure_s), np.full(len(timetable), np.nan)
    follows = np.diff(timetable.platform[calls], prepend=NONE) == 0
    gap_s[calls[follows]] = np.diff(departure_s[calls], prepend=0)[follows]
    return gap_s


def _share(kept: np.ndarray) -> float:
    return float(kept.mean()) if len(kept) else 1.0
