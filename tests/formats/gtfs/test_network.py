"""Routes, stations, distances, walks and turnarounds."""

import pytest

from metrompc.models.arrays import NONE
from tests.formats.metro import (
    DEGREES_PER_KM,
    STOP_TIMES,
    TABLES,
    TRIPS,
    calls,
    load,
    notes,
    refusal,
    service,
    write_scenario,
)

ROUTES = "route_id,route_short_name,route_type\n"
TRANSFERS = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\n"


def two_lines(gap_km=0.2, name="Elm", blue_type=1):
    """A blue line from E, which is north of D, to F."""
    return {
        "routes": TABLES["routes"] + f"L,Blue,{blue_type}\n",
        "stops": TABLES["stops"]
        + f"E,,{name},{40 + (3 + gap_km) * DEGREES_PER_KM},-3.7\nF,,Fir,40.05,-3.7\n",
        "trips": TABLES["trips"] + "L,week,blue,0\n",
        "stop_times": TABLES["stop_times"] + calls("blue", "08:50", "EF"),
    }


def turnarounds(scenario):
    timetable = scenario.timetable
    return {
        timetable.trip_id(earlier): timetable.trip_id(later)
        for later, earlier in enumerate(timetable.succession.turns_from)
        if earlier != NONE
    }


@pytest.mark.parametrize(
    ("route_type", "routes"),
    [(0, 2), (2, 2), (12, 2), (109, 2), (401, 2), (3, 1), (700, 1), (4, 1)],
)
def test_only_routes_on_rails_are_kept(tmp_path, route_type, routes):
    assert len(load(tmp_path, **two_lines(blue_type=route_type)).network.routes) == routes


def test_a_feed_with_no_rail_is_refused(tmp_path):
    message = refusal(write_scenario(tmp_path, routes=ROUTES + "R,Red,3\n"))
    assert "routes.txt: no route runs on rails (route_type: 3)" in message


@pytest.mark.parametrize("choice", ["L", "blue"])
def test_routes_are_chosen_by_id_or_name(tmp_path, choice):
    network = load(tmp_path, f'routes = ["{choice}"]', **two_lines()).network
    assert [station.id for station in network.stations] == ["E", "F"]


def test_an_unknown_route_is_refused_with_the_choices(tmp_path):
    message = refusal(write_scenario(tmp_path, 'routes = ["Green"]', **two_lines()))
    assert 'no rail route is called "Green"; choose from "Red", "Blue"' in message


def test_platforms_of_one_parent_are_one_station(tmp_path):
    stops = "stop_id,stop_name,location_type,parent_station\nP,Park,1,\ndoor,,2,P\n"
    network = load(tmp_path, stops=stops + "A,,0,\nB,,0,P\nC,,0,P\nD,,0,\n").network
    assert [station.name for station in network.stations] == ["A", "Park", "D"]
    assert network.station_of_stop["C"] == "P"


def test_directions_follow_the_order_of_stations(tmp_path):
    patterns = {"up": "ABCD", "down": "DCBA", "express": "AD", "short": "CB"}
    feed = service(*((name, "07:00", stops) for name, stops in patterns.items()))
    feed["trips"] = "route_id,service_id,trip_id\n" + "".join(f"R,week,{t}\n" for t in patterns)
    assert [trip.direction_id for trip in load(tmp_path, **feed).network.trips] == [0, 1, 0, 1]


@pytest.mark.parametrize("unit_m", [1, 1000, 1609.344, 0.3048], ids=["m", "km", "miles", "feet"])
def test_distances_may_be_in_any_unit(tmp_path, unit_m):
    rows = zip(calls("t", "07:00", "ABC").splitlines(), (0, 1100, 2300), strict=True)
    stop_times = STOP_TIMES.replace("\n", ",shape_dist_traveled\n")
    stop_times += "".join(f"{row},{metres / unit_m}\n" for row, metres in rows)
    (trip,) = load(tmp_path, trips=TRIPS + "R,week,t,0\n", stop_times=stop_times).network.trips
    assert trip.distances_m == pytest.approx((1100, 1200))


