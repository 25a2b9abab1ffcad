"""The child process that reads an upload: a zip archive with a scenario.toml, or that file alone.

It runs in a folder that holds the upload, and leaves the scenario or an InputError there, pickled.
"""

import pickle
import resource
import sys
import zipfile
from datetime import date
from pathlib import Path, PurePosixPath

from metrompc.formats.zips import ZIP_ERRORS, pieces, refuse_padding
from metrompc.models.errors import InputError

UPLOAD, OUTCOME = "upload", "outcome"
OUT_OF_MEMORY = 3
"""An exit status."""
MAX_FILES = 1000
MAX_UNPACKED_BYTES = 500_000_000


def main(network_id: str, day: str) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # A scenario without a name takes its folder's.
    folder = Path.cwd() / "files" / network_id
    folder.mkdir(parents=True)
    try:
        outcome = _read(Path(UPLOAD), folder, date.fromisoformat(day) if day else None)
    except InputError as error:
        outcome = InputError(str(error).replace(f"{folder}/", ""))
    except MemoryError:
        sys.exit(OUT_OF_MEMORY)
    with Path(OUTCOME).open("wb") as file:
        pickle.dump(outcome, file, pickle.HIGHEST_PROTOCOL)


def _read(upload: Path, folder: Path, day: date | None) -> object:
    with upload.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    if is_archive:
        _unpack(upload, folder)
    else:
        upload.rename(folder / "scenario.toml")
    path = _find_scenario(folder)
    # The readers take most of a second to import, which a bad archive need not wait for.
    from metrompc.formats.scenario.loading import load_scenario

    return load_scenario(path, day=day, confined=True)


def _unpack(upload: Path, folder: Path) -> None:
    """Only plain files are made, so a link in the archive leads nowhere."""
    try:
        with zipfile.ZipFile(upload) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            unpacked_bytes = sum(entry.file_size for entry in entries)
            if len(entries) > MAX_FILES or unpacked_bytes > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"the archive is over the limit of {MAX_FILES} files and "
                    f"{MAX_UNPACKED_BYTES // 10**6} MB unpacked"
                )
            refuse_padding(upload.stat().st_size, unpacked_bytes, "the archive")
            for entry in entries:
                name = PurePosixPath(entry.filename.replace("\\", "/"))
                if name.is_absolute() or ".." in name.parts:
                    raise InputError(f'the entry "{name}" lies outside the archive')
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with (folder / name).open("wb") as target:
                    target.writelines(pieces(archive, entry))
    except ZIP_ERRORS as error:
        raise InputError("the zip archive is damaged or encrypted; make it again") from error


def _find_scenario(folder: Path) -> Path:
    for pattern in ("scenario.toml", "*/scenario.toml", "[!.]*.toml"):
        found = list(folder.glob(pattern))
        if len(found) == 1:
            return found[0]
    raise InputError("the archive must hold one scenario.toml, at its top or in one folder")


if __name__ == "__main__":
    main(*sys.argv[1:])
