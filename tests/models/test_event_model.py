import numpy as np
import pytest

from metrompc.models.errors import InputError
from tests.networks import INSTANT_BOARDING, call, played, scenario_of, service, trip


def test_one_train_carries_everyone_who_entered_before_it_left():
    model = played(scenario_of([trip("a", "ABC", 100)], {"AC": 1}, period=(0, 100)))
    assert model.flows.boarded.tolist() == pytest.approx([100, 0, 0])
    assert model.flows.alighted.tolist() == pytest.approx([0, 0, 100])
    assert model.passengers.totals.waiting_s == pytest.approx(100 * 50)
    assert model.riding_s == pytest.approx(100 * 240)


def test_a_full_train_leaves_each_destination_behind_in_proportion():
    scenario = scenario_of(
        service("ABC", 2), {"AB": 1, "AC": 3}, period=(0, 100), trains={"capacity": 300}
    )
    model = played(scenario)
    assert model.flows.left_behind.tolist() == pytest.approx([100, 0, 0, 0, 0, 0])
    assert model.flows.alighted.tolist() == pytest.approx([0, 75, 225, 0, 25, 75])
    assert model.passengers.totals.waiting_s == pytest.approx(400 * 50 + 100 * 300)


def test_room_is_what_is_left_after_people_get_off():
    demand = {"AB": 0.6, "AC": 0.4, "BC": 2}
    scenario = scenario_of(service("ABC", 3), demand, period=(0, 100), trains={"capacity": 100})
    assert played(scenario).flows.boarded[:2].tolist() == pytest.approx([100, 60])


def test_a_transfer_group_reaches_its_platform_evenly():
    # The feeder reaches B at 200, so its 100 riders arrive from 230 to 290; a train leaves at 245.
    trips = [trip("a", "AB", 100), *service("BC", 2, route="M", first=245)]
    scenario = scenario_of(trips, {"AC": 1}, period=(0, 100))
    model = played(scenario)
    assert model.flows.boarded[call(scenario, "M0", 1)] == pytest.approx(25)
    assert model.flows.boarded[call(scenario, "M1", 1)] == pytest.approx(75)
    assert model.passengers.totals.walking_s == pytest.approx(100 * 60)
    assert model.passengers.totals.waiting_s == pytest.approx(5000 + 25 * 7.5 + 75 * (545 - 267.5))


def test_walking_takes_longer_in_a_crowd():
    transfers = {
        "walk_in_s": 10,
        "walk_in_per_flow_s": 5,
        "walk_out_s": 20,
        "walk_out_per_passenger_s": 0.1,
        "walk_per_passenger_s": 0.2,
    }
    trips = [trip("a", "AB", 100), trip("b", "BC", 600, route="M")]
    scenario = scenario_of(trips, {"AC": 2}, period=(0, 100), transfers=transfers)
    assert scenario.forecast_inflow.walk_in_s == pytest.approx(200 * (10 + 5 * 2))
    assert played(scenario).passengers.totals.walking_s == pytest.approx(200 * (100 + 40))


def test_boarding_holds_the_doors_until_the_queue_is_gone():
    trains = INSTANT_BOARDING | {"dwell_per_boarding_s": 0.1}
    model = played(scenario_of([trip("a", "AB", 100)], {"AB": 5}, period=(0, 200), trains=trains))
    # It arrives at 60, and leaves when d - 60 = 0.1 * 5 d.
    assert model.times_s[1] == pytest.approx(120, abs=0.2)


def test_a_crowd_at_each_door_slows_boarding():
    trains = INSTANT_BOARDING | {"doors": 5, "dwell_crowding_s": 1e-6}
    scenario = scenario_of([trip("a", "AB", 100)], {"AB": 8}, period=(0, 50), trains=trains)
    # 1e-6 * (400 / 5)³ * 400 is 205 s, which the longest dwell cuts to 150.
    assert played(scenario).times_s[1] == pytest.approx(60 + 150)


def test_a_late_train_delays_the_next_by_the_headway_and_its_own_return_by_the_turnaround():
    trips = [
        trip("a", "AB", 100, block="x"),
        trip("b", "AB", 300),
        trip("r", "BA", 440, direction=1, block="x"),
    ]
    times = played(scenario_of(trips), {0: 300}).times_s
    assert times[:4].tolist() == [60, 400, 480, 500]
    assert times[4:8].tolist() == [460, 480, 560, 580]
    assert times[8] == 620


