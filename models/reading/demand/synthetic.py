"""Demand for a timetable that comes with none."""

import numpy as np

from models.demand import Demand
from models.routing import Routing
from models.settings import Settings
from models.timetable import Timetable

_USUAL_JOURNEY_S = 1200.0


def synthetic_demand(
    timetable: Timetable, routing: Routing, settings: Settings, load: float
) -> Demand:
    """A gravity model, scaled so that the busiest platform's trains are `load` full on average."""
    period = settings.period
    running = (
        ~timetable.is_last
        & (timetable.departure_s >= period.start)
        & (timetable.departure_s < period.end)
    )
    station = np.array([platform.station for platform in timetable.platforms])
    trains = np.bincount(station[timetable.platform[running]], minlength=len(routing.journey_s))
    pairs = np.outer(trains, trains) * np.exp(-routing.journey_s / _USUAL_JOURNEY_S)
    pairs *= load * settings.trains.capacity * running.sum() / 40 / pairs.sum()
    return Demand(np.array([period.start, period.end], float), pairs[None], synthetic=True)
