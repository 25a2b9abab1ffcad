"""init, check and export, as a planner runs them."""

import csv
import json
import shutil
import tomllib
import zipfile

import gtfs_guru
import pytest
from typer.testing import CliRunner

from metrompc.cli.commands import app
from metrompc.cli.main import main
from metrompc.formats.scenario.loading import load_scenario
from metrompc.formats.tables.csv_out import restored, write_csv
from metrompc.models.errors import InputError
from tests.formats.metro import TABLES, service, write_feed, write_scenario

EVENTS = ("trip_id", "stop_sequence", "stop_id", "arrival", "departure")


def metrompc(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def init(folder, *options):
    said = metrompc("init", write_feed(folder / "feed"), "--out", folder / "out", *options)
    return said, tomllib.loads((folder / "out/scenario.toml").read_text())


def check(path):
    return json.loads(metrompc("check", path, "--json"))


def run_by_timetable(path, out):
    metrompc("run", path, "--controller", "timetable", "--disturbance", "noisy", "--out", out)
    return json.loads((out / "summary.json").read_text())


def riders(folder, rows):
    (folder / "riders.csv").write_text(rows)
    return "--demand", folder / "riders.csv"


def test_init_writes_one_file_with_limits_from_the_feed(tmp_path):
    said, written = init(tmp_path)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["scenario.toml"]
    assert written["timetable"]["gtfs"] == "../feed"
    assert "Thursday 2026-01-01, a typical day" in said and "synthetic" in said
    assert written["limits"]["min_headway_s"] == 120 and written["limits"]["min_dwell_s"] == 20


def test_init_suggests_a_turnback_where_some_trips_end_and_others_run_through(tmp_path):
    assert init(tmp_path)[1]["turnbacks"]["stations"] == {}
    trips = ("n", "07:00", "ABCD"), ("s", "07:00", "DCBA"), ("short", "07:10", "ABC")
    metrompc("init", write_feed(tmp_path / "short", **service(*trips)), "--out", tmp_path / "city")
    assert '"R" = ["C"]  # ASSUMED' in (tmp_path / "city/scenario.toml").read_text()


def test_init_takes_a_date_a_period_and_routes(tmp_path):
    _, written = init(tmp_path, "--date", "2026-03-04", "--start", "8:15", "--routes", "Red")
    assert str(written["timetable"]["date"]) == "2026-03-04"
    assert written["timetable"]["routes"] == ["Red"]
    assert written["period"] == {"start": "08:15", "end": "09:15"}


def test_init_takes_the_peak_from_the_ridership_and_reports_unknown_stations(tmp_path):
    rows = "hour,from,to,trips\n6,A,D,10\n8,A,D,90\n8,Centrall,D,7\n17,A,D,20\n"
    said, written = init(tmp_path, *riders(tmp_path, rows))
    assert written["period"] == {"start": "08:00", "end": "09:00"}
    assert "7 passengers" in said and '"Centrall" (nearest: "Central"' in said


@pytest.mark.parametrize(("people", "covers"), [(2000, "period"), (90_000, "day")])
def test_init_tells_a_days_total_from_an_hours_by_what_trains_carry(tmp_path, people, covers):
    _, written = init(tmp_path, *riders(tmp_path, f"from,to,trips\nA,D,{people}\n"))
    assert written["demand"]["covers"] == covers


def test_init_leaves_a_scenario_only_if_the_cure_is_to_edit_it(tmp_path):
    with pytest.raises(InputError, match="row 2: passengers is negative"):
        init(tmp_path, *riders(tmp_path, "from,to,trips\nA,D,-1\n"))
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match=r"(?s)may count passengers.*is written"):
        init(tmp_path, *riders(tmp_path, "from,to,Y,Z\nA,D,100,200\n"))
    assert (tmp_path / "out/scenario.toml").exists()


def test_init_replaces_another_scenario_only_when_forced(tmp_path):
    init(tmp_path)
    with pytest.raises(InputError, match="--force"):
        init(tmp_path, "--start", "08:00")
    assert init(tmp_path, "--start", "08:00", "--force")[1]["period"]["start"] == "08:00"


