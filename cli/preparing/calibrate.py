"""`metrompc calibrate`: a scenario's limits, spreads and demand, from records of its trains."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer
from rich.console import Console
from rich.table import Table

from metrompc.cli.options import NetworkOption, ScenarioArgument, parsed
from metrompc.formats.notebook import Notebook
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted, listed
from metrompc.models.railway.clock import format_clock, parse_clock
from metrompc.models.recorded import calibration
from metrompc.models.recorded.visits import Visits
from metrompc.models.scenario import Scenario, texts_of

if TYPE_CHECKING:
    from metrompc.formats.tables.table import Table as Records

_SQLITE = b"SQLite format 3"


class DemandChoice(StrEnum):
    AUTO = "auto"
    FIT = "fit"
    KEEP = "keep"


def calibrate(
    scenario_file: ScenarioArgument,
    records: Annotated[
        str,
        typer.Argument(
            help="A table of arrivals and departures (CSV, xlsx or Parquet), or a service's "
            "history: its URL, its store, or a file of its pages."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the new scenario.")],
    start: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Leave out trains that start earlier.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Leave out trains that start from then on.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART=TITLE", help="Names a column, like arrival=Ankunft. Repeatable."
        ),
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Of a file that is not Unicode.")] = None,
    network: NetworkOption = "default",
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="TITLE=VALUE", help="Keeps only such rows. Repeatable."),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of times with no offset, if it is not the agency's.")
    ] = None,
    demand: Annotated[
        DemandChoice,
        typer.Option(help="`auto` fits it to any counts, unless a ridership file is named."),
    ] = DemandChoice.AUTO,
) -> None:
    """Measure runs, dwells, starts and demand in records of real trains, as a new scenario."""
    from metrompc.cli.preparing.fitting import Fitted, fit_demand, has_counts
    from metrompc.cli.report.fit import write_fit_report
    from metrompc.formats.movements.journeys import find_visits
    from metrompc.formats.movements.reading import read_records
    from metrompc.formats.scenario.calibrated import (
        REPORT,
        make_calibrated_folder,
        one_day,
        write_calibrated,
    )
    from metrompc.formats.scenario.loading import load_scenario
    from metrompc.formats.scenario.sections import require_codec
    from metrompc.formats.scenario.toml_file import read_scenario_file
    from metrompc.formats.tables.spellings import parse_zone

    start_s, end_s = parsed("--start", start, parse_clock), parsed("--end", end, parse_clock)
    parsed("--encoding", encoding, require_codec)
    timezone = parsed("--timezone", timezone, parse_zone)
    titles, wanted = (
        {key.strip(): value for key, _, value in (pair.partition("=") for pair in pairs or ())}
        for pairs in (column, where)
    )
    scenario, notebook = load_scenario(scenario_file), Notebook()
    table = _history(scenario_file, records, network, notebook)
    if table is None:
        table = read_records(
            Path(records), scenario.network, notebook, titles, encoding, wanted, timezone
        )
    every = find_visits(table, scenario, notebook)
    visits = every.where(
        ~(every.started_s < (start_s or -np.inf)) & ~(every.started_s >= (end_s or np.inf))
    )
    if not len(visits):
        raise InputError(f"{records}: no train starts between --start and --end; widen them")
    if demand is DemandChoice.FIT and not has_counts(visits):
        raise InputError(
            f"{records}: --demand fit: no column is known to hold counts; name one with --column "
            "load=TITLE, boardings=TITLE or alightings=TITLE"
        )
    fitted, named = Fitted(), read_scenario_file(scenario_file).demand.forecast
    if demand is DemandChoice.FIT or (
        demand is DemandChoice.AUTO and not named and has_counts(visits)
    ):
        fitted = fit_demand(scenario_file, scenario, visits)
    elif has_counts(visits):
        notebook.skipped("The counts of people. Fit the demand to them with --demand fit.")
    found = None
    if copied := calibration.has_only_scheduled_times(scenario.timetable, visits):
        notebook.assumed("Every time equals the timetable's, so they show no start, run or hold.")
    if (
        not (copied and fitted.fits)
        and (each := calibration.calibrate(scenario.timetable, visits)).runs
    ):
        found = each
    if not found and not fitted.fits:
        raise InputError(
            f"{records}: no section was run by {calibration.FEWEST_TRAINS} trains with both their "
            "times; give more records"
        )
    notes = _notes(scenario, visits, found, bool(fitted.fits)) if found else {}
    of_demand = {"Measured": fitted.measured, "Assumed": fitted.assumed}
    notes = {heading: notes.get(heading, []) + texts for heading, texts in of_demand.items()}
    make_calibrated_folder(out, scenario_file, Path(records))
    shown, said = one_day(every, scenario.day.date), [*notes["Measured"], *notes["Assumed"]]
    by_kind = {kind: fit.demand for kind, fit in fitted.fits.items()}
    write_calibrated(out, scenario_file, scenario.network, found, shown, said, by_kind)
    if by_kind:
        write_fit_report(out / REPORT, fitted.fits, fitted.sections, of_demand)

    console = Console(highlight=False, markup=False)
    if found:
        console.print(_summary(visits, found))
    for heading, kind in (
        ("Read", "read"),
        ("Measured", ""),
        ("Left out", "skipped"),
        ("Assumed", "assumed"),
    ):
        texts = texts_of(notebook.notes, kind) + notes.get(heading, [])
        if texts:
            console.print(f"\n{heading}", style="bold")
            console.print(*(f"- {text}" for text in texts), sep="\n", soft_wrap=True)
    path = out / "scenario.toml"
    wrote = f"{path} and {out / REPORT}" if by_kind else path
    options = " --disturbance recorded" if found else ""
    typer.echo(f"\nWrote {wrote}. Next: metrompc compare {path}{options} --out REPORT")


def _history(
    scenario_file: Path, source: str, network: str, notebook: Notebook
) -> "Records | None":
    """None if the source is a table."""
    from metrompc.cli.serving.history import from_file, from_service, from_store

    head = b""
    if "://" not in source and Path(source).is_file():
        try:
            with Path(source).open("rb") as file:
                head = file.read(64)
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}; check that it can be read") from error
    if source.startswith(("http://", "https://")):
        steps = from_service(source, network)
    elif "://" in source or head.startswith(_SQLITE):
        steps = from_store(f"sqlite:///{source}" if head else source, network)
    elif head.lstrip().startswith(b"{"):
        steps = from_file(Path(source))
    else:
        return None
    from metrompc.service.history.movements import records_of
    from metrompc.service.networks.registry import days_from_file
    from metrompc.service.store.records import pack, unpack

    if not (history := list(map(pack, steps))):
        raise InputError(f"network {network}: no step is recorded")
    notebook.read(f"A history of {counted(len(history), 'step')}.")
    notebook.assumed(
        "Events between two steps are dated by the usual pace, so the spreads are approximate. "
        "A run that was advised to be slow counts as slow."
    )
    days = days_from_file(scenario_file, {"controller": "observe"})
    return records_of(days, lambda: map(unpack, history), "the history")


def _notes(
    scenario: Scenario, visits: Visits, found: calibration.Calibration, with_demand: bool
) -> dict[str, list[str]]:
    from metrompc.formats.scenario.calibrated import inferred_layovers_s

    first, last = (date.fromordinal(day) for day in (visits.day.min(), visits.day.max()))
    hours = (format_clock(bound(visits.started_s)) for bound in (np.nanmin, np.nanmax))
    closer = sum(entry.min_headway_s is not None for entry in found.platforms)
    measured = [
        f"{counted(visits.is_first.sum(), 'train')} on {first}{f' to {last}' * (last > first)}, "
        f"which started from {' to '.join(hours)}.",
        f"The spread of runs on {counted(len(found.runs), 'section')}, of dwells at "
        f"{counted(len(found.dwells), 'platform')} and of starts at {len(found.starts)}. "
        f"A least time is one that {calibration.LEAST_PERCENTILE}% of trains achieved.",
        f"Trains came closer than the assumed headway at {counted(closer, 'platform')}.",
        f"Trains filled {found.extras} of {counted(found.empty_slots, 'hole')} in the timetable.",
        f"Trains wait for the timetable on {listed(found.waiting_routes) or 'no route'}.",
        f"Taken out: {counted(found.holds, 'hold')} for the train ahead, the timetable or advice, "
        f"and {counted(found.breakdowns, 'delay')} of over {calibration.BREAKDOWN_S:.0f} s.",
    ]
    limits = scenario.settings.limits
    assumed = [
        f"Too few trains were free to show the {kind} at {counted(len(places), 'place')}, "
        f"where the scenario's stands: {listed(places, 4)}."
        for kind, places in found.unmeasured.items()
    ]
    if found.unrecorded:
        assumed.append(
            f"Most trains have no record at {listed(found.unrecorded)}, so the time around it is "
            "shared out as in the timetable."
        )
    if layovers_s := inferred_layovers_s(scenario.network, found, limits.min_turnaround_s):
        layovers = listed(f"{layover_s} s on {route}" for route, layover_s in layovers_s.items())
        assumed.append(
            "The feed has no blocks, so a train takes a trip for which it is usually back in time "
            f"(timetable.layover_s): {layovers}."
        )
    assumed.append(
        f"Not measured: the trains, {'' if with_demand else 'the demand, '}"
        f"limits.min_turnaround_s = {limits.min_turnaround_s:g}, "
        f"limits.max_early_s = {limits.max_early_s:g}, and elsewhere "
        f"limits.min_headway_s = {limits.min_headway_s:g}. "
        "A hold that left no trace counts as time that the train needed."
    )
    return {"Measured": measured, "Assumed": assumed}


def _summary(visits: Visits, found: calibration.Calibration) -> Table:
    table = Table("Route", "Trains", "Sections", "Platforms", "Dwell (s)", "Start (s late)")
    table.caption = "Times are the 10th, 50th and 90th percentiles."
    started = [visits.lines[line][0] for line in visits.line[visits.is_first]]
    for route in dict.fromkeys(route for route, _ in visits.lines):
        runs, dwells, starts = (
            [entry.seconds for entry in entries if entry.route == route]
            for entries in (found.runs, found.dwells, found.starts)
        )
        spreads = (
            ", ".join(f"{s:.0f}" for s in np.percentile(each, (10, 50, 90))) if each else ""
            for each in (dwells, starts)
        )
        table.add_row(route, *map(str, (started.count(route), len(runs), len(dwells))), *spreads)
    return table
