"""The part of the day that is retimed at once, and how far each of its times may move."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from metrompc.controller.regulation.situation import Situation
from metrompc.controller.state import Account
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.people.changing import ChangeTimes
from metrompc.models.people.passengers import Passengers
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.railway.network import split_run
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Period
from metrompc.models.track.graph import open_window
from metrompc.models.track.signalling import Signalling
from metrompc.models.track.traffic import Traffic

MOST_SHIFT_S = 600.0
"""From the original timetable, so that a trip is still the one that its id meant."""
_TAPER_S = 900.0
"""Trips that start this long after the stretch move too, and lead back to the old times."""
_MANY_TRAINS = 12
"""A platform with fewer in the period keeps exactly its number. One more would be a jump in the
period's energy, which no linear program foresees."""
_WARM_UP_S = 3600.0
"""People enter for this long before a stretch, if the forecast has them, to fill its trains."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Arrays are by event of the situation's window."""

    situation: Situation
    hours: Period
    earliest_s: Floats
    latest_s: Floats

    @property
    def free(self) -> Bools:
        """By call."""
        moves = self.earliest_s < self.latest_s
        return moves[ARRIVALS] | moves[DEPARTURES]


def open_stretch(scenario: Scenario, hours: Period, period: Period) -> Stretch:
    """Whatever is due before the `hours` stays as it is. `period` must keep its trains."""
    timetable = _with_depot_turns(scenario)
    times_s, first = timetable.times_s, timetable.first_call[:-1]
    trips = (timetable.departure_s[first] < hours.end + _TAPER_S) & ~_kept_trips(timetable)
    moves = trips[timetable.trip].repeat(2) & (times_s >= hours.start)
    moves[ARRIVALS] &= timetable.is_first | np.roll(moves[DEPARTURES], 1)
    earliest_s, latest_s = _keeping_trains(scenario, hours, period)
    earliest_s = np.where(moves, np.minimum(np.maximum(earliest_s, hours.start), times_s), times_s)
    latest_s = np.where(moves, np.maximum(latest_s, times_s), times_s)

    now_s = max(hours.start - _WARM_UP_S, scenario.forecast.edges_s[0])
    until_s = times_s[moves].max(initial=hours.end) + 2 * MOST_SHIFT_S
    calls = np.flatnonzero((timetable.departure_s >= now_s) & (timetable.arrival_s <= until_s))
    soonest_s = np.full(len(first), now_s)
    start = timetable.next_events(now_s), times_s, soonest_s
    run = Signalling(Traffic(timetable, *start, times_s)).run(now_s, (2 * calls + 1).tolist())
    unbound = replace(run.in_order(), earliest_departure_s=np.full(len(timetable), -np.inf))
    window = open_window(unbound, calls, *start, ())
    unknown = np.full(len(window.events), np.nan)
    passengers = Passengers(scenario, scenario.forecast_inflow, now_s)
    passengers.change_times = ChangeTimes.unseen(len(timetable.platforms))
    situation = Situation(
        scenario=scenario,
        now_s=now_s,
        window=window.letting_queue(np.ones(len(calls), bool)),
        passengers=passengers,
        known_s=times_s,
        last_plan_s=unknown,
        overdue_until_s=unknown,
        ruled_s=unknown,
        account=Account(),
        allowed_s=np.inf,
        deadline=np.inf,
        unadvised_s=lambda: window.scheduled_s,
    )
    earliest_s = np.maximum(earliest_s[window.events], window.floor_s)
    latest_s = np.fmin(latest_s[window.events], window.last_made_s + window.longest_s)
    return Stretch(situation, hours, earliest_s, latest_s)


def _kept_trips(timetable: Timetable) -> Bools:
    """By trip: each platform's first and last train, which people plan their day by, and the trips
    of a neighbouring day."""
    network = timetable.network
    kept = np.array([split_run(run)[1] != network.day.date for run in network.runs])
    calls = np.flatnonzero(~timetable.is_last & ~kept[timetable.trip])
    calls = calls[np.argsort(timetable.departure_s[calls], kind="stable")]
    for order in (calls, calls[::-1]):
        ends = np.unique(timetable.platform[order], return_index=True)[1]
        kept[timetable.trip[order[ends]]] = True
    return kept


def _keeping_trains(scenario: Scenario, hours: Period, period: Period) -> tuple[Floats, Floats]:
    """The earliest and latest times, by event of the day, at which each platform has its original
    number of trains in the period, give or take one: with and without those that end there."""
    original, now = scenario.original_timetable, scenario.timetable
    earliest_s, latest_s = original.departure_s - MOST_SHIFT_S, original.departure_s + MOST_SHIFT_S

    def cross(calls: Ints, edge_s: float, least: int, most: int) -> None:
        """From `least` to `most` more of these calls are before the edge than were."""
        count = np.count_nonzero(original.departure_s[calls] < edge_s)
        before, after = calls[: max(count + least, 0)], calls[max(count + most, 0) :]
        latest_s[before] = np.minimum(latest_s[before], edge_s - 1)
        earliest_s[after] = np.maximum(earliest_s[after], edge_s)

    order = np.lexsort((original.departure_s, original.platform))
    for here in np.split(order, np.flatnonzero(np.diff(original.platform[order])) + 1):
        for calls in (here, here[~original.is_last[here]]):
            spare = int(period.holds(original.departure_s[calls]).sum() >= _MANY_TRAINS)
            if hours.start < period.start:
                cross(calls, period.start, -spare, spare)
                cross(calls, period.end, 0, 0)
            else:
                was, stands = (
                    int(np.sum(t.departure_s[calls] < period.start)) for t in (original, now)
                )
                cross(calls, period.end, stands - was - spare, stands - was + spare)
    return (
        by_event(original.arrival_s - MOST_SHIFT_S, earliest_s),
        by_event(original.arrival_s + MOST_SHIFT_S, latest_s),
    )


def _with_depot_turns(scenario: Scenario) -> Timetable:
    """A train that leaves service stands for the next of its route to enter it, as if it turned.
    So no route ever needs more trains at once than it did."""
    timetable, order = scenario.timetable, scenario.timetable.succession
    turns_from, turnaround_s = order.turns_from.copy(), order.turnaround_s.copy()
    enters = np.flatnonzero(timetable.is_first & (turns_from == NONE))
    leaves = np.setdiff1d(np.flatnonzero(timetable.is_last), turns_from)
    spare: dict[str, deque[int]] = {route.id: deque() for route in timetable.network.routes}
    for event in sorted([*(2 * leaves + 1), *(2 * enters)], key=timetable.times_s.item):
        call = event // 2
        trains = spare[timetable.network.trips[timetable.trip[call]].route_id]
        if event % 2:
            trains.append(call)
        elif trains:
            turns_from[call], turnaround_s[call] = trains.popleft(), 0
    turns = replace(order, turns_from=turns_from, turnaround_s=turnaround_s)
    return replace(timetable, succession=turns)
