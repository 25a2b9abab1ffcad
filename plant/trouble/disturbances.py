"""What goes wrong in a run. Each draw depends on the seed and the stop call alone, so every
controller meets the same ones."""

import zlib
from enum import StrEnum

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.errors import InputError
from metrompc.models.railway.clock import format_clock
from metrompc.models.scenario import Scenario
from metrompc.plant.trouble.recorded import habits_s

_MEAN_SLIP_S = 4.0
_LONG_SLIP_CHANCE = 0.01
_LONG_SLIP_S = (30.0, 120.0)
_COUNT_ERROR = 0.1
_CALLS, _COUNTS = range(2)


class Disturbance(StrEnum):
    CALM = "calm"
    NOISY = "noisy"
    INCIDENT = "incident"
    BLOCKAGE = "blockage"
    RECORDED = "recorded"


class Draws:
    def __init__(self, scenario: Scenario, disturbance: Disturbance, seed: int) -> None:
        self._timetable = scenario.timetable
        self._seed = seed
        self._calm = disturbance is Disturbance.CALM
        self._by_trip: dict[int, Floats] = {}
        self._incident = _incident(scenario) if disturbance is Disturbance.INCIDENT else {}
        self.habits_s = habits_s(scenario, seed) if disturbance is Disturbance.RECORDED else None
        """For trains that run as recorded. Their runs and dwells are drawn in the timetable."""

    def slip_s(self, call: int) -> float:
        if self._calm or self.habits_s is not None:
            return 0.0
        return float(_slips_s(*self._uniforms(call)[:3]) + self._incident.get(call, 0.0))

    def heeds(self, call: int, compliance: float) -> bool:
        """Whether the driver follows the advice for leaving this stop and running to the next."""
        return compliance >= 1 or bool(self._uniforms(call)[3] < compliance)

    def count_factors(self, time_s: float) -> tuple[Floats, Floats]:
        """What the counts are multiplied by, by trip and by platform."""
        trips = len(self._timetable.network.trips)
        random = np.random.default_rng([self._seed, _COUNTS, round(time_s)])
        errors = random.standard_normal(trips + len(self._timetable.platforms))
        factors = np.maximum(1 + errors * (0 if self._calm else _COUNT_ERROR), 0)
        return factors[:trips], factors[trips:]

    def _uniforms(self, call: int) -> Floats:
        trip = int(self._timetable.trip[call])
        calls = self._timetable.calls_of(trip)
        if trip not in self._by_trip:
            name = zlib.crc32(self._timetable.trip_id(call).encode())
            random = np.random.default_rng([self._seed, _CALLS, name])
            self._by_trip[trip] = random.random((len(calls), 4))
        return self._by_trip[trip][call - calls.start]


def usual_slips_s() -> Floats:
    """A large sample of a noisy day's slips, which is that of no seed."""
    return _slips_s(*np.random.default_rng(0).random((3, 100_000)))


def _slips_s(short: Floats, chance: Floats, long: Floats) -> Floats:
    """From three uniform draws for each."""
    long_s = _LONG_SLIP_S[0] + long * (_LONG_SLIP_S[1] - _LONG_SLIP_S[0])
    return long_s * (chance < _LONG_SLIP_CHANCE) - _MEAN_SLIP_S * np.log1p(-short)


def _incident(scenario: Scenario) -> dict[int, float]:
    incident, timetable = scenario.settings.incident, scenario.timetable
    if incident is None:
        raise InputError(
            "the incident disturbance needs an [incident] section in the scenario, "
            "with route, direction, station, at and duration_s"
        )
    platforms = timetable.require_platforms(
        incident.station, incident.route, incident.direction, "incident"
    )
    due = np.isin(timetable.platform, platforms) & (timetable.departure_s >= incident.at)
    calls = np.flatnonzero(due & ~timetable.is_last & ~timetable.withdrawn[timetable.trip])
    if not len(calls):
        raise InputError(
            f'incident.at: no train leaves "{incident.station}" after {format_clock(incident.at)}'
        )
    return {int(calls[timetable.departure_s[calls].argmin()]): incident.duration_s}
