"""Single-track working on `tests.networks.shuttle`, whose track from C to D is blocked."""

import pytest

from metrompc.models.messages.orders import Block, SingleTrackWorking
from tests.controller.recovery.scripted import BLOCKED, assert_all_is_conserved, calls_of, play
from tests.networks import DAY, shuttle

ONE_WAY = BLOCKED | {"directions": [0], "duration_s": 1800}
"""Until 3900 s. L6 is at C from 2140 to 2180, so it is the first to be stopped."""
THROUGH = {"AF": 1.0, "FA": 1.0, "CD": 0.2}
BLOCK = Block(route_id="L", direction_id=0, stop_id="C", place="section")


def working(ends="CD", **more):
    return SingleTrackWorking(route_id="L", between=tuple(ends), **more)


def passages(run, ends):
    """When each train entered and left the stretch, its direction and its id, in that order."""
    trips = {run.made.timetable.trip_id(call) for call in run.made.calls}
    found = []
    for trip_id, calls in ((trip_id, calls_of(run, trip_id)) for trip_id in trips):
        if set(ends) <= calls.keys():
            start, end = ends[::-1] if trip_id.endswith("r") else ends
            found.append((calls[start][1], calls[end][0], start, trip_id))
    return sorted(found)


def meetings(found):
    return [(a, b) for a in found for b in found if a[2] != b[2] and a[0] <= b[0] < a[1]]


@pytest.mark.parametrize("controller", ["timetable", "journey"])
def test_it_beats_waiting_and_no_trains_meet(controller):
    def blocked(**more):
        scenario = shuttle(THROUGH, blockages=[ONE_WAY | more])
        return play(scenario, controller, disturbance="blockage", recovery="off")

    (waited, _), (run, plans) = blocked(), blocked(single_track=["D", "C"])
    assert run.summary["mean_journey_s"] < 0.7 * waited.summary["mean_journey_s"]
    worked = [each for each in passages(run, "CD") if 2280 <= each[0] < 3900]
    assert sum(start == "C" for _, _, start, _ in worked) >= 5
    assert not meetings(worked)
    assert_all_is_conserved(run)
    assert {c.trip_id: c.wrong_track for c in plans[2280].changes}["L6"] == [("C", "D")]


def test_trains_pass_one_that_is_caught_on_the_blocked_track():
    scenario = shuttle(THROUGH, blockages=[ONE_WAY | {"single_track": ["B", "E"]}])
    run, plans = play(scenario, "timetable", disturbance="blockage")
    assert calls_of(run, "L6")["C"][1] >= 3900 > calls_of(run, "L7")["E"][0]
    worked = [each for each in passages(run, "BE") if 2280 <= each[0] < 3900]
    assert not meetings(worked)
    assert_all_is_conserved(run)
    assert not [warning for plan in plans.values() for warning in plan.warnings]


def test_trains_go_through_a_long_stretch_in_groups():
    scenario = shuttle(THROUGH, blockages=[ONE_WAY | {"single_track": ["B", "E"]}])
    run, _ = play(scenario, "journey", disturbance="blockage", recovery="off")
    ways = "".join(each[2] for each in passages(run, "BE") if 2280 <= each[0] < 3900)
    assert "BB" in ways and "EE" in ways


def test_a_train_on_the_wrong_track_keeps_it_when_the_order_is_revoked():
    order = working("BE")
    script = {1801: BLOCK, 1802: order, 2520: lambda desk: desk.revoke(order.model_dump_json())}
    run, plans = play(
        shuttle(THROUGH), "timetable", script | {3600: lambda d: d.revoke(BLOCK.model_dump_json())}
    )
    crossing = {change.trip_id for change in plans[2520].changes}
    inside = [each for each in passages(run, "BE") if each[0] < 2520 < each[1] < 3600]
    assert inside and {each[3] for each in inside} <= crossing
    assert not meetings([each for each in passages(run, "BE") if 1920 <= each[0] < 3600 > each[1]])
    assert not [e for e in passages(run, "BE") if e[2] == "B" and e[0] > 2520 and e[1] < 3600]


def test_no_train_crosses_over_before_the_start():
    block = BLOCK.model_copy(update={"until": DAY.moment(3900)})
    run, _ = play(shuttle(), "timetable", {2000: block, 2001: working(start=DAY.moment(2600))})
    assert 2600 <= calls_of(run, "L6")["C"][1] < 2800


def test_with_no_block_the_order_still_keeps_trains_apart_until_it_ends():
    order = working("BE", start=DAY.moment(2700), until=DAY.moment(3300))
    run, _ = play(shuttle(), "timetable", {1800: order})
    times_s = [second[0] for _, second in meetings(passages(run, "BE"))]
    assert min(times_s) < 2700 and max(times_s) > 3300
    assert not [time_s for time_s in times_s if 2700 <= time_s < 3300]


def test_it_is_ignored_while_both_tracks_are_blocked():
    scenario = shuttle(blockages=[BLOCKED | {"single_track": ["C", "D"]}])
    run, plans = play(scenario, "timetable", disturbance="blockage")
    assert "both tracks are blocked" in plans[2400].warnings[0].message
    assert not [each for each in passages(run, "CD") if 2100 <= each[0] < 3300]
