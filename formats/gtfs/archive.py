"""A feed's tables, wherever they lie in a zip or a folder."""

import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

import polars as pl

from metrompc.formats import files
from metrompc.formats.files import Folder
from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.delimited import read_grid
from metrompc.formats.tables.table import ROW, Table, by_header, find_header
from metrompc.formats.zips import ZIP_ERRORS, read_entry, refuse_padding
from metrompc.models.errors import InputError
from metrompc.models.phrases import listed

_TABLES = (
    *("agency", "calendar", "calendar_dates", "frequencies", "routes", "shapes", "stop_times"),
    *("stops", "transfers", "trips"),
    # The specification's others are only ever copied.
    *("areas", "attributions", "booking_rules", "fare_attributes", "fare_leg_join_rules"),
    *("fare_leg_rules", "fare_media", "fare_products", "fare_rules", "fare_transfer_rules"),
    *("feed_info", "levels", "location_group_stops", "location_groups", "networks", "pathways"),
    *("rider_categories", "route_networks", "stop_areas", "timeframes", "translations"),
)
_CURE = "cut the feed down to its rail routes"


@dataclass(frozen=True)
class _Member:
    path: PurePosixPath
    size_bytes: int
    read: Callable[[], bytes]


class Archive:
    def __init__(self, path: Path, folder: Folder, encoding: str | None, notebook: Notebook):
        self.source = str(path)
        self._encoding = encoding
        self._notebook = notebook
        if path.is_dir():
            members = list(_in_folder(path, folder))
            packed = sum(member.size_bytes for member in members)
        else:
            data = files.read_bytes(path, files.MAX_ARCHIVE_BYTES, _CURE)
            members, packed = _in_zip(data, self.source), len(data)
        self._members = _find_tables(members, packed, self.source)
        unpacked = sum(member.size_bytes for member in self._members.values())
        files.refuse_above(unpacked, files.MAX_UNPACKED_BYTES, f"{path}, unpacked", _CURE)
        refuse_padding(packed, unpacked, self.source)

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def table(self, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """A table that must be there. An optional column that is absent is null."""
        if name not in self:
            raise InputError(f"{self.source}: {name}.txt is missing; add it to the feed")
        return by_header(self._grid(name), required, optional)

    def table_if_any(
        self, name: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Table:
        """A table that may be absent or empty, and then has no rows."""
        if name in self and (grid := self._grid(name)).frame.height:
            return by_header(grid, required, optional)
        schema = {ROW: pl.UInt32} | dict.fromkeys((*required, *optional), pl.String)
        return Table(f"{self.source}/{name}.txt", pl.DataFrame(schema=pl.Schema(schema)))

    def whole_table(self, name: str, required: Sequence[str]) -> Table:
        """With every column that has a title."""
        grid = self._grid(name)
        titles = find_header(grid, required)[1]
        others = [title for title in dict.fromkeys(titles) if title and title not in required]
        table = by_header(grid, required, others)
        return Table(table.source, table.frame.select(ROW, *filter(None, titles)))

    def files(self) -> dict[str, bytes]:
        """Each table as it is, under the name that the specification gives it."""
        return {f"{name}.txt": member.read() for name, member in sorted(self._members.items())}

    def _grid(self, name: str) -> Table:
        member = self._members[name]

        def note(encoding: str) -> None:
            self._notebook.assumed(
                f"{member.path.name} is not UTF-8 and was read as {encoding}. "
                "If names look wrong, set timetable.encoding."
            )

        return read_grid(member.read(), f"{self.source}/{member.path}", self._encoding, note)


def _in_folder(root: Path, folder: Folder) -> Iterator[_Member]:
    def read(path: Path) -> bytes:
        limit = files.MAX_ARCHIVE_BYTES if _is_zip(path.name) else files.MAX_UNPACKED_BYTES
        return files.read_bytes(path, limit, _CURE)

    for depth in range(4):
        for path in sorted(root.glob("*/" * depth + "*.*")):
            if (path.stem.lower() in _TABLES or _is_zip(path.name)) and path.is_file():
                folder.admit(path, str(path))
                relative = PurePosixPath(path.relative_to(root).as_posix())
                yield _Member(relative, path.stat().st_size, partial(read, path))


def _is_zip(name: str) -> bool:
    return name.lower().endswith(".zip")


def _in_zip(data: bytes, source: str) -> list[_Member]:
    def read(entry: zipfile.ZipInfo) -> bytes:
        try:
            return read_entry(archive, entry)
        except ZIP_ERRORS as error:
            raise InputError(
                f"{source}: {entry.filename} is damaged or encrypted; download the feed again"
            ) from error

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except ZIP_ERRORS as error:
        raise InputError(
            f"{source}: this is not a whole zip file; give a GTFS feed as a zip or a folder"
        ) from error
    return [
        _Member(PurePosixPath(e.filename.replace("\\", "/")), e.file_size, partial(read, e))
        for e in archive.infolist()
    ]


def _find_tables(
    members: list[_Member], packed_bytes: int, source: str, nested: bool = False
) -> dict[str, _Member]:
    """The tables of the shallowest folder that holds a feed, or of the one zip inside."""
    visible = [
        member
        for member in members
        if not any(part.startswith((".", "__MACOSX")) for part in member.path.parts)
    ]
    folders: dict[PurePosixPath, dict[str, _Member]] = {}
    for suffix in (".csv", ".txt"):
        for member in visible:
            if member.path.suffix.lower() == suffix and member.path.stem.lower() in _TABLES:
                folders.setdefault(member.path.parent, {})[member.path.stem.lower()] = member
    feeds = [folder for folder, tables in folders.items() if "stop_times" in tables]
    depth = min((len(folder.parts) for folder in feeds), default=0)
    feeds = [folder for folder in feeds if len(folder.parts) == depth]
    if len(feeds) == 1:
        return folders[feeds[0]]
    zips = [member for member in visible if _is_zip(member.path.name) and not nested]
    if several := feeds or [member.path for member in zips if len(zips) > 1]:
        raise InputError(f"{source}: it holds several feeds ({listed(several)}); give one of them")
    if folders or not zips:
        raise InputError(f"{source}: stop_times.txt is missing; give a whole GTFS feed")
    inner, label = zips[0], f"{source}/{zips[0].path}"
    files.refuse_above(inner.size_bytes, files.MAX_ARCHIVE_BYTES, label, _CURE)
    refuse_padding(packed_bytes, inner.size_bytes, label)
    return _find_tables(_in_zip(inner.read(), label), packed_bytes, label, nested=True)
