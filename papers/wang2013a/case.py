"""The cases of Wang 2013a and 2013b, cut from the bundled Yizhuang line."""

from dataclasses import replace
from functools import cache

import numpy as np

from metrompc.formats.examples import YIZHUANG
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.arrays import NONE, Floats
from metrompc.models.railway.energy import run_below_speed_s
from metrompc.models.railway.events import by_event
from metrompc.models.railway.timetable import Timetable, build_timetable
from metrompc.models.scenario import Scenario
from metrompc.papers.optimisers.frame import open_frame
from metrompc.papers.wang2013a.model import describe_line
from metrompc.papers.wang2013a.problem import LineCase

TOP_SPEED_M_S = 22.2
_SLOWEST = 1.5
_TRAIN_0_DWELL_S = 120


@cache
def _scenario() -> Scenario:
    return load_scenario(YIZHUANG)


def min_run_s() -> Floats:
    scenario = _scenario()
    distance_m = np.array(scenario.network.trips[0].distances_m)
    return run_below_speed_s(scenario.settings.trains, distance_m, TOP_SPEED_M_S)


def yizhuang_case(trains: int, stations: int, **changes: object) -> tuple[LineCase, Timetable]:
    """Train 0 and `trains` more, on the first stations. `changes` are to the `[trains]` settings.

    In the reference, every train repeats train 0's schedule at the least headway.
    """
    scenario = _scenario()
    period = scenario.settings.period
    start_s, end_s = np.full(stations, period.start), np.full(stations, period.end)
    line = describe_line(scenario, np.arange(stations), start_s, end_s)
    line = replace(line, trains=line.trains.model_copy(update=changes))
    timetable = _timetable(scenario, trains + 1, stations)

    gap_s = _TRAIN_0_DWELL_S + scenario.settings.limits.min_headway_s
    first_s = np.append(0, np.cumsum(min_run_s()[: stations - 1] + _TRAIN_0_DWELL_S))
    arrival_s = (first_s + gap_s * np.arange(trains + 1)[:, None]).ravel()
    reference_s = by_event(arrival_s, arrival_s + _TRAIN_0_DWELL_S)
    frame = open_frame(timetable, reference_s, np.repeat(timetable.trip > 0, 2))
    calls = np.arange(len(timetable)).reshape(-1, stations)
    return LineCase(line, frame, calls), timetable


def _timetable(scenario: Scenario, trains: int, stations: int) -> Timetable:
    """The papers' limits. No train is tied to a published time, and the final station holds any
    number of trains (assumption A1)."""
    trips = tuple(
        replace(trip.part(range(stations)), block_id=None)
        for trip in scenario.network.trips[: 2 * trains : 2]
    )
    settings = scenario.settings
    cut = build_timetable(replace(scenario.network, trips=trips), settings.limits, settings.trains)
    run_s, order = np.tile(np.append(min_run_s()[: stations - 1], 0), trains), cut.succession
    before, final = np.where(cut.is_last, NONE, order.before), cut.platform[cut.is_last]
    return replace(
        cut,
        min_run_s=run_s,
        max_run_s=_SLOWEST * run_s,
        earliest_departure_s=np.full(len(cut), -np.inf),
        min_headway_s=np.where(
            np.isin(range(len(cut.platforms)), final), -np.inf, cut.min_headway_s
        ),
        succession=replace(order, before=before, ahead=before),
    )
