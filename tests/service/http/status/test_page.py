"""The page in a real Chromium."""

import csv
from datetime import datetime

import pytest
import redis
from playwright.sync_api import expect

from service.ledger.keys import BudgetRef, Keys
from service.store.embedded import socket_url
from tests.harness import eventually
from tests.service.http.status.browsing import (
    BID_KEY,
    KEY,
    PLANNING_MS,
    READ_KEY,
    confirm,
    create,
    refresh,
    review,
    sign_in,
    visit,
)

MARKUP = '<img src=x onerror="document.title=1"><b>Sale</b> & ' + "w" * 120


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(16):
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
    expect(page.locator("#forecast")).to_have_text("None yet")
    assert api.get("/c:1").json()["paused"]
    page.keyboard.press("Enter")
    expect(page.locator("#verdict")).to_have_text("No requests")

    tab_to(page, page.get_by_role("link", name="Edit"))
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_label("Daily budget"))
    page.keyboard.type("250.5")
    page.clock.run_for(5000)  # no refresh may undo the typing
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("100.00 USD → 250.50 USD")
    tab_to(page, page.get_by_role("button", name="Confirm"))
    page.keyboard.press("Enter")
    expect(page.locator("#outcome")).to_have_text("Saved.")
    expect(page.locator("#budget")).to_have_text("250.50 USD")
    expect(page.locator("#edits li").first).to_contain_text("Daily budget: 100.00 USD → 250.50 USD")
    assert api.get("/c:1").json()["daily_budget"] == 250.5


def test_a_slip_is_pointed_out_and_a_bad_budget_refused_and_neither_changes_anything(page, api):
    create(api, "c", daily_budget=500)
    visit(page, "/#edit=campaign&id=c")
    for typed, doubt in (("1.500", "read as 1.5, not as 1,500"), ("50000", "100 times as much")):
        review(page, Daily_budget=typed)
        expect(page.get_by_role("dialog")).to_contain_text(doubt)
        page.keyboard.press("Enter")  # a second Enter goes back, and does not confirm
        expect(page.get_by_role("dialog")).to_be_hidden()
        expect(page.locator("#submit")).to_have_attribute("aria-disabled", "false")
    for typed in ("-5", "1,5"):
        review(page, Daily_budget=typed)
        expect(page.locator("#outcome")).to_contain_text(f"Not changed: Daily budget: “{typed}”")
    review(page, Daily_budget="")
    expect(page.locator("#outcome")).to_contain_text("Not changed: Daily budget: give a daily")
    assert api.get("c/changes").json()["changes"] == []


def test_an_edit_keeps_what_another_person_changed_meanwhile(page, api):
    create(api, "c", dayparts=[{"start": "06:00", "end": "24:00"}])
    visit(page, "/#edit=campaign&id=c")
    page.get_by_role("button", name="Add a frequency cap").click()
    api.patch("c", json={"daily_budget": 7}).raise_for_status()
    review(page, Impressions="5")
    confirm(page)
    expect(page.locator("#settings")).to_contain_text("5 per user in 24 h")
    latest = api.get("c/changes").json()["changes"][0]
    assert (list(latest["fields"]), api.get("c").json()["daily_budget"]) == (["frequency_caps"], 7)


def test_the_form_creates_a_campaign_with_its_trace_and_never_replaces_one(page, api):
    def choose_trace(header):
        rows = "".join(f"2026-03-02T{hour:02}:00:00Z,4,2\n" for hour in range(24))
        file = {"name": "day.csv", "mimeType": "text/csv", "buffer": f"{header}\n{rows}".encode()}
        page.get_by_label("Trace file").set_input_files(file)

    create(api, "taken")
    visit(page)
    page.get_by_role("link", name="New campaign").click()
    review(page, Id="taken", Daily_budget="5")
    expect(page.locator("#outcome")).to_contain_text("Not created: Id: the campaign “taken”")
    choose_trace("timestamp,value,what it took")
    page.get_by_role("button", name="Add a time of day").click()
    review(page, Id="new", Time_zone="Europe/Vienna", End="2040-03-25T02:30")
    expect(page.locator("#outcome")).to_contain_text("clocks skip")
    review(page, End="2040-07-01T00:00")
    confirm(page)
    expect(page.locator("#outcome")).to_contain_text(
        "Created. The trace was not taken", timeout=PLANNING_MS
    )
    page.get_by_text("How to read the file").click()
    review(page, Price_column="what it took")
    confirm(page)
    expect(page.locator("#outcome")).to_have_text("Planned from 24 auctions.", timeout=PLANNING_MS)
    expect(page.locator("#about")).to_contain_text("an uploaded trace")
    new = api.get("new").json()
    assert datetime.fromisoformat(new["end"]) == datetime.fromisoformat("2040-07-01T00:00+02:00")
    assert (new["daily_budget"], new["dayparts"][0]["days"][-1]) == (5, "fri")
    assert api.get("taken").json()["daily_budget"] == 100


