"""The batched event-driven model, and the methods of Wang 2015 on it."""

from dataclasses import replace

import numpy as np
import pytest

from metrompc.formats.examples import BEIJING, TWO_LOOPS
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.event_driven import EventModel
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, events_of
from metrompc.models.settings import Transfers
from metrompc.papers.figures import count_violations
from metrompc.papers.optimisers.search import genetic_algorithm
from metrompc.papers.optimisers.sqp import multi_start_sqp
from metrompc.papers.wang2015.batched import BatchedModel
from metrompc.papers.wang2015.case import two_loops
from metrompc.papers.wang2015.fixed_headway import fixed_headway
from metrompc.papers.wang2015.problem import Objective, Stretch, Terms
from metrompc.papers.wang2015.rolling import blocks, roll
from metrompc.papers.wang2015.splitting import splitting_rates


def shortly(end_s: float = 3950) -> Stretch:
    """The paper's case with four services on each line."""
    return two_loops(end_s - 2500, 4)


def test_the_objective_gives_table_seven_from_its_own_terms():
    terms = Terms(np.array([2.734e9, 3.370e9]), np.array([1.871e7, 1.862e7]), None, None)
    terms = terms._replace(penalty_s=np.array([2.586e6, 3.005e6]))
    assert Objective()(terms) == pytest.approx([4.413, 4.754], abs=1e-3)


def test_the_initial_state_has_the_totals_of_tables_five_and_six():
    stretch = shortly()
    loads = sorted(riders.sum() for riders in stretch.passengers.on_board.values())
    queues = sorted(filter(None, stretch.passengers.queues.sum(axis=1)))
    arrivals_s = sorted(stretch.times_s[ARRIVALS][stretch.calls])[:5]
    assert loads == [360, 680, 700, 756, 807]  # The table's 787 is not the sum of its row.
    assert queues == [210, 210, 460, 550, 570, 580, 640, 760, 1010, 1180]
    assert arrivals_s == pytest.approx([2520, 2530, 2540, 2550, 2560])


def test_a_batch_matches_the_event_driven_model_under_any_splitting_rates():
    stretch = shortly()
    walks = Transfers(walk_per_passenger_s=0.05, spread_per_passenger_s=0.1)
    settings = stretch.scenario.settings.model_copy(update={"transfers": walks})
    stretch = replace(stretch, scenario=replace(stretch.scenario, settings=settings))
    frame = stretch.frame()
    points = stretch.problem(frame, Objective()).starts(6, seed=3)
    terms = stretch.terms(frame, points)
    assert (terms.flows.crowd - terms.flows.boarded).max() > 50

    for row, point in enumerate(points):
        alone = stretch.adopting(frame, point)
        people = alone.moved_to(alone.now_s, alone.end_s).passengers
        exact = people.follow(alone.calls, alone.times_s[events_of(alone.calls)])
        for name in ("alighted", "boarded", "crowd", "load"):
            assert getattr(terms.flows, name)[:, row] == pytest.approx(
                getattr(exact, name), abs=1e-6
            )
        people.advance_all(alone.end_s)
        waiting_s = terms.flows.waiting_s[row] + terms.penalty_s[row]
        assert waiting_s == pytest.approx(people.totals.waiting_s)
        assert terms.flows.walking_s[row] == pytest.approx(people.totals.walking_s)
        assert terms.flows.delivered[row] == pytest.approx(people.totals.delivered)


def test_travel_time_and_penalty_are_all_the_time_that_the_plant_counts():
    scenario = load_scenario(TWO_LOOPS)
    quick = {"dwell_base_s": 0, "dwell_per_alighting_s": 0, "dwell_per_boarding_s": 0}
    trains = scenario.settings.trains.model_copy(update=quick)
    scenario = replace(scenario, settings=scenario.settings.model_copy(update={"trains": trains}))
    plant = EventModel(scenario, scenario.forecast_inflow, 2500)
    plant.run_until(9000)
    plant.passengers.advance_all(9000)
    totals = plant.passengers.totals

    terms = replace(Stretch.of_period(scenario), end_s=9000).as_it_stands()

    assert terms.travel_s + terms.penalty_s == pytest.approx(
        totals.waiting_s + totals.walking_s + plant.riding_s
    )


