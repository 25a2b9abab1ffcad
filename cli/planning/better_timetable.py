"""Retimes a scenario for the small delays of the bench's `noisy` days."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from metrompc.controller.retiming.search import retime, stretches
from metrompc.formats.scenario.loading import load_scenario
from metrompc.formats.scenario.toml_file import read_scenario_file
from metrompc.models.errors import InputError
from metrompc.models.retimed import punctual, with_times_of
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Period
from metrompc.plant.trouble.disturbances import usual_slips_s

_AROUND_S = (3600, 2 * 3600)
"""A part of the day is read with the people who enter this long before it, and after it."""


def retimed(
    scenario: Scenario, on_progress: Callable[[float], None] = lambda done: None
) -> Scenario:
    """The scenario with a better timetable for its period, as `metrompc retime` would write it."""
    return retime(punctual(scenario), usual_slips_s(), on_progress=on_progress)


def service_hours(scenario: Scenario) -> Period:
    """From the day's first departure to its last, in whole minutes."""
    network = scenario.network
    own = [trip for trip in network.trips if network.run_of(trip.id) != trip.id]
    first_s, last_s = min(t.departures_s[0] for t in own), max(t.departures_s[0] for t in own)
    return Period.model_construct(start=first_s // 60 * 60, end=last_s // 60 * 60 + 60)


def retimed_day(path: Path, scenario: Scenario, on_progress: Callable[[float], None]) -> Scenario:
    """The whole day of the scenario in that file. Each part is read as a period of its own, since
    people choose their routes by the trains that run then."""
    if not scenario.forecast.timed and read_scenario_file(path).demand.covers == "period":
        raise InputError(
            f"{path}: --whole-day needs the whole day's demand, and these counts are the period's "
            'alone; give counts with times, or a day\'s with demand.covers = "day"'
        )
    day, period = service_hours(scenario), scenario.settings.period
    spans = [
        *stretches(day.start, period.start),
        *stretches(period.start, period.end),
        *stretches(period.end, day.end),
    ]
    ends_s = np.cumsum([span.end - span.start for span in spans])
    result = punctual(scenario)
    for hours, end_s in zip(spans, ends_s, strict=True):

        def advance(done: float, end_s: int = end_s, hours: Period = hours) -> None:
            on_progress((end_s - (1 - done) * (hours.end - hours.start)) / ends_s[-1])

        start_s = max(hours.start - _AROUND_S[0], 0)
        around = Period.model_construct(start=start_s, end=hours.end + _AROUND_S[1])
        try:
            part = load_scenario(path, day=scenario.day.date, period=around)
        except InputError:
            continue  # The file has been read once, so only these hours can lack trains or people.
        part = with_times_of(part, result.network.trips)
        part = retime(part, usual_slips_s(), hours, period, advance)
        result = with_times_of(result, part.network.trips)
    return result
