"""Liu 2023's problem by SQP and by the simplified MILP, open loop and as controllers."""

from dataclasses import replace

import numpy as np
import pytest

from metrompc.controller.local import LocalController
from metrompc.controller.regulation.catalogue import find_controller
from metrompc.controller.regulation.liu2023.control import prepare
from metrompc.controller.regulation.liu2023.cycle_time import LEFT_BEHIND_WEIGHT, cost, simulate
from metrompc.controller.solving.outcome import SolveError
from metrompc.formats.examples import BEIJING
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Mode
from metrompc.models.messages.plan import FallbackReason
from metrompc.models.railway.events import events_of
from metrompc.papers.figures import Sheet
from metrompc.papers.liu2023 import experiments as liu2023
from metrompc.papers.liu2023.problem import Horizon, nearby_costs
from metrompc.papers.liu2023.solvers import by_integer_milp, by_sqp
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance
from tests.papers.small import situation_at, write_line

SEVEN_S = 7 * 3600


@pytest.fixture(scope="module")
def beijing():
    scenario = load_scenario(BEIJING).with_control(solver="highs", cycles=2)
    return replace(scenario, forecast=scenario.forecast.scaled(1.3))


@pytest.fixture(scope="module")
def horizon(beijing):
    return Horizon(prepare(situation_at(beijing, SEVEN_S + 3000)))


@pytest.fixture
def line(tmp_path):
    return load_scenario(write_line(tmp_path))


def test_batched_costs_are_those_of_the_cycle_time_model(horizon):
    reference_s, cycles = horizon.step.reference_s, horizon.step.cycles
    frame = horizon.frame(reference_s, horizon.free_calls)
    random = np.random.default_rng(1)
    for point in horizon.on_cycle_model(frame).starts(3, seed=2):
        points = point + 1e-3 * random.random((3, len(point)))
        times_s = frame.times_s(points, events_of(cycles.calls))
        assert simulate(cycles, times_s[:, 0]).after.sum() > 100
        exact = [cost(cycles, simulate(cycles, schedule_s)) for schedule_s in times_s.T]
        assert nearby_costs(cycles, times_s) == pytest.approx(exact, rel=1e-12)


def test_the_sqp_controller_minimises_what_the_event_driven_model_counts(horizon):
    step = horizon.step
    problem = horizon.on_event_model(horizon.frame(step.reference_s, horizon.free_calls))
    flows = step.situation.flows(np.where(np.repeat(step.planned, 2), step.reference_s, np.nan))
    people = (flows.crowd + LEFT_BEHIND_WEIGHT * flows.left_behind)[step.planned]
    assert problem.evaluate(problem.reference[None])[0] == pytest.approx(
        people @ step.cycles.length_s
    )


def test_sqp_improves_on_the_timetable_and_cannot_beat_the_exact_milp(horizon):
    basic_s = horizon.step.reference_s
    local = horizon.step.cost(by_sqp(horizon, basic_s, 1, 1, 20))
    assert 0.9998 * horizon.step.cost(horizon.step.by_milp(300)) <= local
    assert local < 0.98 * horizon.step.cost(basic_s)


def test_with_no_transfers_sqp_and_both_milps_agree(line):
    horizon = Horizon(prepare(situation_at(line, SEVEN_S + 240)))
    basic_s = horizon.step.reference_s
    exact = horizon.step.cost(horizon.step.by_milp(300))
    assert exact < 0.95 * horizon.step.cost(basic_s)
    assert horizon.step.cost(by_sqp(horizon, basic_s, 2, 1, 50)) == pytest.approx(exact, rel=1e-3)
    assert horizon.step.cost(by_integer_milp(horizon, 300)) == pytest.approx(exact, rel=1e-2)


@pytest.mark.parametrize("name", ["sqp", "smilp"])
def test_a_controller_runs_the_closed_loop_with_no_fallback(line, name):
    scenario = line.with_control(controller=name, deadline_s=300)
    conditions = Conditions(Disturbance.NOISY)
    run = run_bench(scenario, scenario.forecast, LocalController(scenario), conditions)
    assert [run.summary[key] for key in ("violations", "fallback_steps", "stranded")] == [0, 0, 0]
    assert (scenario.timetable.departure_s[run.made.calls] - run.made.departure).max() > 20


@pytest.mark.parametrize("name", ["sqp", "smilp"])
def test_a_controller_with_no_time_left_says_so(line, name):
    with pytest.raises(SolveError) as caught:
        find_controller(name)(situation_at(line, SEVEN_S + 240, seconds=-1))
    assert caught.value.reason is FallbackReason.DEADLINE


def test_sqp_leaves_a_line_under_a_dispatchers_rule_alone(beijing):
    ask = LocalController(beijing.with_control(controller="sqp", cycles=1, deadline_s=300))
    ask.orders = [Mode(route_id="9", mode="timetable")]
    plan = ask(Measurement(time=beijing.day.moment(SEVEN_S + 3000)))
    moved = {entry.trip_id.split("-")[0] for entry in plan.departures if entry.delay_s}
    assert (plan.source, moved) == ("optimised", {"14"})


def test_the_experiments_run_on_a_small_line(line):
    sheet = Sheet()
    liu2023.compare_models(sheet, line)
    liu2023.open_loop(sheet, line, SEVEN_S + 240)
    liu2023.closed_loop(sheet, line, line.forecast, SEVEN_S, 2)
    ours = {figure[:3]: figure.ours for figure in sheet.figures}
    assert ours["line 1", "cycle-time model", "load_error_pct"] < 10
    assert ours["Table IV", "milp", "gain_pct"] > 5
    assert not any(value for key, value in ours.items() if key[2] == "violations")
    assert {key[1] for key in ours if key[0] == "Table V"} == {
        "timetable",
        "sqp",
        "liu2023",
        "journey",
    }