def test_schedules_that_disagree_on_who_feeds_whom_share_a_batch():
    scenario = load_scenario(BEIJING)
    timetable = scenario.timetable
    stretch = Stretch.of_period(scenario).moved_to(27_000, 28_200)
    calls, people = stretch.calls, stretch.passengers
    assert any(people.walking) and not stretch.arrives.all()
    nine = np.array([timetable.trip_id(call).startswith("9") for call in calls])
    delays_s = 900.0 * np.repeat([nine, ~nine], 2, axis=1).T
    times_s = timetable.times_s[events_of(calls), None] + delays_s
    model = BatchedModel([scenario], people, 27_000, calls, stretch.arrives, timetable.times_s)

    flows = model.run(times_s[ARRIVALS], times_s[DEPARTURES], np.ones((2, 1)), 30_000)

    for row, schedule_s in enumerate(times_s.T.copy()):
        schedule_s[ARRIVALS][~stretch.arrives] = np.nan
        assert flows.load[:, row] == pytest.approx(people.copy().follow(calls, schedule_s).load)


def test_a_fixed_headway_schedule_leaves_each_terminal_at_equal_intervals():
    found = fixed_headway(two_loops(2500, 7), Objective())
    stretch, timetable = found.stretch, found.stretch.scenario.timetable
    for terminal, headway_s in zip(("1", "7"), found.headways_s, strict=True):
        calls = [
            c for c in stretch.calls if timetable.is_first[c] and timetable.stop_id(c) == terminal
        ]
        assert len(calls) >= 4
        assert np.diff(stretch.times_s[DEPARTURES][calls]) == pytest.approx(headway_s)
    assert stretch.longest_headway_s() < 400.001
    assert count_violations(timetable, stretch.times_s, 2500) == 0


@pytest.mark.parametrize(
    "solve",
    [lambda p: multi_start_sqp(p, 1, 1, 60), lambda p: genetic_algorithm(p, 1, 60)],
    ids=["sqp", "genetic"],
)
def test_an_optimised_schedule_beats_fixed_headways_within_every_limit(solve):
    stretch = shortly()
    frame = stretch.frame()
    best = solve(stretch.problem(frame, Objective()))
    found = stretch.adopting(frame, best.point)
    fixed = fixed_headway(stretch, Objective()).stretch

    assert best.breach == 0
    assert Objective()(found.as_it_stands()) == pytest.approx(best.cost)
    assert best.cost < 0.98 * Objective()(fixed.as_it_stands())
    assert np.abs(splitting_rates(found.scenario) - 0.5).max() > 0.2
    assert found.longest_headway_s() < 400.001
    assert np.nanmax(found.times_s) <= stretch.end_s
    assert count_violations(found.scenario.timetable, found.times_s, 2500) == 0


def test_a_rolling_horizon_never_changes_what_has_happened():
    windows = []

    def improve(window: Stretch) -> Stretch:
        frame = window.frame()
        best = multi_start_sqp(window.problem(frame, Objective()), 1, 1, 40)
        windows.append(window.adopting(frame, best.point))
        return windows[-1]

    stretch = shortly()
    found = roll(stretch, improve, 1000)

    assert [(w.now_s, w.end_s) for w in windows] == [(2500, 3500), (3000, 3950)]
    past = windows[0].times_s < 3000
    assert np.array_equal(found.times_s[past], windows[0].times_s[past])
    judged = found.problem(found.frame(), Objective()).judge_reference()
    assert judged.breach == 0
    assert judged.cost < Objective()(stretch.as_it_stands())
    assert count_violations(found.scenario.timetable, found.times_s, 2500) == 0


def test_blocks_hold_every_call_once_and_split_no_trip():
    stretch = two_loops(2500, 7)
    timetable = stretch.scenario.timetable
    found = blocks(timetable, stretch.calls, 20)
    assert sorted(np.concatenate(found)) == stretch.calls.tolist()
    assert max(map(len, found)) <= 20 + 9
    assert sum(len(set(timetable.trip[block])) for block in found) == 14