def test_a_goal_is_set_and_its_results_and_forecast_are_shown(page, api, service):
    create(api, "c", objective="value", target_roas=4)
    visit(page, "/#campaign=c")
    expect(page.locator("#others")).to_contain_text("no forecast until")
    page.get_by_role("link", name="Edit").click()
    expect(page.get_by_label("Target cost per action")).to_be_hidden()
    page.get_by_label("Objective").select_option("conversions")
    review(page, Target_cost_per_action="20")
    expect(page.get_by_role("dialog")).to_contain_text("4 × spend → not set")
    expect(page.get_by_role("dialog")).to_contain_text("sends conversion_rate")
    confirm(page)
    expect(page.locator("#settings")).to_contain_text("Target cost per action20.00 USD")

    for route, body in (
        ("bid", {"auction_id": "a", "conversion_rate": 0.5}),
        ("spend", {"auction_id": "a", "won": True, "price_cpm": 6000}),
        ("conversion", {"conversion_id": "1", "value": 9}),
        ("conversion", {"conversion_id": "2"}),
    ):
        api.post(f"{service.url}/v1/{route}", json={"campaign_id": "c"} | body).raise_for_status()
    eventually(lambda: api.get("c/forecast").is_success)
    refresh(page)
    expect(page.locator("#today")).to_contain_text(
        "Conversions2Cost per action3.00Value9.00Return1.50"
    )
    expect(page.locator("#others-table tbody th").nth(3)).to_have_text("100.00 * (now)")
    expect(page.locator("#others-chart canvas")).to_be_visible()


def test_accounts_lead_to_their_campaigns_which_are_filtered_and_sorted(page, api):
    visit(page)
    page.get_by_role("link", name="Accounts").click()
    page.get_by_role("link", name="New account").click()
    review(page, Id="acme", Monthly_budget="900")
    confirm(page)
    expect(page.locator("#limits")).to_contain_text("900.00")
    create(api, "outside")
    create(api, "small", account="acme", daily_budget=1)
    create(api, "large", account="acme", paused=True)
    page.get_by_role("link", name="Its campaigns").click()
    expect(page.locator("#rows a")).to_have_count(2)
    for order, names in (("Largest", ["large", "small"]), ("Smallest", ["small", "large"])):
        page.get_by_label("Sort by").select_option(label=f"{order} budget")
        expect(page.locator("#rows a")).to_have_text(names)
    page.get_by_label("Status").select_option(label="Paused")
    expect(page.locator("#rows a")).to_have_text(["large"])


def test_the_read_key_shows_clicks_and_exports_days_but_offers_no_edit(page, api, service):
    create(api, "c", name="=1+1", billing="click", delivery="asap", daily_budget=0.5)
    for route, body in (
        ("bid", {"value_cpm": 4, "click_rate": 0.01}),
        ("spend", {"won": True, "price_cpm": 4}),
        ("click", {}),
    ):
        for auction in "ab":
            names = {"campaign_id": "c", "auction_id": auction}
            api.post(f"{service.url}/v1/{route}", json=names | body).raise_for_status()
    page.goto("/#campaign=c")
    sign_in(page, BID_KEY)
    expect(page.get_by_role("alert")).to_contain_text("may only bid and report")
    sign_in(page, READ_KEY)
    expect(page.locator("#today dd")).to_have_text(
        ["2", "2", "2", "100.0%", "200.00", "1", "0.40", "1 (0.40)"]
    )
    expect(page.locator("#notes")).to_contain_text("1 today, worth 0.40 USD")
    expect(page.get_by_text("Read only")).to_be_visible()
    expect(page.locator("#pause:visible, #edit:visible")).to_have_count(0)
    with page.expect_download() as download:
        page.get_by_role("button", name="Export").click()
    text = download.value.path().read_text()
    (day,) = csv.DictReader(text.splitlines())
    assert (day["spent"], day["unbilled"], day["cpm"]) == ("0.4", "0.4", "200")
    assert "=" not in text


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
    page.get_by_role("link", name="Edit").click()
    page.get_by_role("button", name="Add a time of day").click()
    review(page)
    expect(page.locator("#review-title")).to_contain_text(MARKUP)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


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


