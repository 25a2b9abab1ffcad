"""An order's predicted effect, as a few figures and as paths to lay over the diagrams."""

import numpy as np

from models.arrays import Floats
from models.messages.plan import Plan
from models.phrases import counted
from service.console.figure import Json, preview_trace
from service.console.snapshot import Snapshot
from service.networks.what_if import WhatIf

_NOTICED_S = 30
_ROWS = (
    ("Waiting (passenger-hours)", "waiting_s", 3600),
    ("Left behind", "left_behind", 1),
    ("Mean delay (s)", "mean_delay_s", 1),
    ("Longest delay (s)", "max_delay_s", 1),
)


def preview_of(snapshot: Snapshot, route_id: str, prediction: WhatIf) -> Json:
    """Only the trains that the order moves are drawn."""
    timetable, outcomes = (
        snapshot.scenario.timetable,
        (prediction.without_order, prediction.with_order),
    )
    before_s, after_s = (_times_s(snapshot, outcome.plan) for outcome in outcomes)
    moved = np.unique(timetable.trip[np.flatnonzero(abs(after_s - before_s) >= _NOTICED_S) // 2])
    # A moving train's path starts from its last departure, which no plan holds.
    past_s = snapshot.movements.times_s
    after_s = np.fmax(after_s, np.where(past_s <= snapshot.now_s, past_s, np.nan))
    after_s[~np.isin(timetable.trip, moved).repeat(2)] = np.nan
    return {
        "summary": f"Over the next {prediction.horizon_s / 60:.0f} min, on the whole network, it "
        f"moves {counted(len(moved), 'train')} by {_NOTICED_S} s or more."
        + " A fallback rule made this prediction."
        * any(o.plan.reason is not None for o in outcomes),
        "rows": [
            [label, *(f"{getattr(outcome, key) / unit:,.0f}" for outcome in outcomes)]
            for label, key, unit in _ROWS
        ],
        "traces": {
            line.direction_id: preview_trace(diagram, after_s, snapshot.now_s)
            for line in snapshot.lines
            if line.route.id == route_id and (diagram := snapshot.diagram(line))
        },
    }


def _times_s(snapshot: Snapshot, plan: Plan) -> Floats:
    scenario = snapshot.scenario
    times_s = np.full(2 * len(scenario.timetable), np.nan)
    for call, entry in snapshot.calls_of(plan):
        times_s[2 * call] = scenario.day.seconds(entry.arrival)
        times_s[2 * call + 1] = scenario.day.seconds(entry.departure)
    return times_s