def test_distances_follow_the_shape_round_a_loop(tmp_path):
    # On the equator, a square of 1 km with stops at three of its corners.
    side = DEGREES_PER_KM
    corners = [(0, 1), (side, 1), (side, 1 + side), (0, 1 + side), (0, 1)]
    stops = {"A": corners[0], "B": corners[1], "C": corners[3]}
    scenario = load(
        tmp_path,
        stops="stop_id,stop_lat,stop_lon\n"
        + "".join(f"{stop},{lat},{lon}\n" for stop, (lat, lon) in stops.items()),
        shapes="shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
        + "".join(f"ring,{lat},{lon},{n}\n" for n, (lat, lon) in enumerate(corners, 8)),
        trips="route_id,service_id,trip_id,shape_id\nR,week,t,ring\n",
        stop_times=STOP_TIMES + calls("t", "07:00", "ABCA"),
    )
    assert scenario.network.trips[0].distances_m == pytest.approx((1000, 2000, 1000), abs=0.5)


def test_without_a_shape_distances_are_straight_lines(tmp_path):
    assert load(tmp_path).network.trips[0].distances_m == pytest.approx((1000,) * 3, abs=0.1)


@pytest.mark.parametrize(
    ("gap_km", "name", "walk_s"),
    [(0.2, "Elm", 60 + 200), (0.5, "Elm", None), (0.5, "DUSSELDORFER PLATZ", 60 + 500)],
)
def test_people_walk_between_nearby_stations(tmp_path, gap_km, name, walk_s):
    walks_s = load(tmp_path, **two_lines(gap_km, name)).network.walks_s
    assert walks_s.get(("D", "E")) == walks_s.get(("E", "D")) == walk_s


def test_transfers_state_or_forbid_a_walk(tmp_path):
    scenario = load(tmp_path, transfers=TRANSFERS + "D,E,2,95\nE,D,3,\n", **two_lines())
    assert scenario.network.walks_s == {("D", "E"): 95}


def test_the_scenarios_walk_outranks_the_feeds_within_a_station(tmp_path):
    rows = TRANSFERS + "B,B,2,180\nC,C,2,0\n"
    assert load(tmp_path, transfers=rows).network.walks_s == {("B", "B"): 180}
    assert load(tmp_path, "[transfers]\nwalk_s = 60", transfers=rows).network.walks_s == {}


def test_a_train_takes_the_first_trip_that_leaves_it_time_to_turn(tmp_path):
    scenario = load(tmp_path)
    # north0 leaves D's platform at 06:06:00; south1 came at 06:04:30 and south2 comes at 06:09:30.
    assert turnarounds(scenario)["north0"] == "south2"
    assert len({trip.block_id for trip in scenario.network.trips}) == 4
    assert "94 turnarounds inferred" in notes(scenario, "assumed")


@pytest.mark.parametrize(
    ("leaves", "linked"),
    [("07:07", True), ("07:06", False), ("07:40", False)],
    ids=["tight but the only train", "overlapping", "long after"],
)
def test_a_turnaround_is_physical(tmp_path, leaves, linked):
    scenario = load(tmp_path, **service(("in", "07:00", "ABCD"), ("out", leaves, "DCBA")))
    assert turnarounds(scenario) == ({"in": "out"} if linked else {})


def test_trains_turn_in_the_order_that_they_came(tmp_path):
    arriving = [("first", "07:00", "ABCD"), ("second", "07:02", "ABCD")]
    leaving = [("third", "07:12", "DCBA"), ("fourth", "07:14", "DCBA")]
    scenario = load(tmp_path, **service(*arriving, *leaving))
    assert turnarounds(scenario) == {"first": "third", "second": "fourth"}


def test_the_feeds_blocks_are_kept_through_an_assumed_dwell(tmp_path):
    feed = service(("in", "07:00", "ABCD"), ("out", "07:06:10", "DCBA"), dwell_s=0)
    feed["trips"] = "route_id,service_id,trip_id,block_id\nR,week,in,7\nR,week,out,7\n"
    scenario = load(tmp_path, **feed)
    assert turnarounds(scenario) == {"in": "out"}
    assert [trip.block_id for trip in scenario.network.trips] == ["7", "7"]
