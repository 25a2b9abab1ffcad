"""A line whose timetable has runs of 100 s and dwells of 40 s, and records that say otherwise."""

import json
import re
import subprocess
import sys
import tomllib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from metrompc.cli.commands import app
from metrompc.controller.local import LocalController
from metrompc.formats.export.feed import write_feed
from metrompc.formats.export.source import Source
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.errors import InputError
from metrompc.plant.scoring.results import write_results
from metrompc.service.store.records import StepPage, StepRecord
from tests.networks import closed_loop

SCENARIO = """# A comment of the user's.
[timetable]
date = 2026-03-04
[line]
stations = ["Aä", "B", "C", "D"]
distances_m = [1000, 1000, 1000]
run_s = [100, 100, 100]
dwell_s = 40
headways_s = { "07:00" = 600 }
last_departure = "10:10"
timezone = "Europe/Berlin"
[period]
start = "07:00"
end = "09:30"
[demand]
synthetic_load = 0.1
[limits]
min_dwell_s = 20
"""
STATIONS = ("Aä", "B", "C", "D")
ZONE = ZoneInfo("Europe/Berlin")
MIDNIGHT = datetime(2026, 3, 4, tzinfo=ZONE)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO, encoding="utf-8")
    return tmp_path / "scenario.toml"


def visits(source):
    """Train k of 20 starts k s late. It runs in 30, 90 + k and 130 s, and stands 50 + 2k and 60 s.
    It gains so much on its way to B that it does not wait for the timetable."""
    trips = [trip for trip in load_scenario(source).network.trips if trip.direction_id == 0]
    rows = []
    for k, trip in enumerate(trips[:20]):
        times_s = trip.departures_s[0] + np.cumsum(
            [k - 30, 30, 30, 50 + 2 * k, 90 + k, 60, 130, 30]
        )
        for at, station in enumerate(STATIONS):
            rows.append((trip.id, f"v{k}", at + 1, station, *times_s[2 * at : 2 * at + 2].tolist()))
    return rows


def moment(seconds):
    return MIDNIGHT + timedelta(seconds=seconds)


def table(path, header, rows, separator=",", encoding="utf-8"):
    lines = (separator.join(map(str, row)) for row in (header.split(","), *rows))
    path.write_text("\n".join(lines), encoding=encoding)
    return path


def plain(path, rows):
    return table(path, "trip_id,vehicle_id,stop_sequence,stop_id,arrival,departure", rows)


def calibrated(source, records, *more):
    """What it printed, and the new scenario's file."""
    out = source.parent / "out"
    arguments = ["calibrate", str(source), str(records), "--out", str(out), *more]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    return result.output, tomllib.loads((out / "scenario.toml").read_text(encoding="utf-8"))


def entry(entries, **keys):
    return next(e for e in entries if keys.items() <= e.items())


def test_limits_and_spreads_are_those_of_the_records(source, tmp_path):
    said, new = calibrated(source, plain(tmp_path / "r.csv", visits(source)))
    assert entry(new["recorded"]["dwells"], station="B")["seconds"] == list(range(50, 90, 2))
    assert entry(new["recorded"]["runs"], to="C")["seconds"] == list(range(90, 110))
    assert entry(new["recorded"]["starts"], station="Aä")["seconds"] == list(range(20))
    # The 25th and 95th percentiles of 90 to 109.
    section = {"route": "1", "from": "B", "to": "C", "trains": 20}
    assert section | {"min_run_s": 95, "max_run_s": 108} in new["limits"]["sections"]
    assert new["recorded"]["waiting_routes"] == []
    assert "20 trains on 2026-03-04" in said and "D to C (1)" in said
    timetable = load_scenario(tmp_path / "out/scenario.toml").timetable
    assert timetable.min_dwell_s[1:3].tolist() == [60, 60]
    assert "A comment of the user's" in (tmp_path / "out/scenario.toml").read_text(encoding="utf-8")


