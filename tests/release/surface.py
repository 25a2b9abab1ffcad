"""What a release offers, found as a user would find it: by running it."""

import json
import re

SCENARIO_RUNS = (
    ("run", "--out", "run"),
    ("compare", "--controllers", "headway", "--seeds", "2", "--out", "compare"),
)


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
    """The columns and keys of what `SCENARIO_RUNS` wrote in a folder."""
    found = {}
    for path in sorted(folder.glob("*/*")):
        name = path.relative_to(folder).as_posix()
        if path.suffix == ".csv":
            found[name] = path.read_text().splitlines()[0].split(",")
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
    """Each of our samples, with the names of its labels."""
    samples = re.findall(r"^(metrompc_\w+)(?:\{(.*)\})? ", text, re.MULTILINE)
    return sorted({" ".join([name, *re.findall(r'(\w+)="', labels)]) for name, labels in samples})
