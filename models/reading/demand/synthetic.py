"""Demand for a timetable that comes with none."""

from dataclasses import replace

import numpy as np

from models.demand import Demand
from models.errors import InputError
from models.nominal import nominal_flows
from models.routing import Routing
from models.scenario import Scenario
from models.settings import Period
from models.timetable import Timetable

_DETERRENCE_S = 1800.0
"""A journey this much longer is made 1/e as often."""
_LONGEST_JOURNEY_S = 2 * 3600.0
_BUSIEST, _FULLEST = 0.99, 0.999
"""Quantiles of the loads. A lone train after a gap in the service must not set the scale."""
_OVERLOAD = 1.25
"""How much more than the busiest trains the fullest may carry."""


def gravity_demand(timetable: Timetable, routing: Routing, period: Period) -> Demand:
    """One passenger in all. A station draws people as it has trains, and less from afar."""
    running = (timetable.departure_s >= period.start) & (timetable.departure_s < period.end)
    station = np.array([platform.station for platform in timetable.platforms])
    trains = np.bincount(station[timetable.platform[running]], minlength=len(routing.journey_s))
    near = np.exp(-routing.journey_s / _DETERRENCE_S) * (routing.journey_s < _LONGEST_JOURNEY_S)
    pairs = near * trains
    # Each station sends in proportion to its trains, however many places are within reach.
    pairs *= (trains / np.maximum(pairs.sum(axis=1), 1e-9))[:, None]
    edges_s = np.array([period.start, period.end], float)
    return Demand(edges_s, pairs[None] / max(pairs.sum(), 1e-9), synthetic=True)


def scaled_to_service(trial: Scenario, load: float, source: str) -> Demand:
    """The trial's forecast, scaled so that the busiest trains are at `load` of their capacity."""
    capacity = trial.settings.trains.capacity
    # So few people that no train fills, and loads are in proportion to them.
    few = trial.forecast.scaled(capacity / 2)
    loads = nominal_flows(replace(trial, forecast=few)).load
    if not loads.any():
        raise InputError(
            f"{source}: period: no train carries anyone anywhere in it; choose a time with service"
        )
    busiest, fullest = np.quantile(loads[loads > 0], (_BUSIEST, _FULLEST))
    return few.scaled(float(load * capacity / max(busiest, fullest / _OVERLOAD)))
