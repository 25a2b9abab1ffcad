"""A proposal in a real browser: drawn beside doing nothing, dismissed, and accepted."""

import httpx
from playwright.sync_api import expect

from tests.service.console.metros import write_turning_line
from tests.service.console.running import SteppedPlant, serving
from tests.service.console.test_console import NETWORK, drawn, orders, wait_for

BOTH_WAYS_HAVE_A_PREVIEW = """() => [...document.querySelectorAll(".diagram")]
    .every((plot) => plot.data.some((trace) => trace.name === "preview"))"""


def test_a_proposal_is_drawn_and_can_be_dismissed_or_accepted(page, tmp_path):
    line = write_turning_line(tmp_path)
    with serving(tmp_path, line) as url, SteppedPlant(line, url) as plant:
        page.goto(url + "#direction=both")
        wait_for(page, plant.step(2))
        page.click("#new-order")
        page.select_option("[name=kind]", "section")
        page.select_option("[name=station]", index=2)
        page.fill("[name=minutes]", "25")
        page.select_option("[name=end]", "expected_until")
        page.click("#give")
        expect(page.locator("#orders")).to_contain_text("until revoked, expected at 07:27:00")
        expect(page.locator("#proposals-panel")).to_be_hidden()

        (proposal,) = plant.step().proposals
        expect(page.locator("#proposals")).to_contain_text(proposal.summary)
        expect(page.locator("#proposals")).to_contain_text("passenger-hours. Accept by 07:0")
        expect(page.locator("#proposal-key")).to_be_visible()
        expect(page.locator(".diagram").first).to_contain_text("blocked")
        expect(page.locator(".diagram").first).to_contain_text("assumed clear at 07:27")
        page.wait_for_function(BOTH_WAYS_HAVE_A_PREVIEW)
        assert max(position for _, position in drawn(page, "preview")) >= 0.5
        assert drawn(page, "plan, departures")
        page.screenshot(path=tmp_path / "proposal.png")

        page.get_by_role("button", name="Dismiss").click()
        expect(page.locator("#proposals-panel")).to_be_hidden()
        expect(page.locator("#proposal-key")).to_be_hidden()
        assert len(orders(url)) == 1

        page.reload()
        page.get_by_role("button", name="Accept").click()
        expect(page.locator("#orders")).to_contain_text(
            f"Turn {proposal.orders[0].trip_id} short at C"
        )
        expect(page.locator("#proposals-panel")).to_be_hidden()
        assert orders(url)[1:] == proposal.orders
        wait_for(page, plant.step())
        expect(page.locator("#departures")).to_contain_text("-turned")
        assert httpx.get(f"{url}{NETWORK}/gtfs-rt", timeout=60).is_success
