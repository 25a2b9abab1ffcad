import numpy as np
import pytest

from metrompc.controller.estimation.delays import recovery_kwh
from metrompc.controller.local import LocalController
from metrompc.models.railway.energy import run_energy_kwh
from tests.networks import at, call, heading, played, scenario_of, service, stopped, times


@pytest.fixture(scope="module")
def line():
    """Runs of 100 s may take 80, and dwells of 40 s may take 20."""
    return scenario_of(service("ABCDEFGH", 6), period=(0, 3000))


def extra_kwh(line, *runs_s):
    distance_m = line.timetable.distance_m[0]
    kwh = run_energy_kwh(line.settings.trains, distance_m, [100, *runs_s], 0)
    return (kwh[1:] - kwh[0]).sum()


def test_a_delay_costs_the_runs_in_which_it_is_made_up(line):
    # 50 s late from A, 30 s into B, 10 s from B, and on time into C.
    leaves = 2 * call(line, "L0", 1) + 1
    assert recovery_kwh(line, leaves, 50) == pytest.approx(extra_kwh(line, 80, 90))
    assert recovery_kwh(line, leaves, 0) == 0


def test_the_trains_that_it_holds_up_hurry_as_they_do_in_the_plant(line):
    stuck, timetable = call(line, "L1", 2), line.timetable
    times_s = np.array(played(line, {stuck: 330}).times_s)
    runs_s = (times_s[2::2] - times_s[1:-1:2])[~timetable.is_last[:-1]]
    assert (runs_s[14:21] < 100).any()  # L2's
    expected = extra_kwh(line, *np.minimum(runs_s, timetable.max_run_s[0]))
    assert recovery_kwh(line, 2 * stuck + 1, 330) == pytest.approx(expected)


def test_runs_after_the_period_are_not_allowed_for():
    short = scenario_of(service("ABCD", 2), period=(0, 200))
    assert recovery_kwh(short, 1, 50) == pytest.approx(extra_kwh(short, 80))


def test_a_train_that_stands_adds_to_the_budget_once_for_each_second(line):
    def credits(*moments):
        ask, found = LocalController(line.with_control(controller="timetable")), []
        assert times(ask(at(200, heading("L0", "B", 100))), "L0", "B")[1] == 240
        for now in moments:
            ask(at(now, stopped("L0", "B", 200)))
            found.append(ask.state.memory.account.credit_kwh)
        return found

    # 40 s overdue are made up in one fast run and a dwell; 80 s take two of each. The budget
    # counts on four fifths of that.
    once, twice = 0.8 * extra_kwh(line, 80), 0.8 * extra_kwh(line, 80, 80)
    assert credits(280, 320) == pytest.approx([once, twice])
    assert credits(320) == pytest.approx([twice])
