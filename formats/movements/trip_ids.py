"""Which timetabled trip each recorded journey is. Its own id may be no GTFS id at all."""

from dataclasses import replace

import numpy as np

from metrompc.formats.notebook import Notebook
from metrompc.models.arrays import NONE, Floats
from metrompc.models.errors import InputError
from metrompc.models.railway.timetable import Timetable
from metrompc.models.recorded.visits import Visits, groups_of
from metrompc.models.settings import ON_TIME_S

_ZONE_S = 1800.0
"""Nearly all time zones differ by a multiple of this."""
_SAME_TRIP_S = 900.0
"""If most trains are further than this from the trips of their ids, the ids are not those."""


def with_timetabled_ids(
    visits: Visits, scheduled_s: Floats, timetable: Timetable, source: str, notebook: Notebook
) -> Visits:
    """Where the ids do not fit the timetable, a journey is the trip that was last due out of its
    first stop. `scheduled_s` gives what the records say of that, by visit, or NaN."""
    network, first = timetable.network, np.flatnonzero(visits.is_first)
    leaves = np.flatnonzero(~timetable.is_last)
    ids = np.array([trip.id for trip in network.trips], object)[timetable.trip]
    keys = zip(ids[leaves], timetable.station[leaves].tolist(), strict=True)
    due_s = dict(zip(keys, timetable.departure_s[leaves].tolist(), strict=True))
    began_s, station = visits.started_s[first], visits.station[first]
    keys = zip(visits.trip_id[first], station.tolist(), strict=True)
    late_s = began_s - np.array([due_s.get(key, np.nan) for key in keys])
    if len(late_s := late_s[~np.isnan(late_s)]) and np.median(abs(late_s)) < _SAME_TRIP_S:
        return visits
    shift_s = np.round(np.median(late_s) / _ZONE_S) * _ZONE_S if len(late_s) else 0
    if shift_s and np.median(abs(late_s - shift_s)) < _SAME_TRIP_S / 3:
        raise InputError(
            f"{source}: the trains run {abs(shift_s) / 3600:g} h "
            f"{'after' if shift_s > 0 else 'before'} the trips whose ids they carry, as if their "
            f"times were not those of {network.day.timezone}; name their zone, like --timezone UTC"
        )

    stated = ~np.isnan(scheduled_s[first])
    by_s = np.where(stated, scheduled_s[first], began_s) - ON_TIME_S[0]
    found = np.full(len(first), "", object)
    line = np.array([visits.lines.index(trip.line) for trip in network.trips])[timetable.trip]
    slots = groups_of(line[leaves], timetable.station[leaves])
    for place, journeys in groups_of(visits.line[first], station).items():
        if len(calls := leaves[slots.get(place, [])]):
            calls = calls[np.argsort(timetable.departure_s[calls])]
            slot = timetable.departure_s[calls].searchsorted(by_s[journeys]) - 1
            near = by_s[journeys] - timetable.departure_s[calls[slot]] < _SAME_TRIP_S
            found[journeys] = np.where(near & (slot != NONE), ids[calls[slot]], "")
    how = "its scheduled time" if stated.any() else "the time at which it began"
    notebook.assumed(f"The trips' ids are not the timetable's, so each is matched by {how}.")
    return replace(visits, trip_id=found[np.cumsum(visits.is_first) - 1])