def test_check_says_how_full_the_busiest_train_is(tmp_path):
    riders(tmp_path, "hour,from,to,trips\n7,A,D,3600\n7,B,C,1800\n")
    found = check(write_scenario(tmp_path, '[demand]\nforecast = "riders.csv"'))
    assert (found["routes"], found["stations"], found["passengers"]) == (1, 4, 5400)
    # A train every 300 s takes 300 people from A and 150 from B.
    (busiest,) = found["busiest"]
    assert (busiest["station"], busiest["load"]) == ("Bergen Street", 450)
    assert busiest["load_factor"] == 0.3 and found["undelivered"] == 0


def test_check_shows_the_busiest_flows_and_the_hours(tmp_path):
    riders(tmp_path, "hour,from,to,trips\n7,A,D,30\n8,A,D,60\n8,C,B,100\n17,D,A,500\n")
    path = write_scenario(tmp_path, '[demand]\nforecast = "riders.csv"')
    said = " ".join(metrompc("check", path).split())
    assert "100 from Central to Bergen Street 90 from Alcalá to Düsseldorfer Platz" in said
    assert "07h 30; 08h 160; 17h 500" in said
    assert [hour["passengers"] for hour in check(path)["by_hour"]] == [30, 160]


def test_check_lists_what_is_skipped_in_the_actual_demand(tmp_path):
    riders(tmp_path, "from,to,trips\nA,D,30\nA,Zoo,7\n")
    path = write_scenario(tmp_path, '[demand]\nactual = "riders.csv"\nunknown_stations = "skip"')
    assert "Skipped in demand.actual\n- 7 passengers" in metrompc("check", path)
    assert "Zoo" in check(path)["actual_skipped"][0]


def test_names_cannot_steer_the_terminal(tmp_path, monkeypatch, capsys):
    stops = TABLES["stops"].replace("Alcalá", "Al\x1b[2J\x9b\x07")
    feed = write_feed(
        tmp_path / "feed", stops=stops, routes=TABLES["routes"].replace("Red", "\x7f")
    )
    said = metrompc("init", feed, "--out", tmp_path, *riders(tmp_path, "from,to,trips\nA,D,5\n"))
    riders(tmp_path, "from,to,trips\nA,D,5\nA,Zoo\x1b[2J,1\n")
    monkeypatch.setattr("sys.argv", ["metrompc", "check", str(tmp_path / "scenario.toml")])
    with pytest.raises(SystemExit):
        main()
    said += capsys.readouterr().err
    assert r"Al\u001b[2J\u009b\u0007" in said and r"Zoo\u001b[2J" in said
    assert said.replace("\n", "").isprintable()


def test_riders_let_a_train_go_that_does_not_help_and_overtaking_is_no_deadlock(tmp_path):
    feed = service(
        ("local", "07:30", "ABCD"), ("express", "07:31", "AD"), ("last", "08:10", "ABCD")
    )
    riders(tmp_path, "start,end,from,to,trips\n07:30:10,07:30:20,A,B,10\n")
    path = write_scenario(tmp_path, '[demand]\nforecast = "riders.csv"', **feed)
    summary = run_by_timetable(path, tmp_path / "run")
    assert (summary["stranded"], summary["violations"]) == (0, 0)
    with (tmp_path / "run/events.csv").open() as file:
        assert {row["trip_id"] for row in csv.DictReader(file) if float(row["boarded"])} == {"last"}


@pytest.mark.parametrize("kind", ["feed", "line"])
def test_a_public_validator_accepts_an_exported_run(tmp_path, kind):
    path = write_scenario(tmp_path)
    if kind == "line":
        path.write_text(
            '[line]\nstations = ["A", "B"]\ndistances_m = [900]\nheadways_s = { "06:00" = 300 }'
        )
    run_by_timetable(path, tmp_path / "run")
    metrompc("export", path, tmp_path / "run/events.csv", "--out", tmp_path / "run.zip")
    assert [notice.code for notice in gtfs_guru.validate(str(tmp_path / "run.zip")).errors()] == []


