"""A feed with new times, in which nothing else has changed."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from metrompc.formats.export.feed import write_zip
from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.calendar import Calendar
from metrompc.formats.gtfs.fields import integers, times_s
from metrompc.formats.tables.table import ROW, Table
from metrompc.models.railway.clock import format_clock
from metrompc.models.railway.network import Network, Trip

_TIMES = ("arrival_time", "departure_time")
_CALL = ("trip_id", "stop_id", "stop_sequence", *_TIMES)


def copy_feed(path: Path, archive: Archive) -> None:
    write_zip(path, archive.files())


def write_retimed_feed(path: Path, archive: Archive, before: Network, after: Network) -> None:
    """`before` is the day as it was read from the archive, and `after` has the same trips."""
    trips = archive.whole_table("trips", ("trip_id", "route_id", "service_id")).frame
    table = archive.whole_table("stop_times", _CALL)
    rows = _rows_by_trip(table)
    templates = set(archive.table_if_any("frequencies", ["trip_id"]).frame["trip_id"])
    twins = _twins(archive, trips, rows, before)

    ids: list[tuple[str, str]] = []
    calls: list[tuple[object, ...]] = []
    for old, new in zip(before.trips, after.trips, strict=True):
        source, _, start = old.id.rpartition("@")
        if source in templates and ":" in start:
            ids.append((source, old.id))
        elif old.id in rows and old.id not in templates:
            source = old.id
            ids += [(name, name) for name in twins.get(old.id, [old.id])]
        else:
            continue  # It is a neighbouring day's.
        for name in twins.get(old.id, [old.id]):
            own = rows.get(name, rows[source])
            times = _new_times(rows[source], old, new)
            calls += [(row, name, *pair) for row, pair in zip(own[ROW], times, strict=True)]

    replaced = pl.col("trip_id").is_in([source for source, _ in ids])
    written = pl.DataFrame(calls, [ROW, "#id", "#arrival", "#departure"], orient="row")
    retimed = written.join(table.frame.cast({ROW: pl.Int64}), ROW, maintain_order="left")
    retimed = retimed.with_columns(
        trip_id="#id", arrival_time="#arrival", departure_time="#departure"
    )
    files = archive.files() | {"stop_times.txt": _text(table.frame.filter(~replaced), retimed)}
    if written_out := [pair for pair in ids if pair[0] in templates]:
        kept = ~pl.col("trip_id").is_in([source for source, _ in written_out])
        names = pl.DataFrame(written_out, ["trip_id", "#id"], orient="row")
        added = names.join(trips, "trip_id", maintain_order="left").with_columns(trip_id="#id")
        if "block_id" in added.columns:
            added = added.with_columns(block_id=None)
        files["trips.txt"] = _text(trips.filter(kept), added)
        rest = archive.whole_table("frequencies", ["trip_id"]).frame.filter(kept)
        files["frequencies.txt"] = _text(rest)
        if rest.is_empty():
            del files["frequencies.txt"]
    write_zip(path, files)


def _rows_by_trip(table: Table) -> dict[str, dict[str, list]]:
    frame = table.frame.select(
        ROW,
        "trip_id",
        "stop_id",
        integers(table, "stop_sequence"),
        *(times_s(table, column) for column in _TIMES),
    )
    grouped = frame.sort("stop_sequence", ROW).group_by("trip_id").agg(pl.all())
    return {row["trip_id"]: row for row in grouped.iter_rows(named=True)}


def _twins(
    archive: Archive, trips: pl.DataFrame, rows: dict[str, dict[str, list]], network: Network
) -> dict[str, list[str]]:
    """By trip: those of the day that are the same train listed again, which must move with it."""
    services = Calendar(archive, Counter(trips["service_id"])).services(network.day.date)
    alike: dict[object, dict[str, None]] = {}
    for name, route, service in trips.select("trip_id", "route_id", "service_id").iter_rows():
        if service in services and name in rows:
            key = route, *rows[name]["stop_id"], *rows[name]["departure_time"]
            alike.setdefault(key, {})[name] = None
    return {name: list(names) for names in alike.values() for name in names}


def _new_times(rows: dict[str, list], old: Trip, new: Trip) -> list[Sequence[str | None]]:
    """For each row. One that is no call of its own, such as a stop that is run through, keeps its
    place between the calls around it."""
    sequences, found = rows["stop_sequence"], list[Sequence[int | None]]()
    written = list(zip(sequences, *(rows[c] for c in _TIMES), strict=True))
    first = next(row for row in written if row[0] == old.stop_sequences[0])
    # A template's times count from its own start.
    start_s = old.departures_s[0] - (first[2] or first[1] or 0) if "@" in old.id else 0
    later_s = np.subtract(new.departures_s, old.departures_s) + start_s
    for sequence, arrival_s, departure_s in written:
        at = int(np.searchsorted(old.stop_sequences, sequence))
        if sequence in old.stop_sequences:
            found.append([new.arrivals_s[at], new.departures_s[at]])
        elif arrival_s is None and departure_s is None:
            found.append([None, None])
        else:
            least_s = new.departures_s[at - 1] if at else 0
            most_s = new.arrivals_s[at] if at < len(later_s) else np.inf
            time_s = (departure_s or arrival_s or 0) + later_s[max(at - 1, 0)]
            same_stop = at and rows["stop_id"][len(found)] == old.stop_ids[at - 1]
            found.append([least_s if same_stop else int(np.clip(time_s, least_s, most_s))] * 2)
    return [[None if t is None else format_clock(t) for t in pair] for pair in found]


def _text(frame: pl.DataFrame, added: pl.DataFrame | None = None) -> bytes:
    """In the order of the file's rows. Ids stay exactly as they were."""
    if added is not None:
        frame = pl.concat([frame, added.select(frame.columns).cast(frame.schema)])
    return frame.sort(ROW, maintain_order=True).drop(ROW).write_csv().encode()