def test_a_double_click_pauses_once_and_its_message_goes_with_its_cause(page, api):
    create(api, "c")
    visit(page, "/#campaign=c")
    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("button", name="Resume")).to_be_visible()
    page.mouse.down(click_count=2)  # the second click comes after the first has had its effect
    page.mouse.up(click_count=2)
    refresh(page)
    expect(page.locator("#outcome")).to_have_text("c is paused.")
    assert len(api.get("c/changes").json()["changes"]) == 1
    api.patch("c", json={"paused": False}).raise_for_status()
    refresh(page)
    expect(page.locator("#outcome")).to_be_empty(timeout=5000)


def test_the_filters_follow_back_and_a_link_with_an_unknown_sort_still_lists(page, api):
    create(api, "c")
    visit(page, "/#sort=wrong&page=99999999999")
    expect(page.locator("#rows a")).to_have_text(["c"])
    page.goto("/#sort=wrong")
    expect(page.locator("#list-note")).to_contain_text("the sort “wrong”")
    page.get_by_role("link", name="Campaigns").click()
    page.get_by_role("searchbox").fill("nothing")
    expect(page.get_by_text("No campaign has “nothing”")).to_be_visible()
    page.go_back()
    expect(page.locator("#rows a")).to_have_text(["c"])
    expect(page.get_by_role("searchbox")).to_have_value("")


def test_a_wallet_shows_its_balance_and_credits_and_a_deal_its_charges(page, api, service):
    wallet = f"{service.url}/v1/accounts/w"
    api.put(wallet, json={"name": "Acme", "total_budget": 20}).raise_for_status()
    api.put(f"{wallet}/credits/top-up", json={"amount": 30}).raise_for_status()
    create(api, "c", account="w", contract_cpm=8000, fee_percent=25, currency="USD")
    for route, body in (
        ("bid", {"auction_id": MARKUP[:60]}),
        ("spend", {"auction_id": MARKUP[:60], "won": True, "price_cpm": 1}),
        ("bid", {"auction_id": "open"}),
    ):
        api.post(f"{service.url}/v1/{route}", json={"campaign_id": "c"} | body).raise_for_status()
    visit(page, "/#campaign=c")
    expect(page.locator("#deal-figures dd")).to_have_text(["10", "1 (10.0%)", "9"])
    expect(page.locator("#left")).to_have_text("80.00 USD")
    expect(page.locator("#limits td")).to_have_text(["100.00", "10.00", "10.00", "80.00"])
    expect(page.locator("#today")).to_contain_text("Fees2.00")
    expect(page.locator("#charges-table")).to_contain_text("impression10.00 USD2.00")
    expect(page.locator("#charges-table")).to_contain_text(MARKUP[:60])
    page.get_by_role("link", name="Account Acme").click()
    expect(page.locator("#balance")).to_have_text("40.00 USD")
    expect(page.locator("#left")).to_have_text("30.00 USD")
    expect(page.locator("#credits-table")).to_contain_text("top-up30.00")
    api.patch(wallet, json={"total_budget": None}).raise_for_status()
    refresh(page)
    expect(page.locator("#verdict")).to_have_text("Group")


def test_the_history_keeps_each_amount_in_the_currency_that_it_had(page, api):
    create(api, "c", daily_budget=1)
    for changes in ({"daily_budget": 2}, {"daily_budget": 300, "currency": "JPY"}):
        api.patch("c", json=changes).raise_for_status()
    visit(page, "/#campaign=c")
    expect(page.locator("#edits li")).to_contain_text(
        ["2.00 USD → 300.00 JPY", "1.00 USD → 2.00 USD"]
    )
