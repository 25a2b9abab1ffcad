"""The stations that a ridership file names."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.cures import Keys, UnclearError
from metrompc.formats.ridership.layout import PLACES, count_columns
from metrompc.formats.ridership.witnesses import Found, Mention, identify
from metrompc.formats.station_names import StationFinder
from metrompc.formats.tables.table import ROW, Table
from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted, listed, nearest, quoted

UNKNOWN, LEFT_OUT, TOTAL = -1, -2, -3


@dataclass(frozen=True, eq=False)
class Places:
    """A place is a station, or several with one name that make an interchange."""

    stations: list[list[int]]
    of_row: dict[str, Ints]
    """By column: each row's place, `UNKNOWN`, `LEFT_OUT` of the network, or a `TOTAL`."""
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


def find_places(table: Table, finder: StationFinder, skip: bool, notebook: Notebook) -> Places:
    mentions: list[Mention] = []
    of_row = {}
    for part in (part for part in PLACES if part in table.frame.columns):
        more, which = _mentions(table.frame, part)
        of_row[part] = which + len(mentions)
        mentions += more
    found = identify(mentions, finder, table.source, notebook)
    if idle := finder.idle_aliases(text for m in mentions for text in (m.label, m.name) if text):
        notebook.skipped(f"Warning: demand.aliases has no effect on this file for {quoted(idle)}.")
    order = sorted(range(len(mentions)), key=lambda n: (mentions[n].row, mentions[n].label))
    _refuse_namesakes([(mentions[n], found[n]) for n in order], finder, table.source)

    numbers: dict[tuple[int, ...], int] = {}
    place = np.array([UNKNOWN if stations is None else LEFT_OUT for stations in found])
    for number in order:
        if stations := found[number]:
            place[number] = numbers.setdefault(tuple(stations), len(numbers))
    if totals := _totals(table, of_row, place):
        place[totals] = TOTAL
        names = dict.fromkeys(mentions[number].label for number in totals)
        notebook.skipped(f"The rows for {quoted(names)}, which are the sums of the others.")
    unknown: dict[str, int] = {}
    for number in (number for number in order if place[number] == UNKNOWN):
        unknown.setdefault(mentions[number].name or mentions[number].label, mentions[number].row)
    if unknown and not (skip and numbers):
        raise _unknown_stations(unknown, finder, table.source)
    if not numbers:
        raise InputError(
            f"{table.source}: none of its {counted(len({m.label for m in mentions}), 'station')} "
            f"is served on {finder.network.day.date}; choose other routes or another date"
        )
    hints = [f'"{text}" (nearest: {finder.nearest(text)})' for text in list(unknown)[:20]]
    return Places(
        stations=[list(stations) for stations in numbers],
        of_row={part: place[which] for part, which in of_row.items()},
        unknown_names=listed(hints + list(unknown)[20:], 20),
    )


def _mentions(frame: pl.DataFrame, part: str) -> tuple[list[Mention], Ints]:
    """The distinct ways in which a place is given, and which of them each row has."""
    beside = {key: f"{part}_{key}" for key in ("name", "lat", "lon")}
    given = {"label": part} | {key: c for key, c in beside.items() if c in frame.columns}
    keys = frame.select(*given.values()).hash_rows() if len(given) > 1 else frame[part].hash()
    firsts = keys.arg_unique()
    rows = frame.select(row=ROW, **given)[firsts].to_dicts()
    which = keys.replace_strict(keys[firsts], pl.int_range(len(rows), eager=True))
    return [Mention(**row) for row in rows], which.to_numpy()


def _totals(table: Table, of_row: dict[str, Ints], place: Ints) -> list[int]:
    """Unknown stations with as many people as all the others: "Total" in some language."""
    found: list[int] = []
    if (place == UNKNOWN).any():
        column = count_columns(table)[0]
        for which in of_row.values():
            people = np.bincount(which, table.frame[column].to_numpy(), len(place))
            is_half = np.isclose(2 * people, people.sum(), rtol=1e-4) & (people > 0)
            if np.count_nonzero(np.bincount(which)) > 3:
                found += np.flatnonzero(is_half & (place == UNKNOWN)).tolist()
    return found


def _refuse_namesakes(
    found: list[tuple[Mention, Found]], finder: StationFinder, source: str
) -> None:
    unclear = {
        mention.label: (mention, [finder.network.stations[station].id for station in stations])
        for mention, stations in found[::-1]
        if stations and not finder.is_interchange(stations)
    }
    if unclear:
        mention, ids = min(unclear.values(), key=lambda entry: entry[0].row)
        others = {label: ids[0] for label, (_, ids) in unclear.items() if label != mention.label}
        rest = f", and {quoted(others)} each the first of its name (check that)" * bool(others)
        raise UnclearError(
            f'{source}, row {mention.row}: "{mention.name or mention.label}" could be any of the '
            f"stations {quoted(ids)}",
            {f'it is "{id_}"{rest}': {"aliases": {mention.label: id_} | others} for id_ in ids},
        )


def _unknown_stations(rows: dict[str, int], finder: StationFinder, source: str) -> UnclearError:
    text, *others = rows
    names = sorted(finder.served_texts)
    meant = {text: like for text in list(rows)[:20] for like in nearest(text, names, 0.7)[:1]}
    readings: dict[str, Keys] = {}
    if meant:
        readings["they are these stations"] = {"aliases": meant}
    readings["unknown stations are to be left out"] = {"unknown_stations": "skip"}
    more = f" Also unknown: {quoted(others, 5)}." if others else ""
    return UnclearError(
        f'{source}, row {rows[text]}: no station is called "{text}" (nearest: '
        f"{finder.nearest(text)}).{more} Correct it, or give its id in demand.aliases",
        readings,
    )
