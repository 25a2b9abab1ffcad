"""Problem (29) of Liu 2023 for SQP, on the cycle-time model or on the event-driven one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metrompc.controller.regulation.liu2023.control import StepProblem
from metrompc.controller.regulation.liu2023.cycle_time import (
    LEFT_BEHIND_WEIGHT,
    NEAR_MISS_S,
    Cycles,
    Transfer,
)
from metrompc.controller.regulation.liu2023.milp import add_cycle_windows
from metrompc.controller.solving.program import Builder
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.people.nominal import nominal_flows
from metrompc.models.railway.events import DEPARTURES, events_of
from metrompc.papers.optimisers.frame import Frame, open_frame
from metrompc.papers.optimisers.problem import Problem
from metrompc.papers.wang2015.problem import Stretch, Terms

_JUST_BEFORE_S = 1e-6


@dataclass(frozen=True, eq=False)
class Horizon:
    """One step's problem, with the same variables and limits as its MILP."""

    step: StepProblem

    @cached_property
    def free_calls(self) -> Ints:
        return self.step.situation.window.calls[self.step.free]

    @cached_property
    def _limits_s(self) -> Floats:
        """The earliest and latest time of each event of the day: (21). NaN if it is not planned."""
        step, window = self.step, self.step.situation.window
        shifts = add_cycle_windows(
            Builder(), window, step.reference_s, step.planned, step.free, step.cycles
        )
        limits_s = np.full((2, 2 * len(window.timetable)), np.nan)
        limits_s[:, window.events] = step.reference_s + np.array([shifts.lower_s, shifts.upper_s])
        return limits_s

    def day_s(self, times_s: Floats) -> Floats:
        """From times by event of the window. Events beyond the horizon become NaN."""
        situation, window = self.step.situation, self.step.situation.window
        past_s = np.where(situation.known_s <= situation.now_s, situation.known_s, np.nan)
        day_s = np.minimum(past_s, situation.now_s - _JUST_BEFORE_S)
        planned_s = np.where(np.repeat(self.step.planned, 2), times_s, np.nan)
        day_s[window.events[window.pending]] = planned_s[window.pending]
        return day_s

    def frame(self, times_s: Floats, calls: Ints) -> Frame:
        """About feasible times by event of the window. Only these calls move."""
        timetable, (earliest_s, latest_s) = self.step.situation.window.timetable, self._limits_s
        whole = replace(
            timetable,
            min_run_s=np.ceil(timetable.min_run_s - 1e-6),
            max_run_s=np.floor(timetable.max_run_s + 1e-6),
        )
        free = np.isin(np.arange(len(earliest_s)), events_of(calls)) & (earliest_s < latest_s)
        return open_frame(whole, self.day_s(times_s), free, earliest_s, latest_s)

    def moved_s(self, times_s: Floats, frame: Frame, point: Floats) -> Floats:
        """By event of the window."""
        return times_s + np.append(point, 0)[frame.column[self.step.situation.window.events]]

    def on_cycle_model(self, frame: Frame) -> Problem:
        cycles, events = self.step.cycles, events_of(self.step.cycles.calls)

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            return nearby_costs(cycles, frame.times_s(points, events)), np.empty((len(points), 0))

        return Problem(frame, evaluate)

    def on_event_model(self, frame: Frame) -> Problem:
        situation, cycles = self.step.situation, self.step.cycles
        scenario = replace(situation.scenario, timetable=situation.window.timetable)
        end_s = float(cycles.end_s.max())
        stretch = Stretch(
            scenario,
            situation.passengers,
            situation.now_s,
            end_s,
            frame.reference_s,
            alighted=nominal_flows(scenario).alighted[scenario.timetable.source],
        )

        def cost(terms: Terms) -> Floats:
            crowd, boarded = terms.flows.crowd, terms.flows.boarded
            return cycles.length_s @ (crowd + LEFT_BEHIND_WEIGHT * (crowd - boarded))

        return stretch.problem(frame, cost).lenient()


def nearby_costs(cycles: Cycles, times_s: Floats) -> Floats:
    """Objective (28) as `cycle_time.simulate` gives it, for times by event and schedule.

    Every schedule keeps the first one's connections, so that a gradient never straddles a jump.
    """
    departure_s, first_s = times_s[DEPARTURES], times_s[:, 0]
    order = np.lexsort((cycles.start_s, first_s[DEPARTURES]))
    caught: dict[int, list[Transfer]] = {}
    for transfer in cycles.transfers:
        ready_s = transfer.ready_s(first_s) - NEAR_MISS_S / 2
        in_time = (cycles.platform[order] == transfer.platform) & (departure_s[order, 0] >= ready_s)
        if in_time.any():
            caught.setdefault(int(order[in_time.argmax()]), []).append(transfer)

    nobody = np.zeros((times_s.shape[1], cycles.rates.shape[1]))
    load: dict[int, Floats] = {}
    carried: dict[int, Floats] = {}
    total = np.zeros(len(nobody))

    def arriving(cycle: int) -> Floats:
        return load.get(cycle - 1, nobody) if cycles.follows_on[cycle] else cycles.riders[cycle]

    for cycle in order.tolist():
        leaves_s, rates = departure_s[cycle, :, None], cycles.rates[cycle]
        before = carried.get(cycles.platform[cycle], cycles.queue[cycle])
        before = before + (leaves_s - cycles.start_s[cycle]) * rates
        for transfer in caught.get(cycle, ()):
            feeding = 1.0 if transfer.feeder == NONE else arriving(transfer.feeder)
            before += transfer.share * feeding
        wanting = before * cycles.boards[cycle]
        wanted = cycles.stays[cycle] * arriving(cycle) + wanting
        after = np.maximum(wanted.sum(axis=1) - cycles.capacity[cycle], 0)
        left = after[:, None] * cycles.left_shares[cycle]
        load[cycle] = wanted - left
        later = (cycles.end_s[cycle] - leaves_s) * rates
        carried[cycles.platform[cycle]] = before - wanting + left + later
        total += (before.sum(axis=1) + LEFT_BEHIND_WEIGHT * after) * cycles.length_s[cycle]
    return total
