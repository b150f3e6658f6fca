"""The page in a real Chromium, against a real service that has a key."""

import httpx
import pytest
import redis
from playwright.sync_api import expect, sync_playwright

from service.ledger.keys import BudgetRef, Keys
from service.local import LocalService
from service.store.embedded import socket_url
from tests.harness import system_tool

KEY = "the-key"
MARKUP = '<img src=x onerror="document.title=1"><b>Sale</b> & ' + "w" * 120

expect.set_options(timeout=15_000)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("status")
    with LocalService(folder, ["--drain-seconds", "0"], {"PACER_API_KEY": KEY}) as service:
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


def create(api, campaign, **settings):
    api.put(f"/{campaign}", json={"daily_budget": 100} | settings).raise_for_status()


def sign_in(page, key=KEY):
    expect(page.get_by_label("API key")).to_be_focused()
    page.keyboard.type(key)
    page.keyboard.press("Enter")


def visit(page, address="/"):
    page.goto(address)
    sign_in(page)


def refresh(page):
    with page.expect_response("**/internal/**"):
        page.clock.run_for(2100)


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(12):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"Tab does not reach {target}")


def test_nothing_shows_until_the_right_key_is_given(page, api):
    create(api, "confidential")
    page.goto("/")
    sign_in(page, "wröng€")
    expect(page.get_by_role("alert")).to_have_text("That key was refused.")
    assert "confidential" not in page.content()
    sign_in(page)
    expect(page.get_by_role("link", name="confidential")).to_be_visible()
    page.reload()
    expect(page.get_by_role("link", name="confidential")).to_be_visible()
    assert KEY not in page.url
    page.get_by_role("button", name="Forget the key").click()
    expect(page.get_by_label("API key")).to_be_visible()


def test_the_list_goes_from_empty_to_paged_and_searched(page, api):
    visit(page)
    expect(page.get_by_text("No campaigns yet")).to_be_visible()
    for number in range(53):
        create(api, f"c{number}", name=f"Spring {number}")
    refresh(page)
    expect(page.locator("#rows tr")).to_have_count(50)
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#range")).to_have_text("51–53 of 53")
    expect(page.locator("#rows tr")).to_have_count(3)
    page.get_by_role("searchbox").fill("spring 52")
    expect(page.locator("#rows a")).to_have_text(["Spring 52"])
    page.locator("#rows a").click()
    page.get_by_role("link", name="All campaigns").click()
    expect(page.locator("#range")).to_have_text("1–1 of 1")
    page.get_by_role("searchbox").fill("<autumn>")
    expect(page.get_by_text("No campaign has “<autumn>”")).to_be_visible()
    page.goto("/#page=9")
    expect(page.locator("#range")).to_have_text("51–53 of 53")


def test_a_campaign_is_opened_paused_and_given_a_new_budget_by_keyboard(page, api):
    create(api, "c:1")
    visit(page)
    link = page.get_by_role("link", name="c:1")
    tab_to(page, link)
    refresh(page)
    expect(link).to_be_focused()
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_role("button", name="Pause"))
    page.keyboard.press("Enter")
    expect(page.locator("#why")).to_have_text("Not bidding. Paused.")
    assert api.get("/c:1").json()["paused"]
    page.keyboard.press("Enter")
    expect(page.locator("#why")).to_contain_text("Bidding.")

    tab_to(page, page.get_by_label("Daily budget"))
    page.keyboard.type("250.5")
    refresh(page)  # it must not undo the typing
    page.keyboard.press("Enter")
    expect(page.locator("#outcome")).to_have_text("Daily budget changed from 100 to 250.5 USD.")
    expect(page.locator("#budget")).to_have_text("250.50 USD")
    expect(page.get_by_label("Daily budget")).to_have_value("250.5")
    assert api.get("/c:1").json()["daily_budget"] == 250.5


def test_a_bad_budget_is_refused_and_changes_nothing(page, api):
    create(api, "c")
    visit(page, "/#campaign=c")
    for typed in ("-5", "", "1,5"):
        page.get_by_label("Daily budget").fill(typed)
        with page.expect_response("**/v1/campaigns/c") as reply:
            page.get_by_role("button", name="Change budget").click()
        assert reply.value.status == 422
        expect(page.locator("#outcome")).to_contain_text("Not changed: daily_budget")
    assert api.get("c").json()["daily_budget"] == 100


def test_names_stay_text_and_everything_fits_a_phone(page, api, service):
    create(api, "c", name=MARKUP, timezone="Asia/Kolkata")
    win = {"campaign_id": "c", "auction_id": "a", "won": True, "price_cpm": 40_000}
    api.post(f"{service.url}/v1/spend", json=win).raise_for_status()
    page.set_viewport_size({"width": 340, "height": 700})
    visit(page)
    expect(page.locator("#rows a")).to_have_text(MARKUP)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.locator("#rows a").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.locator("#spent")).to_have_text("40.00 USD")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert page.locator("main img").count() == 0

    page.locator("#spend-chart .u-over").hover()
    expect(page.locator("#spend-chart .u-series", has_text="Budget")).to_contain_text("100.00")
    expect(page.locator("#mu-chart canvas")).to_be_visible()


def test_an_outage_is_announced_and_the_page_recovers(page, api):
    create(api, "c")
    visit(page)
    expect(page.locator("#rows tr")).to_have_count(1)
    page.context.set_offline(True)
    page.clock.run_for(2100)
    expect(page.get_by_role("alert")).to_contain_text("pacer does not answer")
    page.context.set_offline(False)
    refresh(page)
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_lost_ledger_and_an_unknown_campaign_say_what_is_wrong(page, api, service):
    create(api, "c")
    with redis.from_url(socket_url(service.data_dir)) as store:
        store.delete(Keys().ledger(BudgetRef("campaign", "c")))
    visit(page)
    expect(page.locator("#rows .badge")).to_have_text("Ledger lost")
    page.locator("#rows a").click()
    expect(page.get_by_role("alert")).to_contain_text("missing from Redis")
    page.goto("/#campaign=gone")
    expect(page.get_by_role("alert")).to_contain_text("no campaign 'gone'")
    expect(page.get_by_role("button", name="Pause")).to_be_hidden()
