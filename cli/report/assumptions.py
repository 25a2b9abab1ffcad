"""What the figures of a report rest on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from metrompc.models.railway.clock import format_clock
from metrompc.models.scenario import Scenario, texts_of

_SLIPS = "Departures slip by random times, and passenger counts are noisy."
_DRAWN = (
    "Runs, dwells and starts are drawn from the calibration, and passenger counts are noisy. Every "
    "controller meets the same draws, as least times: advice can lengthen them, but not shorten."
)


class Assumptions(NamedTuple):
    statements: dict[str, list[str]]
    """By heading."""
    settings: dict[str, dict[str, Any]]
    """By section of the scenario file."""


def assumptions(scenario: Scenario, summary: Mapping[str, Any]) -> Assumptions:
    statements = {"The simulation": _simulation(scenario, summary)} | {
        kind.capitalize(): texts
        for kind in ("assumed", "skipped", "read")
        if (texts := texts_of(scenario.notes, kind))
    }
    if (recorded := scenario.settings.recorded) and recorded.notes:
        statements["The calibration"] = list(recorded.notes)
    settings = scenario.settings.model_dump(
        mode="json", include={"trains", "limits", "transfers", "control"}, exclude_none=True
    )
    del settings["control"]["controller"]
    settings |= {
        f"trains.routes.{r}": train for r, train in settings["trains"].pop("routes").items()
    }
    for kind in ("platforms", "sections"):
        if entries := settings["limits"].pop(kind):
            settings["limits"][kind] = f"{len(entries)} with their own"
    settings["control"] |= {
        f"weights.{key}": value for key, value in settings["control"].pop("weights").items()
    }
    return Assumptions(statements, settings)


def _simulation(scenario: Scenario, summary: Mapping[str, Any]) -> list[str]:
    period, incident = scenario.settings.period, scenario.settings.incident
    statements = [
        "Every figure comes from a model of the metro, not from a railway in service.",
        f"Passengers enter from {format_clock(period.start)} to {format_clock(period.end)} on "
        f"{scenario.day.date}, into an empty network. The run goes on until they are home.",
        "Energy counts the runs that are scheduled to leave within that period. Someone who "
        "misses two full trains counts twice as left behind.",
        "No train is disturbed, and passenger counts are exact."
        if summary["disturbance"] == "calm"
        else _DRAWN
        if summary["disturbance"] == "recorded"
        else _SLIPS + " Every controller meets the same slips.",
    ]
    if summary["disturbance"] == "incident" and incident is not None:
        statements.append(
            f"The first train due out of {incident.station} on route {incident.route}, direction "
            f"{incident.direction}, from {format_clock(incident.at)} stays "
            f"{incident.duration_s:g} s longer. The controller is not told."
        )
    if summary["synthetic_demand"]:
        statements.append("The demand is synthetic: it was generated, not counted.")
    if summary["demand_factor"] != 1:
        statements.append(f"The actual demand is multiplied by {summary['demand_factor']:g}.")
    if not summary["counts"]:
        statements.append("No sensor counts passengers.")
    return [*statements, f"Drivers follow {summary['compliance']:.0%} of the advice."]
