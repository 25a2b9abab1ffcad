"""What a release offers, found as a user would find it: by running it."""

import json
import re
import shutil
import zipfile

from metrompc.models.railway.clock import format_clock
from tests.service import tiny


def runs(release, url, folder):
    """The words of each command that writes results, to be run in turn in `folder`, where this puts
    their input. Each writes to a folder of its own name. `url` serves the tiny metro."""
    scenario = release / "tiny" / "scenario.toml"
    shutil.copy(release / "store.db", folder)
    _write_records(folder / "records.csv")
    arguments = {
        "run": [scenario],
        "compare": [scenario, "--controllers", "headway", "--seeds", "2"],
        "plan": [scenario, "--method", "milp"],
        "retime": [scenario],
        "calibrate": [scenario, "records.csv"],
        "replay": [scenario, "--store", "sqlite:///store.db"],
        "plant": [scenario, "--url", url, "--reset", "--step", "600"],
        "init": [scenario.with_name("gtfs")],
    }
    return {name: [name, *words, "--out", name] for name, words in arguments.items()} | {
        "export": ["export", scenario, "run", "--out", "export/gtfs.zip"]
    }


def _write_records(path):
    """The tiny metro's trains take 150 s and 170 s in turn from B to C, in place of 120 s."""
    rows = [
        f"T{train},{stop},{format_clock(leaves_s - 60)},{format_clock(leaves_s)}\n"
        for train, start_s in enumerate(tiny.MORNING)
        for at, stop in enumerate(tiny.STOPS)
        for leaves_s in (start_s + 180 * at + (at > 1) * (30 + train % 2 * 20),)
    ]
    path.write_text("trip,stop,arrival,departure\n" + "".join(rows))


def commands_and_flags(help_of):
    """`help_of(*words)` gives the text of `metrompc WORDS --help`."""
    listed = help_of().split("Commands")[1]
    return {
        name: sorted(set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", _options(help_of(name)))))
        for name in re.findall(r"^\W{1,3}([a-z]+)  ", listed, re.MULTILINE)
    }


def _options(text):
    """The names of the options, without the flags that their descriptions mention."""
    return "\n".join(re.findall(r"^\W{1,5}(--\S+(?: +--\S+)?)", text, re.MULTILINE))


def result_files(folder):
    """The columns, keys and members of what `runs` wrote in a folder."""
    found = {}
    for path in sorted(folder.glob("*/*")):
        name = path.relative_to(folder).as_posix()
        if path.suffix == ".csv":
            found[name] = path.read_text().splitlines()[0].split(",")
        elif path.suffix == ".jsonl":
            found[name] = keys_of(list(map(json.loads, path.read_text().splitlines())))
        elif path.suffix == ".zip":
            found[name] = sorted(member.name for member in zipfile.Path(path).iterdir())
        else:
            found[name] = keys_of(json.loads(path.read_text())) if path.suffix == ".json" else []
    return found


def keys_of(value, path=""):
    if isinstance(value, list):
        return sorted({key for item in value for key in keys_of(item, f"{path}[]")})
    if isinstance(value, dict):
        return sorted(
            key for name, item in value.items() for key in keys_of(item, f"{path}.{name}")
        )
    return [path]


def metrics_of(text):
    """Each of our samples, with the names of its labels, and each family, even an empty one."""
    samples = re.findall(r"^(metrompc_\w+)(?:\{(.*)\})? ", text, re.MULTILINE)
    samples += [(name, "") for name in re.findall(r"^# TYPE (metrompc_\w+)", text, re.MULTILINE)]
    return sorted({" ".join([name, *re.findall(r'(\w+)="', labels)]) for name, labels in samples})
