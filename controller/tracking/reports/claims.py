"""What each train report says, in the network's terms, and whether to believe it.

A bad report is set aside with a warning, and the rest are used.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from metrompc.controller.tracking.progress import Progress
from metrompc.models.arrays import NONE
from metrompc.models.messages.measurement import Measurement, TrainReport
from metrompc.models.messages.plan import PlanWarning, WarningCode
from metrompc.models.railway.network import Line
from metrompc.models.working_day.day import WorkingDay

_CLOCK_SKEW_S = 5.0
_TRUST_S = 300.0
"""A report that goes back on an earlier one is believed once the earlier one is this old."""


class Rule(StrEnum):
    """How a report found its trip. They are tried in this order."""

    VEHICLE = "vehicle"
    TRIP_ID = "trip_id"
    START_TIME = "start_time"
    END_OF_ID = "end_of_id"
    POSITION = "position"
    NEW_TRIP = "new_trip"


@dataclass(frozen=True, eq=False)
class Claim:
    """A report that has yet to find its trip."""

    report: TrainReport
    station: int
    line: Line | None
    """As the report states it, or as its trip id or its platform implies."""
    own: str | None
    """The timetabled run whose id it carries."""
    since_s: float | None
    seen_s: float
    """When the position was measured."""
    way: tuple[int, range] | None = None
    """For a train with no timetabled id: a timetabled trip, and those of its stops that the train
    is said to have before it."""

    @property
    def stands(self) -> bool:
        return self.report.status == "stopped_at"


@dataclass(frozen=True)
class Sighting:
    run: str
    mark: int
    """The last event that the train made, or NONE on the way to its first stop."""
    time_s: float | None
    report: TrainReport
    rule: Rule
    seen_s: float
    still_s: float
    """How long the train is known to have been at this stop, or in this section."""
    joins: bool = False
    """Whatever was predicted for the trip so far was not this train's doing."""


def warning_of(code: WarningCode, report: TrainReport, message: str) -> PlanWarning:
    if report.trip_id is None and report.vehicle_id:
        message = f"vehicle {report.vehicle_id}: {message}"
    return PlanWarning(code=code, message=message, trip_id=report.trip_id)


def read_claims(day: WorkingDay, measurement: Measurement) -> tuple[list[Claim], list[PlanWarning]]:
    network, now_s = day.scenario.network, day.scenario.day.seconds(measurement.time)
    claims, warnings, named = [], [], set[tuple[str, str | None]]()

    def seen_s(report: TrainReport) -> float:
        return min(network.day.seconds(report.seen_at or measurement.time), now_s)

    for report in sorted(measurement.trains, key=seen_s, reverse=True):
        names = {("trip", report.trip_id), ("vehicle", report.vehicle_id)}
        own = day.nearest_run(report.trip_id or "", now_s, report.start_date)
        station = network.station_of(report.stop_id)
        if any(name for _, name in names & named):
            which = f", not that of {report.vehicle_id}" * bool(
                report.vehicle_id and report.trip_id
            )
            message = f"only its newest report is used, or the first of equals{which}"
            warnings.append(warning_of(WarningCode.DUPLICATE_TRAIN, report, message))
        elif station is None:
            if own or report.route_id in network.lines or day.find(report.trip_id or "", now_s):
                code, message = WarningCode.UNKNOWN_STOP, f'no train calls at "{report.stop_id}"'
            else:
                code, message = WarningCode.UNKNOWN_TRIP, f"no such trip runs on {network.day.date}"
            warnings.append(warning_of(code, report, message))
        else:
            named |= names
            since_s = None if report.since is None else network.day.seconds(report.since)
            line = _line_of(day, report, own)
            claims.append(Claim(report, station, line, own, since_s, seen_s(report)))
    return claims, warnings


def believable_s(claim: Claim, earliest_s: float, now_s: float) -> float | None:
    """Its `since`, unless that cannot be right."""
    since_s = claim.since_s
    if since_s is None or since_s > now_s + _CLOCK_SKEW_S or since_s < earliest_s:
        return None
    return min(since_s, now_s)


def find_jump(progress: Progress, trip: int, event: int, claim: Claim, now_s: float) -> str | None:
    """Why a trip's train cannot have made this event, if it cannot."""
    confirmed, age_s = int(progress.seen_event[trip]), now_s - progress.seen_at_s[trip]
    if confirmed == NONE:
        return None
    if event < confirmed and age_s < _TRUST_S:
        return "it is reported behind its last position"
    if claim.report.seen_at or claim.report.inferred:
        # Its last report may have been out of date even then.
        age_s = np.fmax(age_s, now_s - progress.times_s[confirmed])
    if progress.timetable.min_run_s[confirmed // 2 + 1 : max(event, 0) // 2].sum() > 2 * age_s:
        return "it cannot have come so far since its last report"
    return None


def _line_of(day: WorkingDay, report: TrainReport, own: str | None) -> Line | None:
    network = day.scenario.network
    named = None if own is None else network.trip_of(own).line
    route_id = report.route_id if report.route_id in network.lines else named and named[0]
    if route_id is None:
        return None
    if report.direction_id is not None:
        return route_id, report.direction_id
    if named and named[0] == route_id:
        return named
    way = day.scenario.timetable.only_direction(report.stop_id, route_id)
    return None if way is None else (route_id, way)
