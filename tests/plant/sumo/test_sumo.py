"""Real SUMO, on networks that can be worked out on paper."""

import csv
import json

import numpy as np
import pytest

from metrompc.controller.local import LocalController
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import CutShort, Pass
from metrompc.plant.bench import Conditions
from metrompc.plant.sumo import outputs, railway
from metrompc.plant.sumo.bench import run_sumo
from metrompc.plant.trouble.disturbances import Disturbance
from metrompc.plant.trouble.untidiness import TrueDay
from metrompc.service.config import Config
from tests.networks import (
    DAY,
    call,
    closed_loop,
    crossing,
    random_scenario,
    scenario_of,
    service,
    trip,
)
from tests.service import tiny
from tests.service.rig import service_in_thread


def in_sumo(scenario, ask=lambda measurement: None, edits=(), scale=1.0, desk=None, **conditions):
    truth = TrueDay(WorkingDay(scenario).edited(edits)) if edits else None
    run = run_sumo(
        scenario,
        scenario.forecast,
        ask,
        Conditions(**conditions),
        truth=truth,
        desk=desk,
        scale=scale,
    )
    assert run.summary["sumo"]["first_warnings"] == []
    return run


def made(run, trip_id, stop_sequence, column):
    found = run.made.timetable.find_call(trip_id, stop_sequence)
    return getattr(run.made, column)[run.made.calls == found].item()


@pytest.fixture
def plant(tmp_path, command):
    scenario = tiny.write_scenario(tmp_path / "tiny")
    config = Config(scenario=scenario, store=f"sqlite:///{tmp_path}/store", controller="journey")
    with service_in_thread(config) as api:

        def run(*options):
            given = ("--url", api.url, "--simulator", "sumo", "--out", tmp_path / "out")
            status, _, errors = command("plant", scenario, *given, *options)
            return status, errors, api

        yield run


def test_the_loop_closes_over_http_and_writes_the_usual_files(plant, tmp_path):
    status, errors, api = plant("--disturbance", "incident", "--scale", 0.5)
    assert (status, errors) == (0, "")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["passengers"], summary["stranded"]) == (pytest.approx(1440, abs=6), 0)
    assert (summary["controller"], summary["fallback_steps"]) == ("journey", 0)
    assert summary["unanswered_steps"] == 0 < len(api.history())
    assert summary.keys() == {"sumo", *closed_loop(random_scenario(0), "timetable").summary}
    with (tmp_path / "out/events.csv").open() as file:
        rows = list(csv.DictReader(file))
    for column in ("boarded", "alighted"):
        assert sum(float(row[column]) for row in rows) == summary["passengers"]


def test_a_teleport_fails_the_run_and_is_no_journey(plant, tmp_path, monkeypatch):
    # A train that vanishes a stop too soon, with its riders aboard.
    def arrive(self, train, arrive=railway.SumoRailway._arrive):
        arrive(self, train)
        if len(train.stops) == 2 and train.load() and not spoilt:
            spoilt.append(train)
            train.stop_at([], 1)

    spoilt = []
    monkeypatch.setattr(railway.SumoRailway, "_arrive", arrive)
    status, errors, _ = plant("--step", 600)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert status == 1 and "cannot be trusted" in errors
    assert summary["stranded"] == summary["sumo"]["teleports"] > 0


@pytest.mark.parametrize("scale", [0, 10, 0.001, "nan"])
def test_a_scale_is_a_share_that_leaves_room_on_a_train(plant, scale):
    status, errors, _ = plant("--scale", scale)
    assert status == 2 and "0.1 for one in ten" in errors


