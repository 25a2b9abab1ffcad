"""The single-line model and its four optimisers."""

from dataclasses import replace

import numpy as np
import pytest

from metrompc.formats.examples import YIZHUANG
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.railway.events import DEPARTURES, events_of
from metrompc.models.settings import Trains
from metrompc.papers.figures import count_violations
from metrompc.papers.optimisers.search import pattern_search
from metrompc.papers.optimisers.sqp import multi_start_sqp
from metrompc.papers.wang2013a.case import min_run_s, yizhuang_case
from metrompc.papers.wang2013a.experiments import TABLE_I_S
from metrompc.papers.wang2013a.model import SingleLine, describe_line
from metrompc.papers.wang2013b import line_minlp
from metrompc.papers.wang2013b.experiments import paper_case
from metrompc.papers.wang2013b.line_milp import piecewise_affine_milp
from metrompc.papers.wang2013b.line_minlp import bilevel_minlp, is_exhaustive
from metrompc.papers.wang2015.problem import Stretch


def test_two_trains_on_three_stations_match_paper_and_pencil():
    line = SingleLine(
        Trains(capacity=250, mass_kg=1000, passenger_mass_kg=10, resistance=(0.1, 0.01, 2)),
        distance_m=np.array([1000.0, 1000.0]),
        arrivals_per_s=np.array([2.0, 2.0, 0.0]),
        alighting_share=np.array([0, 0.5, 1.0]),
        left_by_train_0=np.array([10.0, 0, 0]),
    )
    departure_s = (np.array([0.0, 120, 240]) + np.array([[0], [100], [150]]))[..., None]
    arrival_s = departure_s - 20
    flows = line.flows(np.diff(departure_s, axis=0))

    assert flows.load[..., 0].tolist() == [[210, 250, 0], [100, 205, 0]]
    assert flows.left_behind[..., 0].tolist() == [[0, 55, 0], [0, 0, 0]]
    assert line.dwell_needed_s(flows)[0, 1, 0] == pytest.approx(4.002 + 0.047 * 105 + 0.051 * 145)
    waiting_s = 10 * 100 + 2 * 100**2 + 55 * 50 + 2 * 50**2
    riding_s = (210 + 250 + 100 + 205) * 100 + (105 + 50) * 20
    assert line.travel_time_s(arrival_s, departure_s, flows) == pytest.approx(waiting_s + riding_s)
    # Four runs at 10 m/s: 0.2 N for each kilogram, and 200 N of air.
    newtons = 0.2 * (4 * 1000 + 10 * 765) + 4 * 200
    assert line.energy_j(arrival_s, departure_s, flows) == pytest.approx(1000 * newtons)


def test_the_single_line_model_agrees_with_the_event_driven_one():
    scenario = load_scenario(YIZHUANG)
    timetable = scenario.timetable
    calls = np.array([timetable.calls_of(trip) for trip in range(32, 40, 2)])
    times_s = np.where(timetable.times_s >= 7 * 3600, timetable.times_s, np.nan)
    times_s[events_of(calls[1])] += 60
    exact = Stretch.of_period(scenario).passengers.follow(np.arange(len(timetable)), times_s)
    departure_s = times_s[DEPARTURES][calls]
    line = describe_line(scenario, calls[0], departure_s[0], departure_s[-1])
    line = replace(line, left_by_train_0=exact.left_behind[calls[0]])

    flows = line.flows(np.diff(departure_s, axis=0)[..., None])

    assert flows.left_behind.max() > 100
    assert flows.load[..., 0] == pytest.approx(exact.load[calls[1:]], abs=1e-3)
    assert flows.left_behind[..., 0] == pytest.approx(exact.left_behind[calls[1:]], abs=1e-3)


