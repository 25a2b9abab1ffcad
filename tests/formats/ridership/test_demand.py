"""From counts to the passengers of the period."""

import numpy as np
import pytest

from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.errors import InputError
from metrompc.models.people.nominal import nominal_flows
from tests.formats.metro import TABLES, calls, demand, load, notes, pairs, refusal, with_demand

HOURLY = "hour,origin,destination,passengers\n"
DAYS = "date,hour,origin,destination,passengers\n{},7,A,D,10\n{},7,A,D,20\n{},7,A,B,60\n"
THURSDAY_TO_SATURDAY = DAYS.format("2026-03-05", "2026-03-06", "2026-03-07")


def test_a_count_that_straddles_the_period_is_shared_by_time(tmp_path):
    scenario = demand(tmp_path, "start,end,from,to,trips\n06:40,07:10,A,D,90\n")
    assert pairs(scenario) == {"AD": 30}
    assert scenario.forecast.rates[:, 0, 3].tolist() == [0.05, 0]


def test_an_interval_is_told_from_the_times_even_with_gaps(tmp_path):
    scenario = demand(tmp_path, "time,from,to,trips\n07:00,A,D,9\n07:30,A,D,9\n08:15,A,D,9\n")
    assert scenario.forecast.rates.max() == pytest.approx(9 / 900)


def test_exits_are_moved_back_by_the_journey(tmp_path):
    # A to D: half of the 300 s headway, three runs of 90 s and two dwells of 30 s make 480 s.
    scenario = demand(tmp_path, HOURLY + "7,A,D,3600\n", 'counted_at = "exit"')
    assert pairs(scenario)["AD"] == pytest.approx(3600 - 480, abs=2)
    assert scenario.forecast.passengers[:, 0, 3][9:12] == pytest.approx([300, 120, 0], abs=2)


def test_hours_after_midnight_serve_a_period_past_24(tmp_path):
    rest = '[period]\nstart = "23:00"\nend = "25:00"'
    content = "date,hour,from,to,trips\n2026-03-04,23,A,D,8\n2026-03-05,0,A,D,4\n"
    frequencies = "trip_id,start_time,end_time,headway_secs\nnorth0,22:00:00,27:00:00,600\n"
    scenario = demand(tmp_path, content, rest, frequencies=frequencies)
    assert scenario.forecast.passengers[:, 0, 3].tolist() == [8, 4]


def test_a_days_total_is_shared_out_as_the_trains_are(tmp_path):
    # The period has 24 of each direction's 49 trains.
    assert pairs(demand(tmp_path, "from,to,trips\nA,D,490\n", 'covers = "day"')) == {"AD": 240}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", {"AD": 15}),
        ("holidays = [2026-03-04]", {"AB": 60}),
        ('days = "all"', {"AD": 10, "AB": 20}),
        ('days = "weekdays"', {"AD": 15}),
        ("days = [2026-03-06, 2026-03-07]", {"AD": 10, "AB": 30}),
        ("days = 2026-03-05\nscale = 2", {"AD": 20}),
    ],
)
def test_days_are_averaged_or_chosen(tmp_path, keys, expected):
    assert pairs(demand(tmp_path, THURSDAY_TO_SATURDAY, keys)) == expected


@pytest.mark.parametrize(
    "dates",
    [
        ("05.03.2026", "06.03.2026", "14.03.2026"),
        ("3/5/26", "3/6/26", "3/14/26"),
        ("5 Mar 2026", "Fri 6 March 2026", "14-Mar-26"),
        ("20260305", "2026/3/6", "46095"),
    ],
)
def test_dates_may_be_spelt_in_many_ways(tmp_path, dates):
    assert pairs(demand(tmp_path, DAYS.format(*dates), 'days = "weekdays"')) == {"AD": 15}


def test_days_may_be_named_and_not_dated(tmp_path):
    content = DAYS.format("Monday", "Tuesday", "Sunday")
    assert pairs(demand(tmp_path, content, 'days = "weekends"')) == {"AB": 60}


def test_choosing_among_ambiguous_dates_needs_their_order(tmp_path):
    content = DAYS.format("03/04/2026", "04/03/2026", "05/03/2026")
    message = refusal(with_demand(tmp_path, content, "days = 2026-03-04"))
    assert '"03/04/2026" does not show which is the month' in message
    assert pairs(demand(tmp_path, content, 'days = 2026-03-04\ndate_order = "dmy"')) == {"AD": 20}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('date_order = "mdy"', 'row 2: date: "14/03/2026" does not fit the order mdy'),
        ("", 'row 3: date: "03/15/2026" does not fit the order dmy'),
    ],
    ids=["stated", "of the other rows"],
)
def test_a_date_in_the_wrong_order_is_not_called_ambiguous(tmp_path, keys, words):
    content = DAYS.format("14/03/2026", "03/15/2026", "16/03/2026")
    assert words in refusal(with_demand(tmp_path, content, keys))


