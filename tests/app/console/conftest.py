from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.live import TIMEOUT


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=TIMEOUT * 1000)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """A tab that fails its test on a script error, a policy breach or a call to a second host."""
    hosts, faults = set(), []

    def on_message(message):
        # The browser also logs each 4xx, which some tests provoke.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    with browser.new_context(reduced_motion="reduce") as context:
        tab = context.new_page()
        tab.set_default_timeout(TIMEOUT * 1000)
        tab.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
        tab.on("pageerror", faults.append)
        tab.on("console", on_message)
        yield tab
    assert faults == []
    assert len(hosts) == 1
