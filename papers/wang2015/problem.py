"""The scheduling problem of Wang 2015: one period of a network, with objective (44)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.people.passengers import Passengers, boarding_time_s
from metrompc.models.railway.energy import JOULES_PER_KWH, run_energy_kwh
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, events_of
from metrompc.models.scenario import Scenario
from metrompc.papers.optimisers.frame import Frame, open_frame
from metrompc.papers.optimisers.problem import PERCENT, Problem
from metrompc.papers.wang2015.batched import BatchedModel, BatchFlows
from metrompc.papers.wang2015.splitting import (
    corner_scenarios,
    corner_weights,
    splitting_rates,
    with_splitting_rates,
)

_MOST_COUNTS = 100_000
"""Calls times destinations. A batch holds several arrays of this size for each schedule."""


def too_large(scenario: Scenario, calls: Ints) -> bool:
    return len(calls) * len(scenario.network.stations) > _MOST_COUNTS


class Terms(NamedTuple):
    """The three terms of Wang 2015 (44), by schedule, and the flows behind them."""

    energy_j: Floats
    travel_s: Floats
    penalty_s: Floats
    flows: BatchFlows


@dataclass(frozen=True)
class Objective:
    """Wang 2015 (44). The defaults are the nominal values and weights of its case study."""

    energy_j: float = 3.436e9
    travel_s: float = 1.454e7
    penalty_s: float = 7.434e6
    travel_weight: float = 2.0
    penalty_weight: float = 3.0

    def __call__(self, terms: Terms) -> Floats:
        return (
            terms.energy_j / self.energy_j
            + self.travel_weight * terms.travel_s / self.travel_s
            + self.penalty_weight * terms.penalty_s / self.penalty_s
        )

    def normalised(self, terms: Terms) -> "Objective":
        """With one schedule's energy and travel time as the nominal values. A second of penalty
        keeps its worth against a second of travel."""
        travel_s = float(terms.travel_s[0]) or 1.0
        penalty_s = travel_s * self.penalty_s / self.travel_s
        energy_j = float(terms.energy_j[0]) or 1.0
        return replace(self, energy_j=energy_j, travel_s=travel_s, penalty_s=penalty_s)


@dataclass(frozen=True, eq=False)
class Stretch:
    """A network from now to the end of a scheduling period: Wang 2015 3.3."""

    scenario: Scenario
    passengers: Passengers
    """As they are now."""
    now_s: float
    end_s: float
    times_s: Floats
    """By event of the day: the schedule so far. NaN for a trip that is not run."""
    max_headway_s: float = np.inf
    chooses_splits: bool = False
    alighted: Floats | float = 0.0
    """By call of the day: how many got off before now. A standing train's dwell depends on it."""

    @classmethod
    def of_period(cls, scenario: Scenario, max_headway_s: float = np.inf) -> "Stretch":
        """The scenario's own period and timetable, from empty trains and platforms."""
        period, times_s = scenario.settings.period, scenario.timetable.times_s
        people = Passengers(scenario, scenario.forecast_inflow, period.start)
        return cls(scenario, people, period.start, period.end, times_s, max_headway_s, True)

    @cached_property
    def calls(self) -> Ints:
        departure_s = self.times_s[DEPARTURES]
        return np.flatnonzero((departure_s >= self.now_s) & (departure_s <= self.end_s))

    @cached_property
    def arrives(self) -> Bools:
        """By call: False for a train that already stands there."""
        return self.times_s[ARRIVALS][self.calls] >= self.now_s

    @cached_property
    def splits(self) -> Floats:
        return PERCENT * splitting_rates(self.scenario) if self.chooses_splits else np.empty(0)

    @cached_property
    def _model(self) -> BatchedModel:
        corners = corner_scenarios(self.scenario) if self.chooses_splits else [self.scenario]
        return BatchedModel(
            corners, self.passengers, self.now_s, self.calls, self.arrives, self.times_s
        )

    def frame(self, calls: Ints | None = None) -> Frame:
        """The events of these calls move, from now to the end. A train keeps the run it is on."""
        timetable = self.scenario.timetable
        events = events_of(self.calls if calls is None else calls)
        running = (events % 2 == 0) & ~timetable.is_first[events // 2]
        running &= self.times_s[events - 1] < self.now_s
        free = np.zeros(len(self.times_s), bool)
        free[events] = (self.times_s[events] >= self.now_s) & ~running
        return open_frame(timetable, self.times_s, free, self.now_s, self.end_s, self.max_headway_s)

    def terms(self, frame: Frame, points: Floats) -> Terms:
        """Wang 2015 (37)-(43), counted from now."""
        timetable, calls = self.scenario.timetable, self.calls
        runs = ~timetable.is_last[calls]
        arrival_s, departure_s = (frame.times_s(points, 2 * calls + side) for side in (0, 1))
        weights = corner_weights(points[:, len(frame) :] / PERCENT)
        flows = self._model.run(arrival_s, departure_s, weights, self.end_s)
        run_s = frame.times_s(points, 2 * calls[runs] + 2) - departure_s[runs]
        # The run may end beyond the schedule so far.
        run_s = np.where(np.isnan(run_s), timetable.run_s[calls[runs], None], run_s)
        arrival_s = np.maximum(arrival_s, self.now_s)
        riding_s = (
            self._model.riders.sum(axis=1) @ (arrival_s - self.now_s)
            + ((flows.load - flows.boarded) * (departure_s - arrival_s)).sum(axis=0)
            + (flows.load[runs] * run_s).sum(axis=0)
        )
        distance_m = timetable.distance_m[calls[runs], None]
        energy = run_energy_kwh(self.scenario.settings.trains, distance_m, run_s, flows.load[runs])
        travel_s = flows.waiting_s + flows.walking_s + riding_s
        return Terms(JOULES_PER_KWH * energy.sum(axis=0), travel_s, flows.waiting_after_s, flows)

    def longest_headway_s(self) -> float:
        """Between two departures from a platform, the second of them in this period."""
        timetable, departure_s = self.scenario.timetable, self.times_s[DEPARTURES]
        before = timetable.succession.before
        calls = self.calls[(before[self.calls] != NONE) & ~timetable.is_last[self.calls]]
        return float(np.max(departure_s[calls] - departure_s[before[calls]], initial=0))

    def as_it_stands(self) -> Terms:
        return self.terms(self.frame(self.calls[:0]), self.splits[None])

    def problem(self, frame: Frame, objective: Callable[[Terms], Floats]) -> Problem:
        """The margins are those of Wang 2015 (48) and (49), at each departure that moves."""
        timetable, trains = self.scenario.timetable, self.scenario.settings.trains
        moves = np.isin(2 * self.calls + 1, frame.events)
        calls = self.calls[moves]
        got_off = np.broadcast_to(self.alighted, len(timetable))[self.calls] * ~self.arrives

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            terms = self.terms(frame, points)
            flows = terms.flows
            alighted = flows.alighted + got_off[:, None]
            needed_s = np.asarray(boarding_time_s(trains, alighted, flows.boarded, flows.crowd))
            needed_s = np.minimum(needed_s[moves], timetable.max_dwell_s[calls, None])
            dwell_s = frame.times_s(points, 2 * calls + 1) - frame.times_s(points, 2 * calls)
            return objective(terms), (dwell_s - needed_s).T

        return Problem(frame, evaluate, self.splits)

    def adopting(self, frame: Frame, point: Floats) -> "Stretch":
        scenario = with_splitting_rates(self.scenario, point[len(frame) :] / PERCENT)
        # A time on one of the period's edges must stay within it, whatever the rounding.
        times_s = frame.schedule_s(point)
        times_s[frame.events] = times_s[frame.events].clip(self.now_s, self.end_s)
        return replace(self, scenario=scenario, times_s=times_s)

    def moved_to(self, now_s: float, end_s: float) -> "Stretch":
        """A later period, once the trains have kept to the schedule until it begins."""
        # Built afresh, since the splitting rates may have changed.
        was = self.passengers.copy()
        passengers = Passengers(self.scenario, self.scenario.forecast_inflow, self.now_s)
        passengers.queues, passengers.on_board = was.queues, was.on_board
        passengers.walking = was.walking
        happens = (self.times_s >= self.now_s) & (self.times_s < now_s)
        calls = np.arange(len(self.scenario.timetable))
        flows = passengers.follow(calls, np.where(happens, self.times_s, np.nan))
        passengers.advance_all(now_s)
        later = replace(self, now_s=now_s, end_s=end_s, chooses_splits=False)
        return replace(later, passengers=passengers, alighted=self.alighted + flows.alighted)
