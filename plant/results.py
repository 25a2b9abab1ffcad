"""What a run leaves behind: events.csv and summary.json."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from formats.results.folders import writing
from formats.tables.csv_out import write_csv
from models.arrays import Floats, Ints
from models.event_driven import EventModel
from models.messages.plan import Plan, WarningCode
from models.railway.events import ARRIVALS, DEPARTURES
from models.railway.timetable import Timetable
from models.scenario import Scenario

_COLUMNS = ("arrival", "departure", "boarded", "alighted", "load", "left_behind")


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


def calls_made(scenario: Scenario, model: EventModel) -> CallsMade:
    calls = np.flatnonzero(model.times_s[DEPARTURES] >= scenario.settings.period.start)
    flows = model.flows
    return CallsMade(
        calls,
        model.times_s[ARRIVALS][calls],
        model.times_s[DEPARTURES][calls],
        flows.boarded[calls],
        flows.alighted[calls],
        flows.load[calls],
        flows.left_behind[calls],
    )


def write_results(folder: Path, timetable: Timetable, run: Run) -> None:
    values = np.column_stack([getattr(run.made, column) for column in _COLUMNS]).round(3) + 0.0
    rows = (
        (timetable.trip_id(call), timetable.stop_sequence.item(call), timetable.stop_id(call), *row)
        for call, row in zip(run.made.calls.tolist(), values.tolist(), strict=True)
    )
    text = json.dumps(run.summary, indent=2, ensure_ascii=False)
    with writing(folder):
        write_csv(folder / "events.csv", ("trip_id", "stop_sequence", "stop_id", *_COLUMNS), rows)
        (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
