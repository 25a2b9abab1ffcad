"""Arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from metrompc.models.errors import InputError
from metrompc.plant.trouble.disturbances import Disturbance

_Value = TypeVar("_Value")

ScenarioArgument = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario.toml.")]
ControllerOption = Annotated[
    str | None,
    typer.Option(help="journey (the default), liu2023, timetable, headway, observe, sqp or smilp."),
]
SolverOption = Annotated[
    str | None, typer.Option(help="cbc or highs. By default cbc, and highs on a large network.")
]
DeadlineOption = Annotated[
    float | None,
    typer.Option(help="Seconds that a step may take. Given this, `journey` uses them."),
]
DisturbanceOption = Annotated[Disturbance, typer.Option(help="What goes wrong.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Chooses the delays and count errors.")]
ComplianceOption = Annotated[
    float, typer.Option(min=0, max=1, help="The share of the advice that drivers follow.")
]
CountsOption = Annotated[bool, typer.Option(help="Whether sensors count passengers.")]
DemandFactorOption = Annotated[
    float, typer.Option(min=0, max=100, help="Multiplies the actual demand, not the forecast.")
]
UntidyOption = Annotated[
    bool,
    typer.Option("--untidy", help="Some trips do not run, some extras do, and some ids are wrong."),
]
WalkFactorOption = Annotated[
    float,
    typer.Option(min=0, max=10, help="Multiplies the actual time that a change of trains takes."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on, like tcp://HOST:8786."),
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, help="Local processes to work on; by default one a core.")
]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write the results.")]
StoreOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="sqlite:///FILE or redis://HOST:PORT/0. Default: ./metrompc.sqlite."
    ),
]
NetworkOption = Annotated[str, typer.Option(metavar="ID", help="The service's network.")]


def parsed(option: str, text: str | None, parse: Callable[[str], _Value]) -> _Value | None:
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from error