@pytest.mark.parametrize("scale", [1, 0.2])
def test_a_change_takes_the_time_to_get_off_and_the_walk(scale):
    # Every 300 s, 300 people reach C and take 14.7 s to get off. They walk 30 to 90 s, and their
    # next train leaves 150 s after the first arrived.
    trips = service("FC", 5, route="M", first=300) + service("CE", 6, first=550)
    summary = in_sumo(scenario_of(trips, {"FE": 1}, period=(0, 1200)), scale=scale).summary
    assert (summary["passengers"], summary["stranded"], summary["violations"]) == (1200, 0, 0)
    assert summary["mean_walk_s"] == pytest.approx(60, abs=2)
    parts = {"waiting": 150, "riding": 200 + 14.7 / 2, "changing": 150}
    assert summary["journey_parts_s"] == pytest.approx(parts, abs=3)
    assert summary["mean_on_board_s"] == pytest.approx(200 + 14.7, abs=2)


def test_slower_walks_miss_the_train():
    trips = service("FC", 5, route="M", first=300) + service("CE", 7, first=550)
    scenario = scenario_of(trips, {"FE": 1}, period=(0, 1200))
    # They reach the platform 60 to 180 s after getting off, 7 s after the train came.
    missed = in_sumo(scenario, walk_factor=2).summary
    assert missed["journey_parts_s"]["changing"] == pytest.approx(150 + 300 * 37 / 120, abs=12)
    assert missed["missed_connections"] == pytest.approx(1200 * 30 / 120, rel=0.15)


def test_a_full_train_leaves_people_and_those_with_no_train_wait_until_the_run_ends():
    trips = service("AB", 2, first=300)
    run = in_sumo(scenario_of(trips, {"AB": 1}, trains={"capacity": 200}))
    assert run.made.left_behind.tolist() == pytest.approx([100, 0, 200, 0], abs=1)
    assert run.summary["stranded"] == 200
    # The first 200 wait 200 s on average, the next 300 s, and the last enter at 500 s on average.
    end_s = run.steps[-1].time_s + 120
    assert run.summary["mean_wait_s"] == pytest.approx((200 + 300 + end_s - 500) / 3, abs=1)


def test_each_route_has_its_own_train():
    trips = service("AB", 1, first=600) + service("FG", 1, first=600, route="M")
    trains = {"capacity": 200, "routes": {"M": {"capacity": 50}}}
    run = in_sumo(scenario_of(trips, {"AB": 1, "FG": 1}, trains=trains))
    assert (made(run, "L0", 1, "load"), made(run, "M0", 1, "load")) == (200, 50)