def test_the_bundled_line_has_table_one():
    line = yizhuang_case(1, 14)[0].line
    assert min_run_s() == pytest.approx(TABLE_I_S, abs=0.051)
    assert line.arrivals_per_s == pytest.approx([2, 2, 2, 4, 4, 4, 3, 2, 3, 4, 3, 2, 1, 0])
    shares = [0, 0.1, 0.3, 0.5, 0.3, 0.4, 0.3, 0.4, 0.2, 0.4, 0.4, 0.7, 0.6, 1]
    assert line.alighting_share == pytest.approx(shares, abs=1e-6)


def test_one_train_on_one_section_leaves_as_soon_as_its_riders_are_aboard():
    # It arrives 90 s after train 0 has left, and then dwell = 4.002 + 0.0466 · 2 · (90 + dwell).
    gap_s = (90 + 4.002) / (1 - 0.0466 * 2)
    best = multi_start_sqp(yizhuang_case(1, 2)[0].problem, 2, 1, 100)
    assert best.cost == pytest.approx(gap_s**2 + 2 * gap_s * 87.75, rel=1e-3)


def test_sqp_reaches_the_travel_time_of_wang_2013a():
    case, timetable = yizhuang_case(7, 14)
    best = multi_start_sqp(case.problem, 1, 1, 300)
    assert best.cost == pytest.approx(2.1047e7, rel=0.005)
    assert best.breach == 0
    assert count_violations(timetable, case.frame.schedule_s(best.point), 0) == 0


def test_every_point_of_the_unit_box_is_a_schedule_that_the_checker_passes():
    case, timetable = yizhuang_case(3, 5)
    genes = np.random.default_rng(1).random((20, len(case.frame)))
    points = case.frame.decode(np.vstack((genes, genes.round())))
    assert points.std(axis=0).min() > 5
    assert not any(count_violations(timetable, case.frame.schedule_s(p), 0) for p in points)
    assert case.frame.decode(case.frame.encode(points)) == pytest.approx(points, abs=1e-6)


@pytest.mark.parametrize("solver", ["cbc", "highs"])
def test_the_milp_is_within_two_percent_of_the_minlp_when_trains_fill(solver):
    case, timetable = paper_case(2, 4, time_weight=2)
    case = replace(case, line=replace(case.line, trains=Trains(capacity=500)))
    exact, milp = bilevel_minlp(case, 1), piecewise_affine_milp(case, solver)[-1]

    assert is_exhaustive(case)
    assert case.simulate(exact.point[None])[2].left_behind.max() > 10
    assert exact.cost - 1e-3 < milp.cost < 1.02 * exact.cost
    for found in (exact, milp):
        assert found.breach == 0
        assert count_violations(timetable, case.frame.schedule_s(found.point), 0) == 0


def test_the_searched_minlp_finds_what_enumeration_finds(monkeypatch):
    case, _ = paper_case(2, 4)
    case = replace(case, line=replace(case.line, trains=Trains(capacity=500)))
    enumerated = bilevel_minlp(case, 1)
    monkeypatch.setattr(line_minlp, "_MOST_ENUMERATED", 0)
    assert not is_exhaustive(case)
    assert bilevel_minlp(case, 1).cost == pytest.approx(enumerated.cost, rel=1e-4)


def test_pattern_search_comes_near_the_minlp():
    case, _ = paper_case(2, 3)
    found = pattern_search(case.problem, 1, 1, 1000)
    assert found.breach == 0
    assert found.cost == pytest.approx(bilevel_minlp(case, 1).cost, rel=0.03)


def test_pattern_search_repeats_exactly():
    problem = paper_case(2, 3)[0].problem
    assert pattern_search(problem, 2, 7, 100).cost == pattern_search(problem, 2, 7, 100).cost


def test_a_higher_weight_on_time_buys_time_with_energy():
    slow, fast = (
        case.totals(multi_start_sqp(case.problem, 1, 1, 100).point)
        for case, _ in (paper_case(2, 4, 0.25), paper_case(2, 4, 5))
    )
    assert fast[0] < 0.95 * slow[0]
    assert fast[1] > 1.05 * slow[1]