def tides(path, rows):
    header = "service_date,trip_id_performed,trip_stop_sequence,stop_id,schedule_arrival_time,"
    header += "actual_arrival_time,actual_departure_time"
    utc = [[f"{moment(s).astimezone(UTC):%FT%TZ}" for s in (0, *row[4:])] for row in rows]
    return table(
        path, header, [("2026-03-04", r[0], *r[2:4], *t) for r, t in zip(rows, utc, strict=True)]
    )


def mbta(path, rows):
    """It has no departures, and its rows are in no order."""
    origin_s = MIDNIGHT.timestamp()
    columns = {
        "stop_sequence": [row[2] for row in rows],
        "stop_id": ["a platform that the feed lacks"] * len(rows),
        "parent_station": [row[3] for row in rows],
        "move_timestamp": [
            origin_s + rows[at - 1][5] if row[2] > 1 else None for at, row in enumerate(rows)
        ],
        "stop_timestamp": [origin_s + row[4] for row in rows],
        "service_date": [20260304] * len(rows),
        "trip_id": [row[0] for row in rows],
    }
    pl.DataFrame(columns).reverse().write_parquet(path)
    return path


def german(path, rows):
    rows = [(r[0], r[3], *(f"{moment(s):%d.%m.%Y %H:%M:%S}" for s in r[4:])) for r in rows]
    table(path, "Fahrt,Bahnhof,Ankunft,Abfahrt", rows, ";", "cp1252")
    titles = "trip=Fahrt", "station=Bahnhof", "arrival=Ankunft", "departure=Abfahrt"
    return path, *(f"--column={title}" for title in titles)


def american(path, rows):
    rows = [("3/4/2026", r[1], r[3], *(f"{moment(s):%I:%M:%S %p}" for s in r[4:])) for r in rows]
    return table(path, "Date,Train,Station,Arrived,Departed", rows, "\t", "utf-16")


def short_offsets(path, rows):
    def stamp(seconds):
        return f"{moment(seconds).astimezone(ZoneInfo('Asia/Kolkata')):%F %T} GMT+5:30"

    rows = [(r[0], r[3], *map(stamp, r[4:])) for r in rows]
    return table(path, "trip,stop,arrival,departure", rows)


def spreadsheet_days(path, rows):
    rows = [
        (r[0], r[3], *(f"{46085 + s / 86400:.8f}".replace(".", ",") for s in r[4:])) for r in rows
    ]
    return table(path, "trip,stop,arrival,departure", rows, ";")


def milliseconds(path, rows):
    rows = [(r[0], r[3], int(moment(r[4]).timestamp() * 1000), r[5] - r[4]) for r in rows]
    return table(path, "trip,stop,arrival,dwell", rows)


@pytest.mark.parametrize(
    "write", [tides, mbta, german, american, short_offsets, spreadsheet_days, milliseconds]
)
def test_every_layout_and_spelling_reads_the_same(source, tmp_path, write):
    rows = visits(source)
    _, wanted = calibrated(source, plain(tmp_path / "plain.csv", rows))
    written = write(tmp_path / "other", rows)
    _, found = calibrated(source, *(written if isinstance(written, tuple) else [written]))
    assert found == wanted


def test_a_train_with_no_trip_ids_starts_a_new_journey_where_it_turns(source, tmp_path):
    stops = ["Aä", "B", "C", "D", "C", "B"] * 6
    rows = [("v", stop, 25_000 + 150 * k, 25_050 + 150 * k) for k, stop in enumerate(stops)]
    said, new = calibrated(source, table(tmp_path / "r.csv", "train,stop,arrival,departure", rows))
    assert "12 trains" in said and len(new["recorded"]["runs"]) == 6
    assert {time_s for run in new["recorded"]["runs"] for time_s in run["seconds"]} == {100}


