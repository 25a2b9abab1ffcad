"""The ridership file that `calibrate` writes. Its first line gives its format's version."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from metrompc.formats.tables.csv_out import csv_text
from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.railway.clock import format_clock
from metrompc.models.railway.network import Network

FITTED = "fitted-demand.csv"
_TITLE, _FORMAT = "Demand fitted by metrompc: format", 1
_HEADER = ("day", "start", "end", "origin", "destination", "passengers")
KEYS = {
    "columns": dict(zip(("date", *_HEADER[1:]), _HEADER, strict=True)),
    "unknown_stations": "skip",
}
"""Of [demand], to read it."""
_FEWEST = 0.005


def is_fitted(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            title = file.read(64).decode("utf-8-sig", "ignore").strip('"')
    except OSError:
        return False  # The reader of tables says why.
    if (ours := title.startswith(_TITLE)) and not title.startswith(f"{_TITLE} {_FORMAT}."):
        raise InputError(f"{path}: a newer metrompc wrote this; upgrade, or calibrate again")
    return ours


def write_fitted(path: Path, network: Network, by_kind: Mapping[str, Demand]) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        ids = [station.id for station in network.stations]
        for kind, demand in by_kind.items():
            clocks = [format_clock(edge_s)[:-3] for edge_s in demand.edges_s]
            cells = np.nonzero(demand.passengers >= _FEWEST)
            people = demand.passengers[cells].round(2).tolist()
            for at, origin, to, count in zip(*(c.tolist() for c in cells), people, strict=True):
                yield kind, clocks[at], clocks[at + 1], ids[origin], ids[to], count

    title = f"{_TITLE} {_FORMAT}. People who enter on one day of each kind.\r\n"
    path.write_text(title + csv_text(_HEADER, rows()), encoding="utf-8", newline="")
