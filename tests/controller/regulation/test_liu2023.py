import itertools
import time

import numpy as np
import pytest

from metrompc.controller.regulation.liu2023.control import prepare
from metrompc.controller.regulation.liu2023.cycle_time import cost, simulate
from metrompc.controller.solving.outcome import Effort
from metrompc.controller.solving.solve import solve
from metrompc.controller.step import take_stock
from metrompc.models.railway.checker import find_violations
from tests.networks import at, random_scenario, scenario_of, service, trip


def problem_at(scenario, now):
    return prepare(take_stock(scenario, None, at(now)).situation(60, time.monotonic() + 60))


def optimum(problem, solver="cbc"):
    milp = problem.formulate()
    solution = solve(milp.program, solver, Effort(120, start=milp.start))
    return solution.cost, milp.shifts.times_s(solution.values)


def test_the_cycle_time_model_on_paper():
    # Trains leave A at 100 and 400 after 40 s there, so the cycles are -70 to 230 and 230 to 530.
    scenario = scenario_of(service("AB", 2), {"AB": 1}, trains={"capacity": 80})
    problem = problem_at(scenario, 0)
    at_a = [0, 2]
    assert problem.cycles.end_s[at_a].tolist() == [230, 530]
    flows = simulate(problem.cycles, problem.reference_s)
    assert flows.before.sum(axis=1)[at_a] == pytest.approx([100, 320])
    assert flows.after[at_a] == pytest.approx([20, 240])
    assert cost(problem.cycles, flows) == pytest.approx((100 + 20 + 320 + 240) * 300)


@pytest.mark.parametrize("solver", ["cbc", "highs"])
@pytest.mark.parametrize("seed", range(8))
def test_the_milps_optimum_is_the_models_own_cost_for_its_times(seed, solver):
    problem = problem_at(random_scenario(seed, control={"cycles": 3}), 500 + 37 * seed)
    found, times = optimum(problem, solver)
    assert found == pytest.approx(problem.cost(times), rel=1e-5)
    assert found <= problem.cost(problem.reference_s) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_no_enumerated_timetable_beats_the_milp(seed):
    random = np.random.default_rng(seed)
    trips = [
        trip("a", "AB", 150),
        *service("BC", 2, route="M", first=int(random.integers(260, 340)), every=240),
    ]
    scenario = scenario_of(
        trips,
        {"AC": random.uniform(0.5, 1), "BC": random.uniform(0.1, 0.5)},
        trains={"capacity": int(random.integers(100, 200))},
        limits={"never_early_above_s": 1e9},
    )
    problem = problem_at(scenario, 0)
    found, _ = optimum(problem)
    timetable, cycles = scenario.timetable, problem.cycles
    costs = []
    for shifts in itertools.product(range(-60, 61, 15), (-20, 0, 30), *[range(-60, 61, 20)] * 2):
        leaves, run, first, second = shifts
        times = timetable.times_s + np.repeat(
            [leaves, leaves + run, first, first, second, second], 2
        )
        within = (times[::2] >= cycles.start_s).all() and (times[1::2] <= cycles.end_s).all()
        if within and not find_violations(timetable, times, np.ones(len(times), bool)):
            costs.append(problem.cost(times))
    assert len(costs) > 300
    assert found <= min(costs) * (1 + 1e-6) < max(costs)
