"""Gives each report and notice an id that means one run, where its own would mean several."""

from typing import TypeVar

from metrompc.models.messages.measurement import Measurement, NamesTrip, TrainReport
from metrompc.models.railway.clock import DAY_S, format_clock, parse_clock
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import Assign
from metrompc.models.working_day.naming import nearest_of_frequency

_Named = TypeVar("_Named", bound=NamesTrip)
_Start = tuple[str, int]
"""An id of frequencies.txt, and a time of day."""


def with_distinct_ids(day: WorkingDay, measurement: Measurement) -> Measurement:
    network, now_s = day.scenario.network, day.scenario.day.seconds(measurement.time)
    ids = _ids_by_start(day, measurement)

    def renamed(named: _Named) -> _Named:
        trip_id, changes = named.trip_id, dict[str, object]()
        if often := network.by_frequency.get(trip_id or ""):
            route_id, direction_id = network.trips[often[0]].line
            changes = {"route_id": route_id, "direction_id": direction_id}
            if start := _start_of(named):
                trip_id = ids[start]
            elif isinstance(named, TrainReport):
                trip_id = None  # Its position has to tell which train it is.
        if isinstance(named, TrainReport) and named.start_date and trip_id:
            nearest = day.nearest_run(trip_id, now_s)
            if nearest and not day.may_be_dated(nearest, named.start_date):
                trip_id = f"{trip_id}@{named.start_date}"
        if trip_id == named.trip_id:
            return named
        return named.model_copy(update=changes | {"trip_id": trip_id})

    trains, trips = list(map(renamed, measurement.trains)), list(map(renamed, measurement.trips))
    return measurement.model_copy(update={"trains": trains, "trips": trips})


def _start_of(named: NamesTrip | Assign) -> _Start | None:
    if named.trip_id is None or named.start_time is None:
        return None
    return named.trip_id, parse_clock(named.start_time) % DAY_S


def _ids_by_start(day: WorkingDay, measurement: Measurement) -> dict[_Start, str]:
    """A train of a frequency goes by the id of the nearest start, like `T@07:10:00`, and keeps it.
    If another train has that, it goes by its own start."""
    network, ids = day.scenario.network, dict[_Start, str]()
    for edit in day.edits:
        if isinstance(edit, Assign) and (start := _start_of(edit)):
            ids[start[0].rpartition("@")[0], start[1]] = start[0]
    wanted = [
        (named, start, *nearest_of_frequency(network, named))
        for named in (*measurement.trains, *measurement.trips)
        if named.trip_id in network.by_frequency and (start := _start_of(named))
    ]
    taken = set(ids.values())
    for named, start, nearest, _ in sorted(wanted, key=lambda entry: abs(entry[3])):
        own = f"{start[0]}@{format_clock(parse_clock(named.start_time or ''))}"
        if start not in ids:
            ids[start] = next((i for i in (nearest, own) if i and i not in taken), f"{own}-2")
            taken.add(ids[start])
    return ids
