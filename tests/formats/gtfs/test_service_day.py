"""Which trips run on a date, and when."""

from datetime import date

import pytest

from metrompc.formats.scenario.loading import load_scenario
from tests.formats.metro import (
    CALENDAR,
    STOP_TIMES,
    TABLES,
    calls,
    load,
    notes,
    refusal,
    service,
    write_scenario,
)

DATES = "service_id,date,exception_type\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"
ONE_TRAIN = service(("t", "07:00", "ABCD"))


def trips_of(scenario):
    return {trip.id: trip for trip in scenario.network.trips}


def one_train(folder, rows):
    (trip,) = load(folder, trips=ONE_TRAIN["trips"], stop_times=rows).network.trips
    return trip


def test_calendar_dates_alone_are_enough(tmp_path):
    scenario = load(tmp_path, calendar=None, calendar_dates=DATES + "week,20260304,1\n")
    assert len(scenario.network.trips) == 98


def test_a_date_with_no_service_lists_dates_that_have_it(tmp_path):
    message = refusal(write_scenario(tmp_path, calendar_dates=DATES + "week,20260304,2\n"))
    assert "no train runs on Wednesday 2026-03-04" in message
    assert "from 2026-01-01 to 2026-12-31" in message
    assert "2026-03-03, 2026-03-05" in message


def test_with_no_date_a_midweek_day_that_is_no_holiday_is_chosen(tmp_path):
    path = write_scenario(tmp_path, date=None, calendar_dates=DATES + "week,20260101,2\n")
    scenario = load_scenario(path)
    assert scenario.day.date == date(2026, 1, 6)
    assert "Tuesday 2026-01-06" in notes(scenario, "assumed")


def test_another_day_can_be_asked_for(tmp_path):
    scenario = load_scenario(write_scenario(tmp_path), day=date(2026, 3, 5))
    assert scenario.day.date == date(2026, 3, 5)


def test_frequencies_start_a_train_each_headway_until_the_end_time(tmp_path):
    rows = FREQUENCIES + "t,08:00:00,08:20:00,600\nt,08:20:00,08:30:00,300\n"
    trips = trips_of(load(tmp_path, frequencies=rows, **ONE_TRAIN))
    assert list(trips) == ["t@08:00:00", "t@08:10:00", "t@08:20:00", "t@08:25:00"]
    assert trips["t@08:10:00"].departures_s == (29400, 29520, 29640, 29760)


def test_frequencies_that_make_too_many_trains_are_refused(tmp_path):
    rows = FREQUENCIES + "t,00:00:00,999:00:00,1\n"
    message = refusal(write_scenario(tmp_path, frequencies=rows, **ONE_TRAIN))
    assert "frequencies.txt, row 2" in message and "over the limit" in message


@pytest.mark.parametrize(
    ("day", "hours"),
    [("2026-03-04", 24), ("2026-03-29", 23), ("2026-10-25", 25)],
    ids=["ordinary", "clocks go forward", "clocks go back"],
)
def test_the_previous_days_late_trip_runs_into_the_day(tmp_path, day, hours):
    scenario = load_scenario(
        write_scenario(
            tmp_path,
            date=day,
            calendar=CALENDAR + "week,1,1,1,1,1,1,1,20260101,20261231\n",
            **service(("t", "07:00", "ABCD"), ("owl", "25:30", "ABCD")),
        )
    )
    _, tonight, last_night = scenario.network.trips
    assert tonight.departures_s[0] == 25.5 * 3600
    assert last_night.departures_s[0] == (25.5 - hours) * 3600
    assert f"{scenario.day.moment(last_night.departures_s[0]):%H:%M}" == "01:30"


def test_a_trip_under_way_at_midnight_keeps_the_stops_that_remain(tmp_path):
    trips = trips_of(load(tmp_path, **service(("t", "07:00", "ABCD"), ("owl", "23:57", "ABCD"))))
    assert trips["owl@2026-03-03"].stop_ids == ("C", "D")
    assert trips["owl@2026-03-03"].departures_s == (60, 180)


def test_a_period_past_midnight_has_the_next_days_first_trips(tmp_path):
    scenario = load(
        tmp_path, '[period]\nstart = "23:30"\nend = "24:30"', **service(("t", "00:10", "ABCD"))
    )
    assert trips_of(scenario)["t@2026-03-05"].departures_s[0] == 24 * 3600 + 600


