"""A budget that can buy nothing says why."""

import pytest


async def sell(pacer, auction_id=None, value_cpc=2, **more):
    candidate = {"campaign_id": "c", "value_cpc": value_cpc, "click_rate": 0.02}
    body = {"auction_id": auction_id or "sale", "clearing": "second_price", **more}
    return await pacer.ok("POST", "/v1/auction", body | {"candidates": [candidate]})


async def test_a_campaign_that_cannot_pay_for_one_impression_at_the_floor(pacer):
    await pacer.put(daily_budget=1, delivery="asap")
    await pacer.win(price_cpm=999)
    assert (await pacer.bid(value_cpm=9, floor_cpm=5))["reason"] == "budget_exhausted"
    campaign = await pacer.get()
    assert campaign["status"] == "budget_exhausted"
    assert "0.001 USD" in campaign["status_detail"] and "0.005 USD" in campaign["status_detail"]
    assert (await pacer.patch(daily_budget=2))["status"] == "active"


async def test_money_that_is_only_held_is_not_called_spent(pacer):
    await pacer.put(daily_budget=1, delivery="asap")
    await pacer.bid(value_cpm=999)
    assert (await pacer.bid(value_cpm=9, floor_cpm=5))["reason"] == "budget_exhausted"
    assert (await pacer.get())["status"] == "budget_held"


@pytest.mark.parametrize("by_auction", [False, True])
async def test_a_wallet_that_cannot_pay_for_a_click_stops_its_campaign_until_a_top_up(
    pacer, by_auction
):
    await pacer.ok("PUT", "/v1/accounts/w", {"total_budget": 0.05})
    await pacer.put(daily_budget=10, billing="click", account="w", delivery="asap")
    if by_auction:
        assert (await sell(pacer, floor_cpm=2))["winners"] == []
    else:
        assert (await pacer.bid(value_cpm=30, click_rate=0.02, floor_cpm=2))["bid_cpm"] is None
    campaign, wallet = await pacer.get(), await pacer.ok("GET", "/v1/accounts/w")
    assert (campaign["status"], wallet["status"]) == (
        "account_budget_exhausted",
        "budget_exhausted",
    )
    for detail in (campaign["status_detail"], wallet["status_detail"]):
        assert "0.05 USD" in detail and "click" in detail and "0.1 USD" in detail
    await pacer.ok("PUT", "/v1/accounts/w/credits/top-up", {"amount": 5})
    assert (await pacer.get())["status"] == "active"


async def test_bids_that_are_cut_to_what_is_left_are_named(pacer):
    await pacer.put(daily_budget=0.5, billing="click", delivery="asap")
    assert (await pacer.bid(value_cpm=30, click_rate=0.02))["bid_cpm"] == 10
    campaign = await pacer.get()
    assert campaign["status"] == "active" and "cut" in campaign["status_detail"]


async def test_a_click_above_the_days_share_is_no_overspend(pacer):
    await pacer.put(monthly_budget=15, billing="click", delivery="asap")
    assert (await pacer.bid("a", value_cpm=18, click_rate=0.02))["price_per_click"] == 0.9
    assert await pacer.click("a") == "booked"
    campaign = await pacer.get()
    assert campaign["period"]["budget"] < campaign["period"]["spent"] == 0.9
    assert campaign["period"]["overspent"] == 0
    assert campaign["status"] == "budget_exhausted" and "share" in campaign["status_detail"]
