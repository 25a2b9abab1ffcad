import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from metrompc.controller.regulation import decision
from metrompc.controller.step import step
from metrompc.models.track.graph import Window
from tests.networks import at, crossing, stopped

ANSWER = 'for last; do :; done; printf "%s\\n" "$TEXT" > "$last"'


@pytest.mark.parametrize("name", ["journey", "liu2023"])
@pytest.mark.parametrize(
    ("script", "text", "reason"),
    [
        ("exec sleep 600", "", "deadline"),
        ("kill -SEGV $$", "", "solver_failed"),
        ("true", "", "solver_failed"),
        (ANSWER, "Infeasible - objective value 0", "solver_failed"),
        (ANSWER, "Optimal - objective value -1\n0 x0000000 99999 0", "rejected"),
        (ANSWER, "Optimal - objective value -1\nsmoke", "rejected"),
    ],
)
def test_a_bad_solver_leaves_the_last_plan_labelled_with_the_reason(
    name, script, text, reason, tmp_path, monkeypatch
):
    scenario = crossing().with_control(controller=name)
    state, good = step(scenario, None, at(210, stopped("L0", "B", 200)))
    solver = tmp_path / "solver"
    solver.write_text(f"#!/bin/sh\n{script}\n")
    solver.chmod(0o755)
    monkeypatch.setenv("METROMPC_CBC", str(solver))
    monkeypatch.setenv("TEXT", text)
    scenario = scenario.with_control(deadline_s=1 if reason == "deadline" else 60)
    plan = step(scenario, state, at(211, stopped("L0", "B", 200)))[1]
    assert (plan.source, plan.reason) == ("fallback", reason)
    assert [d.departure for d in plan.departures[:9]] == [d.departure for d in good.departures[:9]]
    assert not [p for p in psutil.Process().children(recursive=True) if p.name() in ("sh", "sleep")]


def test_cbc_works_in_a_process_that_has_no_other_file_open():
    program = (
        "from tests.networks import at, crossing; from metrompc.controller.step import step;"
        "print(step(crossing(), None, at(0))[1].source)"
    )
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", program], cwd=root, capture_output=True, text=True)
    assert done.stdout == "optimised\n"


def test_times_that_break_a_limit_never_go_out(monkeypatch):
    def too_early(situation):
        # Stands for a fault in settling, which otherwise mends whatever a controller asks for.
        settle = Window.settle
        faults = iter([500])
        monkeypatch.setattr(Window, "settle", lambda *a: settle(*a) - next(faults, 0))
        return situation.window.scheduled_s

    monkeypatch.setattr(decision, "find_controller", lambda name: too_early)
    plan = step(crossing(), None, at(0))[1]
    assert (plan.source, plan.reason) == ("fallback", "rejected")
    assert "breaks" in plan.detail
    assert {departure.delay_s for departure in plan.departures} == {0}
