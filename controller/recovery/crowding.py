"""People on one line as plain numbers, for weighing many ways to run it in one step.

At each platform a fixed share of a train's riders gets off, and those who change from other lines
come as on a usual day: the model of Wang 2013a. A train that ends its trip sets down the rest.
"""

from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Floats, Ints
from metrompc.models.people.nominal import nominal_flows
from metrompc.models.people.passengers import Passengers, boarding_time_s
from metrompc.models.scenario import Scenario, once_per_scenario
from metrompc.models.working_day.circulation import Duty, Riders, Track

_TICK_S = 15.0
_STILL_TO_WAIT_S = 1200.0
"""Charged for each person whom the last train played leaves behind, since that queue lasts."""


class _Usual(NamedTuple):
    getting_off: Floats
    """By platform: the share of those who arrive on a train."""
    platform: Ints
    time_s: Floats
    size: Floats
    """These three are of the groups that change from another platform."""


@once_per_scenario
def _usual_day(scenario: Scenario) -> _Usual:
    timetable, flows = scenario.timetable, nominal_flows(scenario)
    platform, time_s, size = flows.groups.platform, flows.groups.end_s, flows.groups.size
    count, waits = len(timetable.platforms), platform == timetable.platform[flows.groups.feeder]
    riding = np.bincount(timetable.platform, np.roll(flows.load, 1) * ~timetable.is_first, count)
    off = np.bincount(timetable.platform, flows.alighted, count)
    off -= np.bincount(platform[waits], size[waits], count)
    share = np.where(riding > 0, np.clip(off / np.maximum(riding, 1e-9), 0, 1), 1)
    return _Usual(share, platform[~waits], time_s[~waits], size[~waits])


class LineDemand(NamedTuple):
    scenario: Scenario
    now_s: float
    getting_off: list[float]
    come: dict[int, list[float]]
    """By platform and tick: how many have come to it, counting those who wait now."""


def expect_demand(
    passengers: Passengers, platforms: list[int], now_s: float, until_s: float
) -> LineDemand:
    scenario, inflow = passengers.scenario, passengers.inflow
    usual, ticks_s = _usual_day(scenario), np.arange(now_s, until_s + 2 * _TICK_S, _TICK_S)
    entered = np.cumsum(inflow.total_rates * np.diff(inflow.edges_s)[:, None], axis=0)
    come = {}
    for platform in platforms:
        street = np.interp(ticks_s, inflow.edges_s, np.append(0, entered[:, platform]))
        street = (street - street[0]) * passengers.demand_factor[platform]
        here = usual.platform == platform
        changing = np.histogram(usual.time_s[here], ticks_s, weights=usual.size[here])[0]
        waiting = passengers.queues[platform].sum()
        come[platform] = (waiting + street + np.append(0, np.cumsum(changing))).tolist()
    return LineDemand(scenario, now_s, usual.getting_off.tolist(), come)


class Crowding(Riders):
    """For one play, up to `until_s`."""

    def __init__(self, track: Track, demand: LineDemand, until_s: float) -> None:
        super().__init__(track)
        self._demand, self._until_s = demand, until_s
        self._trains, self._max_dwell_s = track.trains, track.max_dwell_s
        self._gone = dict.fromkeys(demand.come, 0.0)
        """By platform: those who have boarded, less those who were set down."""
        self._left_behind = dict.fromkeys(demand.come, 0.0)
        self._home_s = 0.0

    @property
    def cost_s(self) -> float:
        """Passenger-seconds, but for a sum that is the same in every play of this length."""
        return _STILL_TO_WAIT_S * sum(self._left_behind.values()) - self._home_s

    def arrive(self, duty: Duty, time_s: float) -> float:
        call, track = duty.call, self._track
        platform = track.platform[call]
        off = duty.load * self._demand.getting_off[platform]
        self._home_s += off * (self._until_s - time_s)
        duty.load -= off
        if call == duty.last:
            return max(track.min_dwell_s[call], self.set_down(duty, time_s, off))
        crowd = self._waiting(platform, time_s + track.min_dwell_s[call])
        boarding = min(crowd, self._trains[duty.call].capacity - duty.load)
        needed_s = float(boarding_time_s(self._trains[duty.call], off, boarding, crowd))
        return max(track.min_dwell_s[call], min(needed_s, self._max_dwell_s[call]))

    def leave(self, duty: Duty, time_s: float) -> None:
        if duty.call == duty.last:
            self.set_down(duty, time_s)
            return
        platform = self._track.platform[duty.call]
        crowd = self._waiting(platform, time_s)
        boarding = min(crowd, self._trains[duty.call].capacity - duty.load)
        duty.load += boarding
        self._gone[platform] += boarding
        self._left_behind[platform] = crowd - boarding

    def set_down(self, duty: Duty, time_s: float, besides: float = 0.0) -> float:
        self._gone[self._track.platform[duty.call]] -= duty.load
        off, duty.load = duty.load + besides, 0.0
        return min(
            float(boarding_time_s(self._trains[duty.call], off, 0, 0)), self._max_dwell_s[duty.call]
        )

    def _waiting(self, platform: int, time_s: float) -> float:
        come = self._demand.come[platform]
        tick = min(int((time_s - self._demand.now_s) / _TICK_S), len(come) - 1)
        return come[tick] - self._gone[platform]
