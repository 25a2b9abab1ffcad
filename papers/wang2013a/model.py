"""One direction of one line, with constant arrival rates: Wang 2013a and 2013b.

Arrays are by train, station and schedule, so one call scores a whole batch of schedules. Times
have one more row than flows: the first is train 0, whose schedule is given.
"""

from dataclasses import dataclass

import numpy as np

from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.people.passengers import boarding_time_s
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Trains


@dataclass(frozen=True, eq=False)
class LineFlows:
    alighted: Floats
    crowd: Floats
    boarded: Floats
    load: Floats
    overflow: Floats
    """The crowd less the room on the train. Wang 2013b calls it f̃."""

    @property
    def left_behind(self) -> Floats:
        return self.crowd - self.boarded


@dataclass(frozen=True, eq=False)
class SingleLine:
    trains: Trains
    distance_m: Floats
    """From each station to the next."""
    arrivals_per_s: Floats
    alighting_share: Floats
    left_by_train_0: Floats

    def flows(self, gap_s: Floats, full: Bools | None = None) -> LineFlows:
        """Wang 2013a (5)-(9), from the gaps between departures.

        `full` (by train and station) says which side of each minimum holds. Flows are then affine
        in the gaps, and true only where the sign of `overflow` agrees.
        """
        count, stations, batch = gap_s.shape
        alighted, crowd, boarded, load, overflow = np.zeros((5, count, stations, batch))
        entered = self.arrivals_per_s[:, None] * gap_s
        for station in range(stations):
            arriving = load[:, station - 1] if station else np.zeros((count, batch))
            alighted[:, station] = arriving * self.alighting_share[station]
            room = self.trains.capacity - arriving + alighted[:, station]
            left = np.full(batch, self.left_by_train_0[station])
            for train in range(count):
                wanting = crowd[train, station] = left + entered[train, station]
                excess = wanting - room[train]
                left = np.maximum(excess, 0) if full is None else excess * full[train, station]
                boarded[train, station] = wanting - left
            overflow[:, station] = crowd[:, station] - room
            load[:, station] = self.trains.capacity - room + boarded[:, station]
        return LineFlows(alighted, crowd, boarded, load, overflow)

    def dwell_needed_s(self, flows: LineFlows) -> Floats:
        """Wang 2013a (10)."""
        return np.asarray(boarding_time_s(self.trains, flows.alighted, flows.boarded, flows.crowd))

    def travel_time_s(self, arrival_s: Floats, departure_s: Floats, flows: LineFlows) -> Floats:
        """Wang 2013a (11)-(13)."""
        gap_s = np.diff(departure_s, axis=0)
        waiting_s = (flows.crowd - self.arrivals_per_s[:, None] * gap_s / 2) * gap_s
        run_s = arrival_s[1:, 1:] - departure_s[1:, :-1]
        sitting_s = (1 - self.alighting_share[1:, None]) * (departure_s - arrival_s)[1:, 1:]
        riding_s = flows.load[:, :-1] * (run_s + sitting_s)
        return (waiting_s[:, :-1] + riding_s).sum(axis=(0, 1))

    def run_energy_j(self, run_s: Floats, load: Floats | float) -> Floats:
        """Resistance at the mean speed times the distance: Wang 2013b (8), level and with ξ = 1."""
        distance_m = self.distance_m[:, None]
        k1, k2, k3 = self.trains.resistance
        speed = distance_m / run_s
        mass = self.trains.mass_kg + self.trains.passenger_mass_kg * load
        return (mass * (k1 + k2 * speed) + k3 * speed**2) * distance_m

    def energy_j(self, arrival_s: Floats, departure_s: Floats, flows: LineFlows) -> Floats:
        run_s = arrival_s[1:, 1:] - departure_s[1:, :-1]
        return self.run_energy_j(run_s, flows.load[:, :-1]).sum(axis=(0, 1))


def describe_line(scenario: Scenario, calls: Ints, start_s: Floats, end_s: Floats) -> SingleLine:
    """The line along one trip's calls, with each station's mean demand between two times."""
    timetable, routing, inflow = scenario.timetable, scenario.routing, scenario.forecast_inflow
    rates, shares = np.zeros((2, len(calls)))
    riders = np.zeros(inflow.rates.shape[2])
    for station, call in enumerate(calls):
        staying = riders * routing.stays[routing.stage[call]]
        shares[station] = 1 - staying.sum() / riders.sum() if riders.any() else 0
        entering = inflow.between(timetable.platform[call], start_s[station], end_s[station])
        entering *= routing.boards[routing.stage[call]] / max(end_s[station] - start_s[station], 1)
        rates[station], riders = entering.sum(), staying + entering
    rates[-1], shares[-1] = 0, 1
    distance_m = timetable.distance_m[calls[:-1]]
    return SingleLine(scenario.settings.trains, distance_m, rates, shares, np.zeros(len(calls)))
