"""What a scenario's calibration says of each run and dwell."""

import numpy as np

from metrompc.models.arrays import Floats, Ints
from metrompc.models.railway.events import by_event
from metrompc.models.scenario import Scenario, once_per_scenario

LOW, MIDDLE, HIGH = range(3)
_PERCENTILES = (10, 50, 90)


@once_per_scenario
def recorded_s(scenario: Scenario) -> Floats:
    """By `LOW`, `MIDDLE` or `HIGH`, and by event of the published timetable: the time of the run or
    the dwell that it ends, or NaN."""
    timetable, recorded = scenario.timetable, scenario.settings.recorded
    run_s, dwell_s = np.full((2, len(timetable), len(_PERCENTILES)), np.nan)
    for times_s, entries in (
        ((run_s, recorded.runs), (dwell_s, recorded.dwells)) if recorded else ()
    ):
        for entry in entries:
            times_s[timetable.places.calls(entry)] = np.percentile(entry.seconds, _PERCENTILES)
    return np.array(
        [by_event(np.roll(run, 1), dwell) for run, dwell in zip(run_s.T, dwell_s.T, strict=True)]
    )


def usual_run_s(scenario: Scenario, calls: Ints) -> Floats:
    """From these calls, as the railway is run today: as recorded, or else as timetabled."""
    timetable = scenario.timetable
    if scenario.settings.recorded is None:
        return timetable.run_s[calls]
    run_s = np.append(recorded_s(scenario)[MIDDLE, 2::2], np.nan)[timetable.source[calls]]
    return np.where(np.isnan(run_s), timetable.run_s[calls], run_s)
