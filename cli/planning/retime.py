"""`metrompc retime`: a better timetable, as a feed, a scenario and a report."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from metrompc.cli.options import ScenarioArgument
from metrompc.cli.terminal import print_comparison, progress

_MARK = " (retimed)"


def retime(
    scenario_file: ScenarioArgument,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For gtfs.zip, scenario.toml and report.html.")
    ],
    whole_day: Annotated[
        bool, typer.Option("--whole-day", help="Retime all of the day, and not only the period.")
    ] = False,
) -> None:
    """Write a timetable with shorter journeys, for the same trips, trains, limits and energy."""
    from metrompc.cli.planning.better_timetable import retimed, retimed_day, service_hours
    from metrompc.cli.report.retiming import write_retiming_report
    from metrompc.formats.scenario.copying import SCENARIO
    from metrompc.formats.scenario.loading import load_scenario
    from metrompc.formats.scenario.retimed import make_retimed_folder, write_retimed
    from metrompc.models.retimed import with_times_of

    before = load_scenario(scenario_file)
    make_retimed_folder(out, scenario_file)
    with progress("retiming") as advance:
        after = (
            retimed_day(scenario_file, before, advance) if whole_day else retimed(before, advance)
        )
    write_retimed(
        out, scenario_file, before, replace(after, name=before.name.removesuffix(_MARK) + _MARK)
    )
    # The report is of what was written, as it reads back.
    trips = load_scenario(out / SCENARIO).network.trips
    if whole_day:
        before = load_scenario(scenario_file, day=before.day.date, period=service_hours(before))
    with progress("trying it") as advance:
        comparison = write_retiming_report(
            out / "report.html", before, with_times_of(before, trips), advance
        )
    print_comparison(comparison)
    typer.echo(f"Wrote gtfs.zip, {SCENARIO} and report.html to {out}.")
