"""What a run leaves behind: events.csv and summary.json."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from metrompc.formats.results.folders import write_json, writing
from metrompc.formats.tables.csv_out import write_csv
from metrompc.models.arrays import Floats, Ints
from metrompc.models.messages.plan import Plan, WarningCode
from metrompc.models.people.passengers import Flows
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.track.railway import Railway
from metrompc.plant.dispatch.sensors import vehicle_id

_PLACE, _TRAIN = ("trip_id", "stop_sequence", "stop_id"), ("vehicle_id", "route_id", "direction_id")
COUNTED = ("arrival", "departure", "boarded", "alighted", "load", "left_behind")


@dataclass(frozen=True)
class StepOutcome:
    time_s: float
    took_s: float
    source: str
    """The plan's, or `unanswered`."""
    reason: str | None
    controller: str
    part_fell_back: bool = False

    @classmethod
    def of(cls, time_s: float, plan: Plan | None, took_s: float) -> "StepOutcome":
        if plan is None:
            return cls(time_s, took_s, "unanswered", None, "")
        reason = plan.reason and plan.reason.value
        partly = any(warning.code is WarningCode.PART_FELL_BACK for warning in plan.warnings)
        return cls(time_s, took_s, plan.source, reason, plan.controller, partly)


@dataclass(frozen=True, eq=False)
class CallsMade:
    """The stop calls that a run completed, in order of trip and stop."""

    timetable: Timetable
    """The day that was really run."""
    vehicle_ids: dict[int, str]
    """By trip."""
    calls: Ints
    arrival: Floats
    departure: Floats
    boarded: Floats
    alighted: Floats
    load: Floats
    left_behind: Floats


@dataclass(frozen=True, eq=False)
class Run:
    summary: dict[str, Any]
    made: CallsMade
    steps: list[StepOutcome]


def calls_made(scenario: Scenario, model: Railway, flows: Flows) -> CallsMade:
    made = model.times_s[DEPARTURES] >= scenario.settings.period.start
    calls = np.flatnonzero(made & ~model.timetable.passes)
    trips = np.unique(model.timetable.trip[calls]).tolist()
    return CallsMade(
        model.timetable,
        {trip: vehicle_id(model, trip) for trip in trips},
        calls,
        model.times_s[ARRIVALS][calls],
        model.times_s[DEPARTURES][calls],
        flows.boarded[calls],
        flows.alighted[calls],
        flows.load[calls],
        flows.left_behind[calls],
    )


def write_results(folder: Path, run: Run) -> None:
    made, timetable = run.made, run.made.timetable
    values = np.column_stack([getattr(made, column) for column in COUNTED]).round(3) + 0.0

    def row(call: int, numbers: list[float]) -> tuple[object, ...]:
        index = timetable.trip.item(call)
        trip, sequence = timetable.network.trips[index], timetable.stop_sequence.item(call)
        place = trip.id, sequence, timetable.stop_id(call)
        return *place, *numbers, made.vehicle_ids[index], *trip.line

    with writing(folder):
        rows = map(row, made.calls.tolist(), values.tolist())
        write_csv(folder / "events.csv", (*_PLACE, *COUNTED, *_TRAIN), rows)
    write_json(folder / "summary.json", run.summary)
