"""What a user does on the page."""

from playwright.sync_api import expect

KEY, READ_KEY, BID_KEY = "the-key", "to-read", "to-bid"
PLANNING_MS = 120_000  # a trace is read only in time that nothing else wants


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


def review(page, **typed):
    for label, text in typed.items():
        page.get_by_label(label.replace("_", " "), exact=True).fill(text)
    page.get_by_role("button", name="Review").click()


def confirm(page):
    page.get_by_role("button", name="Confirm").click()
