"""An unclear file is refused with lines of TOML, and each of those gives the reading it says."""

import re

import pytest

from metrompc.formats.scenario.loading import load_scenario
from tests.formats.metro import TABLES, notes, pairs, refusal, with_demand
from tests.formats.ridership.test_files import workbook

PLAIN = "hour,from,to,trips\n7,A,D,5\n"
SHEET = [["From", "To", "Trips"], ["A", "D", 5]]
IDS = "from id,from name,to,trips\nA,Alcalá,D,1\nC,Central,D,2\nB,Alcalá,D,4\n"

UNCLEAR = {
    "two numbers": ("from,to,X,Y\nA,D,500,700\n", "", [{"AD": 500}, {"AD": 700}]),
    "two numbers and no header": ("A,D,500,700\n", "", [{"AD": 500}, {"AD": 700}]),
    "entries or exits": (
        "Asema,X,Y\nA,500,100\nD,200,700\n",
        "",
        [{"AD": 500, "DA": 200}, {"AD": 100, "DA": 700}] * 2,
    ),
    "unknown directions": (
        "station,suunta,trips\nA,sisään,5\nA,ulos,1\nD,sisään,2\nD,ulos,7\n",
        "",
        [{"AD": 5, "DA": 2}, {"AD": 1, "DA": 7}, {"AD": 6, "DA": 9}],
    ),
    "exits alone": ("station,exits\nA,5\nD,2\n", "", [{"AD": 5, "DA": 2}]),
    "a matrix at odds": ("From,A,B,Exits\nD,5,0,5\n", "", [{"DA": 5}, {"AD": 5}]),
    "hours or kinds": (
        "K,from,to,trips\n1,A,D,49\n7,A,D,98\n",
        "",
        [{"AD": 98}, {"AD": 36}, {"AD": 147}, {"AD": 72}],
    ),
    "part of a day's slots": (
        "time,from,to,trips\n28,A,D,1\n29,A,D,2\n37,A,D,4\n64,A,D,8\n",
        "",
        [{"AD": 3}, {"AD": 2}],
    ),
    "minutes of the day": (
        "time,from,to,trips\n420,A,D,1\n480,A,D,2\n540,A,D,4\n",
        "",
        [{"AD": 3}],
    ),
    "rising counts": (
        "hour,station,entries\n7,A,2000\n8,A,2010\n9,A,2030\n7,D,3000\n8,D,3001\n9,D,3003\n",
        "",
        [{"AD": 30, "DA": 3}, {"AD": 4010, "DA": 6001}],
    ),
    "an id at odds with its name": (IDS, "", [{"AD": 5, "CD": 2}, {"AD": 1, "BD": 4, "CD": 2}]),
    "a misspelt station": (PLAIN + "7,Centrall,D,2\n", "", [{"AD": 5, "CD": 2}, {"AD": 5}]),
    "a misspelt column": (PLAIN, 'columns = { origin = "to", destination = "frm" }', [{"DA": 5}]),
    "a column too many": (
        "from,to,trips,x\nA,D,5,9\n",
        'columns = { origin = "from", exits = "x" }',
        [{"AD": 5}],
    ),
    "a column for what the header gives": (
        "from,to,k,2026-03-04,2026-03-05\nA,D,a,5,7\n",
        'columns = { date = "k" }',
        [{"AD": 6}],
    ),
    "origins alone": ("from,trips\nA,5\nD,2\n", "", [{"AD": 5, "DA": 2}]),
    "three places": (
        "x,y,z,n\nA,D,B,5\n",
        "",
        [{pair: 5} for pair in ("BA", "AB", "BD", "DB", "AD", "DA")],
    ),
    "numbered days": (
        "K,L,from,to,trips\n1,7,A,D,49\n2,7,A,D,147\n1,9,A,D,49\n2,9,A,D,49\n",
        "",
        # The period has 24 of the day's 49 departures from each end.
        [{"AD": 196}, {"AD": 98}, {"AD": 72}, {"AD": 294}, {"AD": 144}],
    ),
    "one title twice": ("from,to,trips,trips\nA,D,5,9\n", "", [{"AD": 5}, {"AD": 9}]),
    "a decimal mark": ("from;to;trips\nA;D;1.234\n", "", [{"AD": 1.234}, {"AD": 1234}]),
    "a date's order": (
        "date,from,to,trips\n03/04/2026,A,D,5\n04/03/2026,A,D,9\n",
        "days = 2026-03-04",
        [{"AD": 9}, {"AD": 5}],
    ),
    "sheets": (workbook(Old=SHEET, New=[SHEET[0], ["A", "D", 9]]), "", [{"AD": 5}, {"AD": 9}]),
    "two questions": (
        "from;to;X;Y\nA;D;1.234;700\n",
        "",
        [{"AD": 700}, {"AD": 1.234}, {"AD": 1234}],
    ),
    "single journeys": ("t,from,to,hinta\n07:01:12,A,D,3\n07:04:55,A,D,2\n", "", [{"AD": 5}]),
    "a sum or a mean": (
        "stop,total_ons,average_ons\nA,700,100\nD,70,10\n",
        "",
        [{"AD": 700, "DA": 70}, {"AD": 100, "DA": 10}],
    ),
    "counters that start the day at zero": (
        "hour,station,entries\n" + "".join(f"{h},{s},{h * h}\n" for h in range(16) for s in "AD"),
        "",
        [{"AD": 81 - 49, "DA": 81 - 49}, {"AD": 49 + 64, "DA": 49 + 64}],
    ),
    "a scale that is too large": (PLAIN.replace("5", "900"), "scale = 1000", [{"AD": 900}]),
    "a year's people": (PLAIN.replace("5", "36500000"), "", [{"AD": 100_010}]),
}


