"""`metrompc replay`: a recorded history, run again."""

from array import array
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from pydantic import ValidationError
from rich.console import Console
from rich.table import Table

from cli.options import (
    ControllerOption,
    DeadlineOption,
    NetworkOption,
    OutOption,
    ScenarioArgument,
    SolverOption,
    StoreOption,
)
from cli.terminal import progress
from models.errors import InputError
from plant.results import writing

if TYPE_CHECKING:
    from service.records import StepPage, StepRecord


def replay(
    scenario_file: ScenarioArgument,
    store: StoreOption = None,
    url: Annotated[str | None, typer.Option(help="Read from a running service instead.")] = None,
    file: Annotated[
        Path | None, typer.Option(help="Read saved pages of the history instead, one to a line.")
    ] = None,
    network: NetworkOption = "default",
    controller: ControllerOption = None,
    solver: SolverOption = None,
    deadline: DeadlineOption = None,
    out: OutOption = None,
) -> None:
    """Run a network's recorded steps again, under the recorded controller or another."""
    from service.config import read_config
    from service.networks import days_from_file
    from service.records import pack, unpack
    from service.replay import replay as run_again

    if sum(given is not None for given in (store, url, file)) > 1:
        raise InputError("give only one of --store, --url and --file")
    config = read_config(store=store, solver=solver, deadline_s=deadline)
    source = _from_store(config.store, network)
    if file or url:
        source = _from_file(file) if file else _from_service(url or "", network)
    # All of it is read first, since a live store drops old steps. Packed, it fits in memory.
    history = list(map(pack, source))
    if not history:
        raise InputError(f"{file or f'network {network}'}: no step is recorded")
    first, last = unpack(history[0]), unpack(history[-1])
    recorded = last.plan.controller
    days = days_from_file(scenario_file, config.control | {"controller": controller or recorded})
    same = cold = fallbacks = 0
    shifts_s = array("f")
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(writing(out))
            plans = stack.enter_context((out / "plans.jsonl").open("w", encoding="utf-8"))
        advance = stack.enter_context(progress("replay"))
        for done, step in enumerate(run_again(days, map(unpack, history)), 1):
            same, cold = same + step.same, cold + (not step.warm)
            fallbacks += step.plan.source == "fallback"
            shifts_s.extend(map(abs, step.shifts_s))
            if out is not None:
                print(step.plan.model_dump_json(), file=plans)
            advance(done / len(history))

    table = Table("", controller or recorded)
    table.columns[1].justify = "right"
    for label, value in (
        ("Steps", len(history)),
        ("Same as recorded", same),
        ("Without their earlier state", cold),
        ("Fallback steps", fallbacks),
        ("Mean shift of a departure (s)", f"{sum(shifts_s) / max(len(shifts_s), 1):.1f}"),
        ("Largest shift (s)", f"{max(shifts_s, default=0):.0f}"),
    ):
        table.add_row(label, str(value))
    console = Console(highlight=False, markup=False)
    console.print(f"Steps {first.step} to {last.step}, recorded under {recorded}")
    console.print(table)


def _from_store(url: str, network_id: str) -> Iterator["StepRecord"]:
    from service.records import read_history
    from service.store import StoreDownError, open_store

    try:
        with closing(open_store(url, create=False)) as store:
            yield from read_history(store, network_id)
    except StoreDownError as error:
        raise InputError(f"the store does not answer: {error}") from error


def _from_service(url: str, network_id: str) -> Iterator["StepRecord"]:
    from plant.client import connect

    with connect([url], network_id) as service:
        after: int | None = 0
        while after is not None:
            page = _page(service.history_page(after), "--url")
            yield from page.steps
            after = page.next


def _from_file(path: Path) -> Iterator["StepRecord"]:
    try:
        with path.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                if line.strip():
                    yield from _page(line, f"{path}, line {number}").steps
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _page(data: bytes, source: str) -> "StepPage":
    from service.records import StepPage

    try:
        return StepPage.model_validate_json(data)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}".removeprefix(": ")
        raise InputError(f"{source}: this is not a page of a history ({cause})") from error
