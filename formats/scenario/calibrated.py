"""The folder of a calibrated scenario."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from metrompc.formats.export.retimed import copy_feed
from metrompc.formats.files import Folder
from metrompc.formats.gtfs.inference.blocks import INFERRED
from metrompc.formats.movements.journeys import find_visits
from metrompc.formats.movements.reading import read_records
from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.fitted import FITTED, write_fitted
from metrompc.formats.scenario.copying import FEEDS, claim_folder, copying
from metrompc.formats.scenario.loading import open_feed
from metrompc.formats.scenario.sections import LONGEST_LEAST_LAYOVER_S, ScenarioFile
from metrompc.formats.scenario.toml_file import toml
from metrompc.formats.tables.csv_out import write_csv
from metrompc.models.people.demand import Demand
from metrompc.models.railway.network import Network
from metrompc.models.recorded.calibration import Calibration
from metrompc.models.recorded.visits import Visits
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Section

REPORT, _MOVEMENTS = "demand.html", "movements.csv"
_NOTICED_S = 30.0
_FIRST = ("route", "direction", "station", "from", "to", "trains")


def make_calibrated_folder(out: Path, source: Path, records: Path) -> None:
    def is_earlier(file: ScenarioFile) -> bool:
        return file.recorded is not None or file.demand.forecast == FITTED

    claim_folder(out, source, is_earlier, [records], [_MOVEMENTS, FITTED, REPORT])


def write_calibrated(
    out: Path,
    source: Path,
    network: Network,
    found: Calibration | None,
    visits: Visits,
    notes: Sequence[str],
    demand: Mapping[str, Demand],
) -> None:
    """The file `source` with its comments, and with whatever was `found` of the running and of the
    `demand`, by kind of day. `visits` are for the report to draw."""
    anew = {("recorded", "movements"): _MOVEMENTS} if found else {}
    anew |= {("demand", "forecast"): FITTED} if demand else {}
    with copying(source, out, anew) as (file, document, folder):
        if found:
            _put_running(document, file, network, found, notes)
            _write_movements(folder / _MOVEMENTS, visits, network)
        if demand:
            section = document.setdefault("demand", tomlkit.table())
            for key in list(section):
                if key == "synthetic_load" or (key != "holidays" and "actual" not in section):
                    del section[key]
            section["forecast"] = FITTED
            write_fitted(folder / FITTED, network, demand)
        for key, name in FEEDS.items():
            if getattr(file.timetable, key) is not None:
                copy_feed(folder / name, open_feed(source, file, key))
                document["timetable"].update({key: name, "date": network.day.date})


def _put_running(
    document: Any, file: ScenarioFile, network: Network, found: Calibration, notes: Sequence[str]
) -> None:
    """The limits that the file states for single places outrank the measured ones."""
    limits = document.setdefault("limits", tomlkit.table())
    for key in ("platforms", "sections"):
        stated = [entry for entry in getattr(file.limits, key) if entry.trains is None]
        limits.pop(key, None)
        limits[key] = _entries([*getattr(found, key), *stated])
    if layovers_s := inferred_layovers_s(network, found, file.limits.min_turnaround_s):
        own_s = {} if file.recorded else file.timetable.layover_s
        document["timetable"]["layover_s"] = tomlkit.inline_table()
        document["timetable"]["layover_s"].update(layovers_s | own_s)
    document.pop("recorded", None)
    document["recorded"] = {
        "movements": _MOVEMENTS,
        "notes": tomlkit.item(list(notes)).multiline(True),
        "waiting_routes": found.waiting_routes,
        "extras": round(found.extras / max(found.empty_slots, 1), 2),
        **{key: _entries(getattr(found, key)) for key in ("starts", "dwells", "runs")},
    }


def inferred_layovers_s(
    network: Network, found: Calibration, turnaround_s: float
) -> dict[str, int]:
    """Where the feed does not say which trip a train takes next, it must be one for which the train
    is usually back in time. Otherwise the model has too few trains, and they start ever later."""
    guessed = {t.route_id for t in network.trips if (t.block_id or "").startswith(INFERRED)}
    return {
        route_id: round(min(turnaround_s + over_s, LONGEST_LEAST_LAYOVER_S))
        for route_id, over_s in found.overruns_s.items()
        if route_id in guessed and over_s > _NOTICED_S
    }


def load_movements(path: Path, scenario: Scenario) -> Visits | None:
    """The real trains that the scenario file names, if it does: those of its date, or else of the
    day that has most."""
    recorded, notebook = scenario.settings.recorded, Notebook()
    if recorded is None or recorded.movements is None:
        return None
    found = Folder(path.parent).find(recorded.movements, f"{path}: recorded.movements")
    records = read_records(found, scenario.network, notebook)
    return one_day(find_visits(records, scenario, notebook), scenario.day.date)


def one_day(visits: Visits, wanted: date) -> Visits:
    days, counts = np.unique(visits.day, return_counts=True)
    day = wanted.toordinal() if wanted.toordinal() in days else days[counts.argmax()]
    return visits.where(visits.day == day)


def _entries(entries: Iterable[Section]) -> tomlkit.items.Array:
    """One to a line."""

    def line(entry: Section) -> str:
        keys = entry.model_dump(by_alias=True, exclude_none=True)
        keys = {key: keys[key] for key in _FIRST if key in keys} | keys
        return f"  {toml({key: _whole(value) for key, value in keys.items()})},\n"

    return tomlkit.array(f"[\n{''.join(map(line, entries))}]")


def _whole(value: object) -> object:
    if isinstance(value, tuple):
        return list(map(_whole, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _write_movements(path: Path, visits: Visits, network: Network) -> None:
    def row(at: int) -> tuple[object, ...]:
        times_s = visits.arrival_s.item(at), visits.departure_s.item(at)
        return (
            date.fromordinal(visits.day[at]).isoformat(),
            visits.trip_id[at] or f"journey {visits.journey[at]}",
            visits.journey.item(at),
            visits.lines[visits.line[at]][0],
            network.stations[visits.station[at]].id,
            *("" if np.isnan(time_s) else round(time_s) for time_s in times_s),
        )

    header = ("service_date", "trip_id", "train", "route_id", "station_id", "arrival", "departure")
    write_csv(path, header, map(row, range(len(visits))))