def cures(message):
    return re.findall(r"^# If .*\n((?:.+\n?)+)", message, re.MULTILINE)


def replaced(keys, cure):
    names = re.findall(r"^\w+ =", cure, re.MULTILINE)
    return "\n".join([cure, *(k for k in keys.split("\n") if not k.startswith(tuple(names)))])


@pytest.mark.parametrize("case", UNCLEAR)
def test_every_cure_that_is_offered_gives_its_reading(tmp_path, case):
    content, keys, expected = UNCLEAR[case]
    offered = cures(refusal(with_demand(tmp_path, content, keys)))
    paths = (with_demand(tmp_path, content, replaced(keys, cure)) for cure in offered)
    assert [pairs(load_scenario(path)) for path in paths] == expected


def test_namesakes_are_cured_by_an_alias(tmp_path):
    content, stops = "from,to,trips\nCentral,D,5\n", TABLES["stops"].replace("Alcalá", "Central")
    offered = cures(refusal(with_demand(tmp_path, content, stops=stops)))
    paths = (with_demand(tmp_path, content, cure, stops=stops) for cure in offered)
    assert [pairs(load_scenario(path)) for path in paths] == [{"AD": 5}, {"CD": 5}]


def test_more_people_than_the_trains_could_ever_carry_names_the_likely_cause(tmp_path):
    # The period's 48 trains hold 72,000 people who ride from end to end.
    assert load_scenario(with_demand(tmp_path, "from,to,trips\nA,D,300000\n")).forecast.total
    message = refusal(with_demand(tmp_path, "from,to,trips\nA,D,504000\n"))
    assert "7 times what the trains can carry" in message and "a whole day's" in message
    assert cures(message)[0].strip() == 'covers = "day"'


@pytest.mark.parametrize(
    "setting",
    [
        'sheet = "Counts"',
        'encoding = "cp1252"',
        'covers = "day"',
        'decimal = ","',
        'date_order = "dmy"',
        'entry_values = "E"',
        'unknown_stations = "skip"',
        'aliases = { Zoo = "A" }',
        'actual_days = "weekends"',
        "synthetic_load = 0.5",
    ],
)
def test_an_idle_setting_gets_a_warning(tmp_path, setting):
    scenario = load_scenario(with_demand(tmp_path, PLAIN, setting))
    assert f"Warning: demand.{setting.split()[0]} has no effect" in notes(scenario, "skipped")
    assert pairs(scenario) == {"AD": 5}


def test_settings_that_are_used_get_no_warning(tmp_path):
    keys = 'interval_s = 900\ndecimal = ","\ncounted_at = "exit"\naliases = { Zoo = "A" }'
    scenario = load_scenario(with_demand(tmp_path, "time;from;to;trips\n8:00;Zoo;D;1,5\n", keys))
    assert (pairs(scenario), notes(scenario, "skipped")) == ({"AD": 1.5}, "")
