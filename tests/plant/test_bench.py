import numpy as np
import pytest

from metrompc.controller.local import LocalController
from metrompc.formats.examples import BEIJING
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.errors import InputError
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance, Draws
from metrompc.plant.trouble.untidiness import untidy_day
from tests.networks import DAY, call, closed_loop, crossing, scenario_of, service


def assert_mean_journey(path, journey_s, within):
    scenario = load_scenario(path)
    actual = load_actual_demand(path, scenario)
    summary = run_bench(scenario, actual, lambda measurement: None, Conditions()).summary
    assert summary["mean_journey_s"] == pytest.approx(journey_s, rel=within)
    assert (summary["stranded"], summary["violations"]) == (0, 0)


def test_beijing_matches_an_independent_simulation():
    assert_mean_journey(BEIJING, 1015, within=0.01)


def test_bengaluru_matches_an_independent_simulation(data_folder):
    assert_mean_journey(data_folder / "bengaluru" / "scenario.toml", 1575, within=0.02)


def test_slips_have_the_stated_distribution_whatever_order_they_are_drawn_in():
    scenario = scenario_of(service("ABCDEFGHIJ", 2000, every=40, dwell=5))
    calls = range(len(scenario.timetable))
    forwards, backwards = (Draws(scenario, Disturbance.NOISY, 7) for _ in range(2))
    slips = np.array([forwards.slip_s(c) for c in calls])
    assert slips.tolist() == [backwards.slip_s(c) for c in reversed(calls)][::-1]
    assert slips[slips < 30].mean() == pytest.approx(4, abs=0.15)
    assert (slips > 30).mean() == pytest.approx(0.01, abs=0.003)
    assert forwards.count_factors(0)[0].std() == pytest.approx(0.1, abs=0.01)


def test_the_incident_strikes_the_first_train_due_out_at_or_after_its_time():
    incident = {"route": "L", "direction": 0, "station": "B", "at": "00:09", "duration_s": 480}
    scenario = crossing(incident=incident)
    noisy, struck = (Draws(scenario, kind, 1) for kind in (Disturbance.NOISY, Disturbance.INCIDENT))
    extra = {c: struck.slip_s(c) - noisy.slip_s(c) for c in range(len(scenario.timetable))}
    assert {c: s for c, s in extra.items() if s} == pytest.approx({call(scenario, "L1", 2): 480})


def test_an_incident_needs_its_section():
    with pytest.raises(InputError, match=r"needs an \[incident\] section"):
        closed_loop(crossing(), "timetable", "incident")


def test_with_no_answer_trains_keep_the_last_advice_and_then_the_timetable():
    scenario = crossing(trains=20, period=(0, 4800))
    controller, plans = LocalController(scenario), []

    def ask(measurement):
        if DAY.seconds(measurement.time) == 0:
            plans.append(controller(measurement))
            return plans[0]
        return None

    run = closed_loop(scenario, "journey", ask=ask)
    left_s = dict(zip(run.made.calls.tolist(), run.made.departure, strict=True))
    advised = next(d for d in plans[0].departures if d.delay_s > 20)
    assert left_s[call(scenario, advised.trip_id, advised.stop_sequence)] == DAY.seconds(
        advised.departure
    )
    assert left_s[call(scenario, "L14", 1)] == 100 + 14 * 300
    assert run.summary["unanswered_steps"] == run.summary["steps"] - 1


def test_drivers_who_ignore_all_advice_run_the_timetable():
    ignored, timetable = (
        closed_loop(crossing(), "journey", compliance=0),
        closed_loop(crossing(), "timetable"),
    )
    assert ignored.made.departure == pytest.approx(timetable.made.departure, abs=1)


def test_advice_to_leave_too_early_is_counted_as_a_violation():
    reckless = LocalController(crossing(limits={"max_early_s": 600}))
    assert (
        closed_loop(crossing(limits={"max_early_s": 0}), "journey", ask=reckless).summary[
            "violations"
        ]
        > 0
    )


def test_people_with_no_train_left_are_stranded():
    summary = closed_loop(scenario_of(service("AB", 1), {"AB": 1}), "timetable").summary
    assert summary["stranded"] == pytest.approx(500)


@pytest.mark.parametrize("seed", range(3))
def test_on_an_untidy_day_every_train_is_advised_and_journey_still_gains(seed):
    scenario = crossing(trains=30, period=(0, 6000))
    truth = untidy_day(scenario, seed)
    assert truth.day.edits and truth.reported_ids
    results = {}
    for name in ("timetable", "journey"):
        controller = LocalController(scenario.with_control(controller=name))

        def ask(measurement, controller=controller):
            plan = controller(measurement)
            advised = {
                (call.trip_id, call.vehicle_id) for call in plan.departures if not call.stale
            }
            assert {(train.trip_id, train.vehicle_id) for train in measurement.trains} <= advised
            return plan

        results[name] = closed_loop(scenario, name, "noisy", seed, ask, untidy=True).summary
        assert (results[name]["stranded"], results[name]["violations"]) == (0, 0)
    assert results["journey"]["mean_journey_s"] < results["timetable"]["mean_journey_s"]
