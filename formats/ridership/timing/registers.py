"""Counters that are never set back, of which only the rises are people."""

import polars as pl

from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.cures import UnclearError
from metrompc.formats.ridership.layout import PLACES, UNUSED, count_columns
from metrompc.formats.tables.table import Table
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted
from metrompc.models.railway.clock import DAY_S

_SAMPLE_STATIONS = 6
_SURE = ((10_000, 0.01), (100_000, 0.1))
"""A usual reading, and the usual rise as a share of it, that no station's own counts show: the
busiest take some 50,000 people an hour, and their mornings grow by tens of per cent."""
_DOUBTFUL = (1000, 0.02)
_NEVER_FALLS_S = 14 * 3600
"""Real counts fall again within this time."""
_MOST_A_SECOND = 30
"""A rise above this is a counter that was replaced, even if it stands for a whole station."""

_MOMENT, _RISE, _GAP = "#moment_s", "#rise", "#gap_s"


def are_registers(table: Table) -> bool:
    frame = table.frame
    if "station" not in frame.columns or frame["start_s"].has_nulls():
        return False
    stations = frame["station"].head(10_000).unique(maintain_order=True).head(_SAMPLE_STATIONS)
    frame = frame.head(500_000).filter(pl.col("station").is_in(stations.implode()))
    column = count_columns(table)[0]
    readings, device = _in_order(frame)
    steps = readings.with_columns(
        pl.col(column).diff().over(device).alias(_RISE),
        (pl.col(_MOMENT) - pl.col(_MOMENT).min()).over(device).alias(_GAP),
    ).filter(pl.col(_RISE) != 0)
    if steps.is_empty():
        return False
    rising, usual, share, lasts_s = steps.select(
        rising=(pl.col(_RISE) > 0).mean(),
        usual=pl.col(column).median(),
        share=(pl.col(_RISE).abs() / pl.col(column)).median(),
        lasts_s=pl.col(_GAP).max(),
    ).row(0)
    if rising >= 0.7 and any(usual >= least and share < most for least, most in _SURE):
        return True
    doubtful = usual >= _DOUBTFUL[0] and share < _DOUBTFUL[1]
    long = lasts_s >= _NEVER_FALLS_S and steps.height >= 4 * steps.select(device).n_unique()
    if rising >= 0.9 and (doubtful or (long and steps.height > 5)):
        raise UnclearError(
            f"{table.source}: the counts keep rising, so they may be running totals",
            {
                "they are readings of counters, and only the rises are people": {
                    "cumulative": True
                },
                "each is a count of its own": {"cumulative": False},
            },
        )
    return False


def rises(table: Table, notebook: Notebook) -> Table:
    """The people between each reading of a device and its next, dated by the first."""
    if table.frame["start_s"].has_nulls():
        raise InputError(f"{table.source}: demand.cumulative needs times, and the counts have none")
    columns = count_columns(table)
    frame, device = _in_order(table.frame)
    steps = frame.with_columns(
        (pl.col(name).shift(-1) - pl.col(name)).over(device) for name in (*columns, _MOMENT)
    ).filter(pl.col(_MOMENT) > 0)
    # Some counters run backwards all their lives.
    steps = steps.with_columns(
        pl.col(name) * pl.when(pl.col(name).sign().mean().over(device) < -0.5).then(-1).otherwise(1)
        for name in columns
    )
    is_sound = pl.all_horizontal(pl.col(columns).is_between(0, pl.col(_MOMENT) * _MOST_A_SECOND))
    sound = steps.filter(is_sound & (pl.col(_MOMENT) <= DAY_S))
    if sound.is_empty():
        raise InputError(
            f"{table.source}: the counts are running totals, and no counter is read twice in a day"
        )
    notebook.assumed(
        f"The counts are running totals of {counted(frame.select(device).n_unique(), 'counter')}, "
        "so only their rises are people (demand.cumulative)."
    )
    if lost := steps.height - sound.height:
        notebook.skipped(
            f"{counted(lost, 'interval')} in which a counter was reset, jumped or went unread."
        )
    return Table(table.source, sound.with_columns(end_s=pl.col("start_s") + pl.col(_MOMENT)))


def _in_order(frame: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The readings by time, and the fewest columns that leave a device one reading at a time."""
    device = [part for part in (*PLACES, "direction") if part in frame.columns]
    dated = frame["date"].dtype == pl.Date
    device += ["date"] * (not dated)
    days = pl.col("date").cast(pl.Int64) if dated else pl.lit(0)
    read_s = pl.coalesce("end_s", "start_s")
    frame = frame.with_columns(start_s=read_s).with_columns((days * DAY_S + read_s).alias(_MOMENT))
    # A column that is another in nearly every row numbers the rows.
    spare = [name for name in frame.columns if name.startswith(UNUSED)]
    spare = [name for name in spare if 2 * frame.select(*device, name).n_unique() <= frame.height]
    told_apart = frame.select(*device, _MOMENT).n_unique()
    while spare and told_apart < frame.height:
        gains = {name: frame.select(*device, _MOMENT, name).n_unique() for name in spare}
        best = max(spare, key=gains.__getitem__)
        if gains[best] <= told_apart:
            break
        device.append(best)
        spare.remove(best)
        told_apart = gains[best]
    return frame.sort(_MOMENT, maintain_order=True), device
