"""`metrompc check`: what a scenario reads, assumes and skips, and how full its trains will be."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cli.options import ScenarioArgument

if TYPE_CHECKING:
    from models.scenario import Scenario

_MOST_ROUTES_SHOWN = 10


def check(
    scenario: ScenarioArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a scenario reads, assumes and skips, and how full the busiest trains will be."""
    from formats.scenario.loading import load_actual_demand, load_scenario

    loaded = load_scenario(scenario)
    actual = load_actual_demand(scenario, loaded)
    if as_json:
        findings = _findings(loaded) | {"actual_passengers": round(actual.total, 1)}
        typer.echo(json.dumps(findings, indent=2))
        return
    print_findings(loaded)
    if actual is not loaded.forecast:
        typer.echo(f"The plant will play {actual.total:,.0f} passengers, from demand.actual.")


def print_findings(scenario: "Scenario") -> None:
    from rich.console import Console
    from rich.table import Table

    findings = _findings(scenario)
    console = Console(markup=False, highlight=False, emoji=False)
    kind = "synthetic passengers" if findings["synthetic_demand"] else "passengers"
    console.print(findings["name"], style="bold", soft_wrap=True)
    console.print(
        f"Routes: {findings['routes']}. Stations: {findings['stations']}. "
        f"{findings['passengers']:,.0f} {kind} from {findings['start']} to {findings['end']}.",
        soft_wrap=True,
    )
    for heading in ("read", "assumed", "skipped"):
        if findings[heading]:
            console.print(f"\n{heading.capitalize()}", style="bold")
            for text in findings[heading]:
                console.print(f"- {text}", soft_wrap=True)

    console.print(f"\nFullest train of each route, on time, with the {kind}", style="bold")
    table = Table("Route", "Trip", "Leaving", "At", "Load", "Full", box=None)
    for train in findings["busiest"][:_MOST_ROUTES_SHOWN]:
        table.add_row(
            *(train[key] for key in ("route", "trip_id", "station", "departure")),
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


def _findings(scenario: "Scenario") -> dict[str, Any]:
    from models.people.nominal import nominal_flows
    from models.railway.clock import format_clock

    network, period, flows = scenario.network, scenario.settings.period, nominal_flows(scenario)
    delivered = flows.alighted.sum() - sum(group.size for group in flows.groups)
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
        **{
            kind: [note.text for note in scenario.notes if note.kind == kind]
            for kind in ("read", "assumed", "skipped")
        },
        "busiest": _busiest(scenario),
        "left_behind": round(flows.left_behind.sum()),
        "undelivered": round(scenario.forecast.total - delivered),
    }


def _busiest(scenario: "Scenario") -> list[dict[str, Any]]:
    """The fullest departure of each route, fullest first."""
    import numpy as np

    from models.people.nominal import nominal_flows
    from models.railway.clock import format_clock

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
            "station": network.stations[timetable.platforms[timetable.platform[call]].station].name,
            "departure": format_clock(timetable.departure_s[call]),
            "load": round(load[call]),
            "load_factor": round(load[call] / scenario.settings.trains.capacity, 3),
        }
        for route_id, call in fullest.items()
    ]
