"""An edit does what its review said, and nothing else. In a real Chromium."""

import os
from datetime import datetime

from playwright.sync_api import expect

from tests.service.http.status.browsing import PLANNING_MS, confirm, create, review, sign_in, visit

EDIT = "/#edit=campaign&id=c"
TRACE = "timestamp,value,price\n" + "".join(f"2026-03-02T{h:02}:00:00Z,4,2\n" for h in range(24))


def field(page, label):
    return page.get_by_label(label, exact=True)


def test_a_new_zone_keeps_the_start_and_another_tabs_end(page, api):
    create(api, "c", end="2040-01-31T00:00:00Z")
    start = api.get("c").json()["start"]
    visit(page, EDIT)
    expect(
        page.locator('#zones [value="Asia/Kolkata"], #zones [value="Europe/Kyiv"]')
    ).to_have_count(2)
    api.patch("c", json={"end": "2040-03-31T00:00:00Z"}).raise_for_status()
    review(page, Time_zone="America/New_York")
    expect(page.locator("#review-others")).to_contain_text("End: 31 Jan 2040, 00:00 (UTC) → 31 Mar")
    expect(page.locator("#review-lines")).to_contain_text(
        "same moment, which is 30 Mar 2040, 20:00"
    )
    confirm(page)
    expect(page.locator("#outcome")).to_have_text("Saved.")
    saved = api.get("c").json()
    assert (saved["status"], saved["start"]) == ("active", start)
    assert datetime.fromisoformat(saved["end"]) == datetime.fromisoformat("2040-03-31T00:00Z")


def test_an_edit_made_during_the_review_is_shown_and_the_typing_kept(page, api):
    create(api, "c", objective="value")
    visit(page, EDIT)
    field(page, "Objective").select_option("profit")
    review(page, Name="Mine")
    expect(page.get_by_role("dialog")).to_be_visible()
    api.patch("c", json={"target_roas": 4}).raise_for_status()
    confirm(page)
    expect(page.locator("#outcome")).to_contain_text("changed Target return: not set → 4 × spend")
    assert api.get("c").json()["name"] is None
    message, button = (page.locator(id).bounding_box() for id in ("#message", "#submit"))
    assert message["y"] + message["height"] <= button["y"]
    review(page)
    expect(page.locator("#review-lines")).to_contain_text("4 × spend → not set")
    confirm(page)
    expect(page.locator("#outcome")).to_have_text("Saved.")
    assert [api.get("c").json()[name] for name in ("name", "objective")] == ["Mine", "profit"]


def test_refusals_come_before_the_review_in_plain_words_and_go_when_mended(page, api):
    create(api, "c", timezone="Asia/Kolkata", start="2026-01-01T10:00:00+05:30")
    visit(page, EDIT)
    outcome = page.locator("#outcome")
    for label, typed, refusal in (
        ("Start", "", "Start: can be changed, but not left empty"),
        ("End", "2025-01-01T00:00", "which is 2026-01-01 10:00 in Asia/Kolkata"),
        ("Currency", "$", "Currency: should be three capital letters"),
        ("Minimum spend", "101", "Minimum spend: should not be above the budget"),
    ):
        before = field(page, label).input_value()
        review(page, **{label: typed})
        expect(outcome).to_contain_text(refusal)
        field(page, label).fill(before)
        expect(outcome).to_be_empty()
    page.get_by_role("button", name="Add a time of day").click()
    review(page, From="24:00", Until="00:00")
    expect(outcome).to_contain_text("Active hours: 24:00 to 00:00 is no time at all")
    page.get_by_role("button", name="Dismiss").click()
    expect(outcome).to_be_empty()


def test_a_long_review_opens_at_its_warning(page, api):
    create(api, "c")
    page.set_viewport_size({"width": 340, "height": 400})
    visit(page, EDIT)
    review(
        page, Name="n" * 200, Weekly_budget="500", Monthly_budget="900", Start="2040-01-01T00:00"
    )
    expect(page.get_by_text("The start is in the future, so bidding will stop")).to_be_in_viewport()
    expect(page.get_by_role("button", name="Confirm")).to_be_in_viewport()


def test_typing_outlasts_back_and_a_changed_key_but_not_cancel(page, api):
    create(api, "c")
    visit(page, "/#campaign=c")
    edit, budget = page.get_by_role("link", name="Edit"), field(page, "Daily budget")
    edit.click()
    budget.fill("77")
    page.go_back()
    edit.click()
    expect(budget).to_have_value("77")
    page.evaluate("sessionStorage.setItem('pacer-api-key', 'one that has been replaced')")
    review(page)
    sign_in(page)
    expect(budget).to_have_value("77")
    page.get_by_role("link", name="Cancel").click()
    edit.click()
    expect(budget).to_have_value("100")


def test_a_trace_is_mended_on_disk_and_typing_outlasts_its_lost_reply(page, api, tmp_path):
    def type_then_lose_the_reply(route):
        field(page, "Name").fill("Typed meanwhile")
        api.put("c/trace", content=TRACE, timeout=PLANNING_MS / 1000).raise_for_status()
        route.abort()

    create(api, "c")
    visit(page, EDIT)
    trace, outcome = tmp_path / "day.csv", page.locator("#outcome")
    trace.write_text(TRACE.replace("price", "other"))
    os.utime(trace, (0, 1e9))
    field(page, "Trace file").set_input_files(trace)
    review(page)
    confirm(page)
    expect(outcome).to_contain_text("“Price column”", timeout=PLANNING_MS)
    expect(outcome).not_to_contain_text("--")
    trace.write_text(TRACE)
    review(page)
    expect(outcome).to_contain_text("has changed on disk since it was chosen")
    field(page, "Trace file").set_input_files(trace)
    page.route("**/trace?*", type_then_lose_the_reply)
    review(page)
    confirm(page)
    expect(outcome).to_contain_text("24 auctions. What you have typed since", timeout=PLANNING_MS)
    expect(field(page, "Name")).to_have_value("Typed meanwhile")


def test_an_account_is_picked_by_name_and_a_lost_reply_is_not_a_failure(page, api, service):
    def lose_the_reply(route):
        if route.request.method != "PUT":
            return route.fallback()
        route.fetch()
        return route.abort()

    for id, name in (("s-1", "Acme"), ("s-2", "Acme Europe")):
        api.put(f"{service.url}/v1/accounts/{id}", json={"name": name}).raise_for_status()
    create(api, "outside")
    visit(page, "/#new=campaign")
    page.route("**/v1/campaigns/c", lose_the_reply)
    review(page, Id="c", Daily_budget="5", Account="acm")
    expect(page.locator("#outcome")).to_contain_text("fits several accounts")
    expect(page.locator("#accounts option").last).to_have_attribute("value", "Acme Europe (s-2)")
    field(page, "Billing").select_option("click")
    review(page, Account="Acme", Maximum_cost_per_click="0.4")
    expect(page.locator("#review-lines")).to_contain_text("AccountAcme")
    confirm(page)
    expect(page.locator("#outcome")).to_have_text("Created.")
    assert [api.get("c").json()[name] for name in ("account", "max_cpc")] == ["s-1", 0.4]
    page.get_by_role("link", name="Campaigns", exact=True).click()
    page.get_by_label("In account").fill("acme")
    expect(page.locator("#rows th")).to_have_text(["cin Acme"])
