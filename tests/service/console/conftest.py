from collections.abc import Iterator
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Browser, Page, expect

from tests.service.console.browsing import chromium

PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """Fails its test if a script throws, a dialog opens, or a request is meant for another host."""
    # Not the metro's time zone, which is the one that must be shown.
    context = browser.new_context(
        viewport={"width": 1366, "height": 768}, timezone_id="America/Lima"
    )
    context.set_default_timeout(PATIENCE_MS)
    opened, faults = context.new_page(), []

    def check_host(url: str) -> None:
        if urlsplit(url).hostname not in (None, "127.0.0.1"):
            faults.append(f"a request for {url}")

    def check_policy(message: str) -> None:
        if "Content Security Policy" in message:
            faults.append(message)

    opened.on("request", lambda request: check_host(request.url))
    opened.on("console", lambda message: check_policy(message.text))
    opened.on("pageerror", lambda error: faults.append(str(error)))
    opened.on("dialog", lambda dialog: (faults.append("a dialog"), dialog.dismiss()))
    yield opened
    context.close()
    assert faults == []
