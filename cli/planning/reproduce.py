"""`metrompc reproduce`: a paper's experiments, with our figures beside the paper's."""

import time
from enum import StrEnum
from importlib import import_module
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table

from metrompc.formats.results.folders import json_text, make_folder, write_json, writing
from metrompc.papers.figures import Figure, Sheet


class Paper(StrEnum):
    LIU2023 = "liu2023"
    WANG2015 = "wang2015"
    WANG2013A = "wang2013a"
    WANG2013B = "wang2013b"


def reproduce(
    paper: Annotated[Paper, typer.Argument(metavar="PAPER", help=f"{', '.join(Paper)}.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write figures.json, and wang2013b's trade-off.html."),
    ] = None,
) -> None:
    """Run a paper's experiments, and print our figures beside the paper's."""
    if out is not None:
        make_folder(out)
    started = time.monotonic()
    sheet = Sheet(
        lambda text: typer.echo(f"[{time.monotonic() - started:4.0f} s] {text}", err=True)
    )
    experiments = import_module(f"metrompc.papers.{paper}.experiments")
    experiments.run(sheet)
    figures = [figure._asdict() for figure in sheet.figures]
    if as_json:
        typer.echo(json_text(figures))
    else:
        _print_table(paper, sheet.figures)
    if out is not None:
        write_json(out / "figures.json", figures)
        if paper is Paper.WANG2013B:
            with writing(out):
                experiments.plot_trade_off(out / "trade-off.html", sheet.figures)


def _print_table(paper: Paper, figures: list[Figure]) -> None:
    table = Table(title=f"{paper} (simulated)", caption="docs/papers.md explains the differences.")
    for heading in ("Case and method", "Quantity"):
        table.add_column(heading, overflow="fold")
    for heading in ("Ours", "Paper"):
        table.add_column(heading, justify="right", no_wrap=True)
    for (case, method), group in groupby(figures, lambda figure: figure[:2]):
        _, _, quantities, ours, papers = zip(*group, strict=True)
        columns = (quantities, map(_number, ours), map(_number, papers))
        table.add_row(f"{case}: {method}", *map("\n".join, columns), end_section=len(ours) > 1)
    Console(highlight=False).print(table)


def _number(value: float | None) -> str:
    return "" if value is None else f"{round(value, 4) + 0.0:.6g}"
