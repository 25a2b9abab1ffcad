"""How far a workbook's cells reach, found without building its grids.

The workbook reader allocates every sheet from A1 to its last cell, and aborts the process when
that fails. So one stray cell in a far corner must be found first.
"""

import io
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from xml.parsers import expat

from metrompc.formats.tables.table import refuse_oversize
from metrompc.formats.zips import ZIP_ERRORS, read_entry
from metrompc.models.errors import InputError

DAMAGE = (*ZIP_ERRORS, expat.ExpatError, struct.error, LookupError)
"""What a damaged workbook makes `refuse_sprawl` raise."""

_FREE_CELLS = 2_000_000
"""Grids of this many cells in all take about a second, however empty."""
_GRID_PER_VALUE = 30
_XLS_CELLS = {0x0006, 0x00BD, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E}
_XLS_START, _XLS_DIMENSIONS, _XLS_SEVERAL = 0x0809, 0x0200, 0x00BD

_Start = Callable[[str, dict[str, str]], None]


@dataclass
class _Extent:
    source: str
    most_values: int
    """That the file has room for, so that a hopeless one is refused at its first far cell."""
    rows: int = 0
    columns: int = 0
    values: int = 0
    earlier_cells: int = 0

    def reach(self, row: int, column: int) -> None:
        """There is a value here. Rows and columns count from 1."""
        self.values += 1
        if row > self.rows or column > self.columns:
            self.rows, self.columns = max(self.rows, row), max(self.columns, column)
            self._refuse_above(self.most_values)

    def end_sheet(self) -> None:
        self._refuse_above(self.values)
        refuse_oversize(self.rows, self.columns, self.source)
        self.earlier_cells += self.rows * self.columns
        self.rows = self.columns = 0

    def _refuse_above(self, values: int) -> None:
        if self.earlier_cells + self.rows * self.columns > _FREE_CELLS + _GRID_PER_VALUE * values:
            raise InputError(
                f"{self.source}: a sheet reaches to row {self.rows:,} and column {self.columns:,}, "
                "which is over the limit for so few values; delete the stray or repeated cells "
                "beyond the table, or save it as CSV"
            )


def refuse_sprawl(data: bytes, source: str, chosen: str | None) -> None:
    """For xlsx, xlsm, xlsb, ods and xls. Only the `chosen` sheet of an xlsx is ever allocated."""
    if not data.startswith(b"PK"):
        extent = _Extent(source, len(data) // 6)
        for stream in _xls_streams(data):
            _walk_xls(stream, extent)
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    extent = _Extent(source, sum(entry.file_size for entry in archive.filelist) // 10)
    idle = _other_sheets(archive, chosen) if chosen else set()
    for entry in archive.filelist:
        name, content = entry.filename.lower(), read_entry(archive, entry)
        if name.endswith("content.xml"):
            _walk_ods(content, extent)
        elif name.endswith(".bin") and content.startswith(b"\x81\x01"):
            _walk_xlsb(content, extent)
        elif b"sheetData" in content and name.rpartition("/")[2] not in idle:
            _walk_xlsx(content, extent)
        for count in re.findall(rb"uniqueCount\s*=\s*[\"'](\d+)", content[:10_000]):
            if int(count) > len(content) + _FREE_CELLS:
                raise ValueError("a false count of strings")
        extent.end_sheet()


def _parse(xml: bytes, start: _Start) -> None:
    """Calls `start` with each element's name and attributes, all without their prefixes."""

    def local(name: str, attributes: dict[str, str]) -> None:
        start(name.rpartition(":")[2], {k.rpartition(":")[2]: v for k, v in attributes.items()})

    parser = expat.ParserCreate()
    parser.StartElementHandler = local
    parser.Parse(xml.lstrip(), True)


def _other_sheets(archive: zipfile.ZipFile, chosen: str) -> set[str]:
    """The names of the files that hold them."""
    sheets, files = {}, {}

    def start(name: str, attributes: dict[str, str]) -> None:
        if name == "sheet":
            sheets[attributes["id"]] = attributes["name"]
        elif name == "Relationship":
            files[attributes["Id"]] = attributes["Target"].lower().rpartition("/")[2]

    for entry in archive.filelist:
        if entry.filename in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
            _parse(read_entry(archive, entry), start)
    wanted = {files[id_] for id_, name in sheets.items() if name == chosen}
    return {files[id_] for id_ in sheets} - wanted


def _position(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters.upper()[:10]:
        column = column * 26 + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]), column


def _fills_its_dimension(xml: bytes, extent: _Extent) -> bool:
    """A shortcut for a large, full sheet: no cell is far outside the range that it declares."""
    declared = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})([1-9]\d{0,6})"', xml[:5000])
    if not declared or re.search(rb":c[\s>]", xml):
        return False
    letters, digits = declared[1].decode(), declared[2].decode()
    rows, columns = _position(letters + digits)
    values = xml.count(b"</c>")

    def up_to(last: str, first: str, any_: str) -> str:
        return f"(?:[{first}-{last[0]}]?{any_}{{0,{len(last) - 1}}})"

    inside = up_to(letters, "A", "[A-Z]") + up_to(digits, "0", r"\d")
    if rows * columns > 4 * values or re.search(rf'<c(?! r="{inside}")[\s>]'.encode(), xml):
        return False
    extent.values += values
    extent.reach(rows, columns)
    return True


