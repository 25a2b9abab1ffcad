"""The controller believes in runs of 100 s and dwells of 40 s. The plant knows better."""

from dataclasses import replace

import numpy as np
import pytest

from metrompc.controller.estimation.pace.usual import recall_pace
from metrompc.controller.local import LocalController
from metrompc.controller.state import State
from metrompc.controller.step import step
from metrompc.models.messages.orders import SpeedRestriction
from tests.networks import (
    DAY,
    INSTANT_BOARDING,
    at,
    closed_loop,
    heading,
    scenario_of,
    service,
    stopped,
    times,
)

STOPS = "ABCDEFGH"


def line(trains=12, every=310, **sections):
    return scenario_of(
        service(STOPS, trains, every=every),
        {"AH": 0.2, "BE": 0.1, "DG": 0.1},
        period=(0, trains * every),
        trains=INSTANT_BOARDING,
        **sections,
    )


def really(scenario, key, stop, seconds, trains):
    """The same line, on which these trains need so long at a stop, or from it to the next."""
    timetable = scenario.timetable
    least_s = getattr(timetable, key).copy()
    least_s[[len(STOPS) * train + STOPS.index(stop) for train in trains]] = seconds
    return replace(scenario, timetable=replace(timetable, **{key: least_s}))


def play(believed, true, controller, orders=(), change=lambda plan: plan, **conditions):
    """The run, and each step's plan and state."""
    control, steps = LocalController(believed.with_control(controller=controller)), []
    control.orders = orders

    def ask(measurement):
        steps.append((control(measurement), control.state))
        return change(steps[-1][0])

    return closed_loop(true, controller, ask=ask, **conditions), steps


def zones(plan):
    return [warning.message for warning in plan.warnings if warning.code == "slow_zone"]


def left_s(run, train, stop):
    return run.made.departure[run.made.calls == len(STOPS) * train + STOPS.index(stop)].item()


def raised_s(scenario, state):
    """The most by which any limit has been raised."""
    timetable = scenario.timetable
    paced = recall_pace(scenario, state.pace).paced(timetable)
    return max(
        (paced.min_run_s - timetable.min_run_s).max(),
        (paced.min_dwell_s - timetable.min_dwell_s).max(),
    )


def watch(scenario, run_s, dwell_s, until_s, since=True, step_s=120):
    """Steps under `observe` for trains that start on time and then keep to their own pace."""
    control = LocalController(scenario.with_control(controller="observe"))
    for now_s in range(step_s, until_s + 1, step_s):
        reports = []
        for trip in scenario.network.trips:
            hops, into_s = divmod(now_s - trip.departures_s[0], run_s + dwell_s)
            if 0 <= hops < len(STOPS) - 1:
                report, stop = heading if into_s < run_s else stopped, STOPS[hops + 1]
                reports.append(report(trip.id, stop, now_s - into_s + run_s * (into_s >= run_s)))
        if not since:
            reports = [report.model_copy(update={"since": None}) for report in reports]
        plan = control(at(now_s, *reports))
    return plan, control.state


@pytest.mark.parametrize(("since", "within_s"), [(True, 12), (False, 75)])
@pytest.mark.parametrize(("run_s", "dwell_s"), [(110, 60), (75, 35)])
def test_the_forecast_takes_the_pace_of_the_last_trains(run_s, dwell_s, since, within_s):
    plan, _ = watch(line(20), run_s, dwell_s, 5160, since)
    # L16 left A at 5060. The timetable has it leave G 840 s later.
    assert times(plan, "L16", "G")[1] == pytest.approx(5060 + 6 * (run_s + dwell_s), abs=within_s)
    assert not any(entry.hold_s or entry.hold_reason for entry in plan.departures)


def test_the_running_error_is_that_of_the_forecasts():
    assert watch(line(), 100, 40, 240)[0].forecast_error_s == {}
    right = watch(line(), 100, 40, 1800)[0].forecast_error_s
    wrong = watch(line(), 130, 60, 1200)[0].forecast_error_s
    assert right.keys() == {5, 10} and max(right.values()) < 5
    # The first train loses 50 s a stop, and ten minutes are four stops.
    assert 120 < wrong[10] < 250 and 30 < wrong[5] < wrong[10]


def test_drivers_follow_no_forecast():
    scenario = line()
    true = really(scenario, "min_dwell_s", "C", 90, range(6))
    run, _ = play(scenario, true, "observe")
    assert left_s(run, 5, "C") == 100 + 5 * 310 + 280 + 50
    assert left_s(run, 6, "C") == 100 + 6 * 310 + 280


