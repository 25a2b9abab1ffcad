"""The scenario's TOML, checked. A fault is reported with its line, its key and its cure."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from metrompc.formats.files import read_bytes
from metrompc.formats.scenario.sections import FORMAT, ScenarioFile
from metrompc.formats.tables.encodings import marked_encoding, to_utf8
from metrompc.models.errors import InputError
from metrompc.models.phrases import escaped, listed, nearest

_MAX_BYTES = 2_000_000
_MAX_KEY_PARTS = 8
"""The time and memory that tomllib takes grow with the square of a key's parts."""
_MAX_WORD = 1000
"""Characters of a bare key or a number."""
# Each ends where its line or the file does if it is never closed, so nothing is scanned twice.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_OVERSIZE = {
    rf"\.(?:[^.,=\n]*+\.){{{_MAX_KEY_PARTS - 1}}}": f"a key of over {_MAX_KEY_PARTS} dotted parts",
    rf"(?<![\w-])[\w-]{{{_MAX_WORD + 1}}}": f"a key or number of over {_MAX_WORD:,} characters",
}
_Key = tuple[str | int, ...]


def read_scenario_text(path: Path) -> str:
    data = read_bytes(path, _MAX_BYTES, "give the scenario's TOML file, not its data")
    if data.startswith(b"PK\x03\x04"):
        raise InputError(
            f"{path}: this is an archive; `metrompc init` writes a scenario for a feed"
        )
    text = to_utf8(data, marked_encoding(data) or "UTF-8", str(path)).decode()
    _refuse_oversize(text, path)
    return text


def read_scenario_file(path: Path) -> ScenarioFile:
    text = read_scenario_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {_syntax_problem(error, text)}") from error
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path}: format: this file has format {version}, and this metrompc reads format "
            f"{FORMAT}; upgrade metrompc"
        )
    try:
        return ScenarioFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = tuple(
            part[:_MAX_WORD] if isinstance(part, str) else part
            for part in fault["loc"]
            if part != "[key]"
        )
        line = _line_of(key, text)
        place = f"{path}, line {line}" if line else str(path)
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
        parts = (place, dotted.removeprefix("."), _problem(fault, key))
        raise InputError(": ".join(filter(None, parts))) from error


def toml(value: object) -> str:
    """A value as a scenario file has it, on one line."""
    if isinstance(value, dict):
        names = (key if re.fullmatch("[a-z_]+", key) else toml(key) for key in value)
        entries = ", ".join(f"{n} = {toml(v)}" for n, v in zip(names, value.values(), strict=True))
        return f"{{ {entries} }}" if entries else "{}"
    return escaped(json.dumps(value, ensure_ascii=False))


def _refuse_oversize(text: str, path: Path) -> None:
    bare = _TEXT_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for pattern, what in _OVERSIZE.items():
        if found := re.search(pattern, bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: {what}; shorten it, or put text in quotes")


def _syntax_problem(error: Exception, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    if re.search("[“”„‘’]", line):
        cure = 'use straight quotes (")'
    elif re.search("[\u00a0\u200b\u202f]", line):
        cure = "replace the no-break or invisible space with a plain one"
    elif "\\" in line:
        cure = "write paths with / in place of \\"
    elif re.search(r"overwrite|twice", str(error)):
        cure = "give each key and section once"
    else:
        cure = 'write key = value, with text and times in quotes ("07:30") and numbers like 0.5'
    return f"not valid TOML: {error}{f' in `{line[:80]}`' if line else ''}; {cure}"


def _problem(fault: Mapping[str, Any], key: _Key) -> str:
    if fault["type"] == "extra_forbidden":
        return _unknown_key(key)
    if fault["type"] == "missing":
        return "this is required; add it"
    if fault["type"] == "value_error":
        return fault["msg"].removeprefix("Value error, ")
    wanted = {"model_type": "should be a section of keys", "tuple_type": "should be a [list]"}.get(
        fault["type"], re.sub(r"^(Input|Tuple|String|Dictionary) ", "", fault["msg"])
    )
    wanted = re.sub(r", unable to .*| after validation.*", "", wanted)
    return f"{wanted}, not {str(fault['input'])[:60]!r}; correct it"


def _unknown_key(key: _Key) -> str:
    *section, name = (part for part in key if isinstance(part, str))
    known = list(_keys(ScenarioFile, ()))
    beside = [other[-1] for other in known if list(other[:-1]) == section]
    elsewhere = [other[:-1] for other in known if other[-1] == name]
    if elsewhere:
        home = f"under [{'.'.join(elsewhere[0])}]" if elsewhere[0] else "above the first section"
        return f"unknown key here; move it {home}"
    if like := nearest(name, beside):
        return f'unknown key; did you mean "{like[0]}"?'
    return f"unknown key; remove it or use one of {listed(beside, 20)}"


def _keys(annotation: Any, section: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for inner in get_args(annotation):
        yield from _keys(inner, section)
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*section, field.alias or name)
            yield from _keys(field.annotation, (*section, name))


def _line_of(key: _Key, text: str) -> int | None:
    """The line where a key is written: each of its parts is sought below the one before."""
    lines = text.split("\n")
    at, found, pattern = 0, None, ""
    for part in key:
        if isinstance(part, str):
            pattern = rf"^(?:[^#]*[\s\[{{,.])?[\"']?{re.escape(part)}[\"']?\s*[=\].]"
        matches = [n for n in range(at, len(lines)) if re.search(pattern, lines[n][:1000])]
        skip = part if isinstance(part, int) else 0
        if skip < len(matches):
            at = matches[skip]
            found = at + 1
    return found