def test_faults_are_counted_and_change_nothing_else(source, tmp_path):
    rows = [list(row) for row in visits(source)]
    rows[5][3] = rows[9][3] = "Nowhere"
    rows[14][5] = rows[14][4] - 10
    rows[18][4] = "soon"
    rows[22][5] += 900
    rows[23][4:] = rows[23][4] + 900, rows[23][5] + 900
    said, new = calibrated(source, plain(tmp_path / "r.csv", [*rows, *rows[40:43]]))
    for words in (
        '2 records with an unknown stop ("Nowhere"); the first is row 7',
        "3 records with a visit that is there already",
        "1 record with an impossible dwell or run; the first is row 16",
        "1 record with a time that cannot be read; the first is row 20",
        "3 records with a gap",
        "1 delay of over 300 s",
    ):
        assert words in said
    at_c = entry(new["recorded"]["dwells"], station="C")
    assert (at_c["trains"], set(at_c["seconds"])) == (17, {60})


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("trip,stop,in,out", "t,B,07:00:00,07:00:30", "name it with --column arrival=TITLE"),
        ("trip,stop,arrival,departure", "t,B,07:00,07:01", "have no seconds"),
        ("trip,stop,arrival,departure", "t,Z,07:00:00,07:00:30", 'unknown stop \\("Z"\\)'),
        ("trip,stop,arrival,departure", "t,B,1,2\nt,C,100,120", "no section was run by 5 trains"),
        ("trip,stop,arrival,departure", "", "no record follows the header"),
    ],
)
def test_records_that_cannot_be_used_are_refused_with_the_cause(
    source, tmp_path, header, row, cause
):
    with pytest.raises(InputError, match=cause):
        calibrated(source, table(tmp_path / "r.csv", header, [[row]]))
    assert not (tmp_path / "out").exists()


def test_stated_limits_outrank_measured_ones_and_no_input_is_replaced(source, tmp_path):
    records = plain(tmp_path / "r.csv", visits(source))
    source.write_text(SCENARIO + '[[limits.platforms]]\nstation = "C"\nmin_dwell_s = 33\n', "utf-8")
    calibrated(source, records)
    assert load_scenario(tmp_path / "out/scenario.toml").timetable.min_dwell_s[1:3].tolist() == [
        60,
        33,
    ]
    _, again = calibrated(tmp_path / "out/scenario.toml", records, "--end", "08:00")
    assert [e.get("trains") for e in again["limits"]["platforms"]] == [6, 6, None]
    with pytest.raises(InputError, match="would be replaced"):
        arguments = ["calibrate", str(source), str(records), "--out", str(tmp_path)]
        CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_waiting_for_the_timetable_is_not_taken_for_a_need(source, tmp_path):
    write_results(tmp_path / "run", closed_loop(load_scenario(source), "timetable"))
    _, new = calibrated(source, tmp_path / "run/events.csv", "--demand", "keep")
    assert new["recorded"]["waiting_routes"] == ["1"] and new["limits"]["platforms"] == []
    assert set(entry(new["recorded"]["dwells"], station="B")["seconds"]) == {20}
    run = closed_loop(load_scenario(tmp_path / "out/scenario.toml"), "observe", "recorded")
    assert run.made.departure == pytest.approx(run.made.timetable.departure_s[run.made.calls])


@pytest.fixture
def measured(source, tmp_path):
    calibrated(source, plain(tmp_path / "r.csv", visits(source)))
    return tmp_path / "out/scenario.toml"


def test_every_controller_meets_the_same_draws_as_least_times(measured):
    def legs_s(controller, seed=1):
        made = closed_loop(load_scenario(measured), controller, "recorded", seed).made
        out = np.isin(made.timetable.trip[made.calls], made.timetable.network.lines["1"][0][:12])
        times_s = np.column_stack((made.arrival, made.departure))[out]
        return np.diff(times_s.reshape(-1, 8))[1:, 1:6]

    free_s = legs_s("observe")
    assert set(free_s[:, 1].round()) <= set(range(50, 90, 2)) and np.ptp(free_s[:, 1]) > 10
    assert free_s[:, [0, 3, 4]] == pytest.approx(np.tile([30, 60, 130], (len(free_s), 1)))
    held_s = legs_s("timetable")
    assert (held_s >= free_s - 1e-6).all() and held_s[:, :2].sum() > free_s[:, :2].sum() + 100
    assert held_s[:, 4] == pytest.approx(130) and (legs_s("observe", 2) != free_s).any()


