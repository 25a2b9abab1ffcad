"""Orders that change trips, carried out by the plant. `tests.networks.shuttle` has the times."""

import numpy as np
import pytest

from metrompc.models.messages.orders import Block, Extra, Reallocate, ShortTurn, Skip
from tests.controller.recovery.scripted import assert_all_is_conserved, calls_of, play
from tests.networks import DAY, codes, scenario_of, service, shuttle, trip

UP = {"route_id": "L", "direction_id": 0}
TURN_L7 = ShortTurn(trip_id="L7", stop_id="C")
"""L7 leaves A at 2200, and is at C from 2440 to 2480."""


def test_a_turned_train_sets_down_its_riders_and_goes_back_after_the_turning_time():
    run, plans = play(shuttle({"AF": 1}), "timetable", {2280: TURN_L7})
    out, back = calls_of(run, "L7"), calls_of(run, "L7-turned")
    assert (list(out), list(back)) == (["A", "B", "C"], ["C", "B", "A"])
    assert out["C"][2] == pytest.approx(300)
    assert back["C"][0] >= out["C"][1] + 180
    assert calls_of(run, "L8")["F"][2] == pytest.approx(600)
    # Its train is not at F for the way back, and is ready at A for the trip after that.
    assert not calls_of(run, "L7r")
    assert calls_of(run, "L13")["A"][1] == 4000
    assert_all_is_conserved(run)
    changes = {change.trip_id: change for change in plans[2280].changes}
    assert (changes["L7"].ends_at, changes["L7-turned"].after_trip_id) == ("C", "L7")
    assert changes["L7r"].lapsed


def test_a_train_that_stands_at_the_turnback_can_still_be_turned():
    held = Block(**UP, stop_id="C", place="section", until=DAY.moment(2700))
    run, _ = play(shuttle({"AF": 1}), "timetable", {2280: held, 2520: TURN_L7})
    # 300 people take 4 s + 0.047 s each to get off.
    assert calls_of(run, "L7")["C"][1:] == (pytest.approx(2538.1, abs=0.1), pytest.approx(300))
    assert_all_is_conserved(run)


def test_a_turn_that_comes_too_late_is_ignored_with_a_warning():
    run, plans = play(shuttle(), "timetable", {2520: TURN_L7})
    assert "".join(calls_of(run, "L7")) == "ABCDEF"
    assert ("order_ignored", None) in codes(plans[2520])
    assert "already passed" in plans[2520].warnings[0].message


@pytest.mark.parametrize(("revoked_s", "stops"), [(2400, "ABCDEF"), (2520, "ABC")])
def test_revoking_a_turn_undoes_it_only_until_it_is_made(revoked_s, stops):
    script = {2280: TURN_L7, revoked_s: lambda desk: desk.revoke(TURN_L7.model_dump_json())}
    run, _ = play(shuttle(), "timetable", script)
    assert "".join(calls_of(run, "L7")) == stops
    assert bool(calls_of(run, "L7-turned")) == (stops == "ABC")
    assert_all_is_conserved(run)


def test_a_turn_for_a_blockage_lapses_if_the_line_reopens_before_the_train_is_there():
    block = Block(**UP, stop_id="C", place="section", until=DAY.moment(2350))
    turn = TURN_L7.model_copy(update={"while_blocked": True})
    run, plans = play(shuttle(), "timetable", {2160: block, 2280: turn})
    assert "C" in {change.ends_at for change in plans[2280].changes}
    assert "".join(calls_of(run, "L7")) == "ABCDEF"


def test_a_turnback_holds_one_train_at_a_time():
    scenario = shuttle(turnbacks={"turn_s": 600, "stations": {"L": ["C"]}})
    run, _ = play(
        scenario, "timetable", {2280: TURN_L7, 2400: ShortTurn(trip_id="L8", stop_id="C")}
    )
    # L8 is at C from 2740, long before L7 is round.
    assert calls_of(run, "L8")["C"][1] >= calls_of(run, "L7-turned")["C"][0] >= 3060
    assert_all_is_conserved(run)


def test_one_train_runs_through_and_those_for_that_stop_take_the_next():
    run, _ = play(shuttle({"AC": 1}), "timetable", {2040: Skip(trip_id="L7", stop_id="C")})
    assert "".join(calls_of(run, "L7")) == "ABDEF"
    assert calls_of(run, "L8")["C"][2] == pytest.approx(600)
    assert_all_is_conserved(run)


@pytest.mark.parametrize("station", ["D", "F"])
def test_no_train_calls_at_a_closed_station_until_it_reopens(station):
    closed = Skip(stop_id=station, start=DAY.moment(2500), until=DAY.moment(3300))
    run, _ = play(shuttle(), "timetable", {1920: closed})
    made = run.made
    here = np.array([made.timetable.stop_id(call) == station for call in made.calls])
    assert not ((made.arrival[here] >= 2500) & (made.arrival[here] < 3300)).any()
    assert ((made.arrival[here] >= 3300) & (made.arrival[here] < 3600)).sum() == 2
    assert (run.summary["stranded"], run.summary["violations"]) == (0, 0)
    assert len(set(made.vehicle_ids.values())) == 6


