"""Puts planned times into words that a driver or a dispatcher can act on."""

import numpy as np
from pydantic import TypeAdapter

from metrompc.controller.regulation.situation import Situation
from metrompc.controller.tracking.tracker import Tracked
from metrompc.controller.tracking.window import PLATFORM, ROOM
from metrompc.models.arrays import NONE, Bools, Floats, Ints, in_order_of
from metrompc.models.messages.plan import OBSERVE, Departure, HoldReason
from metrompc.models.people.projection import Projection
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.working_day.edits import Schedule

_DEPARTURES = TypeAdapter(list[Departure])
_NOTICED_HOLD_S = 5.0
_TIGHT_S = 2.0
_CONNECTION_S = 30.0
"""A train counts as waiting for people who reach it no longer than this before it leaves,
which covers the margin for a walk that is in doubt."""


def write_departures(situation: Situation, times_s: Floats, tracked: Tracked) -> list[Departure]:
    window, timetable, day = situation.window, situation.window.timetable, situation.scenario.day
    flows = situation.flows(times_s)
    arrival_s, departure_s = times_s[ARRIVALS], times_s[DEPARTURES]
    needed_s = np.maximum(situation.boarding_time_s(flows), timetable.min_dwell_s[window.calls])
    hold_s = np.round(departure_s - np.maximum(arrival_s + needed_s, situation.now_s))
    hold_s[hold_s < _NOTICED_HOLD_S] = 0
    reasons = _hold_reasons(situation, times_s, flows, hold_s)
    if situation.scenario.settings.control.controller == OBSERVE:
        reasons = [reason if reason is HoldReason.ORDER else None for reason in reasons]
        hold_s *= [reason is not None for reason in reasons]
    due_s, stop_sequence = _as_published(tracked)
    stop_ids = [platform.stop_id for platform in timetable.platforms]
    calls = window.calls
    trips = [timetable.network.trips[trip] for trip in timetable.trip[calls].tolist()]
    run_s = np.where(window.continues, np.roll(arrival_s, -1) - departure_s, timetable.run_s[calls])
    served = np.flatnonzero(~timetable.passes[calls])
    runs_on = window.continues[served[:-1]]
    run_s[served[:-1][runs_on]] = (arrival_s[served[1:]] - departure_s[served[:-1]])[runs_on]
    moments = {time_s: day.moment(time_s) for time_s in np.unique(times_s).tolist()}
    columns = {
        "trip_id": [trip.id for trip in trips],
        "vehicle_id": [trip.vehicle_id for trip in trips],
        "route_id": [trip.route_id for trip in trips],
        "direction_id": [trip.direction_id for trip in trips],
        "stop_id": [stop_ids[platform] for platform in timetable.platform[calls].tolist()],
        "stop_sequence": stop_sequence[calls].tolist(),
        "arrival": [moments[time_s] for time_s in arrival_s.tolist()],
        "departure": [moments[time_s] for time_s in departure_s.tolist()],
        "run_s": np.where(timetable.is_last[calls], None, run_s).tolist(),  # type: ignore[call-overload]
        "delay_s": (departure_s - due_s[calls]).tolist(),
        "expected_load": flows.load.round().astype(int).tolist(),
        "expected_left_behind": flows.left_behind.round().astype(int).tolist(),
        "hold_s": hold_s.tolist(),
        "hold_reason": reasons,
        "stale": tracked.stale[timetable.trip[calls]].tolist(),
    }
    rows, names = list(zip(*columns.values(), strict=True)), tuple(columns)
    order = served[np.argsort(departure_s[served], kind="stable")].tolist()
    return _DEPARTURES.validate_python([dict(zip(names, rows[i], strict=True)) for i in order])


def _as_published(tracked: Tracked) -> tuple[Floats, Ints]:
    """By call: its departure and its `stop_sequence` in the timetabled trip whose id the train
    carries. They are the working day's own where there is none."""
    day, timetable = tracked.progress.day, tracked.progress.timetable
    network, published = timetable.network, day.scenario.timetable
    due_s, stop_sequence = timetable.departure_s.copy(), timetable.stop_sequence.copy()
    for run in day.by_run.keys() & network.run_index.keys():
        named = day.published_as(run)
        if named is None or (named == day.model_of(run) and not day.edit_of(run, Schedule)):
            continue
        calls, rows = timetable.calls_of(network.run_index[run]), published.calls_of(named)
        left, pairs = list(rows), []
        for call in reversed(calls):
            if same := [row for row in left if published.station[row] == timetable.station[call]]:
                pairs.append((call, same[-1]))
                left = [row for row in left if row < same[-1]]
        if pairs:
            ours, theirs = np.array(pairs).T
            due_s[calls] += published.departure_s[theirs[0]] - due_s[ours[0]]
            due_s[ours] = published.departure_s[theirs]
            stop_sequence[calls] += published.stop_sequence[theirs[0]] - stop_sequence[ours[0]]
            stop_sequence[ours] = published.stop_sequence[theirs]
    return due_s, stop_sequence


def _hold_reasons(
    situation: Situation, times_s: Floats, flows: Projection, hold_s: Floats
) -> list[HoldReason | None]:
    window, timetable = situation.window, situation.window.timetable
    departure_s, held = times_s[DEPARTURES], hold_s > 0
    others = [PLATFORM, ROOM]
    spare_s = times_s - times_s[window.source[others]] - window.gap_s[others]
    behind_train = spare_s.min(axis=0) <= _TIGHT_S
    behind_train[ARRIVALS] |= window.kept_out
    reopened = times_s <= window.reopening_s(times_s)

    def here_or_next(binds: Bools) -> Bools:
        return binds[DEPARTURES] | (np.roll(binds[ARRIVALS], -1) & window.continues)

    groups, platform = flows.groups, timetable.platform[window.calls]
    counted = (groups.feeder != NONE) & (groups.size >= 1)
    begun, over = (
        np.sort(in_order_of(groups.platform, edge_s)[counted])
        for edge_s in (groups.start_s, groups.end_s + _CONNECTION_S)
    )
    leaves = in_order_of(platform, departure_s)
    connects = begun.searchsorted(leaves) > over.searchsorted(leaves, side="right")

    on_time = (departure_s <= window.scheduled_s[DEPARTURES]) & (
        (departure_s == window.scheduled_s[DEPARTURES])
        | (departure_s <= timetable.earliest_departure_s[window.calls] + _TIGHT_S)
    )
    # At a terminus, time is taken now so that the train need not wait for the timetable later.
    terminus = timetable.is_first[window.calls] | timetable.is_last[window.calls]
    causes = (
        (HoldReason.ORDER, reopened[DEPARTURES] | (held & here_or_next(reopened))),
        (HoldReason.OVERDUE, ~np.isnan(situation.overdue_until_s[DEPARTURES])),
        (HoldReason.TIMETABLE, held & on_time),
        (HoldReason.TRAIN_AHEAD, held & here_or_next(behind_train)),
        (HoldReason.CONNECTION, held & connects),
        (HoldReason.TIMETABLE, held & terminus),
        (HoldReason.GAP_BEHIND, held),
    )
    first = np.select([applies for _, applies in causes], range(len(causes)), NONE)
    return [None if cause == NONE else causes[cause][0] for cause in first.tolist()]
