"""Trains that run as the recorded ones did. Their draws are least times, whatever the advice."""

import zlib
from dataclasses import replace

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.errors import InputError
from metrompc.models.railway.events import by_event
from metrompc.models.recorded.starts import empty_slots
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Recorded, RecordedAt, RecordedRun
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import Schedule

_STREAM = 7
_RUN, _DWELL, _START = range(3)


def as_recorded(scenario: Scenario, seed: int) -> Scenario:
    """With a draw as the least time of each run and dwell. Where nothing was measured, a train
    needs the timetable's time, or the limit's on a route that waits for the timetable."""
    timetable, recorded = scenario.timetable, _recorded(scenario)
    waits, uniforms = _waits(scenario), _uniforms(scenario, seed)
    run_s = np.where(waits, 0, timetable.run_s).clip(timetable.min_run_s)
    dwell_s = np.where(waits, 0, timetable.departure_s - timetable.arrival_s).clip(
        timetable.min_dwell_s
    )
    run_s = _drawn(scenario, recorded.runs, uniforms[:, _RUN], run_s).clip(0)
    dwell_s = _drawn(scenario, recorded.dwells, uniforms[:, _DWELL], dwell_s).clip(0)
    dwell_s = np.where(timetable.is_first | timetable.is_last, timetable.min_dwell_s, dwell_s)
    return replace(scenario, timetable=replace(timetable, min_run_s=run_s, min_dwell_s=dwell_s))


def with_extras(day: WorkingDay, seed: int) -> WorkingDay:
    """With the trains that run where the timetable has a hole. The controller is not told."""
    network, period = day.scenario.original_timetable.network, day.scenario.settings.period
    random, chance = np.random.default_rng([seed, _STREAM]), _recorded(day.scenario).extras
    starting: dict[tuple, list[tuple[int, str]]] = {}
    for trip, run in zip(network.trips, network.runs, strict=True):
        place = trip.line, network.station_of(trip.stop_ids[0])
        starting.setdefault(place, []).append((trip.departures_s[0], run))
    for slots in map(sorted, starting.values()):
        for before, after_s in zip(*empty_slots(np.array([s for s, _ in slots])), strict=True):
            start_s, run = slots[before]
            if random.random() < chance and period.start < start_s + after_s < period.end:
                day = day.edited([Schedule(day.new_run("EXTRA"), run, round(after_s))])
    return day


def habits_s(scenario: Scenario, seed: int) -> tuple[Floats, Floats]:
    """By event: the time that a driver with no advice waits for, and the soonest that any can."""
    timetable, uniforms = scenario.timetable, _uniforms(scenario, seed)
    late_s = _drawn(
        scenario, _recorded(scenario).starts, uniforms[:, _START], np.zeros(len(timetable))
    )
    start_s = np.where(timetable.is_first, timetable.departure_s + late_s, -np.inf)
    comes_s = np.where(timetable.is_first, timetable.arrival_s + np.minimum(late_s, 0), -np.inf)
    waits = (_waits(scenario) & ~timetable.is_first).repeat(2)
    usual_s = np.where(waits, timetable.times_s, by_event(comes_s, start_s))
    return usual_s, by_event(-np.inf, start_s)


def _recorded(scenario: Scenario) -> Recorded:
    if scenario.settings.recorded is None:
        raise InputError(
            "the recorded disturbance needs a [recorded] section in the scenario; "
            "`metrompc calibrate` writes one"
        )
    return scenario.settings.recorded


def _waits(scenario: Scenario) -> np.ndarray:
    waiting = _recorded(scenario).waiting_routes
    return np.array([r.id in waiting for r in scenario.network.routes])[scenario.timetable.route]


def _uniforms(scenario: Scenario, seed: int) -> Floats:
    """By call and kind of draw. They depend on the seed and the trip's id alone."""
    found = []
    for trip in scenario.network.trips:
        random = np.random.default_rng([seed, _STREAM, zlib.crc32(trip.id.encode())])
        found.append(random.random((len(trip.stop_ids), 3)))
    return np.concatenate(found)


def _drawn(
    scenario: Scenario,
    entries: tuple[RecordedAt | RecordedRun, ...],
    uniforms: Floats,
    otherwise_s: Floats,
) -> Floats:
    drawn_s = otherwise_s.copy()
    for entry in entries:
        calls = scenario.timetable.places.calls(entry)
        drawn_s[calls] = np.take(entry.seconds, (uniforms[calls] * len(entry.seconds)).astype(int))
    return drawn_s
