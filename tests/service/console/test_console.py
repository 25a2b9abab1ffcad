"""The console in a real browser, against a real service and the plant."""

import re
from collections.abc import Iterator
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
from playwright.sync_api import Page, expect
from pydantic import TypeAdapter

from metrompc.models.messages.orders import Order
from metrompc.models.messages.plan import Plan
from metrompc.models.railway.clock import parse_clock
from metrompc.plant.bench import Conditions
from tests.service.console.metros import CHINESE, MARKUP, STATIONS, write_line
from tests.service.console.running import SteppedPlant, serving

NETWORK = "/v1/networks/default"


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return write_line(tmp_path_factory.mktemp("line"))


@pytest.fixture(scope="module")
def service(line) -> Iterator[str]:
    with serving(line.parent, line) as address:
        yield address


@pytest.fixture
def url(service) -> str:
    httpx.delete(f"{service}{NETWORK}/state", timeout=60).raise_for_status()
    return service


@pytest.fixture(scope="module")
def troubled(tmp_path_factory) -> Iterator[str]:
    """It has keys. Its only step fell back, as no solver is done in a millisecond, and its feed
    counts as stale 15 s later."""
    line = write_line(tmp_path_factory.mktemp("troubled"), step_s=5)
    keys = {"METROMPC_API_KEY": "may-write", "METROMPC_READ_KEY": "may-read"}
    hurried = ("--controller", "journey", "--deadline", 0.001)
    with serving(line.parent, line, *hurried, settings=keys) as address:
        with SteppedPlant(line, address, key="may-write") as plant:
            assert plant.step().source == "fallback"
        yield address


def enter_key(page: Page, key: str) -> None:
    expect(page.get_by_label("Key", exact=True)).to_be_focused()
    page.keyboard.type(key + "\n")


def orders(url: str, **headers: str) -> list[Order]:
    listed = httpx.get(f"{url}{NETWORK}/orders", headers=headers, timeout=60).json()["orders"]
    return TypeAdapter(list[Order]).validate_python([kept["order"] for kept in listed])


def wait_for(page: Page, plan: Plan) -> None:
    expect(page.locator(".diagram .annotation").first).to_have_text(f"now {plan.time:%H:%M:%S}")


def drawn(page: Page, name: str) -> list[tuple[int, float]]:
    """The time and position of each point of the first diagram's traces whose names match."""
    traces = page.locator(".diagram").first.evaluate(
        "plot => plot.data.map(({name, x, y}) => ({name, x, y}))"
    )
    return sorted(
        (parse_clock(x[11:19]), y)
        for trace in traces
        if re.fullmatch(name, trace["name"])
        for x, y in zip(trace["x"], trace["y"], strict=True)
        if x is not None
    )


def tab_to(page: Page, selector: str, key: str = "Tab") -> None:
    for _ in range(40):
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
        page.keyboard.press(key)
    raise AssertionError(f"the keyboard does not reach {selector}")


def test_the_diagram_follows_a_running_plant(page, line, url):
    page.goto(url)
    expect(page.locator("#empty")).to_contain_text(f"metrompc plant SCENARIO --url {url}")
    with SteppedPlant(line, url, Conditions(demand_factor=2)) as plant:
        wait_for(page, plant.step(3))
        expect(page.locator("#clock")).to_have_text("07:02:00")
        trains_then = drawn(page, "trains")
        wait_for(page, plant.step(15))
        now_s = parse_clock("07:17")
        happened, plan = drawn(page, "happened, departures"), drawn(page, "plan, departures")
        trains, left_behind = drawn(page, "trains"), drawn(page, "happened, left behind")
        assert drawn(page, "happened, full") and drawn(page, "timetable")
        expect(page.locator("#crowding tr").first).to_contain_text(re.compile(r"[1-9]\d+$"))
        expect(page.locator("#alarms")).to_be_empty()
        made, timetable = plant.finish().made, plant.scenario.timetable

    assert {time_s for time_s, _ in trains_then} == {parse_clock("07:02")}
    assert {time_s for time_s, _ in trains} == {now_s}
    assert plan and all(time_s >= now_s for time_s, _ in plan)
    # The stations are 1, 2 and 1 km apart. Only a departure that was seen has an exact time.
    southbound = np.array([timetable.network.trips[t].direction_id == 0 for t in timetable.trip])
    stop = made.calls - timetable.first_call[timetable.trip[made.calls]]
    position = np.array([0, 0.25, 0.75, 1])[stop]
    shown = southbound[made.calls] & (made.departure < now_s) & (stop < 3)
    true = sorted(zip(made.departure[shown], position[shown], strict=True))
    assert np.array([at for at in happened if at[1] < 1]) == pytest.approx(np.array(true), abs=1)
    assert left_behind
    assert {y for _, y in left_behind} <= set(position[shown & (made.left_behind >= 1)])


