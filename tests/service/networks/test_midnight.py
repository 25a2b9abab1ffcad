"""From one service day into the next."""

import pytest

from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.errors import InputError
from metrompc.models.railway.clock import parse_clock
from metrompc.service.networks.days import Days
from metrompc.service.networks.registry import days_from_file
from tests.service import tiny
from tests.service.rig import NETWORK, ok, refusal
from tests.service.tiny import at, call, heading, moment, seen, standing, trips_in, warned

LATE = [parse_clock(clock) for clock in ("23:45", "23:55", "24:10")]
EARLY = [parse_clock(clock) for clock in ("00:25", "00:35")]


@pytest.fixture
def night(serve, tmp_path):
    def start(*more_starts_s, **options):
        starts_s = [*tiny.MORNING, *LATE, *more_starts_s]
        return serve(scenario=tiny.write_scenario(tmp_path / "night", starts_s=starts_s, **options))

    return start


def days_of(api):
    return [record["service_date"] for record in api.history()]


def test_trains_run_on_past_midnight_and_the_morning_starts_a_new_day(night):
    api = night()
    api.step(seen("23:58", standing("R2355", "B", "23:57")))
    late = api.step(seen("24:02", heading("R2355", "C", "24:01")))
    assert (warned(late), trips_in(late)) == (set(), {"R2355", "R2410"})
    assert call(late, "R2410", "A")["departure"] == "2026-03-05T00:10:00+08:00"

    morning = api.step(seen("30:49:30", standing("R0650", "A", "30:49")))
    assert (morning["step"], warned(morning)) == (3, set())
    assert call(morning, "R0650", "A")["departure"] == "2026-03-05T06:50:00+08:00"
    assert days_of(api) == ["2026-03-04", "2026-03-04", "2026-03-05"]
    assert "older" in refusal(api.post(f"{NETWORK}/steps", json=seen("24:04")), 409)


def test_a_service_that_starts_after_midnight_finds_the_last_days_trains(night):
    api = night()
    plan = api.step(seen("48:12:30", standing("R2410", "B", "48:12")))
    assert (warned(plan), days_of(api)) == (set(), ["2026-03-05"])
    assert call(plan, "R2410", "B")["departure"] == "2026-03-06T00:13:00+08:00"


def test_where_service_never_stops_both_days_trains_keep_their_own_ids(night):
    api = night(*EARLY)
    api.step(seen("23:58", standing("R2355", "B", "23:57")))
    api.order("hold", trip_id="R2410", stop_id="B", until=at("24:15"))
    plan = api.step(seen("24:02:30", standing("R2355", "C", "24:02")))
    assert warned(plan) == set()
    assert trips_in(plan) == {"R2355", "R2410", "R0025", "R0035"}
    assert call(plan, "R2355", "C")["departure"] == at("24:02:30")
    assert call(plan, "R2410", "B")["departure"] == at("24:15")
    assert call(plan, "R0025", "A")["departure"] == at("24:25")


def test_a_cancellation_holds_over_midnight_but_not_for_the_next_days_run(night):
    api = night(*EARLY)
    api.step(seen("23:50"))
    api.order("cancel", trip_id="R2410")
    api.order("mode", route_id="R", mode="headway")
    tonight = api.step(seen("24:05"))
    assert (tonight["cancelled"], "R2410" in trips_in(tonight)) == (["R2410"], False)
    tomorrow = api.step(seen("47:59"))
    assert (tomorrow["cancelled"], "R2410" in trips_in(tomorrow)) == ([], True)
    assert [kept["order"]["kind"] for kept in api.orders()] == ["mode"]


def test_a_cancellation_before_any_step_is_for_the_day_of_the_first(api):
    api.order("cancel", trip_id="R0720")
    assert api.step(seen("55:10"))["cancelled"] == ["R0720"]
    assert api.step(seen("79:10"))["cancelled"] == []


def test_the_last_trains_finish_before_a_day_without_service(night):
    api = night(weekdays="0,0,1,0,1,0,0")
    assert trips_in(api.step(seen("24:08"))) == {"R2410"}
    reply = api.post(f"{NETWORK}/steps", json=seen("31:00"))
    assert "no train runs on Thursday 2026-03-05" in refusal(reply, 422)
    assert "R0700" in trips_in(api.step(seen("55:00")))


def test_a_bench_can_keep_to_one_day(night):
    api = night(*EARLY)
    pinned = {"service_date": "2026-03-04"}
    plan = ok(api.post(f"{NETWORK}/steps", params=pinned, json=seen("24:08")))
    assert (trips_in(plan), days_of(api)) == ({"R2410"}, ["2026-03-04"])
    far = api.post(f"{NETWORK}/steps", params={"service_date": "2031-01-01"}, json=seen("24:09"))
    assert refusal(far, 422).startswith("service_date")


def test_the_next_day_is_loaded_before_a_step_needs_it(scenario):
    loaded = []
    days = Days(lambda day: loaded.append(str(day)) or load_scenario(scenario, day=day))
    days.prepare(moment("22:00"))
    assert loaded == ["None"]
    days.prepare(moment("23:10"))
    assert loaded == ["None", "2026-03-05"]
    assert str(days.at(moment("31:00")).day.date) == "2026-03-05"
    assert len(loaded) == 2


def test_a_day_whose_feed_was_briefly_away_loads_once_it_is_back(scenario, monkeypatch):
    days = days_from_file(scenario, {})
    tomorrow, away = moment("31:00").date(), scenario.parent.with_name("away")
    scenario.parent.rename(away)
    with pytest.raises(InputError):
        days.on(tomorrow)
    away.rename(scenario.parent)
    monkeypatch.setattr("metrompc.service.networks.days._RETRY_S", 0)
    assert days.on(tomorrow).day.date == tomorrow


@pytest.mark.parametrize("period", [("07:00", "07:20"), ("00:00", "07:20")])
def test_the_estimate_and_a_late_train_carry_across_midnight(serve, tmp_path, period):
    """The second period moves the network to the next day's timetable at midnight itself."""
    path = tiny.write_scenario(tmp_path / "night", starts_s=[*tiny.MORNING, *LATE, *EARLY])
    path.write_text(path.read_text().replace('start = "07:00"', f'start = "{period[0]}"'))
    api, crowd = serve(scenario=path), {"route_id": "R", "direction_id": 0, "waiting": 80}
    late = standing("R2345", "A", "23:44", load=200)
    before = api.step(seen("23:59", late, platforms=[crowd | {"stop_id": "C"}]))
    assert call(before, "R0025", "A")["departure"] == at("24:25")
    after = api.step(seen("24:00:10", standing("R2345", "A", "23:44")))
    assert days_of(api)[1] == ("2026-03-05" if period[0] == "00:00" else "2026-03-04")
    assert call(after, "R2345", "A")["delay_s"] == 15 * 60 + 10
    # The forecast has nobody at night, so these are the people who were counted.
    assert call(after, "R2345", "C")["expected_load"] == 200 + 80
