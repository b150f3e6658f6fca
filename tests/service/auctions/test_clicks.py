import asyncio

import pytest


@pytest.fixture
async def pacer(pacer):
    await pacer.put(daily_budget=1, delivery="asap", billing="click")
    return pacer


async def show(pacer, auction, price_cpm=3, **more):
    """An impression whose click costs 0.3."""
    bid = await pacer.bid(auction, 4, click_rate=0.01, **more)
    assert await pacer.win(auction, price_cpm) == "booked"
    return bid


async def today(pacer):
    return (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"][-1]


async def test_an_impression_holds_its_expected_cost_and_its_click_books_the_price_once(pacer):
    await pacer.put("rival", daily_budget=1, delivery="asap")
    candidates = [
        {"campaign_id": "c", "value_cpm": 4, "click_rate": 0.01},
        {"campaign_id": "rival", "value_cpm": 3},
    ]
    body = {"auction_id": "a", "candidates": candidates, "clearing": "second_price"}
    (winner,) = (await pacer.ok("POST", "/v1/auction", body))["winners"]
    assert (winner["price_cpm"], winner["price_per_click"]) == (3, 0.3)
    assert [await pacer.win("a", 3), await pacer.win("a", 3)] == ["booked", "duplicate"]
    assert (await pacer.get())["total"] == {"spent": 0, "held": 0.003}
    assert sorted(await asyncio.gather(*(pacer.click("a") for _ in range(3)))) == [
        "booked",
        "duplicate",
        "duplicate",
    ]
    assert (await pacer.get())["total"] == {"spent": 0.3, "held": 0}
    assert ((await today(pacer))["wins"], (await today(pacer))["clicks"]) == (1, 1)


async def test_a_click_counts_for_six_hours_after_its_hold(pacer):
    for auction in "ab":
        await show(pacer, auction)
    pacer.travel(6 * 3600)
    assert (await pacer.period())["held"] == 0
    assert await pacer.click("a") == "booked"
    pacer.travel(120)
    assert [await pacer.click("b"), await pacer.click("never shown")] == ["unknown"] * 2


async def test_clicks_beyond_the_budget_are_unbilled_and_counted(pacer):
    for auction in "abcde":
        await show(pacer, auction)
    assert [await pacer.click(a) for a in "abcdee"] == ["booked"] * 3 + ["unbilled"] * 2 + [
        "duplicate"
    ]
    csv = (await pacer.http.get("/v1/campaigns/c/spend?format=csv")).text.splitlines()
    assert csv[0].endswith(",currency,clicks,unbilled_clicks,unbilled")
    assert csv[1] == "2030-03-04,0.9,5,0,0,0,0,USD,3,2,0.6"
    assert (await pacer.bid(value_cpm=4, click_rate=0.01))["price_per_click"] == 0.1


async def test_a_click_comes_before_other_clicks_holds_but_not_before_a_promise(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 1})
    await pacer.ok("DELETE", "/v1/campaigns/c")
    await pacer.put(daily_budget=1, delivery="asap", billing="click", account="a")
    await pacer.put("sibling", daily_budget=1, delivery="asap", account="a")
    await pacer.bid("a", 300, click_rate=1)
    await pacer.bid("b", 200, click_rate=1)
    await pacer.bid("promised", 400, "sibling")
    pacer.travel(30)
    await pacer.ok("PATCH", "/v1/accounts/a", {"daily_budget": 0.75})
    assert [await pacer.click("a"), await pacer.click("b")] == ["booked", "unbilled"]


async def test_a_click_never_costs_more_than_it_was_worth(pacer):
    await pacer.patch(min_spend=1, delivery="optimal")
    bid = await show(pacer, "a", price_cpm=9)
    await pacer.click("a")
    assert (await pacer.period())["spent"] == bid["price_per_click"] <= 0.4


@pytest.mark.parametrize("wait_s", [0, 600])
async def test_a_signed_click_books_once_also_after_a_late_win(pacer, wait_s):
    bid = await pacer.bid("a", 4, click_rate=0.01, notice_urls=True)
    pacer.travel(wait_s)
    await pacer.get()
    for url in (bid["burl"].replace("${AUCTION_PRICE}", "2"), bid["click_url"], bid["click_url"]):
        await pacer.ok("GET", url)
    assert await pacer.click("a") == "duplicate"
    assert (await pacer.get())["total"] == {"spent": 0.2, "held": 0}


async def test_a_bid_needs_a_click_rate_only_where_clicks_are_billed(pacer):
    reply = await pacer.http.post(
        "/v1/bid", json={"campaign_id": "c", "auction_id": "a", "value_cpm": 1}
    )
    assert (reply.status_code, reply.json()["detail"][0]["loc"][-1]) == (422, "click_rate")
    await pacer.patch(billing="impression")
    assert "price_per_click" not in await show(pacer, "b")
    assert await pacer.click("b") == "unknown"
    assert (await pacer.period())["spent"] == 0.003
