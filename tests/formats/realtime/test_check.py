"""`metrompc check --feed`."""

import json

import pytest
from typer.testing import CliRunner

from metrompc.cli.commands import app
from metrompc.models.errors import InputError
from tests.formats.realtime.line import heading, message, standing, trip, update
from tests.service.agency import serving

LINE = {"route_id": "R", "direction_id": 0}
FEED = message(
    "07:10:20",
    heading("U0710", "B"),
    heading(trip("X", start_time="07:00:00", **LINE), "E"),
    heading(trip("Y", "ADDED", **LINE), "D"),
    heading("bus", "kerb"),
    standing("U0720", "nowhere"),
    standing("U0630", "C", seen="03:00"),
    update(trip("U0730", "CANCELED")),
)


def check(line, *options):
    arguments = ["check", str(line.path), *map(str, options)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_it_says_how_many_trains_match_by_which_rule_and_why_the_rest_do_not(line, tmp_path):
    (tmp_path / "feed.pb").write_bytes(FEED)
    found = json.loads(check(line, "--feed", tmp_path / "feed.pb", "--json"))["feed"]
    assert (found["matched"], found["trains"], found["notices"]["cancelled"]) == (3, 6, 1)
    assert {rule for rule, n in found["by_rule"].items() if n} == {
        "trip_id",
        "start_time",
        "new_trip",
    }
    assert {train["trip_id"]: train["reason"] for train in found["unmatched"]} == {
        "U0630": "its position is over 3 hours old",
        "bus": "no such trip runs on 2026-03-04",
        "U0720": 'no train calls at "nowhere"',
    }


def test_a_url_is_fetched_with_the_headers_that_the_service_would_send(line, monkeypatch):
    monkeypatch.setenv("METROMPC_FEED_HEADERS", '{"X-Key": "key"}')
    with serving(FEED) as agency:
        said = check(line, "--feed", agency.url)
    assert "3 of 6 trains match" in said
    assert '- 1: no train calls at "nowhere" (U0720)' in said
    assert agency.asked[0]["X-Key"] == "key"


def test_a_source_that_cannot_be_read_is_named(line, tmp_path):
    for source, cause in [
        (tmp_path / "absent.pb", "absent.pb: No such file"),
        (line.path, "scenario.toml: this is not a GTFS-Realtime"),
        ("ftp://127.0.0.1/feed", "like https://"),
    ]:
        with pytest.raises(InputError, match=cause):
            check(line, "--feed", source)
