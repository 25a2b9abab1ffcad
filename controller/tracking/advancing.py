"""Moves the trains on to where their reports put them."""

import numpy as np

from metrompc.controller.tracking.progress import Progress
from metrompc.controller.tracking.reports.findings import Findings
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.railway.timetable import Timetable


def take_in_reports(progress: Progress, findings: Findings, then_s: float, now_s: float) -> Ints:
    """Moves the reported trains on. Returns each trip's first event that is new."""
    timetable, index = progress.timetable, progress.scenario.network.run_index
    first, end, next_event = progress.first, progress.end, progress.next_event
    for run in findings.given_back & index.keys():
        progress.restart(index[run])
    since, due_s = next_event.copy(), np.full(len(first), np.nan)
    for run, by_s in (dict.fromkeys(findings.over, now_s) | findings.ended).items():
        trip = index[run]
        if next_event[trip] < end[trip]:
            ended_s = min(float(progress.expected_s(end[trip] - 1)), max(by_s, then_s))
            _fill_in(progress, next_event[trip], end[trip] - 1, ended_s, then_s)
        next_event[trip] = end[trip]
        if run in findings.ended:
            progress.seen_event[trip] = end[trip] - 1
    for sighting in findings.sightings:
        trip = index[sighting.run]
        if timetable.withdrawn[trip]:
            continue
        sequences = timetable.stop_sequence[first[trip] // 2 : end[trip] // 2]
        made = int(np.searchsorted(sequences, sighting.mark // 2, side="right"))
        event = first.item(trip) + (2 * made - 2 + sighting.mark % 2 if made else -1)
        if sighting.joins:
            progress.times_s[first[trip] : end[trip]] = np.nan
        if event >= first[trip]:
            time_s = sighting.time_s
            if time_s is None:
                time_s = _likely_s(progress, trip, event, sighting.seen_s, now_s)
            if sighting.joins:
                since[trip] = _date_back(progress, first[trip], event, time_s, then_s)
            else:
                _fill_in(progress, next_event[trip], event, time_s, then_s)
            if event % 2 == 0 and progress.seen_event[trip] != NONE:
                missed_s = progress.due_s[trip] if event == progress.seen_event[trip] else np.nan
                due_s[trip] = np.fmin(missed_s, progress.times_s[event + 1])
            progress.seen_event[trip], progress.seen_at_s[trip] = event, now_s
        next_event[trip] = event + 1
    progress.due_s[:] = np.where(due_s < now_s, due_s, np.nan)
    return since


def keep_pace(progress: Progress, then_s: float, now_s: float) -> None:
    """A withdrawn trip keeps pace with its schedule, making no calls, so that it can come back."""
    timetable, next_event = progress.timetable, progress.next_event
    withdrawn = timetable.withdrawn
    forget_plans(progress, withdrawn)
    next_event[withdrawn] = np.maximum(next_event, timetable.next_events(now_s))[withdrawn]
    last = next_event[progress.running] - 1
    last = last[np.isnan(progress.times_s[last])]
    progress.times_s[last] = np.minimum(timetable.times_s[last], then_s)


def committed_arrivals_s(progress: Progress, timetable: Timetable) -> Floats:
    """By trip: a train between stations keeps to the run that it set out on (Wang 2015, 3.3)."""
    moving = np.flatnonzero(progress.running & (progress.next_event % 2 == 0))
    event = progress.next_event[moving]
    slowest_s = progress.times_s[DEPARTURES][event // 2 - 1] + timetable.max_run_s[event // 2 - 1]
    soonest_s = np.full(len(progress.next_event), np.nan)
    soonest_s[moving] = np.minimum(progress.expected_s(event), np.floor(slowest_s))
    return soonest_s


def forget_plans(progress: Progress, trips: Bools) -> None:
    trip = progress.timetable.trip.repeat(2)
    progress.times_s[trips[trip] & (np.arange(len(trip)) >= progress.next_event[trip])] = np.nan


def _likely_s(progress: Progress, trip: int, event: int, seen_s: float, now_s: float) -> float:
    """When a train made its last event, if its report does not say. It was as expected if it can
    have been: no later than the train was seen, and not so early that it has overstayed since."""
    expected_s, scheduled_s = float(progress.expected_s(event)), progress.timetable.times_s
    if event != progress.seen_event[trip] and event + 1 < progress.end[trip]:
        expected_s = max(expected_s, now_s - (scheduled_s[event + 1] - scheduled_s[event]))
    return min(expected_s, seen_s)


def _fill_in(progress: Progress, since: int, event: int, time_s: float, then_s: float) -> None:
    """Date the events up to the reported one, spreading its delay evenly over them."""
    events = np.arange(min(since, event), event + 1)
    planned_s = progress.expected_s(events)
    shifted_s = planned_s + (time_s - planned_s[-1]) * np.arange(1, len(events) + 1) / len(events)
    rising_s = np.maximum.accumulate(np.maximum(shifted_s, then_s))
    progress.times_s[events] = np.minimum(rising_s, time_s)


def _date_back(progress: Progress, first: int, event: int, time_s: float, then_s: float) -> int:
    """A train that turns up on a trip came at its scheduled pace. Returns its first new event."""
    scheduled_s = progress.timetable.times_s[first : event + 1]
    times_s = scheduled_s + (time_s - scheduled_s[-1])
    new = min(int(np.searchsorted(times_s, then_s)), event - first)
    progress.times_s[first + new : event + 1] = times_s[new:]
    return first + new
