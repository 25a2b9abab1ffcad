"""Demand for a timetable that comes with none."""

from dataclasses import replace

import numpy as np

from metrompc.models.arrays import Bools
from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.people.passengers import Group, Passengers
from metrompc.models.people.routing import Routing
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Period

_DETERRENCE_S = 1800.0
"""A journey this much longer is made 1/e as often."""
_LONGEST_JOURNEY_S = 2 * 3600.0
_BUSIEST, _FULLEST = 0.99, 0.999
"""Quantiles of the loads. A lone train after a gap in the service must not set the scale."""
_OVERLOAD = 1.25
"""How much more than the busiest trains the fullest may carry."""


def gravity_demand(timetable: Timetable, routing: Routing, period: Period) -> Demand:
    """One passenger in all. A station draws people as it has trains, and less from afar."""
    running = period.holds(timetable.departure_s)
    trains = np.bincount(timetable.station[running], minlength=len(routing.journey_s))
    near = np.exp(-routing.journey_s / _DETERRENCE_S) * (routing.journey_s < _LONGEST_JOURNEY_S)
    pairs = near * trains
    # Each station sends in proportion to its trains, however many places are within reach.
    pairs *= (trains / np.maximum(pairs.sum(axis=1), 1e-9))[:, None]
    edges_s = np.array([period.start, period.end], float)
    return Demand(edges_s, pairs[None] / max(pairs.sum(), 1e-9), synthetic=True)


def scaled_to_service(trial: Scenario, load: float, source: str) -> Demand:
    """The trial's forecast, scaled so that the busiest trains are at `load` of their capacity, and
    without the journeys whose service stops before the last of their passengers is through."""
    timetable, period = trial.timetable, trial.settings.period
    times_s = timetable.times_s.copy()
    times_s[(times_s < period.start) | (times_s > period.end + _LONGEST_JOURNEY_S)] = np.nan
    # So few people that no train fills, and loads are in proportion to them.
    capacity = trial.trains().capacity
    few = trial.forecast.scaled(np.min(capacity) / 2)
    passengers = Passengers(trial, trial.inflow(few), period.start)
    flows = passengers.follow(np.arange(len(timetable)), times_s)
    if not flows.load.any():
        raise InputError(
            f"{source}: period: no train carries anyone anywhere in it; choose a time with service"
        )
    passengers.advance_all(period.end + _LONGEST_JOURNEY_S)
    served = few.passengers * ~_cut_off(trial.routing, passengers.queues > 0, flows.groups)
    # At the close of service every journey is cut off, and leaving them all out would not help.
    if 2 * served.sum() > few.total:
        few = replace(few, passengers=served)
    busiest, fullest = np.quantile((flows.load / capacity)[flows.load > 0], (_BUSIEST, _FULLEST))
    return few.scaled(float(load / max(busiest, fullest / _OVERLOAD)))


def _cut_off(routing: Routing, stranded: Bools, groups: list[Group]) -> Bools:
    """By origin and destination, from who is `stranded` by platform and destination."""
    pairs = np.zeros(routing.journey_s.shape, bool)
    for origin, walks in enumerate(routing.entries):
        for walk in walks:
            pairs[origin] |= stranded[walk.platform] & (walk.share > 0)
    # Those who were changing trains may have come from anywhere.
    for group in groups:
        if stranded[group.platform].any():
            pairs[:, stranded[group.platform] & (group.people > 0)] = True
    return pairs
