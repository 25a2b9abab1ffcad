"""A scenario from its file."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from metrompc.formats.files import Folder
from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.feed import read_network
from metrompc.formats.gtfs.stops import Stops
from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.cures import warn_idle
from metrompc.formats.ridership.reader import RidershipReader
from metrompc.formats.ridership.synthetic import gravity_demand, scaled_to_service
from metrompc.formats.scenario.line import build_line
from metrompc.formats.scenario.sections import DemandSection, ScenarioFile
from metrompc.formats.scenario.toml_file import read_scenario_file
from metrompc.formats.station_names import Label
from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.people.routing import Routing, build_routing
from metrompc.models.phrases import counted, nearest, quoted
from metrompc.models.railway.checker import find_meetings
from metrompc.models.railway.clock import format_clock
from metrompc.models.railway.network import Network
from metrompc.models.railway.timetable import Timetable, build_timetable
from metrompc.models.railway.turnbacks import check_turnbacks, entering, require_stretch
from metrompc.models.retimed import with_times_of
from metrompc.models.scenario import Note, Scenario
from metrompc.models.settings import Incident, Period

_WEIGHTY = {
    "period": ("start", "end"),
    "trains": ("capacity",),
    "limits": ("min_dwell_s", "min_headway_s", "min_turnaround_s", "run_time_factor"),
    "transfers": ("walk_s",),
}


def load_scenario(
    path: Path, *, day: date | None = None, period: Period | None = None, confined: bool = False
) -> Scenario:
    """Read a scenario, its timetable and its forecast. The actual demand is not opened.

    `day` replaces `timetable.date`, and need not serve the platform of `[incident]`. `period`
    replaces its own. With `confined`, no file outside the scenario's own folder may be named.
    """
    file = read_scenario_file(path)
    file = file.model_copy(update={"period": period or file.period})
    folder = Folder(path.parent, confined)
    if confined and file.demand.actual is not None:
        folder.locate(file.demand.actual, f"{path}: demand.actual")
    notebook = Notebook()
    network, labels = _build_network(path, folder, file, day or file.timetable.date, notebook)
    settings, section = file.settings, file.demand
    timetable = build_timetable(network, settings.limits, settings.trains, settings.single_track)
    try:
        _check_period(settings.period, timetable)
        if day is None and settings.incident is not None:
            _check_incident(settings.incident, timetable)
        if day is None:
            check_turnbacks(timetable, settings.turnbacks)
            _check_single_track(file, timetable, notebook)
            for number, blockage in enumerate(settings.blockages):
                entering(timetable, blockage, key := f"blockages[{number}]")
                if ends := blockage.single_track:
                    require_stretch(timetable, blockage.route, ends, f"{key}.single_track")
        if day is None and not file.timetable.routes:
            timetable.places.check(settings)
        routing = build_routing(timetable, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    name = file.name or path.resolve().parent.name
    if section.forecast is None:
        pattern = gravity_demand(timetable, routing, settings.period)
        trial = Scenario(name, settings, timetable, routing, pattern)
        forecast = scaled_to_service(trial, section.synthetic_load, str(path))
        notebook.assumed(
            f"The demand is synthetic: {counted(forecast.total, 'passenger')}, made up to fill "
            f"the busiest trains to {section.synthetic_load:.0%}. Name real counts in "
            "demand.forecast."
        )
    else:
        reader = _ridership_reader(path, file, timetable, routing, labels, notebook)
        forecast = reader.read(
            folder.find(section.forecast, f"{path}: demand.forecast"), section.days
        )
    _note_idle_keys(section, notebook)
    _note_defaults(file, notebook)
    scenario = Scenario(name, settings, timetable, routing, forecast, notebook.notes)
    if file.timetable.original is None:
        return scenario
    return _retimed(scenario, path, folder, file, strictly=day is None)


def _retimed(
    original: Scenario, path: Path, folder: Folder, file: ScenarioFile, strictly: bool
) -> Scenario:
    """The original with the times of `timetable.gtfs`, which must differ in nothing else."""
    feed = folder.find(file.timetable.gtfs or "", f"{path}: timetable.gtfs")
    network = read_network(feed, folder, file, original.day.date, Notebook())[0]
    new, old = (
        {(t.id, t.stop_ids) for t in n.trips if n.run_of(t.id) != t.id}
        for n in (network, original.network)
    )
    if strictly and new != old:
        raise InputError(
            f'{path}: timetable.original: the two feeds differ in trip "{min(new ^ old)[0]}", and '
            "may differ only in times; change the original and run `metrompc retime` again"
        )
    note = Note("read", f"The times are those of {feed.name}, and the limits the original's.")
    return with_times_of(replace(original, notes=(*original.notes, note)), network.trips)


def load_actual_demand(path: Path, scenario: Scenario, notebook: Notebook | None = None) -> Demand:
    """The demand that the plant plays: `demand.actual`, or else the forecast."""
    file = read_scenario_file(path)
    section, folder, notebook = file.demand, Folder(path.parent), notebook or Notebook()
    if section.actual is None:
        return scenario.forecast
    labels = [] if file.timetable.gtfs is None else Stops(open_feed(path, file)).labels()
    timetable = scenario.original_timetable
    reader = _ridership_reader(path, file, timetable, scenario.routing, labels, notebook)
    actual = folder.find(section.actual, f"{path}: demand.actual")
    return reader.read(actual, section.actual_days or section.days)


def open_feed(path: Path, file: ScenarioFile, key: str = "gtfs") -> Archive:
    """The tables of a feed that a scenario names, and that has been read once with its notes."""
    folder = Folder(path.parent)
    feed = folder.find(getattr(file.timetable, key), f"{path}: timetable.{key}")
    return Archive(feed, folder, file.timetable.encoding, Notebook())


def _ridership_reader(
    path: Path,
    file: ScenarioFile,
    timetable: Timetable,
    routing: Routing,
    labels: list[Label],
    notebook: Notebook,
) -> RidershipReader:
    return RidershipReader(
        file.demand,
        file.period,
        timetable,
        routing.journey_s,
        max(file.trains.on(route).capacity for route in timetable.network.lines),
        labels,
        str(path),
        notebook,
    )


def _note_idle_keys(section: DemandSection, notebook: Notebook) -> None:
    if section.forecast is not None:
        warn_idle(section, "synthetic_load", "demand.forecast names real counts", notebook)
    if section.actual is None:
        warn_idle(section, "actual_days", "there is no demand.actual", notebook)
    if section.forecast is None and section.actual is None:
        for key in DemandSection.model_fields:
            if key not in ("synthetic_load", "synthetic", "actual_days"):
                warn_idle(section, key, "no ridership file is named", notebook)


def _build_network(
    path: Path, folder: Folder, file: ScenarioFile, day: date | None, notebook: Notebook
) -> tuple[Network, list[Label]]:
    if file.line is not None:
        return build_line(file.line, file, day, str(path), notebook), []
    key = file.timetable.first_feed
    feed = folder.find(getattr(file.timetable, key), f"{path}: timetable.{key}")
    return read_network(feed, folder, file, day, notebook)


def _note_defaults(file: ScenarioFile, notebook: Notebook) -> None:
    """Name the defaults that results depend on most."""
    defaults = [
        f"{name}.{key} = {format_clock(value) if name == 'period' else value}"
        for name, keys in _WEIGHTY.items()
        for key, value in getattr(file, name)
        if key in keys and key not in getattr(file, name).model_fields_set
    ]
    if defaults:
        notebook.assumed(f"Defaults: {', '.join(defaults)}.")


def _check_period(period: Period, timetable: Timetable) -> None:
    departure_s = timetable.departure_s[~timetable.is_last]
    if not period.holds(departure_s).any():
        raise InputError(
            f"period: no train leaves from {format_clock(period.start)} to "
            f"{format_clock(period.end)} on {timetable.network.day.date}; choose a time with "
            f"service, which runs from {format_clock(departure_s.min())} to "
            f"{format_clock(departure_s.max())}"
        )


def _check_single_track(file: ScenarioFile, timetable: Timetable, notebook: Notebook) -> None:
    network, taken = timetable.network, set[tuple[int, int]]()
    for number, (entry, line) in enumerate(
        zip(file.single_track, timetable.single_lines, strict=True)
    ):
        key, (start, end) = f"single_track[{number}].between", entry.between
        if not line.ways and file.timetable.routes:
            continue  # It may be on a route that is left out.
        for name in (name for name in entry.between if network.station_of(name) is None):
            ids = list(network.station_index)
            raise InputError(
                f'{key}: no station has the id "{name}"; give one such as '
                f"{quoted(nearest(name, ids) or ids)}"
            )
        if not line.ways:
            raise InputError(
                f'{key}: no train runs from "{start}" to "{end}"; name two stations of one line'
            )
        if taken & line.ways.keys():
            raise InputError(f"{key}: it overlaps an earlier stretch; name the two as one")
        taken.update(line.ways)
    stretches = [" to ".join(entry.between) for entry in file.single_track]
    notebook.assumed(
        f"Every line has a track each way, except from {', and '.join(stretches)}."
        if stretches
        else "Every line has a track each way. Name any stretch that has not in [[single_track]]."
    )
    if meetings := find_meetings(timetable):
        notebook.assumed(
            f"The timetable has {counted(len(meetings), 'train')} enter single track that another "
            f"holds, first {timetable.trip_id(meetings[0].call)} at "
            f"{timetable.stop_id(meetings[0].call)}. One of each pair will wait, and so be late."
        )


def _check_incident(incident: Incident, timetable: Timetable) -> None:
    network, line = timetable.network, (incident.route, incident.direction)
    try:
        timetable.require_platforms(incident.station, *line, "incident")
    except InputError as error:
        ids = [network.stations[p.station].id for p in timetable.platforms if line in p.lines]
        choices = nearest(incident.station, ids) or ids or [route.id for route in network.routes]
        what = "one of its station ids" if ids else "a route id and a direction that runs"
        raise InputError(f"{error}; give {what}, such as {quoted(choices)}") from error