def _walk_xlsx(xml: bytes, extent: _Extent) -> None:
    row = column = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if name == "row":
            row, column = int(attributes.get("r", row + 1)), 0
        elif name == "c":
            row, column = _position(attributes["r"]) if "r" in attributes else (row, column + 1)
        elif name in ("v", "is"):
            extent.reach(row, column)

    if not _fills_its_dimension(xml, extent):
        _parse(xml, start)


def _walk_ods(xml: bytes, extent: _Extent) -> None:
    """Empty rows and cells are repeated to the sheet's edge, and cost nothing until a value."""
    row = column = spaces = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, spaces
        if name == "table":
            extent.end_sheet()
            row = 0
        elif name == "table-row":
            row, column = row + abs(int(attributes.get("number-rows-repeated", 1))), 0
        elif name in ("table-cell", "covered-table-cell"):
            column += abs(int(attributes.get("number-columns-repeated", 1)))
            if any("value" in key or key == "formula" for key in attributes):
                extent.reach(row, column)
        elif name == "s":
            spaces += abs(int(attributes.get("c", 1)))
            if spaces > len(xml) + _FREE_CELLS:
                raise ValueError("a false count of spaces")

    _parse(xml, start)


def _walk_xlsb(content: bytes, extent: _Extent) -> None:
    """[MS-XLSB] 2.1.4: a record's type and size take seven bits from each of their bytes."""
    stream = io.BytesIO(content)

    def number() -> int:
        value = 0
        for shift in (0, 7, 14, 21):
            byte = stream.read(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return value

    row = 0
    while stream.tell() < len(content):
        kind = number()
        first = int.from_bytes(stream.read(number())[:4], "little") + 1
        if kind == 0:
            row = first
        elif 2 <= kind <= 11:
            extent.reach(row, first)


def _walk_xls(stream: bytes, extent: _Extent) -> None:
    """[MS-XLS] 2.1.4: a record is its type, its size and its data, where a cell has its place."""
    at = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        record, at = stream[at + 4 : at + 4 + size], at + 4 + size
        if kind == _XLS_START:
            extent.end_sheet()
        elif kind == _XLS_DIMENSIONS and size in (10, 14):
            # The reader reserves room for this range, whatever the sheet holds.
            top, rows, left, columns = struct.unpack_from("<IIHH" if size == 14 else "<4H", record)
            if rows and columns:
                extent.reach(rows if top <= rows else 2**32, max(left, columns))
        elif kind in _XLS_CELLS:
            row, column = struct.unpack_from("<HH", record)
            for step in range((size - 6) // 6 if kind == _XLS_SEVERAL else 1):
                extent.reach(row + 1, column + step + 1)
    extent.end_sheet()


def _xls_streams(data: bytes) -> Iterator[bytes]:
    """[MS-CFB]: the workbook is a chain of sectors, or of small ones within the root's chain."""
    size = 1 << min(struct.unpack_from("<H", data, 30)[0], 12)
    directory, _, _, small_table, _, more = struct.unpack_from("<6I", data, 48)
    sectors = [data[at : at + size] for at in range(size, len(data), size)]

    def numbers(content: bytes) -> list[int]:
        return list(struct.unpack_from(f"<{len(content) // 4}I", content))

    def chain(first: int, table: list[int], pieces: list[bytes]) -> bytes:
        found: list[bytes] = []
        while first < len(pieces):
            found.append(pieces[first])
            first = table[first]
            if len(found) > len(pieces):
                raise ValueError("the sectors go round in a circle")
        return b"".join(found)

    homes = numbers(data[76:512])
    while more < len(sectors):
        *listed, more = numbers(sectors[more])
        homes += listed
        if len(homes) > len(sectors) + size:
            raise ValueError("the sectors go round in a circle")
    table = numbers(b"".join(sectors[home] for home in homes if home < len(sectors)))
    entries = chain(directory, table, sectors)
    root = chain(struct.unpack_from("<I", entries, 116)[0], table, sectors)
    small = [root[at : at + 64] for at in range(0, len(root), 64)]
    for at in range(0, len(entries), 128):
        name = entries[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]
        first, length = struct.unpack_from("<II", entries, at + 116)
        if name.lower() in ("workbook", "book") and length < 4096:
            yield chain(first, numbers(chain(small_table, table, sectors)), small)[:length]
        elif name.lower() in ("workbook", "book"):
            yield chain(first, table, sectors)[:length]
