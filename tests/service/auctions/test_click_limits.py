"""A click that the budget can pay for is bought and billed, and one that is lost leaves a trace."""

import pytest

CLICKS = {"billing": "click", "delivery": "asap"}


async def show(pacer, auction, price_per_click, **more):
    bid = await pacer.bid(auction, None, value_cpc=price_per_click, click_rate=0.01, **more)
    assert bid["price_per_click"] == price_per_click
    await pacer.win(auction, bid["bid_cpm"])
    return bid


async def test_a_bid_is_cut_to_the_click_that_can_be_paid(pacer):
    await pacer.put(daily_budget=1, **CLICKS)
    bid = await pacer.bid("a", None, value_cpc=1000, click_rate=0.02)
    assert (bid["bid_cpm"], bid["price_per_click"]) == (20, 1)
    assert "cut" in (await pacer.get())["status_detail"]
    await pacer.win("a", 2)
    await pacer.click("a")
    assert (await pacer.period())["spent"] == 0.1


@pytest.mark.parametrize("window", ["weekly_budget", "monthly_budget"])
@pytest.mark.parametrize("in_account", [False, True])
async def test_a_days_share_refuses_no_click_but_its_budget_does(pacer, window, in_account):
    await pacer.ok("PUT", "/v1/accounts/a", {window: 4})
    await pacer.put(
        **CLICKS, **({"account": "a", "daily_budget": 9} if in_account else {window: 4})
    )
    path = "/v1/accounts/a" if in_account else "/v1/campaigns/c"
    assert (await pacer.ok("GET", path))["period"]["budget"] < 0.9
    for auction in "abcde":
        bid = await pacer.bid(auction, 90, click_rate=0.01, floor_cpm=9, auction="fixed_price")
        assert bid["price_per_click"] == 0.9
    assert [await pacer.click(auction) for auction in "abcde"] == ["booked"] * 4 + ["unbilled"]


async def test_a_siblings_expired_holds_refuse_no_click(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"total_budget": 1})
    await pacer.put(daily_budget=1, account="a", **CLICKS)
    await pacer.put("sibling", daily_budget=1, account="a", delivery="asap")
    await show(pacer, "a", 0.9)
    await pacer.bid(value_cpm=800, campaign="sibling")
    await pacer.runtime.stepper.finish()
    pacer.runtime.stepper.poke = lambda *_: None
    pacer.travel(61)
    assert await pacer.click("a") == "booked"


async def test_what_yesterdays_impressions_hold_refuses_no_click(pacer):
    pacer.travel_to("2030-03-04T23:59:00Z")
    await pacer.put(daily_budget=1, total_budget=1, hold_seconds=3600, **CLICKS)
    for auction in "abc":
        await pacer.bid(auction, 300, click_rate=0.3)
    pacer.travel(120)
    assert [await pacer.click(auction) for auction in "ab"] == ["booked", "unbilled"]
    pacer.travel(3600)
    assert (await pacer.get())["total"] == {"spent": 1, "held": 0}


