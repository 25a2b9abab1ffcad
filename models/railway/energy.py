"""Traction energy of a run that accelerates, holds its speed and brakes: Wang 2015 (39)-(41)."""

import numpy as np
from numpy.typing import ArrayLike

from metrompc.models.arrays import Floats
from metrompc.models.settings import Train

JOULES_PER_KWH = 3.6e6


def _ramp_s2_m(trains: Train) -> float:
    """The k of: run time = distance / speed + k · speed."""
    return 0.5 / trains.acceleration_m_s2 + 0.5 / trains.braking_m_s2


def fastest_run_s(trains: Train, distance_m: ArrayLike) -> Floats:
    """The run that brakes as soon as it has stopped accelerating."""
    return 2 * np.sqrt(_ramp_s2_m(trains) * np.asarray(distance_m, dtype=float))


def run_below_speed_s(trains: Train, distance_m: Floats, speed_m_s: float) -> Floats:
    """The fastest run that keeps below a speed, or zero where no run could reach that speed."""
    ramp = _ramp_s2_m(trains)
    return np.where(distance_m > ramp * speed_m_s**2, distance_m / speed_m_s + ramp * speed_m_s, 0)


def run_energy_kwh(
    trains: Train, distance_m: ArrayLike, run_s: ArrayLike, load: ArrayLike
) -> Floats:
    """Energy drawn less energy recovered, on level track. The arguments broadcast.

    A timetable may ask for a run that the stated rates cannot make. Both rates are then raised
    just enough to make it.
    """
    distance = np.maximum(np.asarray(distance_m, dtype=float), 1e-6)
    run = np.maximum(np.asarray(run_s, dtype=float), 1.0)
    boost = np.maximum(1.0, (fastest_run_s(trains, distance) / run) ** 2)
    ramp = _ramp_s2_m(trains) / boost
    speed = (run - np.sqrt(np.maximum(run**2 - 4 * ramp * distance, 0))) / (2 * ramp)
    mass = trains.mass_kg + trains.passenger_mass_kg * np.asarray(load, dtype=float)
    k1, k2, k3 = trains.resistance

    kinetic = mass * speed**2 / 2
    # The integral of resistance times speed over a ramp, for a rate of 1 m/s².
    drag = mass * (k1 * speed**2 / 2 + k2 * speed**3 / 3) + k3 * speed**4 / 4
    accelerating = kinetic + drag / (trains.acceleration_m_s2 * boost)
    holding = (mass * (k1 + k2 * speed) + k3 * speed**2) * (distance - ramp * speed**2)
    braking = trains.recovery * (drag / (trains.braking_m_s2 * boost) - kinetic)
    return (accelerating + holding + braking) / JOULES_PER_KWH
