"""`metrompc check`: what a scenario reads, assumes and skips, and how full its trains will be."""

import json
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console
from rich.table import Table

from metrompc.cli.options import ScenarioArgument
from metrompc.formats.notebook import Notebook
from metrompc.models.people.nominal import nominal_flows
from metrompc.models.phrases import escaped
from metrompc.models.railway.clock import format_clock
from metrompc.models.scenario import Scenario, texts_of

_MOST_ROUTES_SHOWN = 10
_MOST_FLOWS = 5
_BAR_WIDTH = 30


def check(
    scenario: ScenarioArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    feed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE_OR_URL",
            help="Show how a GTFS-Realtime feed's trains match the timetable. Repeatable.",
        ),
    ] = None,
) -> None:
    """Show what a scenario reads, assumes and skips, and how full the busiest trains will be."""
    from metrompc.formats.scenario.loading import load_actual_demand, load_scenario

    loaded, notebook = load_scenario(scenario), Notebook()
    actual = load_actual_demand(scenario, loaded, notebook)
    skipped = texts_of(notebook.notes, "skipped")
    live = {}
    if feed:
        from metrompc.cli.preparing.feed_check import describe, feed_findings

        live = {"feed": feed_findings(scenario, loaded, feed)}
    if as_json:
        of_actual = {"actual_passengers": round(actual.total, 1), "actual_skipped": skipped}
        typer.echo(json.dumps(_findings(loaded) | of_actual | live, indent=2))
        return
    print_findings(loaded)
    if actual is not loaded.forecast:
        typer.echo(f"\nThe plant will play {actual.total:,.0f} passengers, from demand.actual.")
        for line in ["Skipped in demand.actual"] * bool(skipped) + [f"- {s}" for s in skipped]:
            typer.echo(escaped(line))
    if live:
        typer.echo(f"\n{describe(live['feed'])}")


def print_findings(scenario: Scenario) -> None:
    findings = _findings(scenario)
    console = Console(markup=False, highlight=False, emoji=False)
    kind = "synthetic passengers" if findings["synthetic_demand"] else "passengers"
    console.print(escaped(findings["name"]), style="bold", soft_wrap=True)
    console.print(
        f"Routes: {findings['routes']}. Stations: {findings['stations']}. "
        f"{findings['passengers']:,.0f} {kind} from {findings['start']} to {findings['end']}.",
        soft_wrap=True,
    )
    for heading in ("read", "assumed", "skipped"):
        if findings[heading]:
            console.print(f"\n{heading.capitalize()}", style="bold")
            for text in findings[heading]:
                console.print(f"- {escaped(text)}", soft_wrap=True)

    console.print(f"\nBusiest flows of {kind}", style="bold")
    for flow in findings["flows"]:
        ends = escaped(f"{flow['origin']} to {flow['destination']}")
        console.print(f"{flow['passengers']:>9,.0f}  from {ends}", soft_wrap=True)
    console.print("\nEntering in the period, by hour", style="bold")
    most = max(hour["passengers"] for hour in findings["by_hour"]) or 1
    for hour in findings["by_hour"]:
        bar = "#" * round(_BAR_WIDTH * hour["passengers"] / most)
        console.print(f"{hour['passengers']:>9,.0f}  {hour['start'][:5]}-{hour['end'][:5]}  {bar}")

    console.print(f"\nFullest train of each route, on time, with the {kind}", style="bold")
    table = Table("Route", "Trip", "Leaving", "At", "Load", "Full", box=None)
    for train in findings["busiest"][:_MOST_ROUTES_SHOWN]:
        table.add_row(
            *(escaped(train[key]) for key in ("route", "trip_id", "station", "departure")),
            f"{train['load']:,}",
            f"{train['load_factor']:.0%}",
        )
    console.print(table)
    console.print(f"Left behind by full trains: {findings['left_behind']:,}.")
    if findings["undelivered"]:
        console.print(
            f"{findings['undelivered']:,} are still on their way two hours after the period. "
            "Check trains.capacity, the size of the counts, and when the service closes.",
            soft_wrap=True,
        )


def _findings(scenario: Scenario) -> dict[str, Any]:
    network, period, flows = scenario.network, scenario.settings.period, nominal_flows(scenario)
    delivered = flows.alighted.sum() - flows.groups.size.sum()
    return {
        "name": scenario.name,
        "date": scenario.day.date.isoformat(),
        "start": format_clock(period.start),
        "end": format_clock(period.end),
        "routes": len(network.routes),
        "stations": len(network.stations),
        "trips": len(network.trips),
        "passengers": round(scenario.forecast.total, 1),
        "synthetic_demand": scenario.forecast.synthetic,
        **{kind: texts_of(scenario.notes, kind) for kind in ("read", "assumed", "skipped")},
        "flows": _flows(scenario),
        "by_hour": _by_hour(scenario),
        "busiest": _busiest(scenario),
        "left_behind": round(flows.left_behind.sum()),
        "undelivered": round(scenario.forecast.total - delivered),
    }


def _flows(scenario: Scenario) -> list[dict[str, Any]]:
    """The pairs of stations with most passengers, busiest first."""
    people, stations = scenario.forecast.passengers.sum(axis=0), scenario.network.stations
    cells = np.argsort(-people.round(6), axis=None, kind="stable")[:_MOST_FLOWS].tolist()
    return [
        {
            "origin": stations[origin].name,
            "destination": stations[destination].name,
            "passengers": round(people[origin, destination], 1),
        }
        for origin, destination in (divmod(cell, len(stations)) for cell in cells)
        if people[origin, destination] > 0
    ]


def _by_hour(scenario: Scenario) -> list[dict[str, Any]]:
    edges_s, people = scenario.forecast.edges_s, scenario.forecast.passengers.sum(axis=(1, 2))
    hours_s = np.unique(np.arange(0, edges_s[-1] + 3600, 3600).clip(edges_s[0], edges_s[-1]))
    entered = np.diff(np.interp(hours_s, edges_s, np.append(0, people.cumsum())))
    return [
        {"start": format_clock(start_s), "end": format_clock(end_s), "passengers": round(count, 1)}
        for start_s, end_s, count in zip(hours_s, hours_s[1:], entered, strict=False)
    ]


def _busiest(scenario: Scenario) -> list[dict[str, Any]]:
    """The fullest departure of each route, fullest first."""
    network, timetable, load = scenario.network, scenario.timetable, nominal_flows(scenario).load
    names = {route.id: route.name for route in network.routes}
    fullest: dict[str, int] = {}
    for call in np.argsort(-load.round(6), kind="stable")[: np.count_nonzero(load)].tolist():
        fullest.setdefault(network.trips[timetable.trip[call]].route_id, call)
    return [
        {
            "route_id": route_id,
            "route": names[route_id],
            "trip_id": timetable.trip_id(call),
            "station": network.stations[timetable.station[call]].name,
            "departure": format_clock(timetable.departure_s[call]),
            "load": round(load[call]),
            "load_factor": round(load[call] / scenario.train(call).capacity, 3),
        }
        for route_id, call in fullest.items()
    ]
