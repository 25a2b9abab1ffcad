"""Trips that no train works. They leave the plan, and come back if their train does."""

import numpy as np

from metrompc.controller.tracking.progress import Progress
from metrompc.models.arrays import NONE, Bools
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import PlanWarning, WarningCode
from metrompc.models.working_day.edits import Assign

GRACE_S = 180.0
"""More than the usual step and less than two: one lost report drops nothing, and a gap is regulated
before the next train has left it behind."""


def absent(progress: Progress, measurement: Measurement, heard: Bools) -> Bools:
    """By trip: it would have had a report if it were running."""
    complete, trips = measurement.complete, progress.scenario.network.trips
    covered = [complete if isinstance(complete, bool) else t.route_id in complete for t in trips]
    return np.array(covered, bool) & progress.live & ~heard


def unfinished(progress: Progress, now_s: float) -> Bools:
    """By trip: it cannot be over yet."""
    return (
        progress.live & (progress.expected_s(progress.end - 2) > now_s) & ~arrived(progress, now_s)
    )


def arrived(progress: Progress, now_s: float) -> Bools:
    """By trip: it was seen on its last run or later, and has had the time to end it."""
    left = progress.end - 3
    due_s = progress.times_s[left] + progress.timetable.run_s[left // 2]
    return (progress.seen_event > left) | ((progress.seen_event == left) & (due_s <= now_s))


def missed_start_s(progress: Progress, now_s: float) -> np.ndarray:
    """By trip: when a train that has never been seen should have come to its first stop, or NaN."""
    due_s = np.fmin(progress.due_s, progress.expected_s(progress.first))
    return np.where((progress.seen_event == NONE) & (due_s < now_s), due_s, np.nan)


def find_dropped(
    progress: Progress, missing: Bools, heard: Bools, now_s: float
) -> tuple[list[str], list[PlanWarning]]:
    """The runs of the `missing` trips whose grace is over, and of those that have lost their id to
    a train on another trip."""
    timetable, network, first = progress.timetable, progress.scenario.network, progress.first
    dwell_s = timetable.times_s[first + 1] - timetable.times_s[first]
    silent_since_s = np.where(
        progress.seen_event == NONE, missed_start_s(progress, now_s) + dwell_s, progress.seen_at_s
    )
    over = missing & (now_s - silent_since_s > GRACE_S)
    warnings = [
        PlanWarning(
            code=WarningCode.TRIP_DROPPED,
            message="no train works it, so it leaves the plan until one does",
            trip_id=network.trips[trip].id,
        )
        for trip in np.flatnonzero(over)
    ]

    def claim_to_its_id(trip: int) -> tuple[bool, bool]:
        return heard.item(trip), progress.day.edit_of(network.runs[trip], Assign) is not None

    named: set[str] = set()
    live = np.flatnonzero((progress.live | heard) & ~over).tolist()
    for trip in sorted(live, key=claim_to_its_id, reverse=True):
        over[trip] = network.trips[trip].id in named and not heard[trip]
        named.add(network.trips[trip].id)
    return [network.runs[trip] for trip in np.flatnonzero(over)], warnings