def test_a_hold_given_from_the_keyboard_is_previewed_then_holds_the_train(page, line, url):
    with SteppedPlant(line, url) as plant:
        page.goto(url)
        wait_for(page, plant.step(4))
        tab_to(page, "#departures button")
        trip_id = page.evaluate("document.activeElement.value")
        page.keyboard.press("Enter")
        page.keyboard.press("Control+a")
        page.keyboard.type("6")
        expect(page.locator("#until")).to_have_text(", until 07:09:00")

        page.keyboard.press("Enter")
        longest = page.locator("#effect tr", has_text="Longest delay").locator(".number")
        expect(longest).to_have_text(["0", re.compile(r"[23]\d\d")])
        expect(page.locator("#preview-key")).to_be_visible()
        assert parse_clock("07:09") in dict(drawn(page, "preview"))
        assert orders(url) == []

        tab_to(page, "#give")
        page.keyboard.press("Enter")
        expect(page.locator("#orders")).to_contain_text(f"Hold {trip_id} until 07:09:00")
        expect(page.locator("#new-order")).to_be_focused()
        plan = plant.step()
        held = next(entry for entry in plan.departures if entry.hold_reason == "order")
        assert (held.trip_id, f"{held.departure:%H:%M:%S}") == (trip_id, "07:09:00")
        expect(page.locator("#departures tr").first).to_contain_text(re.compile("07:09.*by order"))
        expect(page.locator(".diagram")).to_contain_text(f"{trip_id} held")
        made, timetable = plant.finish().made, plant.scenario.timetable

    call = timetable.find_call(trip_id, held.stop_sequence)
    assert timetable.departure_s[call] < parse_clock("07:06")
    assert made.departure[made.calls == call] == pytest.approx([parse_clock("07:09")], abs=1)


def test_every_kind_of_order_can_be_given_and_revoked(page, line, url):
    expected = {
        "platform": f"Block the platform at {CHINESE} (1 to South) until 07:06:00",
        "section": f"Block the section after {CHINESE} (1 to South) until 07:06:00",
        "speed": f"25 km/h after {CHINESE} (1 to South) until 07:06:00",
        "surge": f"Expect 2,000 more people at {CHINESE} until 07:06:00",
        "mode": "Line 1 runs by the timetable",
        "cancel": "Cancel",
    }
    with SteppedPlant(line, url) as plant:
        page.goto(url)
        wait_for(page, plant.step(2))
        for kind, text in expected.items():
            page.get_by_role("button", name="New order").click()
            page.locator("[name=kind]").select_option(kind)
            if CHINESE in text:
                page.locator("[name=station]").select_option(label=CHINESE)
            page.get_by_role("button", name="Give order").click()
            expect(page.locator("#orders li").last).to_contain_text(text)
        cancelled = orders(url)[-1].trip_id
        wait_for(page, plant.step())
        expect(page.locator(".diagram")).to_contain_text("blocked")
        expect(page.get_by_role("button", name=f"Hold {cancelled}", exact=True)).to_have_count(0)

        for left in reversed(range(len(expected))):
            tab_to(page, "#orders button")
            page.keyboard.press("Enter")
            expect(page.locator("#orders button")).to_have_count(left)
        assert plant.step().cancelled == []
    assert orders(url) == []


def test_a_refused_order_says_why_and_keeps_the_form(page, line, url):
    with SteppedPlant(line, url) as plant:
        page.goto(url)
        wait_for(page, plant.step())
        page.get_by_role("button", name="New order").click()
        page.locator("[name=station]").evaluate("select => select.options[0].value = '{}'")
        page.locator("[name=kind]").select_option("platform")
        for button in ("Preview", "Give order"):
            page.get_by_role("button", name=button).click()
            expect(page.locator("#order-error")).to_contain_text(
                re.compile(f"Could not {button.split()[0].lower()}.*route_id")
            )
        page.keyboard.press("Escape")
        expect(page.locator("#order-form")).to_be_hidden()


def test_names_show_as_text_in_either_direction(page, line, url):
    with SteppedPlant(line, url) as plant:
        page.goto(url)
        wait_for(page, plant.step(2))
        names = page.locator(".diagram").first.locator(".ytick")
        expect(names).to_have_text(list(STATIONS))
        expect(page.locator("#name")).to_have_text("<i>Test</i> line")
        for panel in ("#departures", "#crowding"):
            expect(page.locator(panel)).to_contain_text(MARKUP)
        expect(page.locator("#crowding")).to_contain_text(CHINESE)
        assert page.locator("img").count() == 0

        tab_to(page, "#directions input")
        page.keyboard.press("ArrowRight")
        expect(names).to_have_text(list(reversed(STATIONS)))
        page.keyboard.press("ArrowRight")
        expect(page.locator("figcaption")).to_have_text(["1 to South", "1 to North"])
        assert page.url.endswith("#direction=both")


def test_a_wall_display_shows_both_directions_beside_one_list_of_stations(page, line, url):
    page.set_viewport_size({"width": 3840, "height": 2160})
    with SteppedPlant(line, url) as plant:
        page.goto(url)
        wait_for(page, plant.step(2))
    expect(page.locator(".diagram .scatterlayer")).to_have_count(2)
    expect(page.locator(".ytick")).to_have_text(list(STATIONS))
    assert page.locator(".ytick").first.bounding_box()["height"] > 24


