import csv
import json

import pytest

from metrompc.cli.simulating.trials import COMPARED, paired
from metrompc.formats.examples import BEIJING
from tests.formats.metro import with_demand


def test_run_writes_the_events_the_summary_and_a_report(command, tmp_path):
    status, out, _ = command("run", BEIJING, "--controller", "timetable", "--out", tmp_path)
    assert (status, "Mean journey" in out) == (0, True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    with (tmp_path / "events.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert ",".join(rows[0]) == (
        "trip_id,stop_sequence,stop_id,arrival,departure,boarded,alighted,load,left_behind,"
        "vehicle_id,route_id,direction_id"
    )
    assert summary["passengers"] == 149_629
    assert sum(float(row["left_behind"]) for row in rows) == pytest.approx(
        summary["left_behind"], abs=1
    )
    assert set(summary["step_time_s"]) == {"mean", "p95", "max"}
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"journey took {summary['mean_journey_s']:,.0f} s" in report


def test_the_stranded_come_first_and_count_until_the_run_ends(command, tmp_path):
    # The last train leaves A at 10:00, and people come evenly from 10:01 to 10:29.
    keys = '[period]\nstart = "09:30"\nend = "10:30"'
    path = with_demand(tmp_path, "start,end,origin,destination,count\n10:01,10:29,A,D,100", keys)
    _, out, _ = command("run", path, "--controller", "timetable", "--out", tmp_path / "out")
    assert out.startswith("Under timetable, 100 people never got home.")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    # From 10:15, on average, until two hours after the period.
    assert (summary["stranded"], summary["mean_journey_s"]) == pytest.approx((100, 8100))


def test_compare_pairs_controllers_on_the_same_seeds(command, tmp_path):
    _, out, _ = command(
        "compare", BEIJING, "--controllers", "headway", "--seeds", 2, "--out", tmp_path
    )
    found = json.loads((tmp_path / "comparison.json").read_text())
    journey = {(run["controller"], run["seed"]): run["mean_journey_s"] for run in found["runs"]}
    difference = sum(journey["headway", seed] - journey["timetable", seed] for seed in (1, 2)) / 2
    assert found["controllers"]["headway"]["mean_journey_s"]["difference"] == pytest.approx(
        difference
    )
    # With two seeds, the interval's half is t = 12.706 times half the gap between the differences.
    first, second = (journey["headway", seed] - journey["timetable", seed] for seed in (1, 2))
    base = (journey["timetable", 1] + journey["timetable", 2]) / 2
    assert f"{difference / base:+.1%} ± {12.706 * abs(first - second) / 2 / base:.1%}" in out


def test_the_interval_is_students():
    def summary(value):
        return dict.fromkeys(COMPARED, value) | {"step_time_s": {"mean": value}}

    found = paired([summary(v) for v in (11, 22, 33)], [summary(v) for v in (10, 20, 30)])
    # The differences are 1, 2 and 3, and the tables give t = 4.303 for two degrees of freedom.
    assert found["energy_kwh"] == pytest.approx(
        {"mean": 22, "difference": 2, "low": 2 - 4.303 / 3**0.5, "high": 2 + 4.303 / 3**0.5},
        abs=1e-3,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", BEIJING, "--controller", "magic"), 'no controller is called "magic"'),
        (
            ("run", BEIJING, "--solver", "abacus"),
            "solver: Input should be 'auto', 'cbc' or 'highs'",
        ),
        (("run", BEIJING, "--out", BEIJING), "cannot write"),
        (("compare", "nowhere.toml"), "nowhere.toml"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, arguments, message):
    status, _, errors = command(*arguments)
    assert status == 2
    assert message in errors
    assert len(errors.splitlines()) == 1
