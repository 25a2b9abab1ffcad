"""The folder of a retimed scenario. It holds all that the scenario reads, so it can be moved."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import tomlkit

from formats.export.feed import write_feed
from formats.export.retimed import copy_feed, write_retimed_feed
from formats.export.source import Source
from formats.files import Folder
from formats.gtfs.archive import Archive
from formats.notebook import Notebook
from formats.results.folders import make_folder, writing
from formats.scenario.sections import ScenarioFile
from formats.scenario.toml_file import read_scenario_file, read_scenario_text
from models.errors import InputError
from models.scenario import Scenario

SCENARIO, _FEED, _ORIGINAL = "scenario.toml", "gtfs.zip", "original.zip"
_COPIED = (("demand", "forecast"), ("demand", "actual"), ("recorded", "movements"))
"""The keys that name other files."""


def make_retimed_folder(out: Path, source: Path) -> None:
    """Only an earlier retiming may be written over. Call this first, so that no work is lost."""
    file = read_scenario_file(source)
    names = [file.timetable.gtfs, file.timetable.original, *(named_file(file, k) for k in _COPIED)]
    inputs = {source.resolve(), *((source.parent / name).resolve() for name in names if name)}
    outputs = [out / name for name in (SCENARIO, _FEED, _ORIGINAL, *copies_of(file).values())]
    try:
        ours = read_scenario_file(out / SCENARIO).timetable.original == _ORIGINAL
    except InputError:
        ours = False
    for path in outputs:
        if path.resolve() in inputs or (path.exists() and not ours):
            raise InputError(f"{path} would be replaced; choose another --out")
    make_folder(out)


def write_retimed(out: Path, source: Path, before: Scenario, after: Scenario) -> None:
    """`before` is the scenario of the file `source`. Its comments are kept."""
    file, folder = read_scenario_file(source), Folder(source.parent)
    document = tomlkit.parse(read_scenario_text(source))
    section = document.setdefault("timetable", tomlkit.table())
    section.update(gtfs=_FEED, original=_ORIGINAL, date=before.day.date)
    document["name"] = after.name
    document.setdefault("limits", tomlkit.table())["max_late_s"] = after.settings.limits.max_late_s

    def archive(name: str) -> Archive:
        feed = folder.find(name, f"{source}: timetable")
        return Archive(feed, folder, file.timetable.encoding, Notebook())

    with writing(out), TemporaryDirectory(dir=out) as draft_name:
        draft = Path(draft_name)
        if file.timetable.gtfs is None:
            del document["line"]
            section.update(assumed_dwell_s=0, walk_radius_m=0)
            write_feed(draft / _ORIGINAL, before, before.network.trips, Source())
            write_feed(draft / _FEED, after, after.network.trips, Source())
        else:
            copy_feed(draft / _ORIGINAL, archive(file.timetable.original or file.timetable.gtfs))
            feed = archive(file.timetable.gtfs)
            write_retimed_feed(draft / _FEED, feed, before.network, after.network)
        for key, name in copies_of(file).items():
            shutil.copyfile(
                folder.find(named_file(file, key), f"{source}: {'.'.join(key)}"), draft / name
            )
            document[key[0]][key[1]] = name
        (draft / SCENARIO).write_text(tomlkit.dumps(document), encoding="utf-8")
        for path in draft.iterdir():
            path.replace(out / path.name)


def named_file(file: ScenarioFile, key: tuple[str, str]) -> str:
    return getattr(getattr(file, key[0]), key[1], None) or ""


def copies_of(file: ScenarioFile) -> dict[tuple[str, str], str]:
    """A file keeps its name, which may hold its date, unless another has taken it."""
    names: dict[str, str] = {}
    for key in _COPIED:
        if (given := named_file(file, key)) and given not in names:
            name = Path(given.replace("\\", "/")).name
            taken = name in (SCENARIO, _FEED, _ORIGINAL, *names.values())
            names[given] = f"{key[1]}-{name}" if taken else name
    return {key: names[named_file(file, key)] for key in _COPIED if named_file(file, key)}
