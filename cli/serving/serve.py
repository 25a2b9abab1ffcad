"""`metrompc serve`: the service."""

from pathlib import Path
from typing import Annotated

import typer

from metrompc.cli.options import (
    ControllerOption,
    DeadlineOption,
    SchedulerOption,
    SolverOption,
    StoreOption,
    WorkersOption,
)


def serve(
    scenario_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="Becomes the network `default`."),
    ] = None,
    host: Annotated[str, typer.Option(help="Any but loopback needs a key.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    store: StoreOption = None,
    controller: ControllerOption = None,
    solver: SolverOption = None,
    deadline: DeadlineOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    feed: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="A GTFS-Realtime feed to poll for `default`. Repeatable."),
    ] = None,
    allow_no_key: Annotated[
        bool, typer.Option("--allow-no-key", help="Listen beyond loopback without a key.")
    ] = False,
) -> None:
    """Run the service. Keys come from METROMPC_API_KEY (may write) and METROMPC_READ_KEY."""
    from metrompc.service.config import DEFAULT_NETWORK, read_config
    from metrompc.service.server import run_service

    config = read_config(
        scenario=scenario_file,
        store=store,
        controller=controller,
        solver=solver,
        deadline_s=deadline,
        scheduler=scheduler,
        workers=workers,
        feeds={DEFAULT_NETWORK: feed} if feed else None,
    )
    run_service(config, host, port, allow_no_key)
