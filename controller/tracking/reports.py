"""Decides which train reports to believe. A bad one is set aside, and the rest are used."""

from dataclasses import dataclass

from controller.state import Positions
from models.arrays import NONE, Floats
from models.messages.measurement import Measurement, TrainReport
from models.messages.plan import FeedState, PlanWarning, WarningCode
from models.railway.timetable import Timetable
from models.scenario import Scenario

_CLOCK_SKEW_S = 5.0
_IMPOSSIBLY_EARLY_S = 1800.0
_TRUST_S = 300.0
"""A report that goes back on an earlier one is believed once the earlier one is this old."""
_FROZEN_S = 300.0
_FROZEN_TRAINS = 3


@dataclass(frozen=True)
class Sighting:
    trip: int
    event: int
    """The last one that the train made."""
    time_s: float | None
    report: TrainReport


class _SetAsideError(Exception):
    def __init__(self, code: WarningCode, message: str) -> None:
        self.code, self.message = code, message


def screen(
    scenario: Scenario, positions: Positions, times_s: Floats, measurement: Measurement
) -> tuple[list[Sighting], list[PlanWarning], bool]:
    """The sightings, the warnings, and whether the feed has frozen."""
    now_s = scenario.day.seconds(measurement.time)
    sightings: dict[int, Sighting] = {}
    warnings = []

    def warn(code: WarningCode, report: TrainReport, message: str) -> None:
        warnings.append(PlanWarning(code=code, message=message, trip_id=report.trip_id))

    for report in measurement.trains:
        try:
            trip, event = _place(scenario.timetable, positions, report)
            if trip in sightings:
                raise _SetAsideError(WarningCode.DUPLICATE_TRAIN, "only its first report is used")
            _refuse_jump(scenario.timetable, positions, trip, event, now_s)
        except _SetAsideError as error:
            warn(error.code, report, error.message)
            continue
        time_s = None if report.since is None else scenario.day.seconds(report.since)
        confirmed = int(positions.seen_event[trip])
        earliest_s = times_s[confirmed] if NONE < confirmed < event else now_s - 86_400
        if time_s is not None and (time_s > now_s + _CLOCK_SKEW_S or time_s < earliest_s):
            warn(WarningCode.IMPOSSIBLE_TIME, report, "its `since` cannot be right and is ignored")
            time_s = None
        sightings[trip] = Sighting(trip, event, time_s and min(time_s, now_s), report)

    found = list(sightings.values())
    if _frozen(scenario.timetable, found, now_s):
        return [], warnings, True
    return found, warnings, False


def feed_state(sightings: list[Sighting], frozen: bool, trains_expected: bool) -> FeedState:
    if frozen:
        return FeedState.STALE
    return FeedState.EMPTY if trains_expected and not sightings else FeedState.LIVE


def _place(timetable: Timetable, positions: Positions, report: TrainReport) -> tuple[int, int]:
    network = timetable.network
    trip = network.trip_index.get(report.trip_id)
    if trip is None:
        raise _SetAsideError(WarningCode.UNKNOWN_TRIP, f"no such trip runs on {network.day.date}")
    station = network.station_of_stop.get(report.stop_id, report.stop_id)
    listed = network.trips[trip]
    events = [
        2 * call - (report.status == "in_transit_to")
        for call, stop_id, sequence in zip(
            timetable.calls_of(trip), listed.stop_ids, listed.stop_sequences, strict=True
        )
        if network.station_of_stop[stop_id] == station and report.stop_sequence in (None, sequence)
    ]
    if not events:
        place = f'"{report.stop_id}"'
        if report.stop_sequence is not None:
            place += f" with stop_sequence {report.stop_sequence}"
        raise _SetAsideError(WarningCode.UNKNOWN_STOP, f"the trip does not call at {place}")
    return trip, min(events, key=lambda event: abs(event - positions.next_event[trip]))


def _refuse_jump(
    timetable: Timetable, positions: Positions, trip: int, event: int, now_s: float
) -> None:
    confirmed, age_s = int(positions.seen_event[trip]), now_s - positions.seen_at_s[trip]
    started = event >= 2 * timetable.first_call[trip]
    if started and timetable.times_s[event] > now_s + _IMPOSSIBLY_EARLY_S:
        reason = "it is reported more than half an hour ahead of the timetable"
    elif confirmed == NONE:
        return
    elif event < confirmed and age_s < _TRUST_S:
        reason = "it is reported behind its last position"
    elif timetable.min_run_s[confirmed // 2 + 1 : event // 2].sum() > 2 * age_s:
        reason = "it cannot have come so far since its last report"
    else:
        return
    raise _SetAsideError(WarningCode.IMPOSSIBLE_JUMP, reason)


def _frozen(timetable: Timetable, sightings: list[Sighting], now_s: float) -> bool:
    """Several trains, none of which has moved for minutes, and one long overdue at its next stop.

    Believing a frozen feed would hold trains that are really running. Disbelieving a real
    standstill only gives times that have passed.
    """
    ages_s = [(s, now_s - s.time_s) for s in sightings if s.time_s is not None]
    return (
        len(ages_s) >= _FROZEN_TRAINS
        and all(age_s > _FROZEN_S for _, age_s in ages_s)
        and any(s.event % 2 and age_s > timetable.max_run_s[s.event // 2] for s, age_s in ages_s)
    )
