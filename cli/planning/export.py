"""`metrompc export`: a run or a plan as a GTFS feed."""

from pathlib import Path
from typing import Annotated

import typer

from metrompc.cli.options import ScenarioArgument
from metrompc.models.errors import InputError


def export(
    scenario: ScenarioArgument,
    events: Annotated[
        Path, typer.Argument(help="The events.csv of a run or a plan, or its folder.")
    ],
    out: Annotated[Path, typer.Option(help="The zip file to write.")],
) -> None:
    """Write the times of a run or a plan as a GTFS feed."""
    from metrompc.formats.export.feed import write_feed
    from metrompc.formats.export.source import load_source
    from metrompc.formats.results.events import load_events
    from metrompc.formats.scenario.loading import load_scenario

    loaded, source = load_scenario(scenario), load_source(scenario)
    if events.is_dir():
        events /= "events.csv"
    trips = load_events(events, loaded.timetable)
    inputs = {
        "the scenario": scenario,
        "the file of events": events,
        "the scenario's own feed": source.path,
    }
    for what, path in inputs.items():
        if path is not None and out.resolve() == path.resolve():
            raise InputError(f"{out} is {what}; choose another --out")
    write_feed(out, loaded, trips, source)
    typer.echo(f"Wrote {len(trips):,} trips of {loaded.day.date} to {out}.")
    if any(station.lat is None for station in loaded.network.stations):
        typer.echo("Stations that have no coordinates were given made-up ones.")
