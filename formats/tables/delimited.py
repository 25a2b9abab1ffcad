"""Delimited text, in any encoding and with any usual separator, as a grid of cells."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection

import polars as pl

from metrompc.formats.tables.encodings import guess_code_page, marked_encoding, to_utf8
from metrompc.formats.tables.table import HEAD_ROWS, ROW, Table, as_grid, refuse_oversize
from metrompc.models.errors import InputError

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(rb'"?sep=([,;\t|])"?[,;\t ]*\n', re.IGNORECASE)


def read_grid(
    data: bytes,
    source: str,
    encoding: str | None = None,
    on_guess: Callable[[str], None] = lambda encoding: None,
    expected: Collection[str] = (),
) -> Table:
    """Every row, header and titles included.

    Text that is not Unicode is in `encoding`. Without one, the code page is guessed from the
    `expected` words and passed to `on_guess`.
    """
    encoding = marked_encoding(data) or encoding
    if encoding is None:
        encoding = guess_code_page(data, expected)
        on_guess(encoding)
    text = to_utf8(data, encoding, source).rstrip(b"\n")
    lines = text.count(b"\n") + 1
    refuse_oversize(lines, 1, source)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.decode()).encode()
    head = text[:2_000_000].decode(errors="ignore").split("\n")[:HEAD_ROWS]
    try:
        separator, width = _find_separator(head)
    except csv.Error as error:
        raise InputError(f"{source}: this is not a table ({error}); save it as CSV") from error
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    refuse_oversize(lines, width, source)
    # One spare column shows the rows that have too many cells.
    names = [str(position) for position in range(width + 1)]
    frame = _split_quickly(text, separator, names, lines)
    if frame is None:
        frame = _split_leniently(text, separator, names, source)
    return as_grid(frame, source)


def _find_separator(head: list[str]) -> tuple[str, int]:
    """The separator that splits most lines alike, and the most cells that it gives a line."""

    def widths(separator: str) -> list[int]:
        return [
            len(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
            for line in head
        ]

    def agreement(separator: str) -> tuple[int, int]:
        counts = Counter(width for width in widths(separator) if width > 1)
        return max(((lines, width) for width, lines in counts.items()), default=(0, 0))

    separator = max(_SEPARATORS, key=agreement)
    return separator, max(widths(separator))


def _split_quickly(
    text: bytes, separator: str, names: list[str], lines: int
) -> pl.DataFrame | None:
    """None unless the quoting is regular and every line is one row."""
    if b'"' in text and (f'{separator} "'.encode() in text or b'" ' in text):
        return None
    try:
        frame = pl.read_csv(
            b"%b\n%b\n" % (separator.join(names).encode(), text),
            separator=separator,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        return None
    return frame.with_row_index(ROW, 1) if frame.height == lines else None


def _split_leniently(text: bytes, separator: str, names: list[str], source: str) -> pl.DataFrame:
    lines = text.decode().split("\n")
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    schema = pl.Schema({ROW: pl.UInt32} | dict.fromkeys(names, pl.String))
    padding = [""] * len(names)
    parts, rows, done = [], [], 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and "".join(lines[done : reader.line_num]).count('"') % 2:
                raise csv.Error
            rows.append((done + 1, *(cells + padding)[: len(names)]))
            done = reader.line_num
            if len(rows) == 50_000:
                parts.append(pl.DataFrame(rows, schema, orient="row"))
                rows = []
    except csv.Error as error:
        raise InputError(
            f"{source}, row {done + 1}: a quote is opened and never closed; close or remove it"
        ) from error
    return pl.concat([*parts, pl.DataFrame(rows, schema, orient="row")])