def test_an_export_has_the_events_times_and_reads_back(tmp_path):
    path = write_scenario(tmp_path, **service(("=t", "07:00", "ABCD")))
    rows = [("=t", 2, "B", 25300.4, 25340.6), ("=t", 3, "C", 25430, 25460)]
    write_csv(tmp_path / "events.csv", EVENTS, rows)
    metrompc("export", path, tmp_path / "events.csv", "--out", tmp_path / "out.zip")
    assert zipfile.ZipFile(tmp_path / "out.zip").read("stop_times.txt").decode().split()[1:] == [
        "'=t,07:01:40,07:02:21,B,2,0.0",
        "'=t,07:03:50,07:04:20,C,3,1000.0",
    ]
    path.write_text('[timetable]\ngtfs = "out.zip"')
    assert load_scenario(path).network.trips[0].departures_s == (25341, 25460)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("ghost", 2, "B", 200, 230), 'row 3: the scenario has no trip "ghost"'),
        (("north0", 2, "B", 50, 230), "row 3: the train arrives before it left"),
        (("north0", 2, "B", 230, 200), "row 3: arrival and departure must be"),
    ],
)
def test_an_export_names_the_row_that_does_not_fit(tmp_path, row, words):
    write_csv(tmp_path / "events.csv", EVENTS, [("north0", 1, "A", 70, 100), row])
    with pytest.raises(InputError, match=words):
        metrompc("export", write_scenario(tmp_path), tmp_path, "--out", tmp_path / "out.zip")


@pytest.mark.parametrize("name", ["scenario.toml", "events.csv", "feed.zip"])
def test_an_export_never_replaces_a_file_that_it_reads(tmp_path, name):
    path = write_scenario(tmp_path)
    shutil.make_archive(tmp_path / "feed", "zip", tmp_path / "feed")
    path.write_text(path.read_text().replace('"feed"', '"feed.zip"'))
    rows = [("north0", 1, "A", 70, 100), ("north0", 2, "B", 200, 230)]
    write_csv(tmp_path / "events.csv", EVENTS, rows)
    content = (tmp_path / name).read_bytes()
    with pytest.raises(InputError, match="choose another --out"):
        metrompc("export", path, tmp_path, "--out", tmp_path / name)
    assert (tmp_path / name).read_bytes() == content


def test_text_stays_text_in_a_spreadsheet_and_can_be_restored(tmp_path):
    texts = ["=1+1", "+x", "-x", "@x", "\tx", " =x", "'=x", "9-U21", "'s-Hertogenbosch", "a,b"]
    write_csv(tmp_path / "out.csv", ["cell"], [[cell] for cell in (*texts, -1.5)])
    with (tmp_path / "out.csv").open(newline="") as file:
        _, *cells, number = (row[0] for row in csv.reader(file))
    assert cells == ["'" + text for text in texts[:7]] + texts[7:]
    assert number == "-1.5"
    assert [restored(cell) for cell in cells] == texts


@pytest.mark.parametrize(
    ("city", "day", "routes", "stations"),
    [
        ("hyderabad", "2026-03-04", 3, 57),
        ("madrid", "2025-06-04", 12, 255),
        ("washington", "2026-05-06", 6, 98),
        ("new-york", "2018-07-11", 22, 405),
    ],
)
def test_a_published_feed_has_its_counted_routes_and_stations(
    data_folder, tmp_path, city, day, routes, stations
):
    said = metrompc("init", data_folder / f"feeds/{city}.zip", "--date", day, "--out", tmp_path)
    assert f"Routes: {routes}. Stations: {stations}." in said


def test_the_specifications_sample_has_only_buses(data_folder, tmp_path):
    with pytest.raises(InputError, match="no route runs on rails"):
        metrompc("init", data_folder / "feeds/gtfs-sample.zip", "--out", tmp_path)


def test_bengalurus_exit_counts_give_the_benchmarks_passengers(data_folder):
    found = check(data_folder / "bengaluru/scenario.toml")
    assert (found["routes"], found["stations"]) == (2, 65)
    assert found["actual_passengers"] == pytest.approx(137_700, rel=0.005)
