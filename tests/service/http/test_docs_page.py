"""The interactive API docs, in a real Chromium."""

from playwright.sync_api import expect, sync_playwright

from service.local import LocalService
from tests.harness import system_tool


def test_the_docs_open_with_no_key_call_the_api_and_load_nothing_from_elsewhere(tmp_path):
    chromium, faults = system_tool("chromium"), []
    with (
        LocalService(tmp_path, ["--drain-seconds", "0"], {"PACER_READ_KEY": "mine"}) as service,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(service.url) or faults.append(sent.url))
        page.goto(f"{service.url}/docs")
        page.locator(".auth-wrapper .authorize").click()
        page.locator(".auth-container input").fill("mine")
        page.locator(".auth-btn-wrapper .authorize").click()
        page.locator(".btn-done").click()
        page.locator('.opblock-get [data-path="/v1/campaigns"]').click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"lost"', timeout=30_000)
    assert not faults
