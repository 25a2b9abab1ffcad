"""`calibrate` on `tests.formats.metro`, with records as operators keep them.

Every northbound train takes 200 people from A and 100 from B. It sets down 40 at B, 160 at C and
100 at D. So in an hour of twelve trains, 2,400 enter at A and 1,200 at B. A train starts 45 s late,
stands for 40 s and runs for 100 s.
"""

import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from metrompc.cli.commands import app
from metrompc.cli.report.likeness import _visits
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.people.nominal import nominal_flows
from metrompc.models.railway.clock import format_clock
from metrompc.models.recorded.demand_fit import Fitter
from tests.formats import metro
from tests.networks import closed_loop, crossing

PERIOD = '[period]\nstart = "07:00"\nend = "08:00"\n[trains]\ncapacity = 1000\n'
ON, OFF, LOAD = (200, 100, 0, 0), (0, 40, 160, 100), (200, 260, 100, 0)


def visits(day="2026-03-04", factor=1):
    for train in range(6, 30):
        for at, stop in enumerate("ABCD"):
            leaves_s = 6 * 3600 + 300 * train + 45 + 140 * at
            yield {
                "service_date": day,
                "trip_id_performed": f"north{train}",
                "vehicle_id": f"v{train % 4}",
                "stop_id": stop,
                "actual_arrival_time": format_clock(leaves_s - 40),
                "actual_departure_time": format_clock(leaves_s),
                "boarding_1": ON[at] * factor,
                "alighting_1": OFF[at] * factor,
                "departure_load": LOAD[at] * factor,
            }


def without(row, *titles):
    return {title: value for title, value in row.items() if title not in titles}


def calibrated(folder, rows, *more, rest=PERIOD):
    rows, source = list(rows), metro.write_scenario(folder, rest)
    lines = (",".join(map(str, cells)) for cells in (rows[0], *(row.values() for row in rows)))
    (folder / "records.csv").write_text("\n".join(lines))
    arguments = [str(source), str(folder / "records.csv"), "--out", str(folder / "out"), *more]
    said = CliRunner().invoke(app, ["calibrate", *arguments], catch_exceptions=False).output
    return said, folder / "out" / "scenario.toml"


def loads(scenario):
    timetable = scenario.timetable
    return nominal_flows(scenario).load[timetable.calls_of(timetable.network.trip_index["north18"])]


def both_sides(row):
    left = row["stop_id"] == "A"
    sides = ("NA", row["boarding_1"]) if left else (row["boarding_1"], "NA")
    return without(row, "departure_load") | dict(
        zip(("boarding_1", "boarding_2"), sides, strict=True)
    )


def half_uncounted(instead):
    blank = dict.fromkeys(("boarding_1", "alighting_1", "departure_load"), instead)
    return lambda row: row | blank if row["vehicle_id"] in ("v0", "v2") else row


def unbalanced(row):
    more = 1.1 if row["vehicle_id"] in ("v0", "v2") else 0.9
    counts = {
        "boarding_1": row["boarding_1"] * more,
        "alighting_1": row["alighting_1"] * (2 - more),
    }
    return row | counts | {"departure_load": 65_500}


def percent_on_arrival(row):
    came_with = (0, *LOAD)["ABCD".index(row["stop_id"])]
    return without(row, "alighting_1", "departure_load") | {"current_load": came_with / 10}


def by_car(row):
    halves = {title: row[title] / 2 for title in ("boarding_1", "alighting_1", "departure_load")}
    return [row | halves | {"car": car} for car in (1, 2)]


def by_ticket(row):
    return [row | {"ticket": "All tickets"}, row | {"boarding_1": 7, "ticket": "Child"}]


def by_event(row):
    times = {"ARR": row["actual_arrival_time"], "DEP": row["actual_departure_time"]}
    row, none = (
        without(row, *(t for t in row if "time" in t)),
        {"ARR": "boarding_1", "DEP": "alighting_1"},
    )
    return [row | {"event_type": e, "event_time": t, none[e]: ""} for e, t in times.items()]


def doors_only(row):
    doors = {"door_open": row["actual_arrival_time"], "door_close": row["actual_departure_time"]}
    blank = {"vehicle_id": row["vehicle_id"] * (row["stop_id"] != "B")}
    return (
        row | doors | blank | dict.fromkeys(("actual_arrival_time", "actual_departure_time"), "NA")
    )


def own_ids(row):
    return row | {"trip_id_performed": "x" + row["trip_id_performed"], "service_date": "04MAR2026"}


@pytest.mark.parametrize(
    "layout",
    [
        dict,
        both_sides,
        half_uncounted(""),
        half_uncounted(0),
        unbalanced,
        percent_on_arrival,
        by_car,
        by_ticket,
        by_event,
        doors_only,
        own_ids,
    ],
)
def test_every_layout_gives_the_same_people_and_times(tmp_path, layout):
    made = (layout(row) for row in visits())
    rows = [row for each in made for row in (each if isinstance(each, list) else [each])]
    scenario = load_scenario(calibrated(tmp_path, rows)[1])
    assert scenario.forecast.passengers.sum(axis=(0, 2)) == pytest.approx(
        [2400, 1200, 0, 0], abs=25
    )
    assert loads(scenario) == pytest.approx(LOAD, abs=3)
    limits = scenario.settings.limits
    assert {entry.min_run_s for entry in limits.sections} == {100}
    assert {entry.min_dwell_s for entry in limits.platforms} == {40}
    assert scenario.settings.recorded.waiting_routes == ("R",)


