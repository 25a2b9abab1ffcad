"""The stations that a ridership file names."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.sparse.csgraph import connected_components

from formats.ridership.header import PLACES
from formats.ridership.labels import StationFinder
from formats.tables.table import ROW, Table
from models.arrays import Bools, Floats, Ints
from models.errors import InputError
from models.phrases import counted, listed, quoted
from models.railway.network import Network

UNKNOWN, LEFT_OUT = -1, -2


@dataclass(frozen=True, eq=False)
class Places:
    """A place is a station, or several with one name that make an interchange."""

    stations: list[list[int]]
    of_row: dict[str, Ints]
    """By column: each row's place, `UNKNOWN`, or `LEFT_OUT` of the network."""
    unknown_names: str
    """In words, each with its nearest matches."""

    def rows_with(self, place: int) -> Bools:
        return np.logical_or.reduce([places == place for places in self.of_row.values()])

    def best_pairs(self, journey_s: Floats) -> tuple[Ints, Ints]:
        """By place of origin and of destination, the stations with the shortest journey."""
        widest = max(map(len, self.stations))
        members = np.array([(place * widest)[:widest] for place in self.stations])
        shape = (len(members),) * 2
        origin, destination = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        best_s = np.full(shape, np.inf)
        for starts in members.T:
            for ends in members.T:
                trial_s = journey_s[np.ix_(starts, ends)]
                better = trial_s < best_s
                np.fill_diagonal(better, False)
                origin = np.where(better, starts[:, None], origin)
                destination = np.where(better, ends, destination)
                best_s = np.where(better, trial_s, best_s)
        return origin, destination


def place_columns(table: Table) -> list[str]:
    return [part for part in PLACES if part in table.frame.columns]


def find_places(table: Table, finder: StationFinder, skip: bool) -> Places:
    columns = place_columns(table)
    first_rows = (
        pl.concat(table.frame.group_by(text=column).agg(pl.col(ROW).min()) for column in columns)
        .sort(ROW, "text")
        .unique("text", keep="first", maintain_order=True)
    )
    row_of = dict(first_rows.iter_rows())
    found = finder.find(row_of)
    numbers: dict[tuple[int, ...], int] = {}
    place_of = {}
    for text, stations in found.items():
        if stations and not _one_interchange(stations, finder.network):
            ids = [finder.network.stations[station].id for station in stations]
            raise table.error(
                row_of[text],
                f'"{text}" could be any of the stations {quoted(ids)}; use ids, or choose under '
                f'[demand] with aliases = {{ "{text}" = "{ids[0]}" }}',
            )
        if stations:
            place_of[text] = numbers.setdefault(tuple(stations), len(numbers))
        else:
            place_of[text] = UNKNOWN if stations is None else LEFT_OUT

    unknown = [text for text, place in place_of.items() if place == UNKNOWN]
    if unknown and not (skip and numbers):
        text = unknown[0]
        more = f" Also unknown: {quoted(unknown[1:], 5)}." if unknown[1:] else ""
        or_skip = ' or unknown_stations = "skip"' if numbers else ""
        raise InputError(
            f'{table.source}, row {row_of[text]}: no station is called "{text}" (nearest: '
            f"{finder.nearest(text)}). Correct it, or under [demand] set aliases = "
            f'{{ "{text}" = "ID" }}{or_skip}.{more}'
        )
    if not numbers:
        raise InputError(
            f"{table.source}: none of its {counted(len(found), 'station')} is served on "
            f"{finder.network.day.date}; choose other routes or another date"
        )
    hints = [f'"{text}" (nearest: {finder.nearest(text)})' for text in unknown[:20]]
    return Places(
        stations=[list(stations) for stations in numbers],
        of_row={c: table.frame[c].replace_strict(place_of).to_numpy() for c in columns},
        unknown_names=listed(hints + unknown[20:], 20),
    )


def _one_interchange(stations: list[int], network: Network) -> bool:
    ids = [network.stations[station].id for station in stations]
    linked = np.array([[(a, b) in network.walks_s for b in ids] for a in ids])
    return len(ids) == 1 or connected_components(linked, directed=False)[0] == 1
