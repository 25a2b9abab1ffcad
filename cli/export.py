"""`metrompc export`: a run or a plan as a GTFS feed."""

from pathlib import Path
from typing import Annotated

import typer

from cli.options import ScenarioArgument


def export(
    scenario: ScenarioArgument,
    events: Annotated[Path, typer.Argument(help="The events.csv of a run or a plan.")],
    out: Annotated[Path, typer.Option(help="The zip file to write.")],
) -> None:
    """Write the times of a run or a plan as a GTFS feed."""
    from models.export import write_feed
    from models.reading import load_events, load_scenario, load_source

    loaded = load_scenario(scenario)
    trips = load_events(events, loaded.timetable)
    write_feed(out, loaded, trips, load_source(scenario))
    typer.echo(f"Wrote {len(trips):,} trips of {loaded.day.date} to {out}.")
    if any(station.lat is None for station in loaded.network.stations):
        typer.echo("Stations that have no coordinates were given made-up ones.")
