"""One day's trips: frequencies written out, and the neighbouring days' trips that reach into it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date

from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.fields import integers, of_trips, times_s
from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.table import ROW
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted
from metrompc.models.railway.clock import DAY_S, format_clock
from metrompc.models.railway.network import Frequency, Trip

MAX_CALLS = 2_000_000


def refuse_too_many_calls(calls: int, source: str) -> None:
    if calls > MAX_CALLS:
        raise InputError(
            f"{source}: the day's {calls:,} stop calls are over the limit of {MAX_CALLS:,}; "
            "choose fewer routes with timetable.routes"
        )


def read_frequencies(
    archive: Archive, trips: Sequence[Trip], notebook: Notebook
) -> dict[str, list[Frequency]]:
    """For each trip that is a template, its trains in order."""
    columns = ("trip_id", "start_time", "end_time", "headway_secs")
    stops = {trip.id: len(trip.stop_ids) for trip in trips}
    table = archive.table_if_any("frequencies", columns, ["exact_times"])
    table = of_trips(table, stops, archive, notebook)
    table.require(*columns)
    starts: dict[str, dict[int, Frequency]] = {}
    calls = 0
    for row, trip, start_s, end_s, headway_s, exact in zip(
        table.frame[ROW],
        table.frame["trip_id"],
        times_s(table, "start_time"),
        times_s(table, "end_time"),
        integers(table, "headway_secs"),
        table.frame["exact_times"].is_in(["1", "1.0"]).fill_null(False),
        strict=True,
    ):
        if headway_s == 0:
            raise table.error(row, "headway_secs is 0; give the seconds between trains")
        if end_s < start_s - DAY_S / 2:
            end_s += DAY_S
        if end_s < start_s:
            raise table.error(row, "end_time is before start_time; correct one of them")
        departures = range(start_s, max(end_s, start_s + 1), headway_s)
        calls += len(departures) * stops[trip]
        refuse_too_many_calls(calls, f"{table.source}, row {row}")
        starts.setdefault(trip, {}).update({at: Frequency(trip, at, exact) for at in departures})
    return {trip: [trains[at] for at in sorted(trains)] for trip, trains in starts.items()}


def written_out(trips: Iterable[Trip], frequencies: Mapping[str, list[Frequency]]) -> list[Trip]:
    """A template becomes a trip for each start, with an id like `T@07:30:00`."""
    found = []
    for trip in trips:
        if trip.id not in frequencies:
            found.append(trip)
        for train in frequencies.get(trip.id, ()):
            instance = replace(trip.shifted(train.start_s - trip.start_s), frequency=train)
            arrivals_s = (max(instance.arrivals_s[0], 0), *instance.arrivals_s[1:])
            name = f"{trip.id}@{format_clock(train.start_s)}"
            found.append(replace(instance, id=name, arrivals_s=arrivals_s, block_id=None))
    return found


def borrowed(trips: Iterable[Trip], day: date, offset_s: int, until_s: float) -> list[Trip]:
    """What another day's trips do from this day's 00:00, if they start before `until_s`.

    That day starts `offset_s` after this one. Ids and blocks end in its date, like `T@2026-03-03`.
    """
    found = []
    for trip in trips:
        if trip.arrivals_s[-2] + offset_s < 0 or trip.departures_s[0] + offset_s >= until_s:
            continue
        trip = trip.shifted(offset_s)
        gone = sum(arrival_s < 0 for arrival_s in trip.arrivals_s)
        block_id = trip.block_id and f"{trip.block_id}@{day}"
        rest = trip.part(range(gone, len(trip.stop_ids)))
        found.append(replace(rest, id=f"{trip.id}@{day}", block_id=block_id))
    return found


def distinct(trips: Iterable[Trip], notebook: Notebook) -> list[Trip]:
    """Without the trips that repeat another's route, stops and times, and with unique ids."""
    first: dict[object, Trip] = {}
    uses: Counter[str] = Counter()
    twins = []
    for trip in trips:
        key = (trip.route_id, trip.stop_ids, trip.departures_s)
        if key in first:
            twins.append(trip.id)
            continue
        uses[trip.id] += 1
        first[key] = trip if uses[trip.id] == 1 else replace(trip, id=f"{trip.id}#{uses[trip.id]}")
    if twins:
        notebook.skipped(
            f"{counted(len(twins), 'trip')} with the route, stops and times of another, such as "
            f'"{twins[0]}".'
        )
    return list(first.values())
