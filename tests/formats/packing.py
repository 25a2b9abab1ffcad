"""Zip archives that may lie about a size."""

import io
import struct
import zipfile


def zip_of(members, method, claimed_bytes=None):
    """`claimed_bytes` replaces the size of the last member."""
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    data = bytearray(content.getvalue())
    if claimed_bytes is not None:
        struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, claimed_bytes)
    return bytes(data)