@pytest.mark.parametrize("controller", ["timetable", "journey"])
def test_advice_allows_for_the_dwell_that_a_platform_needs(controller):
    scenario = line(16, control={"step_s": 60, "horizon_s": 600, "cycles": 2})
    _, steps = play(scenario, really(scenario, "min_dwell_s", "C", 90, range(16)), controller)
    assert np.diff(times(steps[0][0], "L0", "C")) < 70
    late = next(plan for plan, _ in steps if DAY.seconds(plan.time) > 100 + 15 * 310)
    assert 80 <= np.diff(times(late, "L15", "C")) <= 100
    assert not zones(late) and late.source == "optimised"


@pytest.mark.parametrize("controller", ["observe", "timetable", "journey"])
def test_a_slow_zone_is_named_within_three_trains_and_forgotten_when_it_ends(controller):
    scenario = line(20, every=400)
    true = really(scenario, "min_run_s", "C", 180, range(5, 13))
    run, steps = play(scenario, true, controller)
    warned = [plan for plan, _ in steps if zones(plan)]
    found_s, last_s = DAY.seconds(warned[0].time), DAY.seconds(warned[-1].time)
    assert left_s(run, 7, "C") < found_s <= left_s(run, 7, "D") + 120
    assert all(len(zones(plan)) == 1 and "from C to D" in zones(plan)[0] for plan in warned)
    assert len(warned) == 1 + (last_s - found_s) / 120
    assert left_s(run, 13, "C") < last_s < left_s(run, 15, "D")

    during = next(plan for plan in warned if DAY.seconds(plan.time) > left_s(run, 12, "A"))
    assert 150 <= times(during, "L12", "D")[0] - times(during, "L12", "C")[1] <= 185
    after = next(plan for plan, _ in steps if DAY.seconds(plan.time) > left_s(run, 18, "A"))
    assert times(after, "L18", "D")[0] - times(after, "L18", "C")[1] <= 130


def test_a_restriction_that_was_announced_is_not_learned():
    scenario = line()
    place = {"route_id": "L", "direction_id": 0, "stop_id": "C", "until": DAY.moment(9000)}
    order = SpeedRestriction(kind="speed", max_speed_kmh=20, **place)
    _, steps = play(
        scenario, really(scenario, "min_run_s", "C", 220, range(12)), "timetable", [order]
    )
    assert not any(zones(plan) or raised_s(scenario, state) for plan, state in steps)


@pytest.mark.parametrize("key", ["min_run_s", "min_dwell_s"])
def test_a_breakdown_and_the_queue_behind_it_are_not_learned(key):
    scenario = line(16, every=200)
    _, steps = play(scenario, really(scenario, key, "E", 1200, [3]), "timetable")
    assert not any(zones(plan) or raised_s(scenario, state) for plan, state in steps)


@pytest.mark.parametrize(("controller", "lag_s"), [("headway", 0), ("timetable", 12)])
def test_a_whole_day_under_advice_does_not_drift(controller, lag_s):
    """Nor does it when every driver is slow to act."""
    scenario = line(70, every=930, control={"horizon_s": 600, "step_s": 240})

    def dawdle(plan):
        lag = DAY.moment(lag_s) - DAY.moment(0)
        late = [d.model_copy(update={"departure": d.departure + lag}) for d in plan.departures]
        return plan.model_copy(update={"departures": late})

    run, steps = play(scenario, scenario, controller, change=dawdle, disturbance="noisy")
    trips_s = np.array([left_s(run, k, "G") - left_s(run, k, "A") for k in range(70)])
    assert np.median(trips_s[-25:]) == pytest.approx(np.median(trips_s[:25]), abs=10)
    assert raised_s(scenario, steps[-1][1]) <= 5 + lag_s
    assert not any(zones(plan) for plan, _ in steps)


def test_what_is_learned_outlasts_the_store_a_long_silence_and_a_new_timetable():
    _, state = watch(line(20), 110, 60, 5160)
    shorter = scenario_of(service("CDEF", 3, first=20_000), period=(20_000, 21_000))
    stored = State.from_bytes(state.to_bytes(), line(20))
    seen = at(20_010, heading("L0", "D", 20_000))
    _, plan = step(shorter.with_control(controller="observe"), stored, seen)
    assert times(plan, "L0", "E")[1] == pytest.approx(20_000 + 2 * 170, abs=6)
