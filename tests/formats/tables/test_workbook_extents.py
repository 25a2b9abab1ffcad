"""A small workbook with a far cell is refused before its grid is allocated."""

import io
import struct
import zipfile

import pytest

from metrompc.formats.scenario.loading import load_scenario
from tests.formats.metro import pairs, refusal, with_demand
from tests.formats.ridership.test_files import workbook

ROWS = [["From", "To", "Trips"], ["A", "D", 5]]


def packed(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def xlsx(old, new, sheet=1):
    book = zipfile.ZipFile(io.BytesIO(workbook(Counts=ROWS, Notes=[["Made up"]])))
    files = {name: book.read(name).decode() for name in book.namelist()}
    name = f"xl/worksheets/sheet{sheet}.xml"
    assert old in files[name]
    return packed(files | {name: files[name].replace(old, new)})


def with_row(row, sheet=1):
    return xlsx("</sheetData>", f"{row}</sheetData>", sheet)


def ods(rows, columns, value):
    def cell(text):
        kind = 'office:value-type="string"'
        return f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    body += (
        f'<table:table-row table:number-rows-repeated="{rows}">'
        f'<table:table-cell table:number-columns-repeated="{columns}" {value}/></table:table-row>'
    )
    return packed(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f'<content><table:table table:name="S">{body}</table:table></content>',
        }
    )


def xls(*records):
    """A compound file of a table of sectors, a directory, and a stream of eight sectors."""
    stream = b"".join(struct.pack("<HH", kind, len(data)) + data for kind, data in records)
    end, free = 2**32 - 2, 2**32 - 1
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(30, b"\0") + struct.pack("<HH", 9, 6)
    header = header.ljust(44, b"\0") + struct.pack("<9I", 1, 1, 0, 4096, end, 0, end, 0, 0)
    table = struct.pack("<10I", free - 2, end, *range(3, 10), end)
    directory = b"".join(
        name.encode("utf-16-le").ljust(116, b"\0") + struct.pack("<IQ", first, size)
        for name, first, size in (("Root Entry", end, 0), ("Workbook", 2, 4096))
    )
    sectors = header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory.ljust(512, b"\0")
    return sectors + stream.ljust(4096, b"\0")


ONE = 'office:value-type="float" office:value="1"'
FAR_ROW = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
FAR = {
    "the last cell": with_row(FAR_ROW),
    "within the limit on cells": with_row('<row r="999999"><c r="CV999999"><v>1</v></c></row>'),
    "no references": with_row(f"<row r = '999999'>{'<c/>' * 999}<c><v>1</v></c></row>"),
    "another sheet": with_row(FAR_ROW, sheet=2),
    "ods": ods(1_000_000, 16_000, ONE),
    "ods, one column": ods(2_000_000_000, 1, ONE),
    "xls": xls((0x0203, struct.pack("<3Hd", 65_535, 65_535, 0, 1))),
    "xls, a false size": xls((0x0200, struct.pack("<II3H", 0, 2**31, 0, 256, 0))),
    "xlsb": packed({"xl/worksheets/sheet1.bin": b"\x81\x01\0\0\4\xff\xff\x0f\0\2\4\xff\x3f\0\0"}),
}
HARMLESS = {
    "a false size": (xlsx('ref="A1:C2"', 'ref="A1:XFD1048576"'), ""),
    "formatting alone": (with_row('<row r="1048576"><c r="XFD1048576" s="1"/></row>'), ""),
    "a sheet that is not read": (with_row(FAR_ROW, sheet=2), 'sheet = "Counts"'),
    "empty cells to the edge": (ods(1_048_574, 16_384, ""), ""),
}


@pytest.mark.parametrize("case", FAR)
def test_a_far_cell_is_refused(tmp_path, case):
    assert "delete the stray or repeated cells" in refusal(with_demand(tmp_path, FAR[case]))


@pytest.mark.parametrize("case", HARMLESS)
def test_what_allocates_nothing_is_read(tmp_path, case):
    assert pairs(load_scenario(with_demand(tmp_path, *HARMLESS[case]))) == {"AD": 5}