def test_a_chosen_day_that_is_absent_lists_those_present(tmp_path):
    message = refusal(with_demand(tmp_path, THURSDAY_TO_SATURDAY, "days = [2026-03-04]"))
    assert "no counts for 2026-03-04; choose from 2026-03-05, 2026-03-06, 2026-03-07" in message


def test_entries_and_exits_are_balanced_into_pairs(tmp_path):
    # Those who enter and those who leave are at different stations, so the table is the product
    # of its margins. The exits add up to twice the entries, and count only in proportion.
    content = "station,entries,exits\nA,60,0\nB,40,0\nC,0,50\nD,0,150\n"
    assert pairs(demand(tmp_path, content)) == {"AC": 15, "AD": 45, "BC": 10, "BD": 30}


def test_balancing_keeps_both_margins_and_sends_nobody_nowhere(tmp_path):
    content = "hour,station,entries,exits\n7,A,50,10\n7,B,20,30\n7,C,20,20\n7,D,10,40\n"
    people = demand(tmp_path, content).forecast.passengers.sum(axis=0)
    assert people.sum(axis=1) == pytest.approx([50, 20, 20, 10])
    assert people.sum(axis=0) == pytest.approx([10, 30, 20, 40], rel=1e-4)
    assert not np.diag(people).any()


def test_an_unknown_station_is_named_with_its_nearest_match(tmp_path):
    message = refusal(with_demand(tmp_path, HOURLY + "7,A,D,1\n7,Centrall,D,5\n"))
    assert 'row 3: no station is called "Centrall" (nearest: "Central"' in message


def test_skipped_passengers_are_counted(tmp_path):
    content = HOURLY + "7,A,D,1\n7,Zoo,D,5\n8,A,Zoo,6\n12,A,Zoo,100\n7,B,B,3\n"
    scenario = demand(tmp_path, content, 'unknown_stations = "skip"')
    assert pairs(scenario) == {"AD": 1}
    assert "11 passengers in the period at stations that are not" in notes(scenario, "skipped")
    assert "3 passengers in the period whom no train helps" in notes(scenario, "skipped")


@pytest.mark.parametrize(
    ("row", "cause"), [("7,B,B,3", "of 3 passengers counted"), ("12,A,D,3", r"set \[period\]")]
)
def test_a_file_that_gives_no_passengers_says_whether_times_or_stations_are_why(
    tmp_path, row, cause
):
    with pytest.raises(InputError, match=cause):
        demand(tmp_path, f"{HOURLY}{row}\n")


def test_a_station_of_the_feed_with_no_train_is_skipped_unasked(tmp_path):
    stops = TABLES["stops"] + "Z,,Zoo,41,-3.7\n"
    scenario = demand(tmp_path, HOURLY + "7,A,D,1\n7,Zoo,D,5\n", stops=stops)
    assert "5 passengers in the period at stations that no chosen" in notes(scenario, "skipped")


def test_an_alias_names_a_station(tmp_path):
    scenario = demand(tmp_path, HOURLY + "7,old town,D,5\n", 'aliases = { "Old Town" = "B" }')
    assert pairs(scenario) == {"BD": 5}


def test_a_name_of_two_stations_is_refused_unless_they_are_one_interchange(tmp_path):
    content, stops = HOURLY + "7,Central,A,5\n7,Central,D,7\n", TABLES["stops"]
    stops = stops.replace("Bergen Street", "Central")
    assert 'any of the stations "B", "C"' in refusal(with_demand(tmp_path, content, stops=stops))
    transfers = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nB,C,2,200\n"
    assert pairs(demand(tmp_path, content, stops=stops, transfers=transfers)) == {"BA": 5, "CD": 7}


def test_only_the_plant_opens_the_actual_demand(tmp_path):
    path = with_demand(tmp_path, HOURLY + "7,A,D,5\n", 'actual = "later.csv"')
    scenario = load_scenario(path)
    (tmp_path / "later.csv").write_text(HOURLY + "7,011,014,8\n")
    assert (scenario.forecast.total, load_actual_demand(path, scenario).total) == (5, 8)


def test_the_forecast_stands_in_for_a_missing_actual(tmp_path):
    path = with_demand(tmp_path, HOURLY + "7,A,D,5\n")
    assert load_actual_demand(path, load_scenario(path)).total == 5


def test_synthetic_demand_fills_the_busiest_trains_as_asked_and_says_so(tmp_path):
    scenario = load(tmp_path, "[demand]\nsynthetic_load = 0.6\n[trains]\ncapacity = 500")
    assert nominal_flows(scenario).load.max() == pytest.approx(300, rel=0.01)
    assert scenario.forecast.synthetic
    assert "synthetic" in notes(scenario, "assumed")


def test_synthetic_demand_avoids_a_station_whose_trains_stop_during_the_period(tmp_path):
    scenario = load(
        tmp_path,
        stops=TABLES["stops"] + "E,,Elm,40.04,-3.7\n",
        trips=TABLES["trips"] + "R,week,peak,1\n",
        stop_times=TABLES["stop_times"] + calls("peak", "07:31", "EDCBA"),
    )
    assert {pair[0] for pair in pairs(scenario)} == set("ABCD")
