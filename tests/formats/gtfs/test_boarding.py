"""Where a feed lets people get on, get off, change, and stay aboard."""

import numpy as np
import pytest

from metrompc.controller.local import LocalController
from metrompc.models.people.nominal import nominal_flows
from metrompc.models.people.passengers import Passengers
from metrompc.models.people.projection import project
from metrompc.models.railway.clock import format_clock, parse_clock
from metrompc.models.railway.events import events_of
from metrompc.plant.scoring.journeys import sample_journeys
from tests.formats.metro import STOP_TIMES, TRIPS, calls, load
from tests.networks import closed_loop, played

STARTS = [format_clock(parse_clock("06:00") + 480 * number) for number in range(35)]
TRANSFERS = (
    "from_stop_id,to_stop_id,from_route_id,to_route_id,from_trip_id,to_trip_id,transfer_type\n"
)
ROUTES = "route_id,route_short_name,route_type\nR,R,1\nS,S,1\n"


def metro(folder, pair, *services, closed=None, blocks=False, **tables):
    """Every 8 minutes, a trip of each service: a route, its stops, and how much later it starts.
    100 people go between a pair of stations. `closed` gives stops of R their two types."""
    trips, times = (
        TRIPS.replace("\n", ",block_id\n"),
        STOP_TIMES.replace("\n", ",pickup_type,drop_off_type\n"),
    )
    for number, start in enumerate(STARTS):
        for route, stops, later_s in services:
            trips += f"{route},week,{route}{number},0,{blocks(number) if blocks else ''}\n"
            rows = calls(f"{route}{number}", format_clock(parse_clock(start) + later_s), stops)
            for stop, row in zip(stops, rows.splitlines(), strict=True):
                times += f"{row},{(closed or {}).get(stop, ',') if route == 'R' else ','}\n"
    folder.mkdir(exist_ok=True)
    (folder / "riders.csv").write_text(
        f"start,end,origin,destination,passengers\n07:00,07:32,{pair[0]},{pair[1]},100\n07:00,07:32,A,B,0.01"
    )
    rest = '[period]\nstart = "07:00"\nend = "07:32"\n[demand]\nforecast = "riders.csv"'
    return load(folder, rest, routes=ROUTES, trips=trips, stop_times=times, **tables)


def moves(scenario, flows=None):
    """How many get on and off, by route and stop."""
    flows, timetable, found = flows or nominal_flows(scenario), scenario.timetable, {}
    for way, people in (("on", flows.boarded), ("off", flows.alighted)):
        for call in np.flatnonzero(people):
            key = f"{way} {timetable.trip_id(call)[0]} {timetable.stop_id(call)}"
            found[key] = found.get(key, 0) + people[call]
    return {key: round(people) for key, people in found.items() if people > 0.5}


def reachable(scenario, pair):
    origin, destination = (scenario.network.station_index[stop] for stop in pair)
    return bool(np.isfinite(scenario.routing.journey_s[origin, destination]))


@pytest.mark.parametrize(("pair", "types"), [("BD", "1,0"), ("AC", "0,1")])
def test_nobody_gets_on_or_off_where_the_trip_does_not_let_them(tmp_path, pair, types):
    closed = {pair[types == "0,1"]: types}
    scenario = metro(tmp_path, pair, ("R", "ABCD", 0), ("S", "ABCD", 240), closed=closed)
    assert moves(scenario) == {f"on S {pair[0]}": 100, f"off S {pair[1]}": 100}


def test_a_stop_that_is_closed_one_way_is_open_the_other_and_on_request(tmp_path):
    scenario = metro(tmp_path, "AD", ("R", "ABCD", 0), closed={"B": "1,3", "C": "2,1"})
    assert [reachable(scenario, pair) for pair in ("AB", "BD", "AC", "CD")] == [1, 0, 0, 1]


def test_a_frequency_counts_from_a_first_stop_that_is_closed_to_passengers(tmp_path):
    rows = zip(calls("T", "06:00", "ABCD").splitlines(), ("1,1", ",", ",", ","), strict=True)
    scenario = load(
        tmp_path,
        trips=TRIPS + "R,week,T,0\n",
        stop_times=STOP_TIMES.replace("\n", ",pickup_type,drop_off_type\n")
        + "".join(f"{row},{types}\n" for row, types in rows),
        frequencies="trip_id,start_time,end_time,headway_secs\nT,07:00:00,09:00:00,600\n",
    )
    first = scenario.network.trips[0]
    assert (first.id, first.stop_ids[0]) == ("T@07:00:00", "B")
    assert format_clock(first.departures_s[0]) == "07:02:00"


