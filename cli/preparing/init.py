"""`metrompc init`: a scenario for a GTFS feed."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from metrompc.cli.options import parsed
from metrompc.models.errors import InputError


class CountedAt(StrEnum):
    ENTRY = "entry"
    EXIT = "exit"


def init(
    feed: Annotated[Path, typer.Argument(help="A GTFS feed: a zip or a folder.")],
    out: Annotated[Path, typer.Option(help="The folder for scenario.toml.")],
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Default: a typical weekday.")
    ] = None,
    demand: Annotated[
        Path | None, typer.Option(help="Ridership as CSV, xlsx or Parquet. Default: synthetic.")
    ] = None,
    counted_at: Annotated[
        CountedAt, typer.Option(help="What the ridership's times are.")
    ] = CountedAt.ENTRY,
    routes: Annotated[
        list[str] | None, typer.Option(help="Ids or names, with commas. Default: all on rails.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Default: the morning's peak hour.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="HH:MM", help="Default: an hour on.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace another scenario.toml.")] = False,
) -> None:
    """Write a scenario for a GTFS feed, and show what it reads."""
    from metrompc.cli.preparing.check import print_findings
    from metrompc.formats.scenario.loading import load_scenario
    from metrompc.formats.scenario.starter import StarterRequest, starter_text
    from metrompc.formats.tables.spellings import parse_service_date
    from metrompc.models.railway.clock import parse_clock

    request = StarterRequest(
        feed=feed,
        folder=out,
        day=parsed("--date", date, parse_service_date),
        routes=[
            name.strip() for names in routes or () for name in names.split(",") if name.strip()
        ],
        start_s=parsed("--start", start, parse_clock),
        end_s=parsed("--end", end, parse_clock),
        demand=demand,
        counted_at="exit" if counted_at is CountedAt.EXIT else "entry",
    )
    if request.end_s is not None and request.end_s <= (request.start_s or 0):
        raise InputError('--end must be after --start; write times past midnight like "25:00"')
    path = out / "scenario.toml"
    _save(path, starter_text(request).encode(errors="replace"), force)
    try:
        scenario = load_scenario(path)
    except InputError as error:
        raise InputError(f"{error}\n\n{path} is written: edit it, then run check.") from error
    print_findings(scenario)
    chosen = "" if date else f" for {scenario.day.date:%A %Y-%m-%d}, a typical day of the feed"
    typer.echo(f"\nWrote {path}{chosen}.")
    typer.echo(f"Review its ASSUMED lines, then run: metrompc compare {path}")


def _save(path: Path, content: bytes, force: bool) -> None:
    try:
        if not force and path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists; choose another --out, or replace it with --force")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another --out") from error