def test_blank_times_are_filled_in_by_distance(tmp_path):
    rows = STOP_TIMES + "t,7:00:00,7:00:00,A,1\nt,,,B,2\nt,07:06:00,,D,3\n"
    assert one_train(tmp_path, rows).departures_s == (25200, 25320, 25560)


def test_a_run_that_rounding_gives_no_time_shares_its_neighbours(tmp_path):
    rows = STOP_TIMES + "t,07:00,07:00,A,1\nt,07:00,07:00,B,2\nt,07:02,07:02,C,3\n"
    assert one_train(tmp_path, rows).departures_s == (25200, 25260, 25320)


def test_times_that_wrap_at_midnight_go_on(tmp_path):
    feed = service(("t", "07:00", "AB"), ("owl", "07:00", "CD"))
    feed["stop_times"] = STOP_TIMES + calls("t", "07:30", "AB")
    feed["stop_times"] += "owl,23:58:30,23:59:00,C,1\nowl,00:01:00,00:01:30,D,2\n"
    assert trips_of(load(tmp_path, **feed))["owl"].arrivals_s == (86310, 86460)


def test_stop_times_may_come_in_any_order(tmp_path):
    rows = STOP_TIMES + "".join(reversed(calls("t", "07:00", "ABCD").splitlines(keepends=True)))
    assert one_train(tmp_path, rows).stop_ids == tuple("ABCD")


def test_a_stop_where_nobody_boards_or_alights_is_run_through(tmp_path):
    rows = ONE_TRAIN["stop_times"].replace("sequence", "sequence,pickup_type,drop_off_type")
    trip = one_train(tmp_path, rows.replace("B,2", "B,2,1,1").replace("A,1", "A,1,0,1"))
    assert trip.stop_ids == tuple("ACD")
    assert trip.distances_m == pytest.approx((2000, 1000), abs=0.2)


def test_zero_dwells_are_taken_from_the_run_before(tmp_path):
    scenario = load(tmp_path, **service(("t", "07:00", "ABC"), dwell_s=0))
    (trip,) = scenario.network.trips
    assert trip.departures_s == (25200, 25320, 25440)
    assert trip.arrivals_s == (25170, 25290, 25410)
    assert "no time at stops" in notes(scenario, "assumed")


def test_stated_dwells_are_left_alone(tmp_path):
    (trip,) = load(tmp_path, **service(("t", "07:00", "ABC"), dwell_s=5)).network.trips
    assert trip.arrivals_s == (25195, 25315, 25435)


def test_one_broken_trip_among_many_is_skipped_and_named(tmp_path):
    rows = TABLES["stop_times"].replace("north0,06:01:30", "north0,05:01:30")
    scenario = load(tmp_path, stop_times=rows)
    assert len(scenario.network.trips) == 97
    assert 'row 3: trip "north0" goes back in time' in notes(scenario, "skipped")


def test_trips_of_a_service_in_no_calendar_are_reported(tmp_path):
    scenario = load(tmp_path, trips=TABLES["trips"].replace("week,north0,", "Week,north0,"))
    assert 'not in either calendar. First: row 2, "Week"' in notes(scenario, "skipped")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("07:01:30", "06:01:30", 'row 3: trip "t" goes back in time'),
        ("07:01:30", "07:61:30", 'row 3: arrival_time: "07:61:30" is not a time'),
        ("06:59:30,07:00:00", ",", 'row 2: trip "t" needs times at its first and last stop'),
        (",C,", ",Z,", 'row 4: stop_id "Z" is not in stops.txt'),
        (",C,3", ",C,2", 'row 4: trip "t" has stop_sequence 2 twice'),
        (",C,3", ',"C,3', "row 4: a quote is opened and never closed"),
        (
            "stop_sequence",
            "stop_seq",
            'row 1: the column stop_sequence is missing; rename "stop_seq"',
        ),
    ],
)
def test_a_fault_in_stop_times_is_named_with_its_row(tmp_path, old, new, words):
    rows = ONE_TRAIN["stop_times"].replace(old, new)
    path = write_scenario(tmp_path, trips=ONE_TRAIN["trips"], stop_times=rows)
    assert f"stop_times.txt, {words}" in refusal(path)
