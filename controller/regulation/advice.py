"""Puts planned times into words that a driver or a dispatcher can act on."""

import numpy as np
from pydantic import TypeAdapter

from metrompc.controller.regulation.situation import Situation
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Floats, Ints, in_order_of
from metrompc.models.messages.plan import OBSERVE, Departure, HoldReason
from metrompc.models.people.projection import Projection
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.track.resources import OPPOSING, OWN, PLATFORM
from metrompc.models.working_day.edits import Schedule

_DEPARTURES = TypeAdapter(list[Departure])
_NOTICED_HOLD_S = 5.0
_TIGHT_S = 2.0
_CONNECTION_S = 30.0
"""A train counts as waiting for people who reach it no longer than this before it leaves,
which covers the margin for a walk that is in doubt."""


def write_departures(
    situation: Situation, times_s: Floats, flows: Projection, tracked: Tracked
) -> list[Departure]:
    window, timetable, day = situation.window, situation.window.timetable, situation.scenario.day
    arrival_s, departure_s = times_s[ARRIVALS], times_s[DEPARTURES]
    needed_s = np.maximum(situation.boarding_time_s(flows), timetable.min_dwell_s[window.calls])
    hold_s = np.round(departure_s - np.maximum(arrival_s + needed_s, situation.now_s))
    hold_s[hold_s < _NOTICED_HOLD_S] = 0
    reasons, awaited = _hold_reasons(situation, times_s, flows, hold_s)
    if situation.scenario.settings.control.controller == OBSERVE:
        reasons = [reason if reason is HoldReason.ORDER else None for reason in reasons]
        hold_s *= [reason is not None for reason in reasons]
        awaited[:] = NONE
    due_s, stop_sequence = _as_published(tracked)
    stop_ids = [platform.stop_id for platform in timetable.platforms]
    calls = window.calls
    trips = [timetable.network.trips[trip] for trip in timetable.trip[calls].tolist()]
    run_s = np.where(window.continues, np.roll(arrival_s, -1) - departure_s, timetable.run_s[calls])
    served = np.flatnonzero(~timetable.passes[calls])
    runs_on = np.diff(timetable.trip[calls[served]]) == 0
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
        "waits_for": [
            None if call == NONE else timetable.trip_id(call) for call in awaited.tolist()
        ],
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
) -> tuple[list[HoldReason | None], Ints]:
    """By call: why it is held, and the call of the train that it is held for, or NONE."""
    window, timetable = situation.window, situation.window.timetable
    departure_s, held = times_s[DEPARTURES], hold_s > 0
    spare_s = times_s - times_s[window.source] - window.gap_s
    spare_s[OWN] = np.inf
    spare_s[PLATFORM, ARRIVALS][window.kept_out] = 0
    # A train waits at its platform for whatever keeps it from leaving, or from its next platform.
    onward_s = np.where(window.continues, np.roll(spare_s[:, ARRIVALS], -1, axis=1), np.inf)
    spare_s = np.concatenate((spare_s[:, DEPARTURES], onward_s))
    later, kind = np.divmod(spare_s.argmin(axis=0), len(window.source))
    behind_train, index = spare_s.min(axis=0) <= _TIGHT_S, np.arange(len(held))
    ahead = window.calls[window.source[kind, 2 * index + 1 + later * behind_train] // 2]
    reopened = times_s <= window.reopening_s(times_s)
    shut_ahead = np.roll(reopened[ARRIVALS], -1) & window.continues

    groups, platform = flows.groups, timetable.platform[window.calls]
    counted = np.flatnonzero((groups.feeder != NONE) & (groups.size >= 1))
    begun, over = (
        in_order_of(groups.platform, edge_s)[counted]
        for edge_s in (groups.start_s, groups.end_s + _CONNECTION_S)
    )
    leaves, by_start = in_order_of(platform, departure_s), np.argsort(begun)
    coming = begun[by_start].searchsorted(leaves)
    connects = coming > np.sort(over).searchsorted(leaves, side="right")
    feeder = np.maximum(np.append(NONE, groups.feeder[counted[by_start]])[coming], NONE)
    before, behind = (
        window.find(timetable.succession.before[window.calls]),
        np.full(len(held), NONE),
    )
    behind[before[before != NONE]] = window.calls[before != NONE]

    on_time = (departure_s <= window.scheduled_s[DEPARTURES]) & (
        (departure_s == window.scheduled_s[DEPARTURES])
        | (departure_s <= timetable.earliest_departure_s[window.calls] + _TIGHT_S)
    )
    # At a terminus, time is taken now so that the train need not wait for the timetable later.
    terminus = timetable.is_first[window.calls] | timetable.is_last[window.calls]
    shut_out = (reopened & window.pending)[ARRIVALS] & ~window.follows_on
    closed = reopened[DEPARTURES] | shut_out | (held & shut_ahead)
    causes = (
        (HoldReason.ORDER, closed, NONE),
        (HoldReason.OVERDUE, ~np.isnan(situation.overdue_until_s[DEPARTURES]), NONE),
        (HoldReason.TIMETABLE, held & on_time, NONE),
        (HoldReason.SINGLE_TRACK, held & behind_train & (kind == OPPOSING), ahead),
        (HoldReason.TRAIN_AHEAD, held & behind_train, ahead),
        (HoldReason.CONNECTION, held & connects, feeder),
        (HoldReason.TIMETABLE, held & terminus, NONE),
        (HoldReason.GAP_BEHIND, held, behind),
    )
    reasons, applies, trains = zip(*causes, strict=True)
    first = np.select(applies, range(len(causes)), NONE).tolist()
    return [None if at == NONE else reasons[at] for at in first], np.select(applies, trains, NONE)
