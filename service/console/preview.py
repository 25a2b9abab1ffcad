"""An order's predicted effect, as a few figures and as paths to lay over the diagrams."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

from metrompc.models.arrays import NONE, Floats
from metrompc.models.messages.plan import Plan
from metrompc.models.phrases import counted
from metrompc.service.console.diagram import Diagram, Line, Stroke
from metrompc.service.console.figure import Json, preview_trace
from metrompc.service.console.snapshot import Snapshot
from metrompc.service.networks.what_if import WhatIf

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
    differs = abs(after_s - before_s) >= _NOTICED_S
    moved = timetable.trip[np.flatnonzero(differs) // 2].tolist()
    trip_index, plans = timetable.network.trip_index, [outcome.plan for outcome in outcomes]
    changed = [change.trip_id for change in plans[1].changes if change not in plans[0].changes]
    added = {trip_id for trip_id in changed if trip_id not in trip_index}
    moved = list({*moved, *(trip_index[trip_id] for trip_id in changed if trip_id not in added)})
    # A moving train's path starts from its last departure, which no plan holds.
    past_s = snapshot.movements.times_s
    after_s = np.fmax(after_s, np.where(past_s <= snapshot.now_s, past_s, np.nan))
    after_s[~np.isin(timetable.trip, moved).repeat(2)] = np.nan
    return {
        "summary": f"Over the next {prediction.horizon_s / 60:.0f} min, on the whole network, it "
        f"moves {counted(len(moved) + len(added), 'train')} by {_NOTICED_S} s or more."
        + " A fallback rule made this prediction."
        * any(o.plan.reason is not None for o in outcomes)
        + "".join(f" {warning}" for warning in prediction.warnings),
        "rows": [
            [label, *(f"{getattr(outcome, key) / unit:,.0f}" for outcome in outcomes)]
            for label, key, unit in _ROWS
        ],
        "traces": {
            line.direction_id: preview_trace(
                [
                    *diagram.strokes(after_s, snapshot.now_s, np.inf),
                    *_strokes_of(snapshot, diagram, line, plans[1], added),
                ]
            )
            for line in snapshot.lines
            if line.route.id == route_id and (diagram := snapshot.diagram(line))
        },
    }


def _strokes_of(
    snapshot: Snapshot, diagram: Diagram, line: Line, plan: Plan, added: Collection[str]
) -> Iterator[Stroke]:
    """For the trips that the order adds, which the diagram's timetable lacks."""
    rows, seconds = (
        {row.station_id: row.position for row in diagram.rows},
        snapshot.scenario.day.seconds,
    )
    for trip_id in added:
        points = [
            (seconds(moment), rows[station])
            for call in plan.departures
            if call.trip_id == trip_id
            and (call.route_id, call.direction_id) == (line.route.id, line.direction_id)
            if (station := snapshot.station(call.stop_id).id) in rows
            for moment in (call.arrival, call.departure)
        ]
        yield from (Stroke(NONE, *start, *end) for start, end in pairwise(points))


def _times_s(snapshot: Snapshot, plan: Plan) -> Floats:
    scenario = snapshot.scenario
    times_s = np.full(2 * len(scenario.timetable), np.nan)
    for call, entry in snapshot.calls_of(plan):
        times_s[2 * call] = scenario.day.seconds(entry.arrival)
        times_s[2 * call + 1] = scenario.day.seconds(entry.departure)
    return times_s
