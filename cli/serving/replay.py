"""`metrompc replay`: a recorded history, run again."""

from array import array
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table

from metrompc.cli.options import (
    ControllerOption,
    DeadlineOption,
    NetworkOption,
    OutOption,
    ScenarioArgument,
    SolverOption,
    StoreOption,
)
from metrompc.cli.terminal import progress
from metrompc.formats.results.folders import writing
from metrompc.models.errors import InputError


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
    from metrompc.cli.serving.history import from_file, from_service, from_store
    from metrompc.service.config import read_config
    from metrompc.service.history.replay import replay as run_again
    from metrompc.service.networks.registry import days_from_file
    from metrompc.service.store.records import pack, unpack

    if sum(given is not None for given in (store, url, file)) > 1:
        raise InputError("give only one of --store, --url and --file")
    config = read_config(store=store, solver=solver, deadline_s=deadline)
    if file:
        source = from_file(file)
    else:
        source = from_service(url, network) if url else from_store(config.store, network)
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
