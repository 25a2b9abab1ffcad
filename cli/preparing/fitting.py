"""The demand that `calibrate` fits for each kind of day, and what it says of it."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from metrompc.formats.ridership.binning import even_edges_s
from metrompc.formats.ridership.synthetic import gravity_demand
from metrompc.formats.scenario.loading import load_scenario
from metrompc.formats.scenario.toml_file import read_scenario_file
from metrompc.models.arrays import Floats
from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.phrases import counted, listed
from metrompc.models.railway.clock import format_clock
from metrompc.models.recorded.counts import LOAD, OFF, ON, cleaned, days_by_kind
from metrompc.models.recorded.demand_fit import Fit, Fitter
from metrompc.models.recorded.visits import Visits
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Period

_QUARTER_S = 900
_NAMES = {ON: "boardings", OFF: "alightings", LOAD: "loads"}


@dataclass(eq=False)
class Fitted:
    fits: dict[str, Fit] = field(default_factory=dict)
    """By kind of day."""
    sections: list[str] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)


def has_counts(visits: Visits) -> bool:
    return bool((visits.people > 0).any())


def fit_demand(scenario_file: Path, scenario: Scenario, visits: Visits) -> Fitted:
    found, file, network = Fitted(), read_scenario_file(scenario_file), scenario.network
    trains = (~np.isnan(visits.people).all(axis=1)).astype(float)
    trains = np.count_nonzero(np.bincount(np.cumsum(visits.is_first), trains))
    found.measured.append(f"{trains:,} of the {visits.is_first.sum():,} trains had counts.")
    given = [name for kind, name in _NAMES.items() if (visits.people[:, kind] > 0).any()]
    visits = cleaned(visits, float(np.max(scenario.trains().capacity)), found.assumed)
    edges_s = _intervals_s(visits, len(network.stations))
    hours = Period(start=format_clock(edges_s[0]), end=format_clock(edges_s[-1]))
    fitter, prior = Fitter(scenario, edges_s), None
    for kind, days in days_by_kind(visits, file.demand.holidays, found.assumed).items():
        if not scenario.forecast.synthetic:
            with suppress(InputError):  # The timetable or the ridership may lack that day.
                day = date.fromordinal(days[-1])
                prior = load_scenario(scenario_file, day=day, period=hours).forecast
            prior = prior or load_scenario(scenario_file, period=hours).forecast
        pattern = gravity_demand(scenario.timetable, scenario.routing, hours)
        fit = fitter.fit(visits.where(np.isin(visits.day, days)), _mixed(pattern, prior, edges_s))
        if fit.demand.total >= 1:
            found.fits[kind] = fit
            found.measured.append(_described(kind, len(days), fit, scenario))
    names = [station.name for station in network.stations]
    ends = zip(*np.divmod(fitter.sections, len(names)), strict=True)
    found.sections = [f"{names[start]} to {names[end]}" for start, end in ends]
    found.assumed += _assumptions(found, given, scenario, file.demand.forecast if prior else None)
    return found


def _intervals_s(visits: Visits, stations: int) -> Floats:
    """Quarters of an hour, unless the network is too large, that cover the counted trains."""
    left_s = visits.departure_s[~np.isnan(visits.people).all(axis=1)]
    start_s = max(np.nanmin(left_s) // _QUARTER_S - 1, 0) * _QUARTER_S
    end_s = min((np.nanmax(left_s) // _QUARTER_S + 1) * _QUARTER_S, start_s + 96 * _QUARTER_S)
    hours = Period.model_construct(start=int(start_s), end=int(end_s))
    length_s = max(np.diff(even_edges_s(hours, stations))[0], _QUARTER_S)
    return np.arange(start_s, end_s + length_s, length_s)


def _mixed(pattern: Demand, known: Demand | None, edges_s: Floats) -> Demand:
    """On these intervals. A trace of the pattern lets the fit find journeys that a table lacks."""
    people = pattern.passengers.repeat(len(edges_s) - 1, axis=0)
    if known is None:
        return Demand(edges_s, people, synthetic=True)
    within_s = np.minimum(edges_s[1:, None], known.edges_s[1:])
    within_s = np.maximum(within_s - np.maximum(edges_s[:-1, None], known.edges_s[:-1]), 0)
    table = np.tensordot(within_s, known.rates, 1)
    return Demand(edges_s, table + 0.01 * people * table.sum() / len(people))


def _described(kind: str, days: int, fit: Fit, scenario: Scenario) -> str:
    people, period = fit.demand.passengers.sum(axis=(1, 2)), scenario.settings.period
    so_far = np.interp(
        (period.start, period.end), fit.demand.edges_s, np.append(0, people.cumsum())
    )
    off = np.nansum(abs(fit.fitted - fit.counted)) / max(np.nansum(fit.counted), 1)
    return (
        f"{kind}, from {counted(days, 'day')}: {counted(people.sum(), 'passenger')}, of whom "
        f"{np.ptp(so_far):,.0f} enter in the period. The fit is {off:.1%} from the counts."
    )


def _assumptions(
    found: Fitted, given: list[str], scenario: Scenario, prior: str | None
) -> list[str]:
    source = prior or "a pattern in which people go to busy stations, and less often to far ones"
    said = [f"The counts fix {listed(given)} at each stop. Who goes where follows {source}."]
    for fit in list(found.fits.values())[:1]:
        if given == ["loads"]:
            people = fit.demand.passengers.sum(axis=0)
            journey_s = np.average(
                scenario.routing.journey_s[people > 0], weights=people[people > 0]
            )
            said.append(
                "Loads show only how many more get on than off. So the number of passengers is an "
                f"assumption too, and so is the mean journey of {journey_s / 60:.0f} min."
            )
        unseen = np.isfinite(fit.counted).sum(axis=(0, 2)) == 0
        if unseen.any():
            names = (name for name, none in zip(found.sections, unseen, strict=True) if none)
            said.append(f"No train was counted from {listed(names, 4)}.")
    return said
