"""The scenario file: its faults, and the line that needs no feed."""

import pytest

from metrompc.formats.examples import BEIJING
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from tests.formats.metro import notes, refusal, write_scenario

LINE = """
[line]
stations = ["North", "Middle", "South"]
distances_m = [1000, 2000]
headways_s = { "06:00" = 600, "07:00" = 300 }
last_departure = "10:00"
"""


def line_file(folder, keys=""):
    path = folder / "scenario.toml"
    path.write_text(LINE + keys)
    return path


def test_the_bundled_example_loads_with_its_times_untouched():
    scenario = load_scenario(BEIJING)
    assert (len(scenario.network.stations), len(scenario.timetable.platforms)) == (19, 40)
    assert scenario.network.trips[0].arrivals_s[:2] == (6 * 3600, 6 * 3600 + 171)
    assert load_actual_demand(BEIJING, scenario).total == 149_629


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (
            "[limits]\nmin_dwel_s = 5",
            'line 5: limits.min_dwel_s: unknown key; did you mean "min_dwell_s"',
        ),
        ("[limit]\nmin_dwell_s = 5", 'line 4: limit: unknown key; did you mean "limits"'),
        ("capacity = 900", "line 4: timetable.capacity: unknown key here; move it under [trains]"),
        ("[trains]\ncapacity = -1", "line 5: trains.capacity: should be greater than 0"),
        ("[trains]\ncapacity = nan", "trains.capacity: should be"),
        ('[period]\nstart = "7 sharp"', 'line 5: period.start: "7 sharp" is not a time of day'),
        ('[period]\nstart = "09:30"', "period: end must be after start"),
        ('[period]\nstart = "14:00"\nend = "15:00"', "runs from 06:00:00 to 10:04:00"),
        ("[period]\nstart = “07:00”", "use straight quotes"),
        ('[demand]\nforecast = "gone.csv"', 'demand.forecast: "gone.csv" does not exist'),
        ('[demand]\ncounted_at = "gate"', "should be 'entry' or 'exit', not 'gate'"),
        ('[incident]\nroute = "R"', "incident.direction: this is required"),
        (
            '[incident]\nroute = "R"\ndirection = 0\nstation = "b"\nat = "07:30"\nduration_s = 60',
            'does not call at "b"; give one of its station ids, such as "B"',
        ),
        (
            '[[splits]]\nstation = "B"\ndestination = "Z"\n'
            'to = [{ route = "R", direction = 0, share = 1 }]',
            'splits[0].destination: no station has the id "Z"',
        ),
        (LINE, "give either a feed"),
        ('[[single_track]]\nbetween = ["B", "c"]', 'between: no station has the id "c"; give one'),
        ('[[single_track]]\nbetween = ["B", "B"]', 'no train runs from "B" to "B"'),
        (
            '[[single_track]]\nbetween = ["A", "C"]\n[[single_track]]\nbetween = ["D", "B"]',
            "single_track[1].between: it overlaps an earlier stretch",
        ),
    ],
)
def test_a_fault_is_one_line_with_the_file_and_the_key(tmp_path, rest, words):
    path = write_scenario(tmp_path, rest)
    message = refusal(path)
    assert message.startswith(str(path)) and "\n" not in message
    assert words in message


def test_single_track_is_noted_with_the_first_train_that_would_meet_another_there(tmp_path):
    def assumed(rest):
        return notes(load_scenario(write_scenario(tmp_path, rest)), "assumed")

    assert "Every line has a track each way. Name any stretch" in assumed("")
    # Trains leave both ends together, so they pass between B and C.
    said = assumed('[[single_track]]\nbetween = ["B", "C"]')
    assert "except from B to C" in said and "49 trains enter single track" in said


def test_a_newer_format_is_refused_before_its_keys_are_judged(tmp_path):
    path = write_scenario(tmp_path, "novelty = 1")
    path.write_text("format = 2\n" + path.read_text())
    assert "has format 2, and this metrompc reads format 1" in refusal(path)


def test_a_missing_file_is_named(tmp_path):
    assert "nothing.toml: no such file" in refusal(tmp_path / "nothing.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    path = write_scenario(tmp_path)
    path.write_text('name = "Métro"\n' + path.read_text(), encoding, newline="\r\n")
    assert load_scenario(path).name == "Métro"


def test_a_file_in_a_code_page_is_refused_with_the_line(tmp_path):
    path = write_scenario(tmp_path)
    path.write_text(path.read_text() + "# Métro", "cp1252")
    assert "line 5: the text is not UTF-8" in refusal(path)


def test_defaults_that_matter_are_reported_until_they_are_set(tmp_path):
    assumed = notes(
        load_scenario(write_scenario(tmp_path, "[limits]\nmin_dwell_s = 20")), "assumed"
    )
    assert "trains.capacity = 1500" in assumed and "min_dwell_s" not in assumed


def test_a_line_runs_at_its_headways_and_turns_its_trains(tmp_path):
    trips = load_scenario(line_file(tmp_path, "run_s = [80, 140]\ndwell_s = 30")).network.trips
    out, back = trips[:2]
    assert out.departures_s == (21600, 21710, 21880)
    assert back.stop_ids == ("South", "Middle", "North") and back.distances_m == (2000, 1000)
    assert back.arrivals_s[0] == 21880 + 120
    starts_s = [trip.departures_s[0] for trip in trips[::2]]
    assert starts_s == [*range(21600, 25200, 600), *range(25200, 36001, 300)]
    # A round trip takes 2 × (220 + 3 × 30 + 120) = 860 s, so a train every 300 s needs three.
    assert len({trip.block_id for trip in trips}) == 3


def test_a_lines_runs_follow_from_its_speed(tmp_path):
    # At 20 m/s and 0.8 m/s², starting and stopping lose 25 s. The margin is 7%.
    timetable = load_scenario(line_file(tmp_path, "speed_kmh = 72")).timetable
    assert timetable.run_s[:2].tolist() == [round(75 * 1.07), round(125 * 1.07)]


def test_too_small_a_fleet_is_refused_with_the_headway_that_it_can_keep(tmp_path):
    message = refusal(line_file(tmp_path, "run_s = [80, 140]\ndwell_s = 30\nfleet = 2"))
    assert "line.fleet: all 2 trains are out at 07:10:00" in message and "430 or more" in message


def test_a_line_needs_a_value_for_each_run(tmp_path):
    assert "run_s has 1 values; give 2" in refusal(line_file(tmp_path, "run_s = [80]"))