def test_energy_is_that_of_the_run_that_was_made():
    # 1 km in 100 s at 0.8 m/s² is 11.7 m/s: ½ × 199 t × v² is 3.79 kWh, of which 40% comes back.
    scenario = scenario_of(service("AB", 1), trains={"resistance": (0, 0, 0)})
    assert in_sumo(scenario).summary["energy_kwh"] == pytest.approx(0.6 * 3.79, rel=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_branches_and_shared_track_agree_with_our_own_plant(seed):
    scenario = random_scenario(seed)
    ours, theirs = closed_loop(scenario, "timetable"), in_sumo(scenario)
    assert theirs.summary["stranded"] == ours.summary["stranded"] == 0
    assert theirs.summary["mean_journey_s"] == pytest.approx(
        ours.summary["mean_journey_s"], rel=0.06
    )


def test_trains_keep_the_times_that_they_are_advised():
    scenario, advised_s = random_scenario(3), {}
    controller = LocalController(scenario)

    def ask(measurement):
        plan = controller(measurement)
        for entry in plan.departures:
            if entry.departure > measurement.time:
                place = call(scenario, entry.trip_id, entry.stop_sequence)
                advised_s[place] = DAY.seconds(entry.departure)
        return plan

    run = in_sumo(scenario, ask).made
    wanted_s = np.array([advised_s.get(c, np.nan) for c in run.calls.tolist()])
    assert np.nanmax(np.abs(wanted_s - scenario.timetable.departure_s[run.calls])) > 30
    assert np.nanpercentile(np.abs(run.departure - wanted_s), 90) <= 1


def test_the_incident_keeps_a_train_and_the_next_cannot_run_through_it():
    incident = {"route": "L", "direction": 0, "station": "B", "at": "00:03", "duration_s": 480}
    scenario = scenario_of(service("ABC", 4, every=150), {"AC": 0.2}, incident=incident)
    run = in_sumo(scenario, disturbance=Disturbance.INCIDENT)
    assert 240 + 480 <= made(run, "L0", 2, "departure") < made(run, "L1", 2, "arrival")
    # Two trains fill the section, so the fourth waits at A until one of them is out of it.
    assert made(run, "L3", 1, "departure") == pytest.approx(made(run, "L1", 2, "arrival"), abs=2)
    assert made(run, "L1", 2, "arrival") >= made(run, "L0", 2, "departure") + 60 - 1
    assert run.summary["first_violations"] == []


def test_trains_take_a_merge_and_a_single_track_in_turn():
    # L0 is kept at A until just before M0 leaves B, so both make for C at once.
    incident = {"route": "L", "direction": 0, "station": "A", "at": "00:01", "duration_s": 200}
    trips = service("ACDE", 3, every=600) + service("BCDE", 3, first=305, every=600, route="M")
    trips += service("EDCA", 3, first=250, every=600, direction=1)
    sections = {"incident": incident, "single_track": [{"between": ["C", "D"]}]}
    run = in_sumo(
        scenario_of(trips, {"AE": 0.1, "BE": 0.1}, **sections), disturbance=Disturbance.INCIDENT
    )
    assert abs(made(run, "L0", 2, "arrival") - made(run, "M0", 2, "arrival")) >= 20 + 60 - 1
    for trip_id in ("L0", "M0"):
        enters_s, leaves_s = made(run, trip_id, 2, "departure"), made(run, trip_id, 3, "arrival")
        assert leaves_s <= made(run, "L0r", 2, "departure") or enters_s >= made(
            run, "L0r", 3, "arrival"
        )
    summary = run.summary
    assert (summary["first_violations"], summary["stranded"], summary["sumo"]["warnings"]) == (
        [],
        0,
        0,
    )


def test_recorded_runs_and_dwells_are_the_least_that_a_train_takes():
    recorded = {
        "runs": [{"from": "A", "to": "B", "seconds": [150]}],
        "dwells": [{"station": "B", "seconds": [70]}],
    }
    scenario = scenario_of(service("ABC", 3), {"AC": 0.2}, recorded=recorded)
    run = in_sumo(scenario, disturbance=Disturbance.RECORDED)
    assert made(run, "L1", 2, "arrival") == pytest.approx(400 + 150, abs=1)
    assert made(run, "L1", 2, "departure") == pytest.approx(400 + 150 + 70, abs=1)


@pytest.mark.parametrize("conditions", [{"untidy": True, "compliance": 0.5}, {"demand_factor": 0}])
def test_an_untidy_day_and_an_empty_one_run_to_their_ends(conditions):
    scenario = crossing(trains=20, period=(0, 3600))
    controller = LocalController(scenario.with_control(controller="headway"))
    summary = in_sumo(scenario, controller, scale=0.1, seed=2, **conditions).summary
    ours = closed_loop(scenario, "headway", seed=2, **conditions).summary
    assert summary["stranded"] == 0
    assert summary["mean_journey_s"] == pytest.approx(ours["mean_journey_s"], rel=0.08)


def test_an_express_overtakes_where_the_timetable_has_it_do_so():
    trips = [trip("slow", "ABC", 320, dwell=300), trip("fast", "ABC", 420, dwell=20)]
    run = in_sumo(scenario_of(trips, {"AB": 0.5, "AC": 0.5}, period=(0, 300)))
    assert made(run, "fast", 2, "departure") == pytest.approx(540, abs=1)
    assert made(run, "slow", 2, "departure") == pytest.approx(720, abs=1)
    assert (made(run, "slow", 2, "alighted"), run.summary["stranded"]) == pytest.approx(
        (150, 0), abs=1
    )


def test_a_loop_calls_twice_at_one_platform():
    run = in_sumo(scenario_of(service("ABCDA", 4), {"AC": 0.5, "CA": 0.5, "DB": 0.1}))
    assert run.summary["stranded"] == 0
    assert made(run, "L0", 5, "arrival") == pytest.approx(100 + 3 * 140 + 100, abs=1)


@pytest.mark.parametrize("edit", [CutShort, Pass])
def test_people_ride_as_far_as_a_train_serves_them_and_wait_for_the_next(edit):
    scenario = scenario_of(service("ABCD", 3, first=300), {"AC": 0.5, "AD": 0.2}, period=(0, 280))
    run = in_sumo(scenario, edits=[edit(scenario.network.runs[0], 2 if edit is CutShort else 3)])
    put_off = pytest.approx(196 if edit is CutShort else 140, abs=1)
    assert made(run, "L0", 1, "boarded") == 196
    assert made(run, "L0", 2, "alighted") == made(run, "L1", 2, "boarded") == put_off
    assert run.summary["stranded"] == 0


def test_a_cancelled_train_sets_its_riders_down_at_its_next_stop():
    scenario = scenario_of(service("ABC", 3, first=300), {"AC": 0.5}, period=(0, 280))
    controller = LocalController(scenario.with_control(controller="timetable"))

    def ask(measurement):
        plan = controller(measurement)
        late = DAY.seconds(measurement.time) > 300
        return plan.model_copy(update={"cancelled": ["L0"] * late})

    run = in_sumo(scenario, ask)
    assert made(run, "L0", 1, "boarded") == made(run, "L1", 2, "boarded") == 140
    assert run.summary["stranded"] == 0


def test_trains_turn_short_of_a_blockage_and_that_beats_waiting_it_out():
    trips = []
    for k in range(24):
        block, out = f"b{k % 6}", 100 + 300 * k
        trips.append(trip(f"L{k}", "ABCDE", out, block=block))
        trips.append(trip(f"L{k}r", "EDCBA", out + 900, direction=1, block=block))
    blockage = {"route": "L", "between": ["D", "E"], "at": "00:20", "duration_s": 1500}
    scenario = scenario_of(
        trips,
        {"AC": 0.5, "CA": 0.5, "BC": 0.2, "AE": 0.05, "EA": 0.05},
        period=(0, 3600),
        turnbacks={"stations": {"L": ["C"]}},
        blockages=[blockage | {"announced_s": 1500}],
    )
    runs = {}
    for name in ("timetable", "journey"):
        desk = LocalController(scenario.with_control(controller=name))
        runs[name] = run = in_sumo(
            scenario, desk, scale=0.2, desk=desk, disturbance=Disturbance.BLOCKAGE
        )
        timetable, calls = run.made.timetable, run.made.calls
        stops = np.array([timetable.stop_id(c) for c in range(len(timetable))] + [""])
        enters = np.isin(np.char.add(stops[calls], stops[calls + 1]), ["DE", "ED"])
        left_s = run.made.departure[enters & ~timetable.is_last[calls]]
        assert not ((left_s >= 1200) & (left_s < 2700)).any()
        assert run.summary["stranded"] == 0

    order = timetable.succession
    assert len(order.turned) >= 2
    for first in order.turned.tolist():
        (left_s,) = run.made.departure[calls == order.turns_from[first]]
        assert run.made.load[calls == order.turns_from[first]] == 0
        assert run.made.arrival[calls == first] >= left_s + 180 - 1
    waited_s, turned_s = (run.summary["mean_journey_s"] for run in runs.values())
    assert turned_s < 0.8 * waited_s


def test_someone_who_is_put_off_before_the_train_leaves_has_only_been_waiting(tmp_path):
    rides = [("t1", -1, -1, 200), ("t2", 300, 100, 500)]
    listed = "".join(
        f'<ride vehicle="{vehicle}" depart="{left}" waitingTime="{waited}" arrival="{off}"/>'
        for vehicle, left, waited, off in rides
    )
    (tmp_path / outputs.TRIPS).write_text(
        f'<a><personinfo id="0" depart="50">{listed}</personinfo></a>'
    )
    for name in (outputs.STOPS, outputs.TOTALS):
        (tmp_path / name).write_text("<a/>")
    (tmp_path / outputs.LOG).write_text("")
    assert outputs.read_outputs(tmp_path).journeys == {0: [("t2", 50, 300, 500)]}
