"""`metrompc plan` and `metrompc reproduce`, as a user meets them."""

import csv
import json
import sys
import zipfile

import pytest

from metrompc.formats.examples import BEIJING, TWO_LOOPS
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.railway.checker import find_violations
from metrompc.papers.catalogue import METHODS
from metrompc.papers.liu2023 import plans as cycle_plans
from metrompc.papers.request import Request
from metrompc.papers.wang2013a import experiments as wang2013a
from metrompc.papers.wang2013b import experiments as wang2013b
from metrompc.papers.wang2015 import experiments as wang2015
from tests.papers.small import LINE, write_line


@pytest.mark.parametrize("method", METHODS)
def test_every_method_plans_a_line_within_its_limits(command, tmp_path, method):
    path = write_line(tmp_path)
    code, output, _ = command("plan", path, "--method", method, "--out", tmp_path / "plan")

    assert code == 0
    assert method in output
    summary = json.loads((tmp_path / "plan" / "summary.json").read_text())
    assert (summary["controller"], summary["violations"], summary["stranded"]) == (method, 0, 0)
    timetable = load_scenario(path).timetable
    with (tmp_path / "plan" / "events.csv").open() as file:
        moved_s = [
            float(row["departure"]) - timetable.departure_s[call]
            for row in csv.DictReader(file)
            for call in [timetable.find_call(row["trip_id"], int(row["stop_sequence"]))]
        ]
    assert max(map(abs, moved_s)) > 10
    assert method in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")


def test_a_delay_that_outlasts_the_period_is_planned_until_it_is_made_up(tmp_path):
    limits = "horizon_s = 480\n[limits]\nrun_time_factor = [1, 1.2]\nmin_dwell_s = 40\n"
    slow = LINE.replace("last_departure", "run_s = [900, 900]\nlast_departure")
    scenario = load_scenario(write_line(tmp_path, slow + limits))
    timetable = scenario.timetable

    _, times_s = cycle_plans._plan(scenario, Request(), lambda h: h.step.reference_s + 20)

    assert (times_s - timetable.times_s)[times_s > 7.6 * 3600].max() > 0
    assert not find_violations(timetable, times_s, times_s >= 7 * 3600)


def test_a_plan_keeps_its_splitting_rates_and_can_be_exported(command, tmp_path):
    assert command("plan", TWO_LOOPS, "--method", "fixed-headway", "--out", tmp_path)[0] == 0
    splits = json.loads((tmp_path / "summary.json").read_text())["splits"]
    assert len(splits) == 9
    assert any(split["to"][0]["share"] != 0.5 for split in splits)
    assert (
        command("export", TWO_LOOPS, tmp_path / "events.csv", "--out", tmp_path / "f.zip")[0] == 0
    )
    assert b"2-05" in zipfile.ZipFile(tmp_path / "f.zip").read("stop_times.txt")


def test_a_maximum_headway_that_the_timetable_breaks_is_reported(command, tmp_path):
    code, _, errors = command("plan", write_line(tmp_path), "--method", "sqp", "--max-headway", 100)
    assert code == 0
    assert "A gap of 240 s remains" in errors


@pytest.mark.parametrize(
    ("text", "arguments", "advice"),
    [
        (LINE, ["simplex"], "choose from line-sqp"),
        (LINE, ["milp", "--starts", "3"], "--starts means nothing to milp"),
        (LINE, ["sqp", "--max-headway", "inf"], "finite"),
        (LINE, ["milp", "--solver", "gurobi"], "solver"),
        (LINE.replace("capacity", "doors = 24\ncapacity"), ["pwa-milp"], "remove trains.doors"),
        (LINE.replace('"07:12"', '"07:03"'), ["fixed-headway"], "lengthen [period]"),
        (None, ["minlp"], "timetable.routes, or use --method sqp"),
    ],
    ids=["method", "option", "number", "solver", "crowding", "period", "network"],
)
def test_a_method_that_does_not_suit_names_what_to_do(command, tmp_path, text, arguments, advice):
    path = BEIJING if text is None else write_line(tmp_path, text)
    code, _, errors = command("plan", path, "--method", *arguments)
    assert code == 2
    assert advice in errors


@pytest.mark.parametrize(
    "arguments", [("plan", BEIJING, "--method", "genetic"), ("reproduce", "wang2015")]
)
def test_a_missing_extra_is_named_before_any_work(command, monkeypatch, arguments):
    monkeypatch.setitem(sys.modules, "pymoo", None)
    code, _, errors = command(*arguments)
    assert code == 2
    assert "pip install '.[search]'" in errors
    assert "pipx inject metrompc pymoo" in errors
    assert len(errors.splitlines()) == 1


def test_reproduce_prints_a_table_and_its_progress(command, monkeypatch):
    monkeypatch.setattr(wang2013a, "_STARTS", 1)
    code, output, errors = command("reproduce", "wang2013a")
    assert code == 0
    assert "total_travel_time_s" in output
    assert "2.1047e+07" in output
    assert "a start ended" in errors


def test_reproduce_names_a_file_that_it_cannot_write(command, monkeypatch, tmp_path):
    monkeypatch.setattr(wang2013a, "_ITERATIONS", 1)
    (tmp_path / "figures.json").mkdir()
    code, _, errors = command("reproduce", "wang2013a", "--out", tmp_path)
    assert code == 2
    assert "figures.json: cannot write" in errors


def test_reproduce_prints_json_alone_and_plots_the_trade_off(command, monkeypatch, tmp_path):
    monkeypatch.setattr(wang2013b, "_TABLE_III", {(2, 3): wang2013b._TABLE_III[2, 3]})
    monkeypatch.setattr(wang2013b, "_PATTERN_EVALUATIONS", 200)
    monkeypatch.setattr(wang2013b, "_TIME_WEIGHTS", (0.5, 3))
    code, output, _ = command("reproduce", "wang2013b", "--json", "--out", tmp_path)

    figures = json.loads(output)
    assert code == 0
    assert {tuple(figure) for figure in figures} == {
        ("case", "method", "quantity", "ours", "paper")
    }
    (gap,) = (
        f for f in figures if (f["method"], f["quantity"]) == ("pwa-milp", "suboptimality_pct")
    )
    assert gap["ours"] < 2 < gap["paper"]
    assert json.loads((tmp_path / "figures.json").read_text()) == figures
    labels = json.dumps(["λ = 0.5", "λ = 3"], separators=(",", ":"))
    page = (tmp_path / "trade-off.html").read_text(encoding="utf-8")
    assert labels in page.replace("λ", r"\u03bb")


def test_wang_2015_reports_every_method_of_both_periods(command, monkeypatch):
    monkeypatch.setattr(wang2015, "_SIZES", dict.fromkeys(wang2015._SIZES, (1450, 4)))
    monkeypatch.setattr(wang2015, "_ITERATIONS", 3)
    monkeypatch.setattr(wang2015, "_GENERATIONS", 2)
    code, output, _ = command("reproduce", "wang2015", "--json")
    checked = [figure for figure in json.loads(output) if figure["quantity"] == "violations"]
    assert code == 0
    assert [figure["ours"] for figure in checked] == [0] * 8
