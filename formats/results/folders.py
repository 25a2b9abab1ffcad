"""Folders for results, where a failure to write is a message and not a traceback."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from metrompc.models.errors import InputError


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Makes a folder, and turns a failure to write in it into a message."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot write: {error.strerror}") from error


def make_folder(folder: Path) -> None:
    """Call this before a long run, so that a bad path costs no work."""
    with writing(folder):
        TemporaryFile(dir=folder).close()


def json_text(value: object) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False)


def write_json(path: Path, value: object) -> None:
    with writing(path.parent):
        path.write_text(json_text(value) + "\n", encoding="utf-8")
