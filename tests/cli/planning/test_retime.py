import csv
import io
import json
import shutil
import zipfile

import gtfs_guru
import pytest

from metrompc.cli.planning.better_timetable import retimed
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.errors import InputError
from tests.formats.metro import STOP_TIMES, TABLES, TRIPS, calls, service, write_scenario

SHORT = '[period]\nstart = "07:00"\nend = "07:30"\n[limits]  # the operator\'s\nmin_dwell_s = 15\n'


def table(feed, name):
    return list(csv.DictReader(io.StringIO(zipfile.ZipFile(feed).read(f"{name}.txt").decode())))


def retime(command, path, out, *flags):
    status, said, errors = command("retime", path, "--out", out, *flags)
    assert status == 0, errors
    assert [n.code for n in gtfs_guru.validate(str(out / "gtfs.zip")).errors()] == []
    return load_scenario(out / "scenario.toml", confined=True), said


def test_only_times_change_and_the_folder_stands_alone(command, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/od.csv").write_text(
        "hour,origin,destination,passengers\n7,A,D,4000\n7,C,A,900\n"
    )
    fares = "fare_id,price,currency_type,payment_method,transfers\none,2,EUR,0,\n"
    path = write_scenario(
        tmp_path / "in", SHORT + '[demand]\nforecast = "od.csv"', fare_attributes=fares
    )
    before = load_scenario(path)
    retime(command, path, tmp_path / "out")
    shutil.rmtree(tmp_path / "in")
    after, feed = load_scenario(tmp_path / "out/scenario.toml"), tmp_path / "out/gtfs.zip"
    for name, text in (TABLES | {"fare_attributes": fares}).items():
        assert (zipfile.ZipFile(feed).read(f"{name}.txt").decode() == text) == (
            name != "stop_times"
        )
    old, new = (table(feed.with_name(name), "stop_times") for name in ("original.zip", "gtfs.zip"))
    untimed = {"arrival_time": "", "departure_time": ""}
    assert [row | untimed for row in old] == [row | untimed for row in new]
    assert after.timetable.min_run_s == pytest.approx(before.timetable.min_run_s)
    assert (after.forecast.total, after.settings.limits.max_late_s) == (before.forecast.total, 75)
    assert "# the operator's" in (tmp_path / "out/scenario.toml").read_text()
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "the retimed timetable made the mean journey" in report
    assert "Alcalá" in report.split('id="stations"')[1].split("</table>")[0]


def test_the_controller_retimed_is_the_timetable_rule_on_the_written_feed(command, tmp_path):
    path = write_scenario(tmp_path, SHORT)
    retime(command, path, tmp_path / "out")
    flags = "--disturbance", "noisy", "--seeds", 1, "--workers", 1, "--json"
    found = json.loads(command("compare", path, *flags)[1])
    own = json.loads(
        command("compare", tmp_path / "out/scenario.toml", "--controllers", "journey", *flags)[1]
    )
    journey_s = {name: of["mean_journey_s"]["mean"] for name, of in found["controllers"].items()}
    for ours, theirs in (("retimed", "timetable"), ("retimed+journey", "journey")):
        assert journey_s[ours] == pytest.approx(
            own["controllers"][theirs]["mean_journey_s"]["mean"]
        )
    parts = [found["split"][part]["mean_journey_s"]["difference"] for part in ("timetable", "live")]
    assert parts[0] == pytest.approx(journey_s["retimed"] - journey_s["timetable"])
    assert sum(parts) == pytest.approx(journey_s["retimed+journey"] - journey_s["timetable"])
    assert parts[0] < 0


def _through_b():
    """Trains run through B, the feed has no dwells, and one train is listed twice."""
    starts = [(f"t{n}", f"07:{5 * n:02}", "ABCD") for n in range(10)] + [("twin", "07:15", "ABCD")]
    tables = service(*starts, dwell_s=0)
    header, *rows = tables["stop_times"].split()
    closed = [row + (",1,1" if ",B," in row else ",,") for row in rows]
    return tables | {"stop_times": "\n".join([header + ",pickup_type,drop_off_type", *closed])}


FREQUENCIES = {
    "trips": TRIPS + "R,week,T,0\n",
    "stop_times": STOP_TIMES + calls("T", "00:01", "ABCD"),
    "frequencies": "trip_id,start_time,end_time,headway_secs\nT,06:50:00,08:00:00,300\n",
}


@pytest.mark.parametrize("tables", [_through_b(), FREQUENCIES], ids=["through", "frequencies"])
def test_a_feed_that_needs_interpreting_reads_back_with_the_new_times(command, tmp_path, tables):
    path = write_scenario(tmp_path, SHORT, **tables)
    after, _ = retime(command, path, tmp_path / "out")
    assert after.network.trips == retimed(load_scenario(path)).network.trips
    assert after.network.trips != after.retimed_from.network.trips


def test_a_line_with_no_feed_gets_one_and_the_whole_day_reaches_past_the_period(command, tmp_path):
    path = tmp_path / "line.toml"
    path.write_text(
        SHORT + '[line]\nstations = ["A", "B", "C"]\ndistances_m = [900, 1200]\n'
        'headways_s = { "06:00" = 400 }\nlast_departure = "09:30"'
    )
    for flags, reaches in (((), False), (("--whole-day",), True)):
        after, _ = retime(command, path, tmp_path / "out", *flags)
        changed_s = after.retimed_from.times_s[
            after.timetable.times_s != after.retimed_from.times_s
        ]
        assert (changed_s.min() < 7 * 3600, changed_s.max() > 8.5 * 3600) == (reaches, reaches)


def test_nothing_but_an_earlier_retiming_is_written_over(command, tmp_path):
    path = write_scenario(tmp_path, SHORT)
    other = write_scenario(tmp_path / "other")
    for kept in (path, other):
        text = kept.read_text()
        status, _, errors = command("retime", path, "--out", kept.parent)
        assert (status, "choose another --out" in errors, kept.read_text()) == (2, True, text)


def test_counts_of_the_period_alone_cannot_retime_the_day(command, tmp_path):
    (tmp_path / "od.csv").write_text("origin,destination,passengers\nA,D,900\n")
    path = write_scenario(tmp_path, '[demand]\nforecast = "od.csv"')
    status, _, errors = command("retime", path, "--out", tmp_path / "out", "--whole-day")
    assert (status, "needs the whole day's demand" in errors) == (2, True)


def test_a_retimed_feed_may_not_gain_or_lose_a_trip(tmp_path):
    write_scenario(tmp_path / "old", **service(("a", "07:00", "ABCD")))
    two = service(("a", "07:01", "ABCD"), ("b", "07:09", "ABCD"))
    with pytest.raises(InputError, match='the two feeds differ in trip "b"'):
        load_scenario(write_scenario(tmp_path, 'original = "old/feed"', **two))


def test_an_untidy_run_is_exported_with_its_extras(command, tmp_path):
    path = write_scenario(tmp_path)
    command("run", path, "--controller", "timetable", "--untidy", "--seed", 2, "--out", tmp_path)
    with (tmp_path / "events.csv").open() as file:
        extras = {row["trip_id"] for row in csv.DictReader(file) if "ADDED" in row["trip_id"]}
    assert command("export", path, tmp_path, "--out", tmp_path / "run.zip")[0] == 0
    assert extras and extras <= {row["trip_id"] for row in table(tmp_path / "run.zip", "trips")}
    assert gtfs_guru.validate(str(tmp_path / "run.zip")).errors() == []
