"""Learns from the trains that were seen at this step and the last."""

from dataclasses import dataclass, replace

import numpy as np

from metrompc.controller.estimation.crowds import Estimate
from metrompc.controller.estimation.pace import accuracy
from metrompc.controller.estimation.pace.slow_zones import warn_of_slow_zones, watch_runs
from metrompc.controller.estimation.pace.spans import Spans, find_spans
from metrompc.controller.estimation.pace.usual import Usual, pushed
from metrompc.controller.state import Followed, Memory, RailwayPace
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.messages.plan import PlanWarning
from metrompc.models.railway.legs import least_legs_s
from metrompc.models.railway.timetable import Timetable

_FULL = 0.9
"""Of the capacity."""
_DECAY = 0.5
"""A train that kept to its advice takes this share off what was learned."""
_REACTION_S = 15.0
_DOUBT = 0.25
"""The lateness that is excused: so much at each departure, and this share of what was learned."""
_TRACKING_S = 0.25
_FIRST_SAMPLES = 100
_EARLY_S = 30.0
_EARLY_GAIN = 0.005
"""The share of early trains follows about the last 200 departures."""
_SLOWNESS_S = 1500.0
_ODD_S = 30.0
"""A train's own pace is that of about so much running, with no sighting counting for more than
this. It takes 4% off the error on Boston's whole day; from 1,000 to 2,500 s does about as well."""


@dataclass(frozen=True, eq=False)
class Lesson:
    usual: Usual
    trips: Ints
    """Those that were seen."""
    followed: Followed
    """For those trips, with times of the day."""
    spans: Spans
    warnings: list[PlanWarning]

    def remember(self, tracked: Tracked, planned_s: Floats, now_s: float) -> Followed:
        followed = self.followed
        if not self.usual.advised:
            followed = accuracy.promise(followed, self.trips, tracked, planned_s, now_s)
        return _shifted(followed, -now_s)


def learn(
    usual: Usual, memory: Memory | None, tracked: Tracked, people: Estimate, now_s: float
) -> Lesson:
    progress, timetable = tracked.progress, tracked.progress.timetable
    network, then_s = timetable.network, memory.time_s if memory else now_s
    sightings = {network.run_index[s.run]: s for s in tracked.sightings if s.mark != NONE}
    seen = [trip for trip in sightings if progress.running[trip]]
    trips = np.array(seen, np.int64)
    when_s = np.array([(sightings[t].time_s, sightings[t].seen_s) for t in seen], float).reshape(
        -1, 2
    )
    last = _shifted(memory.followed, then_s) if memory else Followed()
    row_of = {run: row for row, run in enumerate(last.runs)}
    rows = [NONE if sightings[t].joins else row_of.get(network.runs[t], NONE) for t in seen]
    ahead = progress.next_event[trips] - tracked.were_at[trips]
    followed = _rows(last, np.where(ahead < 0, NONE, np.array(rows, np.int64)))
    known = ~np.isnan(followed.made_s)
    moved = np.flatnonzero(known & (ahead > 0))
    capacity = progress.scenario.trains(people.departed).capacity
    full, before = people.departed[people.departed_load > _FULL * capacity], _rows(followed, moved)
    spans = find_spans(usual, tracked, before, trips[moved], when_s[moved], (then_s, now_s), full)

    errors = accuracy.score(usual.pace, followed, moved, spans, timetable, now_s - then_s)
    pace = replace(_take_in(usual, spans, timetable), errors=errors)
    followed.made_s[~known] = progress.times_s[progress.next_event[trips[~known]] - 1]
    followed.guessed[~known], followed.guessed[moved] = np.isnan(when_s[~known, 0]), 0
    followed.made_s[moved], followed.missed_s[moved] = spans.end_s, np.nan
    planned_s = tracked.last_s[progress.next_event[trips]]
    missed_s = np.fmin(followed.missed_s, np.where(known & (planned_s < now_s), planned_s, np.nan))
    slowness = np.nan_to_num(followed.slowness)
    usual_s = spans.usual_s.sum(axis=1)
    surprise_s = np.clip(spans.error_s, -_ODD_S, _ODD_S) - slowness[moved] * usual_s
    slowness[moved] += spans.free * surprise_s / _SLOWNESS_S
    runs = tuple(network.runs[trip] for trip in seen)
    followed = replace(followed, runs=runs, missed_s=missed_s, slowness=slowness)
    usual = replace(usual, pace=pace)
    return Lesson(usual, trips, followed, spans, warn_of_slow_zones(usual, timetable))