async def test_a_click_that_was_too_dear_at_its_bid_is_billed_at_its_price(pacer):
    await pacer.put(daily_budget=2, **CLICKS)
    await pacer.bid("a", 30, click_rate=0.02)
    await pacer.patch(daily_budget=1)
    assert await pacer.click("a") == "unbilled"
    await pacer.win("a", 2)
    (day,) = (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"]
    assert (day["spent"], day["clicks"], day["unbilled"], day["unbilled_clicks"]) == (0.1, 1, 0, 0)


async def test_a_price_after_midnight_corrects_its_click_on_the_clicks_day(pacer):
    pacer.travel_to("2030-03-04T23:59:50Z")
    await pacer.put(daily_budget=2, **CLICKS)
    await pacer.bid("a", 30, click_rate=0.02)
    await pacer.click("a")
    pacer.travel(20)
    await pacer.win("a", 2)
    assert await pacer.spent_by_day() == {"2030-03-04": 0.1, "2030-03-05": 0}


@pytest.mark.parametrize("in_wallet", [False, True])
async def test_a_budget_that_can_buy_no_click_says_so_until_it_can(pacer, in_wallet):
    await pacer.ok("PUT", "/v1/accounts/a", {"total_budget": 0.05 if in_wallet else 9})
    await pacer.put(daily_budget=9 if in_wallet else 0.05, account="a", **CLICKS)
    reason = "account_budget_exhausted" if in_wallet else "budget_exhausted"
    assert (await pacer.bid(value_cpm=30, click_rate=0.02, floor_cpm=2))["reason"] == reason
    campaign = await pacer.get()
    assert campaign["status"] == reason
    assert "0.05 USD" in campaign["status_detail"] and "0.1 USD" in campaign["status_detail"]
    await pacer.ok("PATCH", "/v1/accounts/a", {"total_budget": 9})
    assert (await pacer.patch(daily_budget=9))["status"] == "active"


async def test_clicks_that_are_too_late_or_unknown_are_counted_once(pacer):
    await pacer.put(daily_budget=9, **CLICKS)
    await show(pacer, "reported", 0.3)
    url = (await show(pacer, "by url", 0.4, notice_urls=True))["click_url"]
    pacer.travel(6 * 3600 + 120)
    pacer.runtime.stepper.poke = lambda *_: None
    for _ in range(2):
        assert [await pacer.click("reported"), await pacer.click("unheard of")] == ["unknown"] * 2
        await pacer.ok("GET", url)
    campaign = await pacer.get()
    assert (campaign["unknown_clicks"], campaign["total"]["spent"]) == (
        {"count": 3, "amount": 0.7},
        0,
    )


@pytest.mark.parametrize("by_url", [False, True])
async def test_a_late_win_with_no_click_rate_can_be_given_one(pacer, by_url):
    await pacer.put(daily_budget=9, **CLICKS)
    url = (await pacer.bid("a", 30, click_rate=0.02, notice_urls=True))["click_url"]
    pacer.travel(120)
    await pacer.get()
    assert [await pacer.win("a", 2), await pacer.click("a")] == ["late", "unknown"]
    await (pacer.ok("GET", url) if by_url else pacer.win("a", 2, click_rate=0.02))
    (day,) = (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"]
    assert (day["spent"], day["wins"], day["clicks"]) == (0.1, 1, 1)
    assert (await pacer.get())["unknown_clicks"]["count"] == 0


@pytest.mark.parametrize("click_rate", [3e-308, 5e-324, 1e-20])
async def test_a_click_rate_next_to_nothing_harms_no_other_bid(pacer, click_rate):
    await pacer.put(daily_budget=10**12, **CLICKS)
    asked = [
        {"campaign_id": "c", "auction_id": str(rate), "value_cpm": 4, "click_rate": rate}
        for rate in (click_rate, 0.01)
    ]
    tiny, usual = await pacer.ok("POST", "/v1/bid/batch", asked)
    assert (tiny["reason"], usual["price_per_click"]) == ("no_value", 0.4)
    assert await pacer.win("late", 4, click_rate=click_rate) == "late"
    assert (await pacer.period())["held"] == 0.004


async def test_null_for_an_optional_field_means_not_given(pacer):
    await pacer.put(daily_budget=9, delivery="asap")
    both = dict.fromkeys(["test", "user_id", "ad_id", "click_rate"])
    asked = ["floor_cpm", "auction", "hold_seconds", "segment", "notice_urls", "value_cpc"]
    for auction in "ab":
        bid = await pacer.bid(auction, 4, conversion_rate=None, **both, **dict.fromkeys(asked))
        assert bid == {"bid_cpm": 4, "mu": 0}
    told = both | dict.fromkeys(["sent", "loss_code", "min_to_win_cpm"])
    assert [await pacer.win("a", 2, **told), await pacer.lose("b", **told)] == [
        "booked",
        "released",
    ]


@pytest.mark.parametrize("in_account", [False, True])
async def test_a_month_of_15_buys_a_click_of_90_cents_in_a_sale_on_its_first_day(pacer, in_account):
    pacer.travel_to("2030-04-01T09:00:00Z")
    await pacer.ok("PUT", "/v1/accounts/a", {"monthly_budget": 15})
    await pacer.put(monthly_budget=15, billing="click", account="a" if in_account else None)
    candidates = [{"campaign_id": "c", "value_cpc": 3, "click_rate": 0.01}]
    sale = {"auction_id": "a", "candidates": candidates, "clearing": "second_price"}
    (winner,) = (await pacer.ok("POST", "/v1/auction", sale | {"floor_cpc": 0.9}))["winners"]
    assert (winner["price_per_click"], await pacer.click("a")) == (0.9, "booked")
    assert (await pacer.get())["total"] == {"spent": 0.9, "held": 0}


async def test_a_wallet_that_can_pay_for_no_click_in_a_sale_says_so(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"total_budget": 0.05})
    await pacer.put(daily_budget=9, account="a", **CLICKS)
    candidates = [{"campaign_id": "c", "value_cpc": 3, "click_rate": 0.01}]
    sale = {"auction_id": "a", "candidates": candidates, "clearing": "second_price"}
    assert (await pacer.ok("POST", "/v1/auction", sale | {"floor_cpc": 0.1}))["winners"] == []
    assert (await pacer.ok("GET", "/v1/accounts/a"))["status"] == "budget_exhausted"
    assert (await pacer.get())["status"] == "account_budget_exhausted"
