"""Finding the files that a scenario names, and reading them within limits."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from metrompc.models.errors import InputError

MAX_ARCHIVE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 1_000_000_000

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)


@dataclass(frozen=True)
class Folder:
    """Where a scenario's paths start. A confined one lets nothing outside it be read."""

    path: Path
    confined: bool = False

    def locate(self, name: str, key: str) -> Path:
        """Where the file that the scenario names under `key` would be."""
        if _URL.match(name):
            raise InputError(f'{key}: "{name}" is a URL; download it and give the path of the file')
        path = self.path / name.replace("\\", "/")
        self.admit(path, f'{key}: "{name}"')
        return path

    def find(self, name: str, key: str) -> Path:
        """As `locate`, for a file or folder that must exist."""
        path = self.locate(name, key)
        if not os.path.exists(path):  # noqa: PTH110  Path.exists raises for an overlong name.
            raise InputError(
                f'{key}: "{name}" does not exist; give a path relative to the scenario file'
            )
        return path

    def admit(self, path: Path, what: str) -> None:
        try:
            inside = path.resolve().is_relative_to(self.path.resolve())
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{what} is not a usable path; correct it") from error
        if self.confined and not inside:
            raise InputError(f"{what} lies outside the scenario's folder; put the file inside it")


def refuse_above(size_bytes: int, limit_bytes: int, source: str, cure: str) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{source}: {size_bytes / 1e6:,.0f} MB is over the limit of "
            f"{limit_bytes / 1e6:,.0f} MB; {cure}"
        )


def read_bytes(path: Path, limit_bytes: int, cure: str) -> bytes:
    """A regular file's content. Its size is checked first, with `cure` for one that is too big."""
    try:
        if not path.is_file():
            problem = "not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {problem}; check the path")
        refuse_above(path.stat().st_size, limit_bytes, str(path), cure)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check that it can be read") from error