def test_departures_and_bands_of_load_alone_give_the_loads_and_say_what_is_assumed(tmp_path):
    def banded(row):
        band = f"{max(row['departure_load'] - 10, 0)}-{row['departure_load'] + 10}"
        return without(row, "actual_arrival_time", "boarding_1", "alighting_1") | {
            "departure_load": band
        }

    said, path = calibrated(tmp_path, map(banded, visits()))
    assert loads(load_scenario(path)) == pytest.approx(LOAD, abs=3)
    assert "the number of passengers is an assumption" in said
    assert "Fitted" in (path.parent / "demand.html").read_text()


def test_boardings_at_a_last_stop_go_to_the_vehicles_next_trip(tmp_path):
    rows = []
    for row in visits():
        at = "ABCD".index(row["stop_id"])
        back = row | {"trip_id_performed": "back" + row["trip_id_performed"], "stop_id": "DCBA"[at]}
        for title in ("actual_arrival_time", "actual_departure_time"):
            back[title] = format_clock(metro.parse_clock(row[title]) + 600)
        back |= {"boarding_1": 0, "alighting_1": 50 * (at == 3), "departure_load": 50 * (at < 3)}
        rows += [row | {"boarding_1": 50} if at == 3 else row, back]
    said, path = calibrated(tmp_path, rows)
    assert metro.pairs(load_scenario(path))["DA"] == pytest.approx(12 * 50, rel=0.03)
    assert "given to the vehicle's next trip: 1,200 people" in said


def test_each_kind_of_day_has_its_own_demand_and_an_unlike_day_is_left_out(tmp_path):
    days = {"2026-03-02": 1, "2026-03-03": 0.4, "2026-03-04": 1, "2026-03-05": 0.5, "2026-03-06": 1}
    rows = [row for day, factor in days.items() for row in visits(day, factor)]
    said, path = calibrated(tmp_path, rows, rest=PERIOD + "[demand]\nholidays = [2026-03-05]")
    assert "unlike the other days of its kind (Weekday): 2026-03-03" in said
    holiday = tomllib.loads(path.read_text())["demand"]["holidays"][0]
    totals = [load_scenario(path, day=day).forecast.total for day in (None, holiday)]
    assert totals == pytest.approx([3600, 1800], rel=0.01)


def test_a_known_table_is_the_prior_and_is_only_replaced_on_request(tmp_path):
    # The counts allow anything from 0 to 100 of each train's people to ride from B to D.
    table = "start,end,origin,destination,n\n" + "".join(
        f"06:00,09:00,{pair[0]},{pair[1]},{people}\n"
        for pair, people in {"AB": 400, "AC": 1500, "AD": 100, "BC": 100, "BD": 900}.items()
    )
    (tmp_path / "known.csv").write_text(table)
    rest = PERIOD + '[demand]\nforecast = "known.csv"\nactual = "known.csv"\nscale = 0.5'
    said, path = calibrated(tmp_path, visits(), rest=rest)
    assert (
        "--demand fit" in said
        and tomllib.loads(path.read_text())["demand"]["forecast"] == "known.csv"
    )
    _, path = calibrated(tmp_path, visits(), "--demand", "fit", rest=rest)
    assert metro.pairs(load_scenario(path))["BD"] == pytest.approx(12 * 90, rel=0.03)


def test_people_who_change_lines_are_fitted_as_one_journey():
    scenario = crossing(trains=20, period=(0, 4500))
    made = _visits(closed_loop(scenario, "timetable", ask=lambda measurement: None).made)
    made = made.where(np.lexsort((made.arrival_s, made.journey)))
    edges_s = np.arange(0, 4501, 900.0)
    prior = Demand(edges_s, np.isfinite(scenario.routing.journey_s)[None].repeat(5, 0) * 1.0, True)
    rates = Fitter(scenario, edges_s).fit(made, prior).demand.rates[2]
    # 0.6 a second change from M to L at C, where only 0.2 come from the street.
    assert rates[5:7, 3:5].sum() > 0.3
    assert rates.sum(axis=1)[[0, 1, 5, 6]] == pytest.approx([1.8, 0.5, 0.6, 0.3], rel=0.05)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (dict, ["--column", "arrival=stop_id", "--column", "departure=stop_id"], "cannot be both"),
        (dict, ["--where", "vehicle_id=v9"], 'no row has "v9" under "vehicle_id"'),
        (dict, ["--timezone", "UTC"], "1 h after the trips whose ids they carry"),
        (lambda row: without(row, *list(row)[-3:]), ["--demand", "fit"], "--column load=TITLE"),
        (lambda row: without(row, *list(row)[1:3]), [], "under demand.forecast instead"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cure(tmp_path, change, options, cause):
    with pytest.raises(InputError, match=cause):
        calibrated(tmp_path, map(change, visits()), *options)


def test_forecasts_and_trains_that_run_through_are_not_measured(tmp_path):
    def marked(row):
        row = row | {"schedule_relationship": "Scheduled", "actual_departure_time_status": "REAL"}
        if row["vehicle_id"] == "v0" and row["stop_id"] == "B":
            row["schedule_relationship"] = "Skipped"
        elif row["vehicle_id"] == "v1":
            row["actual_departure_time_status"] = "FORECAST"
        else:
            return row
        return row | {"actual_departure_time": row["actual_arrival_time"]}

    scenario = load_scenario(calibrated(tmp_path, map(marked, visits()))[1])
    at_b = next(entry for entry in scenario.settings.recorded.dwells if entry.station == "B")
    assert (at_b.trains, set(at_b.seconds)) == (12, {40})


def test_counts_on_trains_are_not_read_as_ridership(tmp_path):
    calibrated(tmp_path, visits())
    path = metro.write_scenario(tmp_path, PERIOD + '[demand]\nforecast = "records.csv"')
    assert "metrompc calibrate SCENARIO records.csv" in metro.refusal(path)
