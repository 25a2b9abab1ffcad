"""The order that the signals find, and the graph that it makes. Times are worked out on paper:
a run takes 100 s and at least 80, a dwell 40 s and at least 20, and the headway is 60 s."""

import numpy as np
import pytest

from metrompc.models.railway.checker import find_violations
from metrompc.models.railway.sections import Closure
from metrompc.models.track.graph import open_window
from metrompc.models.track.resources import FAR_S, arcs_of
from metrompc.models.track.signalling import Signalling
from metrompc.models.track.traffic import Traffic
from tests.networks import call, random_scenario, scenario_of, service, trip


def signalled(scenario, ready=None, closures=(), made=None):
    """Runs every trip from its start. `ready` maps trips to the soonest time of their next event,
    and `made` to the times of the events that they have made already."""
    timetable, index = scenario.timetable, scenario.network.trip_index
    next_event, times_s = 2 * timetable.first_call[:-1], np.full(2 * len(timetable), np.nan)
    for trip_id, past_s in (made or {}).items():
        times_s[next_event[index[trip_id]] :][: len(past_s)] = past_s
        next_event[index[trip_id]] += len(past_s)
    soonest_s = np.zeros(len(next_event))
    soonest_s[[index[name] for name in ready or {}]] = list((ready or {}).values())
    start = next_event, times_s, soonest_s
    run = Signalling(Traffic(timetable, *start, timetable.times_s), closures).run()
    calls = np.flatnonzero(2 * np.arange(len(timetable)) + 1 >= next_event[timetable.trip])
    window = open_window(run.in_order(), calls, *start, closures)
    times_s[window.events] = window.letting_queue(calls >= 0).settle(window.scheduled_s)
    judged = np.isin(np.arange(len(times_s)), window.events[window.pending])
    found = find_violations(timetable, times_s, judged, upper_limits=False)
    return run, times_s, [violation.limit for violation in found]


def stay(scenario, times_s, trip_id, stop_sequence):
    at = 2 * call(scenario, trip_id, stop_sequence)
    return tuple(times_s[at : at + 2])


def merge():
    """L0 is due at C from 200 to 240, and M0 from 320 to 360."""
    return scenario_of([trip("L0", "ACD", 100), trip("M0", "BCD", 220, route="M")])


@pytest.mark.parametrize("seed", range(6))
def test_an_undisturbed_day_runs_exactly_to_its_timetable(seed):
    scenario = random_scenario(seed)
    run, times_s, faults = signalled(scenario)
    assert np.array_equal(times_s, scenario.timetable.times_s)
    assert (run.overfull, faults) == ([], [])


def test_a_timetabled_overtaking_is_kept():
    scenario = scenario_of(
        [trip("slow", "ABC", 300, dwell=300), trip("fast", "ABC", 400, dwell=20)]
    )
    assert np.array_equal(signalled(scenario)[1], scenario.timetable.times_s)


@pytest.mark.parametrize(
    ("starts_s", "late_train", "other"),
    [
        # It reaches C at 400, and M0 waits for it: 80 s late is within its patience.
        (300, (400, 420), (480, 500)),
        # It could not be there before 460, so M0 goes first and on time.
        (360, (460, 480), (320, 360)),
    ],
)
def test_a_train_waits_for_its_turn_only_while_it_is_on_time(starts_s, late_train, other):
    scenario = merge()
    _, times_s, faults = signalled(scenario, {"L0": starts_s})
    assert (stay(scenario, times_s, "L0", 2), stay(scenario, times_s, "M0", 2)) == (
        late_train,
        other,
    )
    assert faults == []


def test_a_train_that_starts_midway_leaves_the_platform_to_a_late_one_for_as_long_as_it_can():
    # M0 is to stand at C from 320 to 900. L0 should have gone through before, and comes at 700.
    scenario = scenario_of([trip("L0", "ACD", 100), trip("M0", "CD", 900, route="M", dwell=580)])
    _, times_s, faults = signalled(scenario, {"L0": 600})
    assert stay(scenario, times_s, "L0", 2) == (700, 720)
    assert (stay(scenario, times_s, "M0", 1), faults) == ((780, 900), [])