def test_a_service_s_history_gives_the_pace_of_its_trains(source, measured, tmp_path):

    scenario = load_scenario(source).with_control(controller="observe", step_s=45)
    control, steps = LocalController(scenario), []

    def ask(measurement):
        plan = control(measurement)
        facts = {"received": plan.time, "took_s": 0, "service_date": scenario.day.date}
        asked = {"measurement": measurement, "orders": [], "pinned": False}
        steps.append(StepRecord(step=plan.step, plan=plan, **facts, **asked))
        return plan

    closed_loop(load_scenario(measured).with_control(step_s=45), "observe", "recorded", ask=ask)
    (tmp_path / "pages.jsonl").write_text(
        StepPage(steps=steps, next=None).model_dump_json(), "utf-8"
    )
    said, new = calibrated(source, tmp_path / "pages.jsonl")
    assert "A history of" in said
    assert set(entry(new["recorded"]["runs"], to="D")["seconds"]) == {130}
    assert set(entry(new["recorded"]["dwells"], station="C", direction=0)["seconds"]) == {60}


def test_compare_sets_controllers_against_observe_and_draws_the_real_trains(measured, tmp_path):
    options = ["--disturbance=recorded", "--seeds=1", "--workers=1", "--json"]
    command = [
        sys.executable,
        "-m",
        "metrompc",
        "compare",
        measured,
        *options,
        "--out",
        tmp_path / "c",
    ]
    comparison = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert comparison["baseline"] == "observe"
    assert list(comparison["controllers"]) == ["observe", "timetable", "headway", "journey"]
    assert comparison["controllers"]["timetable"]["mean_journey_s"]["difference"] > 0
    page = (tmp_path / "c/report.html").read_text(encoding="utf-8")
    assert "Against the railway as it is run today" in page and "real trains, 2026-03-04" in page
    # The 15 trains of the period take 360 + 3k s, so the middle one 381 s.
    assert re.search(r'>15</td>\s*<td class="number">6\.3<', page)
    figures = json.loads(re.search(r'id="diagrams">(.*?)</script>', page)[1])
    real = entry(figures[0][0]["data"], name="real")
    assert real["x"][1:9] == [time_s for row in visits(measured)[:4] for time_s in row[4:]]


def test_the_recorded_disturbance_needs_a_calibration(source):
    with pytest.raises(InputError, match="metrompc calibrate"):
        closed_loop(load_scenario(source), "observe", "recorded")


def test_a_timetable_that_cannot_be_kept_is_not_retimed(measured, tmp_path):
    with pytest.raises(InputError, match="allows less than a platform or a section needs"):
        arguments = ["retime", str(measured), "--out", str(tmp_path / "retimed")]
        CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_with_no_blocks_a_train_takes_a_trip_for_which_it_is_back_in_time(source, tmp_path):
    scenario = load_scenario(source)
    trips = [replace(trip, block_id=None) for trip in scenario.network.trips]
    write_feed(tmp_path / "feed.zip", scenario, trips, Source())
    text = re.sub(r"\[line].*?(?=\[period)", 'gtfs = "feed.zip"\n', SCENARIO, flags=re.DOTALL)
    rows = [(*row[:4], *(s + 200 * (row[3] == "D") for s in row[4:])) for row in visits(source)]
    source.write_text(text, "utf-8")
    _, new = calibrated(source, plain(tmp_path / "r.csv", rows))
    # They take 560 + 3k s for 380, so nine in ten overrun by up to 231 s. Turning takes 120 s.
    assert new["timetable"]["layover_s"] == {"1": 351}
    timetable = load_scenario(tmp_path / "out/scenario.toml").timetable
    turned = timetable.succession.turns_from
    assert np.median((timetable.arrival_s - timetable.departure_s[turned])[turned >= 0]) >= 351


def test_a_stop_that_is_never_recorded_gets_its_share_of_the_time(source, tmp_path):
    rows = [row for row in visits(source) if row[3] != "C"]
    said, new = calibrated(source, plain(tmp_path / "r.csv", rows))
    # From B to D takes 280 + k s, of which the timetable stands for a sixth.
    assert entry(new["recorded"]["dwells"], station="C")["seconds"][2::6] == [47, 48, 49]
    assert "no record at C" in said
