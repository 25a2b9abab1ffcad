import numpy as np
import pytest

from tests.networks import closed_loop, crossing, random_scenario


@pytest.mark.parametrize(
    ("name", "seed"),
    [(name, seed) for name in ("timetable", "headway") for seed in range(12)]
    + [("journey", seed) for seed in range(8)]
    + [("liu2023", seed) for seed in range(3)],
)
def test_everyone_is_delivered_and_no_limit_is_broken(name, seed):
    incident = {"route": "L", "direction": 0, "station": "B", "at": "00:05", "duration_s": 400}
    scenario = random_scenario(seed, trains=14, incident=incident, control={"cycles": 3})
    run = closed_loop(scenario, name, "incident", seed, compliance=[1, 0.5][seed % 2])
    summary, made = run.summary, run.made
    assert (summary["stranded"], summary["violations"], summary["fallback_steps"]) == (0, 0, 0)
    assert made.boarded.sum() == pytest.approx(made.alighted.sum())
    assert made.load.max() <= scenario.settings.trains.capacity + 1e-6
    on_board = np.cumsum(made.boarded - made.alighted)
    assert made.load == pytest.approx(on_board, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_mean_journey_is_the_mean_exit_less_the_mean_entry(seed):
    scenario = crossing(trains=12, capacity=450)
    run = closed_loop(scenario, "timetable", "noisy", seed)
    # Nobody is bound for C, so whoever gets off anywhere else has arrived. Entries centre on 600.
    home = np.array([scenario.timetable.stop_id(call) != "C" for call in run.made.calls])
    mean_exit = np.average(run.made.arrival[home], weights=run.made.alighted[home])
    assert run.summary["left_behind"] > 0
    assert run.summary["mean_journey_s"] == pytest.approx(mean_exit - 600)
