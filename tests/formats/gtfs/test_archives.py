"""A feed reads the same however it is packed, and an oversize or broken one is refused."""

import io
import zipfile

import pytest

from metrompc.formats import files
from metrompc.formats.scenario.loading import load_scenario
from metrompc.formats.tables import table as tables
from tests.formats.metro import TABLES, load, notes, refusal, write_feed, write_scenario
from tests.formats.packing import scenario_for


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def under(prefix):
    return {f"{prefix}{name}.txt": text for name, text in TABLES.items()}


def respelt(change):
    return zipped({name: change(text) for name, text in under("").items()})


def quote_every_cell(text):
    return "".join('"' + line.replace(",", '", "') + '" \n' for line in text.splitlines())


PACKINGS = {
    "flat": zipped(under("")),
    "in a folder": zipped(under("export/gtfs/")),
    "stray files": zipped(under("a/") | {"__MACOSX/a/stop_times.txt": "\0", "read me.pdf": "x"}),
    "older copy below": zipped(under("") | {"old/stop_times.txt": "x"}),
    "zip in a zip": zipped({"rail.zip": zipped(under(""))}),
    "capital names": zipped({name.upper(): text for name, text in under("").items()}),
    "byte-order mark": respelt(lambda text: "\ufeff" + text.replace("\n", "\r\n")),
    "utf-16": respelt(lambda text: text.encode("utf-16")),
    "cp1252": respelt(lambda text: text.encode("cp1252")),
    "spaces and quotes": respelt(quote_every_cell),
    "semicolons": respelt(lambda text: text.replace(",", ";").replace(".", ",")),
    "empty rows": respelt(lambda text: text.replace("\n", "\n\n,,\n")),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_every_packing_gives_the_same_network(tmp_path, packing):
    clean = load(tmp_path).network
    network = load_scenario(scenario_for(tmp_path, PACKINGS[packing])).network
    assert len(network.trips) == 98
    assert (network.trips, network.stations) == (clean.trips, clean.stations)


def test_a_guessed_encoding_is_reported(tmp_path):
    scenario = load_scenario(scenario_for(tmp_path, PACKINGS["cp1252"]))
    assert "stops.txt is not UTF-8 and was read as cp1252" in notes(scenario, "assumed")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"<html>Not found</html>", "not a whole zip"),
        (PACKINGS["flat"][:-200], "not a whole zip"),
        (PACKINGS["flat"][:60] + bytes(20) + PACKINGS["flat"][80:], "agency.txt is damaged"),
        (zipped(under("a/") | under("b/")), "several feeds (a, b)"),
    ],
    ids=["web page", "cut short", "damaged", "two feeds"],
)
def test_a_broken_archive_is_named(tmp_path, content, words):
    message = refusal(scenario_for(tmp_path, content))
    assert "feed.zip" in message and words in message


@pytest.mark.parametrize("table", TABLES)
def test_a_missing_table_is_named(tmp_path, table):
    assert f"{table}.txt" in refusal(write_scenario(tmp_path, **{table: None}))


def test_an_archive_over_the_limit_is_refused(tmp_path):
    path = scenario_for(tmp_path, b"")
    with (tmp_path / "feed.zip").open("wb") as sparse:
        sparse.truncate(250_000_000)
    assert "250 MB is over the limit of 200 MB" in refusal(path)


def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 2_000_000)
    path = scenario_for(tmp_path, zipped(under("") | {"shapes.txt": "0" * 5_000_000}))
    assert "unpacked: 5 MB is over the limit of 2 MB" in refusal(path)


def test_a_table_with_too_many_rows_is_refused(tmp_path):
    path = scenario_for(tmp_path, zipped(under("") | {"stop_times.txt": "a\n" * 10_000_001}))
    assert f"10,000,001 rows are over the limit of {tables.MAX_ROWS:,}" in refusal(path)


def test_a_confined_scenario_reads_its_own_folder(tmp_path):
    assert len(load_scenario(write_scenario(tmp_path), confined=True).network.stations) == 4


@pytest.mark.parametrize("key", ["forecast", "actual"])
def test_a_confined_scenario_names_no_demand_outside(tmp_path, key):
    (tmp_path / "riders.csv").write_text("origin,destination,passengers\nA,B,1\n")
    path = write_scenario(tmp_path / "upload", f'[demand]\n{key} = "../riders.csv"')
    assert "outside the scenario's folder" in refusal(path, confined=True)
    assert load_scenario(path).forecast.total > 0


def test_a_confined_scenario_follows_no_link_out_of_its_feed(tmp_path):
    outside = write_feed(tmp_path / "outside")
    path = write_scenario(tmp_path / "upload", stops=None)
    (tmp_path / "upload/feed/stops.txt").symlink_to(outside / "stops.txt")
    assert "stops.txt lies outside" in refusal(path, confined=True)


def test_a_url_is_never_fetched(tmp_path):
    path = tmp_path / "scenario.toml"
    path.write_text('[timetable]\ngtfs = "https://feeds.invalid/feed.zip"\n')
    assert "is a URL; download it" in refusal(path)
