"""Whether a demand can be right, and its shape for a person to judge."""

from pathlib import Path

import numpy as np
import polars as pl

from metrompc.formats.ridership.binning import Spans
from metrompc.formats.ridership.cures import Keys, UnclearError
from metrompc.formats.scenario.sections import DemandSection
from metrompc.models.arrays import Floats
from metrompc.models.people.demand import Demand
from metrompc.models.phrases import counted
from metrompc.models.railway.timetable import Timetable

_MOST_OVERLOAD = 5
"""Of the room on all trains in both directions, which a real peak fills by less than half. Below
this a scenario may be a study of overcrowding; a day's people in one hour are usually above it."""
_HOUR_S = 3600
_LONGER = {"a week": 7, "a month": 30, "a year": 365}


def refuse_overload(
    demand: Demand,
    timetable: Timetable,
    journey_s: Floats,
    capacity: float,
    section: DemandSection,
    timed: bool,
    path: Path,
) -> None:
    """Compares the time that people would ride with the places that trains offer."""
    start_s, end_s = demand.edges_s[0], max(demand.edges_s[-1], demand.edges_s[0] + _HOUR_S)
    departure_s = timetable.departure_s
    calls = np.flatnonzero(~timetable.is_last & (departure_s >= start_s) & (departure_s < end_s))
    runs_s = np.maximum(departure_s[calls + 1] - departure_s[calls], 1)
    # The shortest journey from a station is the wait and one run.
    people = demand.passengers.sum(axis=0)
    origin, destination = np.nonzero(people)
    ride_s = journey_s[origin, destination] - journey_s.min(axis=1)[origin] + np.median(runs_s)
    overload = people[origin, destination] @ ride_s / (capacity * runs_s.sum())
    if overload <= _MOST_OVERLOAD:
        return
    readings: dict[str, Keys] = {}
    cause = "The counts may be running totals, or sums over many days"
    if not timed and section.covers == "period":
        cause = "The counts have no times, and are likely a whole day's or more"
        readings["they are a day's"] = {"covers": "day"}
    if section.scale > 1:
        cause = f"demand.scale multiplies the counts by {section.scale:g}"
        readings["they are right as they stand"] = {"scale": 1}
    elif section.scale == 1:
        whole_days = {"covers": "day"} if not timed else {}
        for span, days in _LONGER.items():
            readings[f"they are sums over {span}"] = whole_days | {"scale": round(1 / days, 5)}
        if timed and section.cumulative is None:
            readings["they are readings of counters"] = {"cumulative": True}
    raise UnclearError(
        f"{path}: {counted(demand.total, 'passenger')} in the period are {overload:,.0f} times "
        f"what the trains can carry at trains.capacity = {capacity:g}. {cause}; or the wrong "
        "column is taken for the count, or the capacity is too low",
        readings,
    )


def by_hour(spans: Spans) -> str:
    """The people in each hour that has any, in words."""
    frame = pl.DataFrame(vars(spans)).group_by("start_s", "end_s").agg(pl.col("people").sum())
    few = Spans(*(column.to_numpy() for column in frame))
    people = [few.people @ few.share(hour * _HOUR_S, (hour + 1) * _HOUR_S) for hour in range(24)]
    return "; ".join(f"{hour:02}h {n:,.0f}" for hour, n in enumerate(people) if n > 0)