@pytest.mark.parametrize(
    ("rows", "allowed"),
    [
        ("", True),
        ("B,B,,,,,3\n", False),
        ("B,B,R,S,,,3\n", False),
        ("B,B,S,R,,,3\n", True),
        ("B,B,,,R0,S0,3\n", True),
        ("B,B,R,S,,,0\nB,B,,,,,3\n", True),
    ],
)
def test_a_change_may_be_forbidden_within_a_station(tmp_path, rows, allowed):
    services = ("R", "AB", 0), ("S", "BCD", 300)
    scenario = metro(tmp_path, "BD", *services, transfers=TRANSFERS + rows)
    assert (reachable(scenario, "AD"), reachable(scenario, "BD")) == (allowed, True)


STAYS = {"on R A": 100, "off S D": 100}
CHANGES = STAYS | {"off R B": 100, "on S B": 100}


@pytest.mark.parametrize(
    ("kind", "blocks", "expected"),
    [(None, None, CHANGES), (4, None, STAYS), (None, str, STAYS), (5, str, CHANGES)],
)
def test_riders_stay_aboard_into_a_linked_trip_or_along_a_block(tmp_path, kind, blocks, expected):
    rows = "".join(f",,,,R{n},S{n},{kind}\n" for n in range(len(STARTS)) if kind)
    services = ("R", "AB", 0), ("S", "BCD", 120)
    scenario = metro(tmp_path, "AD", *services, blocks=blocks, transfers=TRANSFERS + rows)
    assert moves(scenario) == expected
    first = scenario.timetable.find_call("S9", 1)
    linked = scenario.timetable.succession.turns_from[first] == scenario.timetable.find_call(
        "R9", 2
    )
    assert linked or not kind


@pytest.fixture(params=["one block", "no blocks"])
def loop(request, tmp_path):
    """One train goes round in 8 minutes. Riders from D to B pass the end of its trip at A."""
    blocks = (lambda _: "only") if request.param == "one block" else None
    return metro(tmp_path, "DB", ("R", "ABCDA", 0), blocks=blocks)


def test_riders_on_a_loop_stay_aboard_and_their_time_counts(loop):
    model = played(loop, until=40_000)
    assert moves(loop) == moves(loop, model.flows) == {"on R D": 100, "off R B": 100}
    # Two runs of 90 s, and 30 s at A.
    assert model.riding_s == pytest.approx(100 * 210, rel=1e-3)
    # And half of the 8 minutes between trains.
    assert sample_journeys(model).duration_s.mean() == pytest.approx(450, rel=0.01)


def test_a_forecast_of_many_trains_at_once_keeps_them_aboard_too(loop):
    every = np.arange(len(loop.timetable))
    people = Passengers(loop, loop.forecast_inflow, 0)
    flows = project(people, every, loop.timetable.times_s[events_of(every)])
    assert flows.load == pytest.approx(nominal_flows(loop).load, abs=1e-6)
    assert flows.load[loop.timetable.find_call("R9", 1)] > 20


def test_riders_wait_for_another_train_when_the_next_trip_is_withdrawn(loop):
    for when in ("07:10", "07:11:40"):
        model = played(loop, until=parse_clock(when))
        model.withdraw(loop.network.trip_index["R9"])
        model.run_until(40_000)
        assert model.delivered() == pytest.approx(100, abs=0.1)
        assert moves(loop, model.flows)["on R A"] > 10


def test_the_controller_carries_a_loops_riders_from_step_to_step(loop):
    controller, plans = LocalController(loop.with_control(controller="journey")), []

    def ask(measurement):
        plans.append(controller(measurement))
        return plans[-1]

    run = closed_loop(loop, "journey", ask=ask)
    assert {plan.source for plan in plans} == {"optimised"}
    assert (run.made.boarded.sum(), run.made.alighted.sum()) == pytest.approx((100, 100), abs=0.1)
    # A quarter of the 100 are on each train.
    loads = [c.expected_load for p in plans for c in p.departures[:1] if c.stop_sequence == 1]
    assert max(loads) == pytest.approx(25, abs=4)