def test_no_train_waits_for_one_that_a_block_keeps_away():
    scenario = merge()
    _, times_s, _ = signalled(scenario, closures=[Closure(np.array([1]), 0, 3000)])
    assert stay(scenario, times_s, "M0", 2) == (320, 360)
    assert stay(scenario, times_s, "L0", 2) == (3080, 3100)


@pytest.mark.parametrize(("release_s", "leaves_s"), [(0, 380), (30, 410)])
def test_opposing_trains_pass_only_at_the_ends_of_a_single_track(release_s, leaves_s):
    # U enters at A at 100 and is at C at 340. D is due to enter at C at 400, but U is 40 s late.
    trips = [trip("U", "ABCE", 100), trip("D", "ECBA", 200, direction=1)]
    scenario = scenario_of(trips, single_track=[{"between": ["C", "A"], "release_s": release_s}])
    _, times_s, faults = signalled(scenario, {"U": 180})
    assert stay(scenario, times_s, "U", 3)[0] == 380
    assert (stay(scenario, times_s, "D", 2)[1], faults) == (leaves_s, [])


def test_trains_do_not_fill_a_passing_loop_from_both_sides():
    """If two trains each way made for B at once, none could ever leave it."""
    trips = service("ABC", 4, every=80) + service("CBA", 4, every=80, direction=1)
    stretches = [{"between": ["A", "B"]}, {"between": ["B", "C"]}]
    run, times_s, faults = signalled(scenario_of(trips, single_track=stretches))
    assert (run.overfull, faults) == ([], [])
    assert np.isfinite(times_s).all()


def test_a_ring_is_never_filled():
    scenario = scenario_of(service("ABCA", 12, every=150), limits={"section_trains": 1})
    leaves_c = 2 * np.array([call(scenario, f"L{k}", 3) for k in range(12)]) + 1
    run, times_s, faults = signalled(scenario, closures=[Closure(leaves_c, 0, 5000)])
    assert (run.overfull, faults) == ([], [])
    assert stay(scenario, times_s, "L0", 4)[0] == 5080


def test_trains_that_already_block_each_other_are_let_through_and_named():
    trips = service("ABC", 2, every=80) + service("CBA", 2, every=80, direction=1)
    stretches = [{"between": ["A", "B"]}, {"between": ["B", "C"]}]
    scenario = scenario_of(trips, single_track=stretches)
    made = {"L0": [0, 20, 100], "L1": [80, 100], "L0r": [0, 20, 100], "L1r": [80, 100]}
    run, times_s, faults = signalled(scenario, dict.fromkeys(made, 200), made=made)
    assert [scenario.timetable.trip_id(event // 2) for event in run.overfull] == ["L0"]
    assert (np.isfinite(times_s).all(), faults) == (True, ["single_track"])


def test_an_order_in_which_trains_pass_in_a_section_is_not_complete():
    timetable = scenario_of(service("AB", 2)).timetable
    assert arcs_of(timetable).complete
    assert not arcs_of(timetable.in_order(np.array([0, 1, 6, 7, 2, 3, 4, 5.0]))).complete


def test_an_order_is_not_complete_if_a_train_is_to_go_through_one_that_already_stands_there():
    timetable, past = merge().timetable, -FAR_S
    ranks = [past, past + 1, past + 2, 6, 7, 8], [past + 3, past + 4, 1, 2, 3, 4]
    assert not arcs_of(timetable.in_order(np.concatenate(ranks))).complete


def test_a_train_waits_at_its_platform_until_the_next_one_needs_it():
    scenario = scenario_of(service("ABC", 2, every=1000))
    timetable, shut = scenario.timetable, [Closure(np.array([4, 5]), 0, 2000)]
    start = 2 * timetable.first_call[:-1], np.full(12, np.nan), np.zeros(2)
    ordered = Signalling(Traffic(timetable, *start, timetable.times_s), shut).run().in_order()
    times_s = open_window(ordered, np.arange(6), *start, shut).settle(timetable.times_s)
    # L1 is due at B at 1200, so L0 moves up a headway before. L1 then takes its slowest run.
    assert stay(scenario, times_s, "L0", 2) == (200, 1140)
    assert stay(scenario, times_s, "L1", 2) == (1200, 2020 + 60 - 130)
