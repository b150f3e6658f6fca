"""A real Chromium, and a real service that has keys."""

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from service.local import LocalService
from tests.harness import system_tool
from tests.service.http.status.browsing import BID_KEY, KEY, READ_KEY

expect.set_options(timeout=15_000)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("status")
    keys = {"PACER_API_KEY": KEY, "PACER_READ_KEY": READ_KEY, "PACER_BID_KEY": BID_KEY}
    with LocalService(folder, ["--drain-seconds", "0"], keys) as service:
        yield service


@pytest.fixture(scope="module")
def browser():
    chromium = system_tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def api(service):
    headers = {"authorization": f"Bearer {KEY}"}
    url = f"{service.url}/v1/campaigns"
    with httpx.Client(base_url=url, headers=headers, trust_env=False) as api:
        yield api
        everything = api.get(url, params={"limit": 100}).json()
        for name in [campaign["id"] for campaign in everything["campaigns"]] + everything["lost"]:
            api.delete(f"/{name}")
        for account in api.get(f"{service.url}/v1/accounts").json()["accounts"]:
            api.delete(f"{service.url}/v1/accounts/{account['id']}")


@pytest.fixture
def page(browser, service, api):
    """Fails its test on a script error, a blocked resource or a request to another host."""
    faults = []
    with browser.new_context(base_url=service.url) as context:
        page = context.new_page()
        page.clock.install()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(service.url) or faults.append(sent.url))
        yield page
    assert not faults
