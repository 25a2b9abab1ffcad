"""Turning a text file's bytes into UTF-8."""

import codecs
import re
from collections.abc import Collection

import charset_normalizer

from metrompc.models.errors import InputError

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
    elif encoding != "utf-8" or not data.isascii():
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
