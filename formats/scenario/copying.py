"""A changed copy of a scenario, in a folder that holds all that it reads and so can be moved."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import tomlkit

from metrompc.formats.files import Folder
from metrompc.formats.results.folders import make_folder, writing
from metrompc.formats.scenario.sections import ScenarioFile
from metrompc.formats.scenario.toml_file import read_scenario_file, read_scenario_text
from metrompc.models.errors import InputError

SCENARIO, FEED, ORIGINAL = "scenario.toml", "gtfs.zip", "original.zip"
FEEDS = {"gtfs": FEED, "original": ORIGINAL}
"""By key of [timetable]."""

_Key = tuple[str, str]
_COPIED = (("demand", "forecast"), ("demand", "actual"), ("recorded", "movements"))
"""The keys that name other files."""


def claim_folder(
    out: Path,
    source: Path,
    is_earlier: Callable[[ScenarioFile], bool],
    reads: Sequence[Path] = (),
    writes: Sequence[str] = (),
) -> None:
    """Only an earlier copy of the same kind may be written over, and never a file that is read."""
    file = read_scenario_file(source)
    names = [file.timetable.gtfs, file.timetable.original, *(_named(file, k) for k in _COPIED)]
    inputs = {p.resolve() for p in (source, *reads, *(source.parent / n for n in names if n))}
    try:
        ours = is_earlier(read_scenario_file(out / SCENARIO))
    except InputError:
        ours = False
    for name in (SCENARIO, *writes, *FEEDS.values(), *_copies(file).values()):
        if (out / name).resolve() in inputs or ((out / name).exists() and not ours):
            raise InputError(f"{out / name} would be replaced; choose another --out")
    make_folder(out)


class Copy(NamedTuple):
    file: ScenarioFile
    """The source, as it was read."""
    document: Any
    """Its text with its comments, to be edited."""
    folder: Path
    """For the feeds, and any file that is made anew."""


@contextmanager
def copying(source: Path, out: Path, anew: Mapping[_Key, str] | None = None) -> Iterator[Copy]:
    """Brings along the files that `source` names, other than its feeds. `anew` names the files
    that the caller writes, by key. Nothing reaches `out` until all is written."""
    file, document = read_scenario_file(source), tomlkit.parse(read_scenario_text(source))
    anew = anew or {}
    with writing(out), TemporaryDirectory(dir=out) as draft:
        copy = Copy(file, document, Path(draft))
        for key, name in _copies(file).items():
            if key not in anew:
                path = Folder(source.parent).find(_named(file, key), f"{source}: {'.'.join(key)}")
                name = f"{key[1]}-{name}" if name in anew.values() else name
                shutil.copyfile(path, copy.folder / name)
                copy.document[key[0]][key[1]] = name
        yield copy
        (copy.folder / SCENARIO).write_text(tomlkit.dumps(document), encoding="utf-8")
        for path in copy.folder.iterdir():
            path.replace(out / path.name)


def _named(file: ScenarioFile, key: _Key) -> str:
    return getattr(getattr(file, key[0]), key[1], None) or ""


def _copies(file: ScenarioFile) -> dict[_Key, str]:
    """A file keeps its name, which may hold its date, unless another has taken it."""
    names: dict[str, str] = {}
    for key in _COPIED:
        if (given := _named(file, key)) and given not in names:
            name = Path(given.replace("\\", "/")).name
            taken = name in (SCENARIO, *FEEDS.values(), *names.values())
            names[given] = f"{key[1]}-{name}" if taken else name
    return {key: names[_named(file, key)] for key in _COPIED if _named(file, key)}
