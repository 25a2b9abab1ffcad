"""Zip archives that may lie about a size, and a scenario that names one."""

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


def scenario_for(folder, content):
    (folder / "feed.zip").write_bytes(content)
    path = folder / "zipped.toml"
    path.write_text('[timetable]\ngtfs = "feed.zip"\ndate = 2026-03-04\n')
    return path
