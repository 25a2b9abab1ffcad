"""A file as grids of text: CSV, a workbook's sheets, or Parquet."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import fastexcel
import polars as pl

from metrompc.formats import files
from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.delimited import read_grid
from metrompc.formats.tables.encodings import marked_encoding
from metrompc.formats.tables.extents import DAMAGE, refuse_sprawl
from metrompc.formats.tables.table import ROW, Table, as_grid, refuse_oversize
from metrompc.formats.zips import refuse_padding
from metrompc.models.errors import InputError
from metrompc.models.phrases import quoted

_CURE = "keep only the days and hours that you need"
_ZIP, _OLD_EXCEL, _PARQUET, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b"


@dataclass(frozen=True)
class Sheet:
    name: str
    grid: Table
    typed: bool
    """Its numbers were stored as numbers, so their decimal mark is a point."""
    in_code_page: bool = False


def read_sheets(
    path: Path,
    sheet: str | None,
    encoding: str | None,
    words: Collection[str],
    notebook: Notebook,
    encoding_key: str = "demand.encoding",
) -> list[Sheet]:
    """The content tells the format, whatever the file is called, and `words` its code page."""
    data = files.read_bytes(path, files.MAX_UNPACKED_BYTES, _CURE)
    source = str(path)
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook(data, source, sheet)
    if data.startswith(_PARQUET):
        return [Sheet("", _parquet(data, source), typed=True)]
    if data.startswith(_GZIP):
        data = _gunzip(data, source)

    def note(encoding: str) -> None:
        notebook.assumed(f"{path.name} is not UTF-8 and was read as {encoding} ({encoding_key}).")

    grid = read_grid(data, source, encoding, note, words)
    return [Sheet("", grid, False, encoding is not None and marked_encoding(data) is None)]


def _gunzip(data: bytes, source: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            size_bytes = stream.seek(files.MAX_UNPACKED_BYTES + 1_000_000)
        files.refuse_above(size_bytes, files.MAX_UNPACKED_BYTES, f"{source}, unpacked", _CURE)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source}: the gzip file is damaged; export it again") from error


def _workbook(data: bytes, source: str, chosen: str | None) -> list[Sheet]:
    files.refuse_above(len(data), files.MAX_ARCHIVE_BYTES, source, _CURE)
    try:
        if data.startswith(_ZIP):
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).filelist)
            files.refuse_above(unpacked, files.MAX_UNPACKED_BYTES, f"{source}, unpacked", _CURE)
            refuse_padding(len(data), unpacked, source)
        refuse_sprawl(data, source, chosen)
        book = fastexcel.read_excel(data)
        if chosen is not None and chosen not in book.sheet_names:
            raise InputError(
                f'{source}: demand.sheet: there is no sheet "{chosen}"; '
                f"choose from {quoted(book.sheet_names)}"
            )
        sheets = []
        for name in book.sheet_names if chosen is None else [chosen]:
            sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            label = f'{source}, sheet "{name}"'
            refuse_oversize(sheet.height, sheet.width, label)
            if sheet.width and (chosen or sheet.visible == "visible"):
                frame = sheet.to_polars().with_row_index(ROW, 1)
                sheets.append(Sheet(name, as_grid(frame, label), typed=True))
    except (fastexcel.FastExcelError, *DAMAGE) as error:
        raise InputError(
            f"{source}: this is not a readable workbook; save it as xlsx, CSV or Parquet"
        ) from error
    return sheets


def _parquet(data: bytes, source: str) -> Table:
    """The column names are row 0, so that the records count from 1."""
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        schema = scan.collect_schema()
        refuse_oversize(scan.select(pl.len()).collect().item(), len(schema), source)
        frame = scan.select(
            _as_text(pl.nth(position), dtype).alias(str(position))
            for position, dtype in enumerate(schema.dtypes())
        ).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{source}: the Parquet file is damaged; export it again") from error
    header = pl.DataFrame([schema.names()], frame.schema, orient="row")
    return as_grid(pl.concat([header, frame]).with_row_index(ROW), source)


def _as_text(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_nested():
        return pl.lit(None, pl.String)
    if dtype == pl.Duration:
        seconds = column.dt.total_seconds()
        parts = (seconds // 3600, seconds // 60 % 60, seconds % 60)
        return pl.concat_str([part.cast(pl.String).str.zfill(2) for part in parts], separator=":")
    return (column.fill_nan(None) if dtype.is_float() else column).cast(pl.String)