def _take_in(usual: Usual, spans: Spans, timetable: Timetable) -> RailwayPace:
    pace, in_zone = usual.pace, (usual.slow[spans.leg] & spans.made).any(axis=1)
    took_s, telling = np.maximum(spans.usual_s + spans.beyond_s, 0), spans.free
    if usual.advised:
        took_s = _needed_s(spans, took_s, timetable)
        # A full train's dwell is the crowd's doing, which plans take from the passengers' model.
        telling = (telling & ~spans.full) | spans.obeyed
    used = (spans.leg != NONE) & (telling & ~in_zone)[:, None]

    left = spans.made & (spans.events % 2 == 1) & timetable.on_slot[spans.events // 2]
    early = (spans.times_s < timetable.times_s[spans.events] - _EARLY_S)[left]
    kept = (1 - _EARLY_GAIN) ** len(early)
    pace = replace(
        pace,
        took_s=pushed(pace.took_s, spans.leg[used], took_s[used]),
        scatter_s=_scatter_s(pace, np.abs(spans.error_s[telling & ~in_zone])),
        early_share=float(kept * pace.early_share + (1 - kept) * early.sum() / max(len(early), 1)),
    )
    return watch_runs(usual, pace, spans, timetable)


def _needed_s(spans: Spans, took_s: Floats, timetable: Timetable) -> Floats:
    """Under advice, what was learned falls when a train keeps to it, and rises only when one is
    later than a driver's reaction explains. That allowance grows with what was learned, so even a
    railway that is always late by the same amount cannot make the plan ever slower."""
    raised_s = (spans.usual_s - least_legs_s(timetable)[spans.events]) * spans.made
    departures = (spans.made * spans.events % 2).sum(axis=1)
    excused = spans.error_s <= _REACTION_S * departures + _DOUBT * raised_s.sum(axis=1)
    # A hold that a train far outstayed was not what kept it.
    late_s = took_s + np.clip(spans.beyond_s, 0, spans.hold_s)
    took_s = np.where(excused[:, None], np.minimum(took_s, spans.usual_s), late_s)
    return np.where(spans.obeyed[:, None], spans.usual_s - _DECAY * raised_s, took_s)


def _scatter_s(pace: RailwayPace, errors_s: Floats) -> float:
    """A running median, which each train moves a little, and the first trains further."""
    if not len(errors_s):
        return pace.scatter_s
    each_s = _TRACKING_S * (1 + _FIRST_SAMPLES / (1 + np.isfinite(pace.took_s).sum()))
    most_s = each_s * abs(np.sign(errors_s - pace.scatter_s).sum())
    return float(np.clip(np.median(errors_s), pace.scatter_s - most_s, pace.scatter_s + most_s))


def _shifted(followed: Followed, by_s: float) -> Followed:
    times = {name: value + by_s for name, value in vars(followed).items() if name.endswith("_s")}
    return replace(followed, **times)


def _rows(followed: Followed, rows: Ints) -> Followed:
    """Without their runs. A row that is NONE is blank."""

    def picked(values: np.ndarray) -> np.ndarray:
        blank = np.full((1, *values.shape[1:]), np.nan if values.dtype.kind == "f" else NONE)
        return np.concatenate((values, blank))[rows]

    return Followed(
        (), *(picked(value) for name, value in vars(followed).items() if name != "runs")
    )
