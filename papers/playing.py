"""Plays a finished schedule on the plant, so that it is scored as any run is."""

from dataclasses import replace

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import Departure, Plan
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.results import Run


def play(scenario: Scenario, times_s: Floats, name: str, took_s: float = 0.0) -> Run:
    """A calm day with the forecast demand. `times_s` is by event of the day, and its making counts
    as the run's one step."""
    timetable, day = scenario.timetable, scenario.day
    unsent = [
        Departure(
            trip_id=timetable.trip_id(call),
            stop_id=timetable.stop_id(call),
            stop_sequence=int(timetable.stop_sequence[call]),
            arrival=day.moment(times_s[ARRIVALS][call]),
            departure=day.moment(times_s[DEPARTURES][call]),
        )
        for call in np.unique(np.flatnonzero(times_s != timetable.times_s) // 2)
    ]

    def ask(measurement: Measurement) -> Plan:
        departures, unsent[:] = list(unsent), []
        return Plan(
            step=1,
            time=measurement.time,
            source="optimised",
            controller=name,
            departures=departures,
        )

    run = run_bench(scenario, scenario.forecast, ask, Conditions())
    step = {"steps": 1, "step_time_s": dict.fromkeys(("mean", "p95", "max"), took_s)}
    return Run(run.summary | step, run.made, [replace(run.steps[0], took_s=took_s)])
