"""What `journey` proposes when C to D is blocked on `tests.networks.shuttle`."""

import pytest

from metrompc.controller.local import LocalController
from metrompc.models.delays import Stoppage
from metrompc.models.errors import InputError
from metrompc.models.messages.orders import Block
from tests.controller.recovery.scripted import BLOCKED, assert_all_is_conserved, play
from tests.networks import DAY, at, shuttle


def blocked(controller, blockage=BLOCKED | {"announced_s": 1200}, **control):
    return play(shuttle(blockages=[blockage]), controller, disturbance="blockage", **control)


def proposals_in(plans):
    return [proposal for plan in plans.values() for proposal in plan.proposals]


@pytest.fixture(scope="module")
def helped():
    return blocked("journey")


def test_no_train_enters_a_blocked_section_and_only_journey_proposes():
    run, plans = blocked("timetable")
    made = run.made
    timetable = made.timetable
    stops = [(timetable.stop_id(c), timetable.stop_id(c + 1)) for c in made.calls[:-1]]
    entered_s = made.departure[:-1][[set(pair) == {"C", "D"} for pair in stops]]
    assert not ((entered_s >= 2100) & (entered_s < 3300)).any()
    assert entered_s[entered_s >= 3300].min() < 3300 + 2 * 120
    assert not proposals_in(plans)
    assert run.summary["mean_stopped_s"] > 0
    assert_all_is_conserved(run)


def test_short_turns_keep_the_busy_end_moving(helped):
    run, plans = helped
    waited, unasked = blocked("journey", recovery="off")
    assert not proposals_in(unasked)
    assert run.summary["mean_journey_s"] < 0.85 * waited.summary["mean_journey_s"]
    assert waited.summary["mean_journey_s"] <= blocked("timetable")[0].summary["mean_journey_s"]
    assert_all_is_conserved(run)
    first = proposals_in(plans)[0]
    assert first.summary.startswith("The line is blocked at C and D. Turn L")
    assert {order.stop_id for p in proposals_in(plans) for order in p.orders} <= {"C", "D"}
    hours = waited.summary["mean_journey_s"] - run.summary["mean_journey_s"]
    hours *= run.summary["passengers"] / 3600
    assert hours / 3 < first.saves_passenger_hours < 3 * hours


def test_the_controller_does_not_know_the_duration(helped):
    _, longer = blocked("journey", BLOCKED | {"announced_s": 1200, "duration_s": 1500})
    same = [plan == helped[1][time_s] for time_s, plan in longer.items() if time_s <= 3360]
    assert same == [True] * (len(same) - 1) + [False]


def test_a_stalled_train_gets_a_proposal_that_changes_nothing_until_it_is_accepted():
    stall = {"route": "L", "direction": 0, "station": "E", "at": "00:35", "duration_s": 1500}
    runs = {
        recovery: play(shuttle(incident=stall), "journey", None, "incident", recovery=recovery)
        for recovery in ("off", "propose", "automatic")
    }
    journey_s = {recovery: run.summary["mean_journey_s"] for recovery, (run, _) in runs.items()}
    assert journey_s["off"] == journey_s["propose"] > journey_s["automatic"]
    first = proposals_in(runs["propose"][1])[0]
    assert "is stalled at E" in first.summary
    assert (first.accepted, proposals_in(runs["automatic"][1])[0].accepted) == (False, True)
    assert first.accept_by > DAY.moment(2100)
    assert_all_is_conserved(runs["automatic"][0])


def test_a_block_that_ends_years_from_now_still_gets_a_proposal():
    ask = LocalController(shuttle())
    until = DAY.moment(1e8)
    ask.give(Block(route_id="L", direction_id=0, stop_id="C", place="section", until=until))
    assert "C" in {order.stop_id for order in ask(at(2100)).proposals[0].orders}


def test_the_disturbance_needs_a_blockage():
    with pytest.raises(InputError, match=r"needs a \[\[blockages\]\] section"):
        play(shuttle(), "timetable", disturbance="blockage")


@pytest.mark.parametrize(("lasted_min", "median_min"), [(5, 8), (20, 30), (30, 46)])
def test_a_stoppage_that_has_lasted_is_expected_to_last(lasted_min, median_min):
    """In Toronto's log, 41% pass 5 min and 16% pass 10; 5.0% pass 20, 2.3% 30 and 1.2% 45."""
    assert Stoppage(0).likely_end_s(60 * lasted_min) / 60 == pytest.approx(median_min, rel=0.1)


def test_a_guess_is_trusted_only_until_it_has_passed():
    guessed = Stoppage(0, guess_s=900)
    (early_s, _), (middling_s, _), (late_s, _) = guessed.ends_s(120)
    assert early_s < guessed.likely_end_s(120) == 900 < middling_s < late_s
    assert guessed.likely_end_s(1000) > 1200
    assert {end_s for end_s, _ in Stoppage(0, until_s=700).ends_s(120)} == {700}
