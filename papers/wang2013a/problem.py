"""The scheduling problem of Wang 2013a and 2013b: some trains on one line, behind train 0."""

from dataclasses import dataclass, replace

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.papers.optimisers.frame import Frame
from metrompc.papers.optimisers.problem import Problem
from metrompc.papers.wang2013a.model import LineFlows, SingleLine


@dataclass(frozen=True, eq=False)
class LineCase:
    line: SingleLine
    frame: Frame
    calls: Ints
    """By train and station. The first row is train 0."""
    cost_per_s: float = 1.0
    cost_per_j: float = 0.0
    """The weights of travel time and energy. The defaults give Wang 2013a (13)."""
    excused_s: Floats | float = 0.0
    """How much shorter than people need each dwell may be."""

    @property
    def problem(self) -> Problem:
        return Problem(self.frame, self.evaluate)

    @property
    def moves(self) -> Bools:
        """By train after train 0, and station: whether the departure is a variable."""
        return self.frame.column[2 * self.calls[1:] + 1] != NONE

    def weighted(self, time_weight: float) -> "LineCase":
        """With the objective Wang 2013b (10). The nominal values are the reference's."""
        time_s, energy_j = self.totals(np.zeros(len(self.frame)))
        return replace(self, cost_per_s=time_weight / (time_s or 1), cost_per_j=1 / energy_j)

    def lenient(self) -> "LineCase":
        """As `Problem.lenient`."""
        arrival_s, departure_s, flows = self.simulate(self.problem.reference[None])
        short_s = self.line.dwell_needed_s(flows) - (departure_s - arrival_s)[1:]
        return replace(self, excused_s=np.maximum(short_s, 0))

    def simulate(
        self, points: Floats, full: Bools | None = None
    ) -> tuple[Floats, Floats, LineFlows]:
        """Arrivals, departures and flows."""
        arrival_s = self.frame.times_s(points, 2 * self.calls)
        departure_s = self.frame.times_s(points, 2 * self.calls + 1)
        return arrival_s, departure_s, self.line.flows(np.diff(departure_s, axis=0), full)

    def totals(self, point: Floats) -> tuple[float, float]:
        """The travel time and the energy of one schedule."""
        run = self.simulate(point[None])
        return float(self.line.travel_time_s(*run)[0]), float(self.line.energy_j(*run)[0])

    def evaluate(self, points: Floats, full: Bools | None = None) -> tuple[Floats, Floats]:
        """The margins are those of Wang 2013b (7), and then those that make `full` true."""
        run = arrival_s, departure_s, flows = self.simulate(points, full)
        cost = self.cost_per_s * self.line.travel_time_s(*run)
        if self.cost_per_j:
            cost += self.cost_per_j * self.line.energy_j(*run)
        needed_s = self.line.dwell_needed_s(flows) - self.excused_s
        margins = ((departure_s - arrival_s)[1:] - needed_s)[self.moves]
        if full is not None:
            agreeing = np.where(full[..., None], flows.overflow, -flows.overflow)
            margins = np.vstack((margins, *agreeing[:, :-1]))
        return cost, margins.T

    def gap_range_s(self, later: Ints, earlier: Ints) -> Floats:
        """The least and the most time between pairs of events, along a new last axis."""
        frame = self.frame
        gap_s = frame.reference_s[later] - frame.reference_s[earlier]
        end, start = frame.column[later], frame.column[earlier]
        return np.stack((gap_s - frame.reach_s[end, start], gap_s + frame.reach_s[start, end]), -1)

    def extreme_flows(self) -> LineFlows:
        """The least and the most, along the last axis: queues and loads grow with every gap."""
        departures = 2 * self.calls + 1
        return self.line.flows(self.gap_range_s(departures[1:], departures[:-1]))
