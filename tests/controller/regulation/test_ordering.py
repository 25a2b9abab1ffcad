"""The order of trains as a decision, and what a plan says of its holds."""

import pytest

from metrompc.controller.local import LocalController
from metrompc.models.messages.orders import Cancel, Hold
from tests.controller.recovery.scripted import calls_of, play
from tests.networks import DAY, at, codes, entry, heading, scenario_of, service, shuttle, stopped


def branches(**sections):
    """Lk is due at C at 200 + 600k, and Mk at 500 + 600k."""
    trips = service("ACD", 12, every=600) + service("BCD", 12, first=400, every=600, route="M")
    return scenario_of(trips, {"AD": 0.3, "BD": 0.3}, period=(0, 3000), **sections)


@pytest.mark.parametrize("controller", ["timetable", "headway", "journey", "liu2023"])
def test_a_train_that_is_stuck_on_one_branch_does_not_stop_the_other(controller):
    incident = {"route": "L", "direction": 0, "station": "A", "at": "00:10", "duration_s": 1500}
    run, _ = play(branches(incident=incident), controller, disturbance="incident", cycles=3)
    for k in (1, 2):
        assert calls_of(run, f"M{k}")["C"][1] < 540 + 600 * k + 300
    assert calls_of(run, "L1")["C"][0] > 2200
    assert (run.summary["stranded"], run.summary["first_violations"]) == (0, [])


@pytest.mark.parametrize("ends", ["revoked", "cancelled"])
def test_a_delay_that_nothing_forces_any_longer_leaves_the_plan(ends):
    hold = Hold(trip_id="L7", stop_id="B", until=DAY.moment(4500))
    lift = (
        Cancel(trip_id="L7") if ends == "cancelled" else lambda d: d.revoke(hold.model_dump_json())
    )
    scenario = shuttle(limits={"max_late_s": 90})
    _, plans = play(scenario, "journey", {2160: hold, 2520: lift})
    assert entry(plans[2400], "L9", "C").delay_s > 1000
    assert max(call.delay_s for call in plans[2520].departures if call.trip_id == "L10") <= 90


def test_a_hold_names_the_train_that_it_is_for():
    trips = service("ABC", 3) + service("CBA", 3, first=380, direction=1)
    scenario = scenario_of(trips, single_track=[{"between": ["B", "C"]}])
    ask = LocalController(scenario.with_control(controller="timetable"))
    # L0 entered the single track at 400, and takes at least 80 s to reach C.
    plan = ask(at(410, heading("L0", "C", 400), stopped("L0r", "C", 340)))
    held = entry(plan, "L0r", "C")
    assert (DAY.seconds(held.departure), held.hold_reason, held.waits_for) == (
        480,
        "single_track",
        "L0",
    )

    ask = LocalController(scenario_of(service("ABC", 3)).with_control(controller="headway"))
    ask.give(Hold(trip_id="L0", stop_id="C", until=DAY.moment(900)))
    held = entry(ask(at(350, stopped("L0", "C", 340))), "L1", "B")
    assert (held.hold_reason, held.waits_for) == ("train_ahead", "L0")


def test_trains_that_are_reported_to_meet_on_a_single_track_get_a_plan_that_says_so():
    trips = service("ABCD", 1) + service("DCBA", 1, first=600, direction=1)
    ask = LocalController(scenario_of(trips, single_track=[{"between": ["A", "D"]}]))
    plan = ask(at(650, stopped("L0", "B", 630), heading("L0r", "C", 600)))
    assert plan.source == "optimised"
    assert "track_overfull" in dict(codes(plan))
