"""Finding the files that a scenario names, and turning their bytes into UTF-8."""

import codecs
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import charset_normalizer

from models.errors import InputError

MAX_ARCHIVE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 10_000_000

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "cp950", "cp932", "cp949", "cp850", "cp866", "koi8_r", "mac_roman"),
)
_SAMPLE_BYTES = 200_000
_MIXED = "UTF-8 with stray cp1252 bytes"
_STRAY = re.compile("[\udc80-\udcff]")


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


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the bytes themselves prove, or None for a legacy code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def guess_code_page(data: bytes, expected: Collection[str] = ()) -> str:
    """The code page in which most of the `expected` words appear, else the likeliest one."""
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(lines)[:_SAMPLE_BYTES]
    text = sample.decode(errors="surrogateescape")
    if 2 * len(_STRAY.findall(text)) <= sum(not letter.isascii() for letter in text):
        return _MIXED
    words = {word.casefold() for word in expected if not word.isascii()}

    def found(code_page: str) -> int:
        text = sample.decode(code_page, "replace").casefold()
        return sum(word in text for word in words)

    if found(best := max(_CODE_PAGES, key=found)):
        return best
    # Statistics cannot tell Latin code pages apart on a few accents, so take the commonest.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    match = charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return match.encoding if match else "latin-1"


def to_utf8(data: bytes, encoding: str, source: str) -> bytes:
    """The text with no byte-order mark or end-of-file mark, and with Unix line ends."""
    if encoding == _MIXED:
        text = data.decode(errors="surrogateescape")
        data = _STRAY.sub(_from_cp1252, text).encode()
    elif encoding != "utf-8":
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{source}, line {line}: the text is not {encoding}; save the file as UTF-8"
            ) from error
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(0)) + 1
        raise InputError(f"{source}, line {line}: a NUL byte is not text; save the file as UTF-8")
    return data


def _from_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")