def test_an_order_holds_a_train_that_is_slipping_until_it_is_revoked():
    model = played(scenario_of([trip("a", "AB", 100)]), {0: 30}, until=110)
    model.hold({0: 1000})
    model.run_until(200)
    model.hold({})
    model.run_until(2000)
    assert model.times_s[1] == 200


def test_without_control_a_delay_grows_along_a_crowded_line():
    stops = "ABCDEFGH"
    demand = {stops[k : k + 2]: 2.0 for k in range(len(stops) - 1)}
    scenario = scenario_of(
        service(stops, 12, dwell=63, run=100),
        demand,
        period=(0, 5000),
        limits={"run_time_factor": [1, 1]},
    )
    # Demand starts with every platform empty, so look at a train that meets a steady state.
    late = scenario.timetable.calls_of(9)
    steady = played(scenario).times_s[1::2][late]
    delays = played(scenario, {late[0]: 60}).times_s[1::2][late] - steady
    assert delays[0] == pytest.approx(60)
    assert (np.diff(delays[:-1]) > 3).all()


def test_people_let_a_train_go_by_that_does_not_help_them():
    trips = service("ABC", 3, first=400) + service("ABD", 3, route="M", first=250)
    scenario = scenario_of(trips, {"AB": 1, "AC": 2}, period=(0, 100))
    flows = played(scenario).flows
    assert flows.boarded[call(scenario, "M0", 1)] == pytest.approx(100)
    assert flows.boarded[call(scenario, "L0", 1)] == pytest.approx(200)
    assert flows.left_behind.sum() == 0


def test_people_walk_to_a_neighbouring_station_when_that_is_the_way():
    trips = [trip("a", "AB", 100), trip("b", "CD", 600, route="M")]
    scenario = scenario_of(trips, {"AD": 1, "AC": 1}, period=(0, 100), walks={("B", "C"): 90})
    totals = played(scenario).passengers.totals
    assert (totals.delivered, totals.walking_s) == pytest.approx((200, 200 * 90))


def test_a_trip_may_visit_a_stop_twice():
    scenario = scenario_of([trip("a", "ABCAD", 100)], {"BA": 1, "BD": 1}, period=(0, 100))
    assert played(scenario).flows.alighted.tolist() == pytest.approx([0, 0, 0, 100, 100])


def _two_ways(**sections):
    trips = service("ABD", 3) + service("ACD", 3, route="M", run=200)
    return scenario_of(trips, {"AD": 1}, period=(0, 100), **sections)


def test_everyone_takes_the_shortest_path_unless_the_scenario_splits_them():
    to = [
        {"route": "L", "direction": 0, "share": 0.3},
        {"route": "M", "direction": 0, "share": 0.7},
    ]
    split = _two_ways(splits=[{"station": "A", "destination": "D", "to": to}])
    firsts = [call(split, "L0", 1), call(split, "M0", 1)]
    assert played(_two_ways()).flows.boarded[firsts].tolist() == pytest.approx([100, 0])
    assert played(split).flows.boarded[firsts].tolist() == pytest.approx([30, 70])


def test_the_scenario_can_make_riders_change():
    trips = service("ABCE", 3) + service("BDE", 3, route="M", first=500, run=200)
    to = [
        {"route": "L", "direction": 0, "share": 0.6},
        {"route": "M", "direction": 0, "share": 0.4},
    ]
    arriving = {"route": "L", "direction": 0}
    splits = [{"station": "B", "destination": "E", "arriving_on": arriving, "to": to}]
    scenario = scenario_of(trips, {"AE": 1}, period=(0, 100), splits=splits)
    flows = played(scenario).flows
    assert flows.load[[call(scenario, "L0", 2), call(scenario, "M0", 1)]] == pytest.approx([60, 40])


def test_a_split_onto_a_line_that_does_not_lead_there_is_refused():
    to = [{"route": "M", "direction": 0, "share": 1}]
    with pytest.raises(InputError, match=r'splits\[0\]: route "M" in direction 0 does not lead'):
        _two_ways(splits=[{"station": "A", "destination": "B", "to": to}])
