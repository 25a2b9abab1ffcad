import numpy as np
import pytest

from metrompc.models.railway.energy import fastest_run_s, run_below_speed_s, run_energy_kwh
from metrompc.models.settings import Trains


def test_without_resistance_a_run_costs_the_kinetic_energy_that_braking_does_not_return():
    trains = Trains(mass_kg=194_000, resistance=(0, 0, 0))
    # 1500 m in 100 s needs 20 m/s: 1500 / 20 + 20 / 0.8. With 100 riders the mass is 200 t.
    assert run_energy_kwh(trains, 1500, 100, 100) == pytest.approx(0.6 * 0.5 * 2e5 * 20**2 / 3.6e6)


def test_the_closed_form_matches_integrating_the_power():
    trains, mass = Trains(), 199_000 + 60 * 1000
    time = (np.arange(100_000) + 0.5) / 1000
    speed = np.minimum.reduce([0.8 * time, np.full(len(time), 20), 0.8 * (100 - time)])
    rate = np.select([time < 25, time > 75], [0.8, -0.8], 0)
    power = (mass * (rate + 0.012 + 5.049e-4 * speed) + 8.521 * speed**2) * speed
    joules = np.where(time > 75, 0.4 * power, power).sum() / 1000
    assert run_energy_kwh(trains, 1500, 100, 1000) == pytest.approx(joules / 3.6e6, rel=1e-6)


def test_a_run_faster_than_the_rates_allow_still_costs_more_the_faster_it_is():
    assert fastest_run_s(Trains(), 500) == pytest.approx(50)
    assert (np.diff(run_energy_kwh(Trains(), 500, [40, 45, 50, 55], 0)) < 0).all()


def test_a_speed_limit_slows_only_the_runs_that_could_reach_it():
    # Reaching 20 m/s and stopping again takes 500 m; 1500 m then take 1500 / 20 + 20 / 0.8.
    assert run_below_speed_s(Trains(), np.array([400.0, 1500]), 20) == pytest.approx([0, 100])
