"""The running error of the forecast. For each lead, a train has one forecast at a time on trial."""

from dataclasses import replace

import numpy as np

from metrompc.controller.estimation.pace.spans import Spans
from metrompc.controller.state import Followed, RailwayPace, marks_of
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.railway.timetable import Timetable

_LEADS_MIN = (5, 10, 20)
_NEAR_S = 60.0
_FADING_S = 3600.0
"""An error counts 1/e as much when it is this old."""


def mean_errors_s(pace: RailwayPace) -> dict[int, float]:
    scored = zip(_LEADS_MIN, *pace.errors.tolist(), strict=True)
    return {lead: round(sum_s / count, 1) for lead, sum_s, count in scored if count > 0.5}


def promise(
    followed: Followed, trips: Ints, tracked: Tracked, planned_s: Floats, now_s: float
) -> Followed:
    """Puts forecasts on trial for those of the `trips` that are under way and have room for one."""
    progress, window = tracked.progress, tracked.window
    timetable, leaves_s = window.timetable, planned_s[DEPARTURES]
    under_way = progress.next_event[trips] > progress.first[trips] + 1
    row = np.full(len(progress.first), NONE)
    row[trips[under_way]] = np.flatnonzero(under_way)
    row = np.where(timetable.is_last[window.calls], NONE, row[timetable.trip[window.calls]])
    promised, promised_s = followed.promised.copy(), followed.promised_s.copy()
    for column, lead in enumerate(_LEADS_MIN):
        due = np.flatnonzero((row != NONE) & (np.abs(leaves_s - now_s - 60 * lead) <= _NEAR_S))
        due = due[promised[row[due], column] == NONE]
        promised[row[due], column] = marks_of(timetable, 2 * window.calls[due] + 1)
        promised_s[row[due], column] = leaves_s[due]
    return replace(followed, promised=promised, promised_s=promised_s)


def score(
    pace: RailwayPace,
    followed: Followed,
    moved: Ints,
    spans: Spans,
    timetable: Timetable,
    step_s: float,
) -> Floats:
    """The pace's new `errors`. The trials that these spans settle are struck from `followed`, in
    which `moved` gives the spans' rows."""
    marks = np.where(spans.made, marks_of(timetable, spans.events), NONE - 1)
    promised = followed.promised[moved]
    settled = promised[:, None, :] == marks[:, :, None]
    error_s = np.abs(spans.times_s[:, :, None] - followed.promised_s[moved, None, :])
    followed.promised[moved] = np.where(promised <= marks.max(axis=1)[:, None], NONE, promised)
    new = np.where(settled, error_s, 0).sum(axis=(0, 1)), settled.sum(axis=(0, 1))
    return pace.errors * np.exp(-step_s / _FADING_S) + new
