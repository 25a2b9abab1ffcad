"""What each edit does to the trains and the people, and that no mix of them loses any."""

from collections import Counter

import numpy as np
import pytest

from metrompc.controller.local import LocalController
from metrompc.controller.state import Account, Memory, State
from metrompc.controller.step import take_stock
from metrompc.models.messages.measurement import Measurement
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import BeginAt, CutShort, Pass, Schedule, TakeOver, Withdraw
from metrompc.models.working_day.layout import lay_out
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance
from metrompc.plant.trouble.untidiness import TrueDay
from tests.networks import (
    DAY,
    INSTANT_BOARDING,
    call,
    played,
    random_scenario,
    scenario_of,
    service,
    trip,
)


def run(trip_id):
    return f"{trip_id}@{DAY.date}"


def worked(*edits, trips=None):
    """A person a second enters at A for the first 100 s, half for C and half for D."""
    demand = {"AC": 0.5, "AD": 0.5}
    trips = trips or service("ABCD", 3)
    scenario = scenario_of(trips, demand, period=(0, 100), trains=INSTANT_BOARDING)
    scenario = lay_out(WorkingDay(scenario, edits))
    return scenario, played(scenario)


def test_riders_get_off_where_a_trip_is_cut_short_and_take_the_next():
    scenario, model = worked(CutShort(run("L0"), 2))
    assert scenario.network.trips[0].stop_ids == ("A", "B")
    assert model.flows.alighted[call(scenario, "L0", 2)] == 100
    assert model.flows.boarded[call(scenario, "L1", 2)] == pytest.approx(100)
    # 100 people wait 50 s on average at A, and from 200 s to 540 s at B.
    assert model.passengers.totals.waiting_s == pytest.approx(100 * (50 + 340), abs=1)


def test_riders_get_off_before_a_stop_that_their_train_will_pass():
    scenario, model = worked(Pass(run("L0"), 3))
    assert model.flows.alighted[[call(scenario, "L0", k) for k in (2, 3, 4)]].tolist() == [
        50,
        0,
        50,
    ]
    assert model.flows.alighted[call(scenario, "L1", 3)] == pytest.approx(50)


def test_to_pass_the_first_stop_is_to_begin_at_the_second():
    for edit in (Pass(run("L0"), 1), BeginAt(run("L0"), 2)):
        scenario, model = worked(edit)
        assert scenario.network.trips[0].stop_ids == ("B", "C", "D")
        assert model.flows.boarded[call(scenario, "L1", 1)] == 100


def test_an_added_trip_keeps_the_full_headway_behind_the_train_ahead():
    scenario, model = worked(Schedule(run("X"), run("L0"), 50))
    # L0 leaves A at 100 s. X is due in at 110 s, but must keep 60 s behind.
    assert model.times_s[2 * call(scenario, "X", 1)] == 160


def test_a_trip_waits_for_the_train_that_it_is_given_and_the_other_loses_that_train():
    trips = [
        trip("out", "ABCD", 100, block="b"),
        trip("sooner", "DCBA", 300, direction=1),
        trip("back", "DCBA", 900, direction=1, block="b"),
    ]
    scenario, model = worked(TakeOver(run("sooner"), run("out"), 200), trips=trips)
    assert model.times_s[2 * call(scenario, "sooner", 1)] == 520 + 200
    assert [model.train_of(index) for index in range(3)] == [0, 0, 2]


def random_edits(random, scenario):
    """They spare the last hour, so that everyone has a train home."""
    network = scenario.network
    early = [k for k, one in enumerate(network.trips) if 0 < one.arrivals_s[0] < 1800]
    for number in range(8):
        index, other = random.choice(early, 2, replace=False)
        name, stop = network.runs[index], int(random.choice(network.trips[index].stop_sequences))
        yield [
            Withdraw(name),
            CutShort(name, stop),
            BeginAt(name, stop),
            Pass(name, stop),
            Schedule(run(f"added{number}"), name, int(random.integers(-60, 600))),
            Schedule(name, name, int(random.integers(0, 900))),
            TakeOver(name, network.runs[other]),
        ][random.integers(7)]


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_random_edits_lose_no_train_and_nobody_and_every_plan_passes_the_checker(seed, told):
    """The controller either starts from the true day, or has only the reports to go by."""
    random, name = np.random.default_rng(seed), ["journey", "timetable", "headway"][seed % 3]
    scenario = random_scenario(seed, trains=18).with_control(controller=name)
    day = WorkingDay(scenario).edited(random_edits(random, scenario))
    controller = LocalController(scenario)
    if told:
        seen = take_stock(scenario, None, Measurement(time=DAY.moment(-3000)))
        memory = seen.remember(0, seen.tracked.window.scheduled_s).memory
        known = (memory.origin_s, memory.time_s, day.edits, (), Account())
        controller.state = State(0, Memory(*known, memory.positions, memory.crowds))

    def ask(measurement):
        plan = controller(measurement)
        # A plan that the checker refuses is a fallback.
        assert (plan.source, plan.detail) == ("optimised", None)
        followed = {(c.trip_id, c.vehicle_id) for c in plan.departures if not c.stale}
        trains = Counter(vehicle_id for _, vehicle_id in followed if vehicle_id)
        assert set(trains.values()) <= {1}
        assert set(trains) <= {train.vehicle_id for train in measurement.trains}
        assert max(Counter((c.trip_id, c.stop_id) for c in plan.departures).values()) == 1
        return plan

    conditions = Conditions(Disturbance.NOISY, seed)
    result = run_bench(scenario, scenario.forecast, ask, conditions, truth=TrueDay(day))
    made, timetable = result.made, result.made.timetable
    assert (result.summary["stranded"], result.summary["first_violations"]) == (0, [])
    assert made.boarded.sum() == pytest.approx(made.alighted.sum())
    assert made.load[timetable.is_last[made.calls]].max() == 0
    spans = {}
    for index, vehicle_id in made.vehicle_ids.items():
        own = timetable.trip[made.calls] == index
        spans.setdefault(vehicle_id, []).append((made.arrival[own][0], made.departure[own][-1]))
    for worked_s in spans.values():
        assert (np.diff(np.ravel(sorted(worked_s))) >= 0).all(), "a train was in two places"
