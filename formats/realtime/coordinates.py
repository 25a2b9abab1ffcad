"""Places a train on its trip from its coordinates, for feeds that name no stop."""

import numpy as np

from metrompc.models.railway.network import Network, Trip

_M_PER_DEGREE = 111_200.0
_AT_STATION_M = 100.0
_OFF_THE_LINE_M = 1000.0
_AS_NEAR_M = 20.0


def locate(network: Network, trip: Trip, lat: float, lon: float, now_s: float) -> int | None:
    """The next event of the trip, counted from its first, or None if the place is not on it.

    The track is taken as straight between stations. Where the trip passes one place twice, the
    timetable decides.
    """
    degrees = network.points[network.stations_on(trip)]
    if not (abs(lat) <= 90 and abs(lon) <= 180 and np.isfinite(degrees).all()):
        return None
    stops_m = (degrees - (lat, lon)) * (1, np.cos(np.radians(lat))) * _M_PER_DEGREE
    starts_m, runs_m = stops_m[:-1], np.diff(stops_m, axis=0)
    along = -(starts_m * runs_m).sum(axis=1) / np.maximum((runs_m**2).sum(axis=1), 1)
    off_run_m = np.linalg.norm(starts_m + np.clip(along, 0, 1)[:, None] * runs_m, axis=1)
    at_station = np.linalg.norm(stops_m, axis=1) <= _AT_STATION_M
    if at_station.any():
        events = 2 * np.flatnonzero(at_station) + 1
    elif off_run_m.min() <= _OFF_THE_LINE_M:
        events = 2 * np.flatnonzero(off_run_m <= off_run_m.min() + _AS_NEAR_M) + 2
        events[(events == 2) & (along[0] < 0)] = 0
    else:
        return None
    due_s = trip.times_s[events]
    return int(events[np.abs(due_s - now_s).argmin()])
