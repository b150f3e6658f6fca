"""The interactive API docs, in a real Chromium."""

from playwright.sync_api import expect, sync_playwright

from service.local import LocalService
from tests.harness import system_tool


def test_the_docs_open_with_no_key_call_the_api_and_load_nothing_from_elsewhere(tmp_path):
    chromium, faults = system_tool("chromium"), []
    with (
        LocalService(tmp_path, ["--drain-seconds", "0"], {"PACER_API_KEY": "mine"}) as service,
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
        for method, path, reply in (
            ("put", "/v1/campaigns/{id}", '"status": "active"'),
            ("post", "/v1/bid", '"bid_cpm": 5'),
        ):
            operation = page.locator(f'.opblock-{method}:has([data-path="{path}"])')
            operation.locator("[data-path]").click()
            operation.locator(".try-out__btn").click()
            operation.locator(".execute").click()
            expect(operation.locator(".live-responses-table")).to_contain_text(
                reply, timeout=30_000
            )
    assert not faults


async def test_every_example_works_as_it_comes(pacer):
    pacer.runtime.link.clock_offset_ms = 0  # a correction's example is for the real today
    paths = (await pacer.ok("GET", "/openapi.json"))["paths"]
    operations = [(path, *each) for path, methods in paths.items() for each in methods.items()]
    order = ["put", "patch", "post", "get", "delete"]
    replies = {}
    for path, method, operation in sorted(operations, key=lambda each: order.index(each[1])):
        if path.endswith(("{token}", "/trace")):
            continue
        given = [each for each in operation.get("parameters", ()) if each.get("required")]
        url = path.format(**{each["name"]: each["example"] for each in given})
        body = operation.get("requestBody")
        example = body and body["content"]["application/json"]["example"]
        if path.endswith("/forecast"):  # a step has to have seen the win
            await pacer.runtime.budgets.step(
                await pacer.runtime.budgets.find("campaign", "example")
            )
        reply = await pacer.http.request(method, url, json=example)
        assert reply.is_success and '"error"' not in reply.text, (method, path, reply.text)
        replies[operation["operationId"]] = reply
    assert replies["auction"].json()["winners"] and replies["allocate"].json()["choice"]
    assert replies["campaigns_get"].json()["total"]["spent"] == 0.25 + 0.004
