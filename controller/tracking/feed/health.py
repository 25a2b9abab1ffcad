"""Signs that a radio, or the whole feed, has failed.

Believing a failed feed would hold trains that are really running, and drop their trips.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from metrompc.controller.state import marks_of
from metrompc.controller.tracking.progress import Progress
from metrompc.controller.tracking.reports.absences import GRACE_S, unfinished
from metrompc.controller.tracking.reports.claims import Sighting
from metrompc.controller.tracking.reports.matching import Match
from metrompc.models.arrays import NONE, Bools
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import WrongTrack

_FROZEN_S = 300.0
_SEVERAL = 3
"""Fewer trains than this may well stand still, or go missing, together."""
_SILENT_S = 60.0
"""A position that is younger than this may only lag behind its follower's."""


def may_be_freezing(sightings: Sequence[Sighting]) -> bool:
    """It is too soon to tell, and so too soon to drop the trips that have not appeared since."""
    return _all_still(sightings, GRACE_S)


def is_frozen(
    day: WorkingDay, progress: Progress, sightings: Sequence[Sighting], now_s: float
) -> bool:
    """No train has moved for minutes, and one is long overdue at its next stop."""

    def longest_run_s(sighting: Sighting) -> float:
        trip = day.whole_trip(sighting.run)
        at = trip.stop_sequences.index(sighting.mark // 2)
        slowest = day.scenario.settings.limits.run_time_factor[1]
        return slowest * (trip.arrivals_s[at + 1] - trip.departures_s[at])

    return _all_still(sightings, _FROZEN_S) and any(
        s.mark > 0
        and s.mark % 2
        and s.still_s > longest_run_s(s)
        and _is_overdue(progress, s, now_s)
        for s in sightings
    )


def is_at_a_standstill(progress: Progress, sightings: Sequence[Sighting], now_s: float) -> bool:
    """No train has moved for minutes, and neither layovers nor the last plan explain it. That
    may be true, so the trains are planned where they stand."""

    def stands_midway(sighting: Sighting) -> bool:
        midway = progress.day.whole_trip(sighting.run).stop_sequences[1:-1]
        return sighting.mark % 2 == 0 and sighting.mark // 2 in midway

    overdue = (s for s in sightings if stands_midway(s) and _is_overdue(progress, s, now_s))
    return _all_still(sightings, _FROZEN_S) and len(list(overdue)) > 1


def find_losses(progress: Progress, heard: Bools, now_s: float) -> tuple[bool, Bools]:
    """Whether most of the trains that were being reported are gone; and by trip, whether that is
    so on its route or everywhere. While such a loss is remembered, the trains that should have set
    out since count as lost too."""
    timetable, seen = progress.timetable, progress.seen_event != NONE
    route = np.unique([t.route_id for t in timetable.network.trips], return_inverse=True)[1]
    to_go_s = timetable.times_s[progress.end - 2] - timetable.times_s[progress.seen_event]
    vanished = np.flatnonzero(seen & ~heard & ~timetable.withdrawn & (to_go_s > GRACE_S))
    _, when, counts = np.unique(
        progress.seen_at_s[vanished], return_inverse=True, return_counts=True
    )
    struck = np.isin(route, route[vanished[counts[when] >= _SEVERAL]])
    lost = unfinished(progress, now_s) & ~heard & (seen | (struck & progress.running))
    kept = heard & progress.live
    if lost.sum() >= max(_SEVERAL, kept.sum() + 1):
        return True, np.ones(len(lost), bool)
    most = np.bincount(route, lost) >= np.maximum(_SEVERAL, np.bincount(route, kept) + 1)
    return False, most[route]


def find_dead_radios(
    progress: Progress, matches: Sequence[Match], now_s: float
) -> dict[str, Match]:
    """By run: a train that has since reached the place where this one was last measured.

    Feeds do not refresh a standing train's position, so only that shows it to be out of date. At a
    terminus, off its timetabled platform or under single-track working, a train may be passed where
    it stands.
    """
    network, dead = progress.scenario.network, {}

    def crosses(match: Match) -> bool:
        return progress.day.edit_of(match.run, WrongTrack) is not None

    for match in matches:
        claim, at, stops = match.claim, (match.place + 1) // 2, match.trip.stop_ids
        if now_s - claim.seen_s <= _SILENT_S or match.place <= 0:
            continue
        its_own = claim.report.stop_id in (stops[at], network.stations[claim.station].id)
        if claim.stands and (at == len(stops) - 1 or not its_own):
            continue
        for other in (other for other in matches if not other.claim.report.inferred):
            if crosses(other) != crosses(match):
                continue
            if any(_came_after(progress, match, other, there) for there in _reached(match, other)):
                dead[match.run] = other
                break
    return dead


def _reached(match: Match, other: Match) -> Iterator[int]:
    """The stops that the other train has come to over the very section that leads to this one's."""
    at, stops = (match.place + 1) // 2, other.trip.stop_ids
    section = match.trip.stop_ids[at - 1 : at + 1]
    if other is not match and section[1] in stops:
        yield from (n for n in range(1, other.place // 2 + 1) if stops[n - 1 : n + 1] == section)


def _came_after(progress: Progress, match: Match, other: Match, there: int) -> bool:
    """Whether the other train entered this one's platform or section after this one was last
    measured there, and is not timetabled to pass it."""
    at, index = (match.place + 1) // 2, progress.scenario.network.run_index
    own, theirs = match.trip, other.trip
    due_later = theirs.arrivals_s[there] > own.arrivals_s[at]
    passed = (theirs.departures_s[there - 1] > own.departures_s[at - 1]) and (
        theirs.departures_s[there] < own.departures_s[at]
    )
    times_s, was_behind = theirs.times_s, False
    place = 2 * there - (not match.claim.stands)
    came_s = other.claim.seen_s - (times_s[other.place] - times_s[place])
    if (trip := index.get(other.run)) is not None and progress.seen_event[trip] != NONE:
        event = progress.first[trip] + place
        was_behind = progress.seen_event[trip] < event
        came_s = came_s if was_behind else progress.times_s[event]
    given_up = (trip := index.get(match.run)) is not None and (
        NONE < progress.seen_event[trip] < progress.next_event[trip] - 1
    )
    follows = due_later or was_behind or given_up
    return bool(follows and not passed and came_s > match.claim.seen_s)


def _is_overdue(progress: Progress, sighting: Sighting, now_s: float) -> bool:
    """Whether the last plan had the train move on by now. One that was told to wait, or is queuing,
    says nothing about the feed."""
    if (trip := progress.scenario.network.run_index.get(sighting.run)) is None:
        return True
    events = np.arange(progress.first[trip], progress.end[trip])
    coming = events[marks_of(progress.timetable, events) > sighting.mark]
    return not (progress.times_s[coming[:1]] >= now_s).any()


def _all_still(sightings: Sequence[Sighting], for_s: float) -> bool:
    return len(sightings) >= _SEVERAL and all(sighting.still_s > for_s for sighting in sightings)
