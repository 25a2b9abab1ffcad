"""Puts planned times into words that a driver or a dispatcher can act on."""

from itertools import chain

import numpy as np

from controller.regulation.situation import Situation
from controller.tracking.window import PLATFORM
from models.arrays import NONE, Bools, Floats
from models.messages.plan import Departure, HoldReason
from models.people.passengers import Flows
from models.railway.events import ARRIVALS, DEPARTURES

_NOTICED_HOLD_S = 5.0
_TIGHT_S = 2.0
_CONNECTION_S = 15.0
"""A train counts as waiting for people who reach it no longer than this before it leaves."""


def write_departures(situation: Situation, times_s: Floats, stale: Bools) -> list[Departure]:
    window, timetable, day = situation.window, situation.window.timetable, situation.scenario.day
    flows = situation.flows(times_s)
    arrival_s, departure_s = times_s[ARRIVALS], times_s[DEPARTURES]
    needed_s = np.maximum(situation.boarding_time_s(flows), timetable.min_dwell_s[window.calls])
    hold_s = np.round(departure_s - np.maximum(arrival_s + needed_s, situation.now_s))
    hold_s[hold_s < _NOTICED_HOLD_S] = 0
    reasons = _hold_reasons(situation, times_s, flows, hold_s)
    delay_s = departure_s - window.scheduled_s[DEPARTURES]
    stop_ids = [platform.stop_id for platform in timetable.platforms]
    trips, calls = timetable.network.trips, window.calls
    moments = {time_s: day.moment(time_s) for time_s in np.unique(times_s).tolist()}
    columns = {
        "trip_id": [trips[trip].id for trip in timetable.trip[calls].tolist()],
        "stop_id": [stop_ids[platform] for platform in timetable.platform[calls].tolist()],
        "stop_sequence": timetable.stop_sequence[calls].tolist(),
        "arrival": [moments[time_s] for time_s in arrival_s.tolist()],
        "departure": [moments[time_s] for time_s in departure_s.tolist()],
        "delay_s": delay_s.tolist(),
        "expected_load": flows.load.round().astype(int).tolist(),
        "expected_left_behind": flows.left_behind.round().astype(int).tolist(),
        "hold_s": hold_s.tolist(),
        "hold_reason": reasons,
        "stale": stale[timetable.trip[calls]].tolist(),
    }
    rows = list(zip(*columns.values(), strict=True))
    return [
        Departure.model_validate(dict(zip(columns, rows[index], strict=True)))
        for index in np.argsort(departure_s, kind="stable").tolist()
    ]


def _hold_reasons(
    situation: Situation, times_s: Floats, flows: Flows, hold_s: Floats
) -> list[HoldReason | None]:
    window, timetable = situation.window, situation.window.timetable
    departure_s, held = times_s[DEPARTURES], hold_s > 0
    behind_train = times_s - times_s[window.source[PLATFORM]] <= window.gap_s[PLATFORM] + _TIGHT_S
    reopened = times_s <= window.reopening_s(times_s)

    def here_or_next(binds: Bools) -> Bools:
        return binds[DEPARTURES] | (np.roll(binds[ARRIVALS], -1) & window.continues)

    connects = np.zeros(len(held), bool)
    held_at: dict[int, list[int]] = {}
    for index in np.flatnonzero(held).tolist():
        held_at.setdefault(timetable.platform.item(window.calls[index]), []).append(index)
    for group in chain(flows.groups, *situation.passengers.walking):
        if group.feeder != NONE and group.size >= 1:
            for index in held_at.get(group.platform, ()):
                if group.start_s < departure_s.item(index) < group.end_s + _CONNECTION_S:
                    connects[index] = True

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
