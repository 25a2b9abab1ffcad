"""Which rows of a table of records are measurements of a train's visit."""

from collections.abc import Mapping

import polars as pl

from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.inference.titles import is_total
from metrompc.formats.tables.spellings import fold
from metrompc.formats.tables.table import Table
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted, nearest, quoted

_TRUE = ("true", "1", "yes", "y")
_NO_VISIT = {
    "schedulerelationship": ("skipped", "missing", "canceled", "cancelled"),
    "recorduse": ("2",),
    **dict.fromkeys(("cancelled", "canceled", "skipped", "faelltaustf", "durchfahrttf"), _TRUE),
}
"""By folded title, the values that mark a train as cancelled or as running through."""
_MEASURED = ("real", "actual", "measured", "observed", "ist")
_MOST_KINDS = 50
"""A column with more values than this does not sort rows into kinds."""


def chosen(table: Table, others: Mapping[str, str], wanted: Mapping[str, str]) -> Table:
    """The rows that have the `wanted` values, by title. `others` gives every title's column."""
    columns = {fold(title): column for title, column in others.items()}
    for title, value in wanted.items():
        if (column := columns.get(fold(title))) is None:
            choices = quoted(nearest(title, others) or others)
            raise InputError(f'--where: no column is called "{title}"; there are {choices}')
        values = table.frame[column].drop_nulls().unique(maintain_order=True).head(_MOST_KINDS)
        table = table.where(pl.col(column).str.to_lowercase() == value.strip().lower())
        if table.frame.is_empty():
            raise InputError(f'--where: no row has "{value}" under "{title}", but {quoted(values)}')
    return table


def measured(
    table: Table, others: Mapping[str, str], times: Mapping[str, str], notebook: Notebook
) -> Table:
    """Without the trains that did not stop, and without the times that a status marks as forecasts.
    `others` gives the columns that play no part, and `times` those of times, each by its title."""
    for title, column in others.items():
        values = pl.col(column).str.to_lowercase()
        if marks := _NO_VISIT.get(fold(title)):
            gone = table.frame.select(values.is_in(marks).fill_null(False)).to_series()
            if gone.any():
                records = counted(int(gone.sum()), "record")
                notebook.skipped(f'{records} that "{title}" marks as no stop of a train.')
                table = table.where(~gone)
    for title, column in others.items():
        if not fold(title).endswith("status"):
            continue
        stem, kinds = fold(title).removesuffix("status"), table.frame[column].drop_nulls().unique()
        real = kinds.filter(kinds.str.to_lowercase().is_in(_MEASURED)).to_list()
        if real and len(kinds) > len(real):
            notebook.skipped(f'Times for which "{title}" is not {quoted(real)}.')
            parts = [part for name, part in times.items() if fold(name).startswith(stem)]
            is_real = pl.col(column).is_in(real)
            table = table.with_columns(pl.when(is_real).then(pl.col(parts or times.values())))
        elif 1 < len(kinds) <= _MOST_KINDS:
            notebook.assumed(
                f'Every row is a measurement, though "{title}" has {quoted(sorted(kinds))}. '
                f'Keep one kind with --where "{title}=VALUE".'
            )
    return table


def totals_only(table: Table, others: Mapping[str, str], notebook: Notebook) -> Table:
    """Where a visit has a row for each kind of ticket or each car, and one for them all."""
    for title, column in others.items():
        if 1 < len(kinds := table.frame[column].drop_nulls().unique()) <= _MOST_KINDS:
            totals = [kind for kind in kinds if is_total(kind) or kind.lower().startswith("all ")]
            if len(totals) == 1:
                notebook.read(f'Only the rows in which "{title}" is "{totals[0]}".')
                table = table.where(pl.col(column) == totals[0])
    return table


def on_holidays(others: Mapping[str, str]) -> pl.Expr:
    """Whether a column of kinds of day calls a row's day a public holiday."""
    texts = [pl.col(column) for title, column in others.items() if "day" in fold(title)]
    says = (
        text.str.contains("(?i)holiday") & ~text.str.contains("(?i)school|non") for text in texts
    )
    return pl.any_horizontal(False, *says).fill_null(False)
