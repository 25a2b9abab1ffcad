"""The HTML report, as a reader meets it in a browser."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from metrompc.cli.report import write_report
from metrompc.cli.report.series import left_behind_so_far, on_board, waiting
from metrompc.controller.local import LocalController
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.errors import InputError
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.results import CallsMade
from tests.service.console.metros import STATIONS, timetable_of, write_line


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return load_scenario(write_line(tmp_path_factory.mktemp("line")))


@pytest.fixture(scope="module")
def crowded(scenario):
    conditions = Conditions(demand_factor=2)
    return run_bench(scenario, scenario.forecast, LocalController(scenario), conditions)


def scored(run, **summary):
    return replace(run, summary=run.summary | summary)


def test_the_report_opens_alone_and_shows_the_answer_then_the_evidence(
    page, tmp_path, scenario, crowded
):
    runs = [
        scored(crowded, mean_journey_s=1000, energy_kwh=200),
        scored(crowded, controller="journey", mean_journey_s=900, energy_kwh=210, stranded=7),
    ]
    path, requests = tmp_path / "report.html", []
    write_report(path, scenario, runs)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())

    expect(page.locator("h1")).to_have_text(
        "Against the timetable, in simulation, the journey controller made the mean journey "
        "10.0% shorter and used 5.0% more energy."
    )
    expect(page.locator("header")).to_contain_text("<i>Test</i> line")
    expect(page.locator("header")).to_contain_text("synthetic demand")
    expect(page.locator(".caution")).to_contain_text("7 passengers never reached")
    expect(page.get_by_role("row", name="Mean journey")).to_contain_text("900.0 -10.0% better")
    expect(page.locator(".chart .scatterlayer")).to_have_count(4)
    expect(page.locator(".diagram .scatterlayer")).to_have_count(2)
    expect(page.locator(".diagram .xtick").first).to_have_text("07:00")
    marks = page.locator(".diagram").first.evaluate(
        "plot => plot.data.find(trace => trace.name == 'happened, left behind').x.length"
    )
    assert marks > 0

    names = page.locator(".diagram").first.locator(".ytick")
    page.get_by_label("Line").select_option(label="1 to South")
    expect(names).to_have_text(list(STATIONS))
    page.get_by_label("Line").select_option(label="1 to North")
    expect(names).to_have_text(list(reversed(STATIONS)))

    def shown_times():
        return page.locator(".diagram").evaluate_all("all => all.map(p => p.layout.xaxis.range)")

    page.get_by_label("Time").select_option(label="07:00 to 08:00")
    expect(page.locator(".diagram .xtick").last).to_have_text("08:00")
    hour = shown_times()
    page.locator(".diagram .nsewdrag").first.hover()
    page.mouse.down()
    page.mouse.move(450, 400, steps=3)
    page.mouse.up()
    expect(page.locator(".diagram .xtick").last).not_to_have_text("08:00")
    assert shown_times()[0] == shown_times()[1] != hour[1]
    assert requests == [path.as_uri()]


def test_a_comparison_shows_intervals_noise_and_every_seeds_faults(tmp_path, scenario, crowded):
    def indicators(**found):
        return {
            key: dict(zip(("mean", "difference", "low", "high"), values, strict=True))
            for key, values in ({"left_behind": (0,) * 4, "on_time": (1, 0, 0, 0)} | found).items()
        }

    comparison = {
        "seeds": [1, 2, 3],
        "baseline": "timetable",
        "runs": [
            crowded.summary | {"controller": "headway", "violations": broken}
            for broken in (0, 1, 1)
        ],
        "controllers": {
            "headway": indicators(mean_journey_s=(990, -10, -25, 5), energy_kwh=(90, -10, -12, -8)),
            "timetable": indicators(mean_journey_s=(1000, 0, 0, 0), energy_kwh=(100, 0, 0, 0)),
        },
    }
    runs = [crowded, scored(crowded, controller="headway")]
    write_report(tmp_path / "report.html", scenario, runs, comparison=comparison)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "1.0% shorter (within the noise between seeds) and used 10.0% less energy." in text
    assert "-2.5% to +0.5%" in text
    assert "-1.0% better" not in text
    assert "-10.0% better" in text
    assert "Under headway, operating limits were broken 2 times. (In all 3 seeds together.)" in text


def test_one_run_with_no_steps_still_makes_a_report(tmp_path, scenario, crowded):
    run = replace(scored(crowded, mean_journey_s=432), steps=[])
    write_report(tmp_path / "report.html", scenario, [run])
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the mean simulated journey took 432 s" in text
    assert "Step times" not in text


def test_a_report_that_cannot_be_written_names_the_path(tmp_path, scenario, crowded):
    with pytest.raises(InputError, match=r"missing.*cannot write the report"):
        write_report(tmp_path / "missing" / "report.html", scenario, [crowded])


def test_people_over_time_follow_from_the_stop_calls():
    # At A, the first train takes 100 and leaves 20 at 20 s. The second takes 70 at 1,020 s.
    timetable = timetable_of("AB", "AB")
    made = CallsMade(
        timetable=timetable,
        vehicle_ids={},
        calls=np.arange(4),
        arrival=timetable.arrival_s,
        departure=timetable.departure_s,
        boarded=np.array([100.0, 0, 70, 0]),
        alighted=np.array([0.0, 100, 0, 70]),
        load=np.array([100.0, 0, 70, 0]),
        left_behind=np.array([20.0, 0, 0, 0]),
    )
    times_s = np.array([0.0, 10, 50, 520, 1050, 1200])
    assert on_board(made, times_s).tolist() == [0, 0, 100, 0, 70, 0]
    assert waiting(made, times_s).tolist() == [0, 60, 21.5, 45, 0, 0]
    assert left_behind_so_far(made, times_s).tolist() == [0, 0, 20, 20, 20, 20]
