"""What the matched reports show to have changed: who works which trip, and who has left one."""

from dataclasses import dataclass, field, replace

import numpy as np

from metrompc.controller.tracking.feed.health import find_dead_radios
from metrompc.controller.tracking.progress import Progress
from metrompc.controller.tracking.reports.claims import (
    Claim,
    Sighting,
    believable_s,
    find_jump,
    warning_of,
)
from metrompc.controller.tracking.reports.matching import Match, Reserved, match_claims
from metrompc.models.arrays import NONE
from metrompc.models.messages.plan import PlanWarning, WarningCode
from metrompc.models.railway.clock import DAY_S
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import Assign, BeginAt, CutShort, Edit, Withdraw


@dataclass(eq=False)
class Findings:
    day: WorkingDay
    sightings: list[Sighting] = field(default_factory=list)
    heard: set[str] = field(default_factory=set)
    """The runs whose trains were reported, even if not believed."""
    ended: dict[str, float] = field(default_factory=dict)
    """The runs that a train has left for another, each with the time by which it had."""
    over: set[str] = field(default_factory=set)
    """The runs whose trains have left a complete measurement at the end of the line."""
    given_back: set[str] = field(default_factory=set)
    """The runs that a train was to work, and never began."""
    warnings: list[PlanWarning] = field(default_factory=list)

    @property
    def seen(self) -> set[str]:
        """The runs whose trains' reports were believed."""
        return {sighting.run for sighting in self.sightings}


def examine_reports(
    day: WorkingDay, progress: Progress, claims: list[Claim], reserved: Reserved, now_s: float
) -> Findings:
    """`day` is the day of `progress` without what the orders ask for."""
    matches, unplaced = match_claims(progress, claims, reserved, now_s)
    findings = Findings(day, heard={match.run for match in matches})
    findings.warnings += [_why_unplaced(progress, claim) for claim in unplaced]
    findings.heard |= {day.find(c.report.trip_id or "", now_s) or "" for c in unplaced}
    matched = {match.run for match in matches}
    edits: list[Edit] = []
    reported = {claim.report.trip_id for claim in claims}
    dead = find_dead_radios(progress, matches, now_s)
    for match in matches:
        if follower := dead.get(match.run):
            findings.warnings.append(_why_dead(match, follower))
            continue
        if (sighting := _sighting(progress, match, now_s, findings.warnings)) is None:
            continue
        findings.sightings.append(sighting)
        report = sighting.report
        known = day.edit_of(match.run, Assign) or Assign(match.run)
        same_train = report.vehicle_id in (None, known.vehicle_id)
        trip_id = report.trip_id or (known.trip_id if same_train else None)
        vehicle_id = report.vehicle_id or known.vehicle_id
        if report.trip_id is None and (trip_id or day.scenario.name_of(match.run)) in reported:
            trip_id = f"extra-{match.trip.route_id}-{vehicle_id or match.run}"
        edits += [*match.edits, Assign(match.run, vehicle_id, trip_id, report.start_time)]
        old = day.run_of_vehicle.get(report.vehicle_id or "", match.run)
        if old not in matched and old in progress.scenario.network.run_index:
            edits += _leave(progress, old, match, sighting.time_s or now_s, findings)
    # A train's latest edit comes last, so its vehicle and its id lead to the trip that it has now.
    renewed = findings.seen
    day = day.without(renewed, Withdraw, Assign).without(findings.given_back, Assign)
    findings.day = day.edited(
        e for e in edits if not (isinstance(e, Withdraw) and e.run in renewed)
    )
    return findings


