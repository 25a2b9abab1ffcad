import time

import numpy as np
import pytest

from metrompc.controller.regulation.journey.forecast import extend_last_plan, forecast
from metrompc.controller.regulation.journey.formulation import formulate
from metrompc.controller.regulation.journey.partition import find_parts
from metrompc.controller.solving.cbc import executable
from metrompc.controller.solving.outcome import Effort
from metrompc.controller.solving.solve import solve
from metrompc.controller.step import step, take_stock
from tests.networks import at, closed_loop, codes, crossing, random_scenario, scenario_of, service


@pytest.fixture(scope="module")
def metro():
    """Each line has about 27 calls in a horizon, so each is a part."""
    return crossing(trains=12, period=(0, 2400), control={"part_calls": 40})


def owners(scenario):
    platforms = scenario.timetable.platforms
    return [
        {route for p in np.flatnonzero(part.owns) for route, _ in platforms[p].lines}
        for part in find_parts(scenario)
    ]


def test_a_small_network_is_one_problem():
    assert owners(crossing()) == [{"L", "M"}]


def test_lines_that_share_track_stay_in_one_part():
    found = owners(random_scenario(0, trains=14, control={"part_calls": 50}))
    assert len(found) > 1
    assert all("L" in routes for routes in found if "N" in routes)


def test_a_long_line_is_cut_into_overlapping_pieces():
    scenario = scenario_of(service("ABCDEFGHIJKL", 20), control={"part_calls": 40})
    halves = sorted(
        [np.flatnonzero(part.owns).tolist(), np.flatnonzero(part.plans).tolist()]
        for part in find_parts(scenario)
    )
    # Each piece also plans the three stops within 300 s of running.
    assert halves == [[[*range(6)], [*range(9)]], [[*range(6, 12)], [*range(3, 12)]]]


def test_a_trip_that_leaves_a_part_and_comes_back_brings_its_delay_with_it():
    scenario = scenario_of(service("ABCDEFG", 3), {"AG": 2.0}, period=(0, 400))
    situation = take_stock(scenario, None, at(0)).situation(60, time.monotonic() + 60)
    expected, window = forecast(situation, extend_last_plan(situation)), situation.window
    all_but_d = scenario.timetable.stop_sequence[window.calls] != 4
    [(program, shifts)] = formulate(expected, [all_but_d], 0)
    leaves_d = 2 * np.flatnonzero(~all_but_d)[:2] + 1
    program.cost[shifts.column[leaves_d[0]]] -= 1e5  # Pays the first train to be late.
    times_s = shifts.times_s(solve(program, "cbc", Effort(60)).values)
    assert (times_s[leaves_d] - expected.times_s[leaves_d]).max() > 30
    # The scheduled 100 s, at a factor of 0.8.
    assert (times_s[leaves_d + 1] - times_s[leaves_d]).min() >= 80 - 1e-3


@pytest.mark.parametrize("part_calls", [40, 20])
def test_parts_keep_most_of_the_gain_and_every_limit(metro, part_calls):
    usual = closed_loop(metro, "timetable", "noisy").summary
    whole = closed_loop(metro.with_control(part_calls=1000), "journey", "noisy").summary
    split = closed_loop(metro.with_control(part_calls=part_calls), "journey", "noisy").summary
    gains = [usual["mean_journey_s"] - run["mean_journey_s"] for run in (split, whole)]
    assert gains[0] > 0.8 * gains[1]
    assert split["energy_kwh"] <= usual["energy_kwh"]
    assert (split["violations"], split["fallback_steps"]) == (0, 0)


def test_one_parts_failure_leaves_the_other_optimised(metro, tmp_path, monkeypatch):
    solver = tmp_path / "solver"
    solver.write_text(f'#!/bin/sh\nmkdir "{tmp_path}/once" && exit 1\nexec "{executable()}" "$@"\n')
    solver.chmod(0o755)
    monkeypatch.setenv("METROMPC_CBC", str(solver))
    assert not codes(step(metro, None, at(0))[1])  # By default, parts go to HiGHS.
    plan = step(metro.with_control(solver="cbc"), None, at(0))[1]
    assert (plan.source, codes(plan)) == ("optimised", {("part_fell_back", None)})
    assert "routes M keeps" in plan.warnings[0].message
    assert {d.trip_id[0] for d in plan.departures if d.delay_s > 0} == {"L"}
