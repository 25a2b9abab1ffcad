"""A scenario from an upload: a zip archive with a scenario.toml, or that file alone."""

import io
import shutil
import tempfile
import zipfile
import zlib
from datetime import date
from pathlib import Path, PurePosixPath

from formats.scenario.loading import load_scenario
from models.errors import InputError
from models.scenario import Scenario

MAX_FILES = 1000
MAX_UNPACKED_BYTES = 500_000_000
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def load_upload(upload: bytes, network_id: str, day: date | None) -> Scenario:
    """The files are on disk only while they are read."""
    with tempfile.TemporaryDirectory(prefix="metrompc-") as temporary:
        # A scenario without a name takes its folder's.
        folder = Path(temporary).resolve() / network_id
        folder.mkdir()
        if upload.startswith(b"PK"):
            _unpack(upload, folder)
        else:
            (folder / "scenario.toml").write_bytes(upload)
        try:
            return load_scenario(_find_scenario(folder), day=day, confined=True)
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from error


def _unpack(upload: bytes, folder: Path) -> None:
    """Only plain files are made, so a link in the archive leads nowhere."""
    try:
        with zipfile.ZipFile(io.BytesIO(upload)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            if len(entries) > MAX_FILES or sum(e.file_size for e in entries) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"the archive is over the limit of {MAX_FILES} files and "
                    f"{MAX_UNPACKED_BYTES // 10**6} MB unpacked"
                )
            for entry in entries:
                name = PurePosixPath(entry.filename.replace("\\", "/"))
                if name.is_absolute() or ".." in name.parts:
                    raise InputError(f'the entry "{name}" lies outside the archive')
                # The other methods cannot be unpacked a bounded piece at a time.
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(f'the entry "{name}" must be stored or deflated')
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(entry) as source, (folder / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
    except _UNREADABLE as error:
        raise InputError("the zip archive is damaged or encrypted; make it again") from error


def _find_scenario(folder: Path) -> Path:
    for pattern in ("scenario.toml", "*/scenario.toml", "[!.]*.toml"):
        found = list(folder.glob(pattern))
        if len(found) == 1:
            return found[0]
    raise InputError("the archive must hold one scenario.toml, at its top or in one folder")