def test_an_empty_feed_raises_an_alarm_until_reports_return(page, line, url):
    with SteppedPlant(line, url) as plant:
        page.goto(url)
        plant.step(3)
        plant.step(trains=[])
        expect(page.locator("#alarms")).to_contain_text("EMPTY FEED")
        expect(page).to_have_title(re.compile("EMPTY FEED"))
        expect(page.locator("#departures")).to_contain_text("not reported")
        plant.step()
        expect(page.locator("#alarms")).to_be_empty()


def test_a_key_is_asked_for_and_a_read_key_changes_nothing(page, troubled):
    url, writer = troubled, {"Authorization": "Bearer may-write"}
    mode = {"kind": "mode", "route_id": "1", "mode": "headway"}
    httpx.post(f"{url}{NETWORK}/orders", json=mode, headers=writer, timeout=60).raise_for_status()
    for method, path in (
        ("GET", "pulse"),
        ("GET", "networks/default/view"),
        ("POST", "networks/default/preview?route=1"),
    ):
        malformed = {"content": "{", "headers": {"Content-Type": "application/json"}}
        reply = httpx.request(method, f"{url}/console/{path}", **malformed, timeout=60)
        assert reply.status_code == 401

    page.goto(url)
    enter_key(page, "mistyped")
    expect(page.locator("#key-error")).to_contain_text("refused")
    enter_key(page, "may-read")
    expect(page.locator("#orders")).to_contain_text("Line 1 runs for even gaps")
    expect(page.locator("main").get_by_role("button")).to_have_count(0)
    page.locator("#orders button").dispatch_event("click")
    expect(page.locator("#order-error")).to_contain_text("may only read")
    assert len(orders(url, **writer)) == 1

    page.get_by_role("button", name="Forget key").click()
    enter_key(page, "may-write")
    page.get_by_role("button", name="Revoke").click()
    expect(page.locator("#orders")).to_have_text("None in force.")


def test_the_page_recovers_after_a_restart(page, line, tmp_path):
    with serving(tmp_path, line) as url, SteppedPlant(line, url) as plant:
        page.goto(url)
        wait_for(page, plant.step(8))
    before = drawn(page, "happened, .*")
    expect(page.locator("#alarms")).to_contain_text(re.compile("NO CONNECTION.*07:07:00"))
    with serving(tmp_path, line, "--port", urlsplit(url).port):
        expect(page.locator("#alarms")).to_be_empty()
        body = {"time": "2026-03-04T07:08:00+08:00"}
        reply = httpx.post(f"{url}{NETWORK}/steps", json=body, timeout=60)
        wait_for(page, Plan.model_validate_json(reply.content))
        assert drawn(page, "happened, .*")[0] == before[0]


def test_a_fallback_and_a_silent_feed_each_raise_an_alarm(page, troubled):
    page.goto(troubled)
    enter_key(page, "may-read")
    expect(page.locator("#alarms")).to_contain_text(re.compile("FALLBACK.*ran out of time"))
    expect(page.locator("#alarms")).to_contain_text(re.compile("STALE FEED.*07:00:00"))
    expect(page.locator("#feed")).to_contain_text("STALE")


def test_a_bookmark_of_a_lost_network_says_what_to_do(page, url):
    page.goto(f"{url}/#network=gone")
    expect(page.locator("#empty")).to_contain_text("There is no network “gone”")
    page.get_by_label("Network").select_option("default")
    expect(page.locator("#empty")).to_contain_text("Waiting for the first measurement")


def test_the_suggested_command_plays_the_network_that_is_shown(page, line, url):
    east = f"{url}/v1/networks/east"
    httpx.put(east, content=line.read_bytes(), timeout=60).raise_for_status()
    try:
        page.goto(f"{url}/#network=east")
        expect(page.locator("#empty")).to_contain_text("Waiting for the first measurement")
        assert f"--url {url} --network east" in page.locator("#empty pre").inner_text()
    finally:
        httpx.delete(east, timeout=60)


def test_shadow_mode_is_named_with_its_running_error(page, tmp_path):
    line = write_line(tmp_path)
    with (
        serving(tmp_path, line, "--controller", "observe") as url,
        SteppedPlant(line, url) as plant,
    ):
        plan = plant.step(6)
        page.goto(url)
        wait_for(page, plan)
        error_s = plan.forecast_error_s[5]
        expect(page.locator("#shadow")).to_contain_text("a forecast, not advice")
        expect(page.locator("#shadow")).to_contain_text(f"{int(error_s + 0.5)} s at 5 min ahead")
        expect(page.locator("#departures")).not_to_contain_text("Go when")
        gauge = f'forecast_error_seconds{{minutes_ahead="5",network="default"}} {error_s}'
        assert gauge in httpx.get(f"{url}/metrics", timeout=60).text
