"""How many trains fit between two stations, and what the checker knows of sections and turns."""

import numpy as np
import pytest

from metrompc.models.errors import InputError
from metrompc.models.railway.checker import find_bad_turns, find_trespasses, find_violations
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.turnbacks import check_turnbacks, entering
from metrompc.models.settings import Blockage, Turnbacks
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import BeginAt, CutShort, TakeOver
from metrompc.models.working_day.layout import lay_out
from tests.networks import call, played, scenario_of, service, shuttle


@pytest.mark.parametrize(("holds", "kept"), [(1, "L2"), (2, "L3")])
def test_a_train_waits_at_the_platform_until_there_is_room_in_the_section(holds, kept):
    scenario = scenario_of(service("ABC", 5), limits={"section_trains": holds})
    # L0 leaves B at 240 + 2000 s, so L1 gets in at 2300 s.
    model = played(scenario, {call(scenario, "L0", 2): 2000})
    leaves_s = {f"L{k}": model.times_s[2 * call(scenario, f"L{k}", 1) + 1] for k in range(1, 4)}
    assert leaves_s[kept] == 2300
    assert all(leaves_s[f"L{k}"] == 100 + 300 * k for k in range(1, holds + 1))


def test_a_timetable_with_more_trains_in_a_section_keeps_its_own_number():
    scenario = scenario_of(service("ABC", 9, run=1000))
    assert scenario.timetable.section_trains[0] == 4
    assert np.array_equal(played(scenario).times_s, scenario.timetable.times_s)


def test_the_checker_finds_a_train_too_many_and_one_in_a_blocked_section():
    scenario = scenario_of(service("AB", 3), limits={"section_trains": 1})
    times_s = scenario.timetable.times_s.copy()
    times_s[2:4] = 410, 430  # L0 is still on its way to B when L1 leaves A, at 400 s.
    judged = np.ones(len(times_s), bool)
    found = find_violations(scenario.timetable, times_s, judged, upper_limits=False)
    assert [(v.limit, v.call, v.by) for v in found] == [("section_trains", 2, 10)]
    shut = [Closure(np.array([1, 5, 9]), 390, 700)]
    assert [(v.call, v.by) for v in find_trespasses(shut, times_s)] == [(2, 300)]


@pytest.mark.parametrize(
    ("stop", "turn_s", "fault"), [(3, 180, []), (3, 170, ["turn_time"]), (2, 180, ["turnback"])]
)
def test_the_checker_knows_where_trains_turn_and_how_long_that_takes(stop, turn_s, fault):
    scenario = shuttle()
    out, back = map(scenario.network.run_of, ("L7", "L7r"))
    edits = CutShort(out, stop), BeginAt(back, 7 - stop), TakeOver(back, out, turn_s)
    timetable = lay_out(WorkingDay(scenario).edited(edits)).timetable
    assert [v.limit for v in find_bad_turns(timetable, scenario.settings.turnbacks)] == fault


def test_a_wrong_turnback_or_blockage_is_named():
    timetable = shuttle().timetable
    with pytest.raises(InputError, match=r'turnbacks\.stations\.L: route "L" does not call at "Z"'):
        check_turnbacks(timetable, Turnbacks(stations={"L": ("Z",)}))
    with pytest.raises(InputError, match='give route ids as keys, such as "L"'):
        check_turnbacks(timetable, Turnbacks(stations={"M": ("C",)}))
    apart = Blockage(route="L", between=("A", "C"), at="00:35", duration_s=60)
    with pytest.raises(InputError, match="name two neighbours"):
        entering(timetable, apart, "blockages[0]")