@pytest.mark.parametrize(
    ("stop_id", "leaves_s", "stops"), [("A", 2350, "ABCDEF"), ("C", 2330, "CDEF")]
)
def test_an_extra_runs_from_a_terminus_or_a_turnback(stop_id, leaves_s, stops):
    extra = Extra(**UP, stop_id=stop_id, departure=DAY.moment(leaves_s), trip_id="X")
    run, _ = play(shuttle({stop_id + "F": 1}), "timetable", {2040: extra})
    assert "".join(calls_of(run, "X")) == stops
    assert calls_of(run, "X")[stop_id][1] == leaves_s
    assert calls_of(run, "X")["F"][2] == pytest.approx(150)
    assert_all_is_conserved(run, trains=7)


@pytest.mark.parametrize("controller", ["timetable", "journey"])
@pytest.mark.parametrize("leaves_s", [2420, 2480, 2540])
def test_an_extra_takes_the_first_gap_and_keeps_no_loaded_train_for_long(controller, leaves_s):
    # A train takes the platform for 80 s at least, so whichever goes second waits about that long.
    extra = Extra(**UP, stop_id="C", departure=DAY.moment(leaves_s), trip_id="X")
    usual, _ = play(shuttle(), controller)
    run, _ = play(shuttle(), controller, {2280: extra})
    assert calls_of(run, "X")["C"][1] < leaves_s + 240
    assert calls_of(run, "L7")["C"][1] < calls_of(usual, "L7")["C"][1] + 120


@pytest.mark.parametrize(("controller", "by_s"), [("timetable", 2800), ("journey", 3300)])
def test_a_turned_train_does_not_wait_for_trains_that_a_block_keeps_away(controller, by_s):
    # It can be back at C by 2660. `journey` keeps it for the middle of the gap from 2100 to 4300.
    down = {"route_id": "L", "direction_id": 1, "stop_id": "D", "place": "section"}
    script = {2160: Block(**down, until=DAY.moment(4200)), 2280: TURN_L7}
    run, _ = play(shuttle(), controller, script, recovery="off")
    assert calls_of(run, "L7-turned")["C"][1] < by_s


@pytest.mark.parametrize(("route", "more"), [("L", {"towards": "C"}), ("M", {})])
def test_a_blocked_branch_does_not_stop_the_trains_for_the_other(route, more):
    trips = service("ABD", 1, first=400, route=route) + service("ABC", 3, first=700)[1:]
    scenario = scenario_of(trips, {"AD": 1, "AC": 1})
    block = Block(**UP, stop_id="B", place="section", until=DAY.moment(2000), **more)
    run, _ = play(scenario, "timetable", {120: block})
    assert (calls_of(run, f"{route}0")["B"][1], calls_of(run, "L1")["B"][1]) == (540, 2000)


def test_a_shuttle_that_makes_a_whole_trip_between_two_reports_leaves_no_ghost():
    times = {"run": 40, "dwell": 20, "block": "b"}
    trips = [
        trip(f"S{k}", ["AB", "BA"][k % 2], 130 + 120 * k, direction=k % 2, **times)
        for k in range(12)
    ]
    _, plans = play(scenario_of(trips, {"AB": 0.1}, period=(0, 900)), "timetable")
    assert not [warning for plan in plans.values() for warning in plan.warnings]


def test_reallocation_brings_a_line_back_sooner_than_running_every_trip_late():
    stop = Block(**UP, stop_id="C", until=DAY.moment(3600))
    reallocate = Reallocate(route_id="L", until=DAY.moment(9000))
    late = {}
    for name, script in {
        "waits": {2040: stop},
        "reallocates": {2040: stop, 2160: reallocate},
    }.items():
        run, _ = play(shuttle(), "timetable", script)
        assert_all_is_conserved(run)
        made = run.made
        late_s = made.departure - made.timetable.departure_s[made.calls]
        late[name] = late_s[made.timetable.is_first[made.calls]].max()
    assert late["reallocates"] <= 600 + 40 < late["waits"]


@pytest.mark.parametrize("seed", range(8))
def test_random_orders_lose_no_train_and_nobody(seed, caplog):
    random, script, trains = np.random.default_rng(seed), {}, 6
    for time_s in random.choice(np.arange(1900, 3600, 7), 7, replace=False).tolist():
        way, stop_id = int(random.integers(2)), str(random.choice(["C", "D"]))
        trip_id = f"L{time_s // 300 - 3 * way + random.integers(-1, 2)}" + "r" * way
        place = {"route_id": "L", "direction_id": way, "stop_id": stop_id}
        until = DAY.moment(time_s + int(random.integers(200, 1200)))
        script[time_s] = [
            *[ShortTurn(trip_id=trip_id, stop_id=stop_id)] * 3,
            Skip(trip_id=trip_id, stop_id=str(random.choice(["B", "E"]))),
            Block(**place, place="section", until=until),
            Block(**place, until=until),
            Extra(**place, departure=until),
        ][random.integers(7)]
        trains += isinstance(script[time_s], Extra)
    run, _ = play(
        shuttle(), ["timetable", "journey", "timetable", "headway"][seed % 4], script, "noisy", seed
    )
    assert_all_is_conserved(run, trains)
    assert not caplog.records
