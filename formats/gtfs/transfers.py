"""The rows of transfers.txt that forbid a change, or that link two trips of one train."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.fields import integers
from metrompc.formats.notebook import Notebook
from metrompc.models.phrases import counted
from metrompc.models.railway.network import Calling, Trip

FORBIDDEN, _IN_SEAT, _GET_OFF = 3, 4, 5
_LONGEST_LINK_S = 3 * 3600
_ENDS = ("from", "to")


class Link(NamedTuple):
    """The trip that a train works next."""

    trip_id: str
    in_seat: bool


def read_transfers(archive: Archive) -> list[dict[str, Any]]:
    columns = [f"{end}_{kind}_id" for end in _ENDS for kind in ("stop", "route", "trip")]
    table = archive.table_if_any("transfers", ["transfer_type"], (*columns, "min_transfer_time"))
    numbers = integers(table, "transfer_type").fill_null(0), integers(table, "min_transfer_time")
    return table.frame.select(*columns, kind=numbers[0], time_s=numbers[1]).to_dicts()


def forbidden_changes(
    rows: Sequence[Mapping[str, Any]],
    station_of: Mapping[str, str],
    trips: Sequence[Trip],
    notebook: Notebook,
) -> frozenset[tuple[Calling, Calling]]:
    """A row that names routes outranks one that does not, and one that names stops outranks one
    for their stations. Rows for single trips are not read."""
    if all(row["kind"] != FORBIDDEN for row in rows):
        return frozenset()
    at: dict[str, set[Calling]] = defaultdict(set)
    for stops, route_id in {(trip.stop_ids, trip.route_id) for trip in trips}:
        for stop in stops:
            at[stop].add((stop, route_id))
            at[station_of[stop]].add((stop, route_id))

    def rank(row: Mapping[str, Any]) -> tuple[int, int, bool]:
        routes = sum(row[f"{end}_route_id"] is not None for end in _ENDS)
        places = (row[f"{end}_stop_id"] for end in _ENDS)
        return routes, sum(station_of.get(p) != p for p in places), row["kind"] == FORBIDDEN

    forbids: dict[tuple[Calling, Calling], bool] = {}
    for row in sorted(rows, key=rank):
        if row["kind"] <= FORBIDDEN and not (row["from_trip_id"] or row["to_trip_id"]):
            here, there = (
                [c for c in at[row[f"{end}_stop_id"]] if row[f"{end}_route_id"] in (None, c[1])]
                for end in _ENDS
            )
            forbids |= dict.fromkeys(product(here, there), row["kind"] == FORBIDDEN)
    found = frozenset(change for change, is_forbidden in forbids.items() if is_forbidden)
    if stations := {station_of[here[0]] for here, _ in found}:
        notebook.read(f"transfers.txt forbids changes at {counted(len(stations), 'station')}.")
    return found


def linked_trips(rows: Sequence[Mapping[str, Any]], trips: Sequence[Trip]) -> dict[str, Link]:
    """By trip. An id may stand for several trips, of a frequency or of two days, and each takes
    the next that leaves. Of a train that splits or joins, one part is followed."""
    rows = [row for row in rows if row["kind"] in (_IN_SEAT, _GET_OFF)]
    called: dict[str, list[Trip]] = defaultdict(list)
    for trip in sorted(trips, key=lambda trip: trip.departures_s[0]) if rows else ():
        for name in {trip.id, trip.frequency.trip_id if trip.frequency else _undated(trip.id)}:
            called[name].append(trip)
    links, taken = dict[str, Link](), set[str]()
    for row in sorted(rows, key=lambda row: row["kind"]):
        for trip in called[row["from_trip_id"]]:
            for later in called[row["to_trip_id"]]:
                soon = 0 <= later.departures_s[0] - trip.arrivals_s[-1] <= _LONGEST_LINK_S
                if soon and later is not trip and trip.id not in links and later.id not in taken:
                    links[trip.id] = Link(later.id, row["kind"] == _IN_SEAT)
                    taken.add(later.id)
    return links


def _undated(trip_id: str) -> str:
    return re.sub(r"@\d{4}-\d\d-\d\d$", "", trip_id)
