"""Unpacking a zip's entries in bounded time and memory, whatever they claim of themselves."""

import bz2
import copy
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from metrompc.models.errors import InputError

ZIP_ERRORS = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, RuntimeError, ValueError),
)
"""What a damaged or encrypted archive raises."""
_PIECE_BYTES = 1 << 20
_MOST_TIMES = 200
"""Published feeds shrink up to about ten times in a zip. Only padding shrinks by hundreds."""
_HARMLESS_BYTES = 50_000_000


def refuse_padding(packed_bytes: int, unpacked_bytes: int, source: str) -> None:
    """A small archive may not cost as much as the largest that is allowed."""
    if unpacked_bytes > max(_MOST_TIMES * packed_bytes, _HARMLESS_BYTES):
        raise InputError(
            f"{source}: {packed_bytes:,} bytes would unpack to {unpacked_bytes / 1e6:,.0f} MB, "
            f"over the limit of {_MOST_TIMES} times as much; if that is right, zip it uncompressed"
        )


def read_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    content = io.BytesIO()
    content.writelines(pieces(archive, entry))
    return content.getvalue()


def pieces(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    """No more than the entry's stated size. Raises one of ZIP_ERRORS if that is not all of it."""
    left_bytes, checksum = entry.file_size, 0
    with _open(archive, entry) as stream:
        while left_bytes and (piece := stream.read(min(left_bytes, _PIECE_BYTES))):
            left_bytes, checksum = left_bytes - len(piece), zlib.crc32(piece, checksum)
            yield piece
    if checksum != entry.CRC:
        raise zipfile.BadZipFile(f"{entry.filename} does not match its checksum")


def _open(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes] | io.BufferedIOBase:
    """zipfile bounds only deflate. It unpacks whatever it has read of the other methods at once,
    which can be gigabytes, so their packed bytes go to a reader that keeps to what is asked."""
    if entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return archive.open(entry)
    as_stored = copy.copy(entry)
    as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, entry.compress_size
    del as_stored.CRC  # It is that of the unpacked bytes.
    packed = archive.read(as_stored)
    if entry.compress_type == zipfile.ZIP_BZIP2:
        return bz2.BZ2File(io.BytesIO(packed))
    if entry.compress_type == zipfile.ZIP_LZMA:
        # A zip has four bytes, a byte of options and the dictionary's size. An .lzma file lacks the
        # four, and adds the unpacked size. No dictionary need be larger than that.
        dictionary_bytes = min(int.from_bytes(packed[5:9], "little"), entry.file_size)
        header = packed[4:5] + dictionary_bytes.to_bytes(4, "little") + b"\xff" * 8
        return lzma.LZMAFile(io.BytesIO(header + packed[9:]), format=lzma.FORMAT_ALONE)
    raise zipfile.BadZipFile(f"{entry.filename} is packed by an unknown method")