def _sighting(
    progress: Progress, match: Match, now_s: float, warnings: list[PlanWarning]
) -> Sighting | None:
    claim, trip = match.claim, progress.scenario.network.run_index.get(match.run)
    earliest_s, joins, place, came_s = now_s - DAY_S, True, match.place, claim.seen_s
    if trip is not None:
        event, confirmed = progress.first.item(trip) + place, progress.seen_event.item(trip)
        joins = progress.timetable.withdrawn.item(trip) or (bool(match.edits) and confirmed == NONE)
        if claim.report.inferred and event < confirmed:
            place, event = place + confirmed - event, confirmed
            claim = replace(claim, since_s=None)
        if jump := find_jump(progress, trip, event, claim, now_s):
            warnings.append(warning_of(WarningCode.IMPOSSIBLE_JUMP, claim.report, jump))
            return None
        if NONE < confirmed < event:
            earliest_s = progress.times_s[confirmed]
        elif NONE < confirmed == event:
            came_s = np.nanmin([came_s, progress.seen_at_s[trip], progress.times_s[event]])
    time_s = believable_s(claim, earliest_s, now_s)
    if time_s is None and claim.since_s is not None and not claim.report.inferred:
        message = "its `since` cannot be right and is ignored"
        warnings.append(warning_of(WarningCode.IMPOSSIBLE_TIME, claim.report, message))
    place = min(place, 2 * len(match.trip.stop_ids) - 1)
    mark = NONE if place < 0 else 2 * match.trip.stop_sequences[place // 2] + place % 2
    still_s = now_s - (came_s if time_s is None else min(came_s, time_s))
    return Sighting(match.run, mark, time_s, claim.report, match.rule, claim.seen_s, still_s, joins)


def _leave(progress: Progress, run: str, new: Match, by_s: float, findings: Findings) -> list[Edit]:
    """A train is seen on a new trip. It ended its old one if it had the time to. Otherwise it
    turned at the first stop ahead that the new trip has been through, or where it was."""
    timetable, network = progress.timetable, progress.scenario.network
    trip = network.run_index[run]
    calls, seen = timetable.calls_of(trip), progress.seen_event.item(trip)
    # A shuttle can make a whole trip between two reports.
    came_from, goes_on_from = timetable.station[calls.start], network.stations_on(new.trip)[0]
    shuttled = seen != NONE and came_from != goes_on_from == timetable.station[calls[-1]]
    shuttled &= timetable.min_run_s[calls].sum() <= by_s - progress.seen_at_s[trip]
    if seen <= 2 * calls.start and not shuttled:
        findings.given_back.add(run)
        return [] if run in progress.day.scenario.network.run_index else [Withdraw(run)]
    if timetable.withdrawn[trip]:
        return []
    findings.ended[run] = by_s
    stops = max(new.place, 0) // 2
    been = network.stations_on(new.trip)[: stops + 1]
    ahead = range((seen + 1) // 2, calls.stop)
    shared = [call for call in ahead if timetable.station[call] in been]
    runs_s = sum(new.trip.arrivals_s[1 : stops + 1]) - sum(new.trip.departures_s[:stops])
    back_s = runs_s * progress.scenario.settings.limits.run_time_factor[0]
    to_go_s = timetable.min_run_s[ahead.start : calls.stop].sum() + back_s
    if not ahead or (
        to_go_s <= by_s - progress.seen_at_s[trip] and (not shared or shared[-1] == calls[-1])
    ):
        return []
    turned = shared[0] if shared else ahead.start
    if turned == calls[-1]:
        return []
    station = network.stations[timetable.station[turned]]
    message = f"its train left it at {station.name}, where its riders are taken to wait"
    code, trip_id = WarningCode.TRIP_CUT_SHORT, network.trips[trip].id
    # A train that goes on under the same id has only shown that its stops were guessed wrongly.
    if (trip_id, network.trips[trip].line) != (new.claim.report.trip_id, new.trip.line):
        findings.warnings.append(PlanWarning(code=code, message=message, trip_id=trip_id))
    edits: list[Edit] = [CutShort(run, timetable.stop_sequence.item(turned))]
    index = network.run_index.get(new.run)
    if shared and (index is None or progress.seen_event[index] == NONE):
        begins = been.index(timetable.station[turned])
        if 0 < begins < len(new.trip.stop_ids) - 1:
            edits.append(BeginAt(new.run, new.trip.stop_sequences[begins]))
    return edits


def _why_dead(match: Match, follower: Match) -> PlanWarning:
    report = follower.claim.report
    name = report.trip_id or report.vehicle_id or follower.trip.id
    message = f"its position is out of date, since {name} has come there after it; it is predicted"
    return warning_of(WarningCode.STALE_TRAIN, match.claim.report, message)


def _why_unplaced(progress: Progress, claim: Claim) -> PlanWarning:
    report, place = claim.report, f'"{claim.report.stop_id}"'
    if claim.line is None:
        message = (
            f"no such trip runs on {progress.scenario.day.date}; to have the train followed all "
            "the same, give a route_id of the timetable, and direction_id"
        )
        return warning_of(WarningCode.UNKNOWN_TRIP, report, message)
    if report.route_id is not None:
        message = f'route "{claim.line[0]}" in direction {claim.line[1]} does not call at {place}'
        return warning_of(WarningCode.UNKNOWN_STOP, report, message)
    if report.stop_sequence is not None:
        place += f" with stop_sequence {report.stop_sequence}"
    return warning_of(WarningCode.UNKNOWN_STOP, report, f"the trip does not call at {place}")
