import asyncio

import numpy as np
import pytest

from tests.service.budgets.test_editing import keys_of_budgets


@pytest.fixture
async def pacer(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 10})
    for name in "xy":
        await pacer.put(name, daily_budget=8, account="a", delivery="asap")
    return pacer


async def account(pacer):
    return await pacer.ok("GET", "/v1/accounts/a")


async def test_campaigns_never_hold_more_than_their_account_together(pacer):
    replies = await asyncio.gather(*(pacer.bid(campaign=name) for name in "xy" * 50))
    assert sum(reply["bid_cpm"] or 0 for reply in replies) == pytest.approx(10_000)
    for name, last in zip("xy", replies[-2:], strict=True):  # either may have been served first
        has_own_money = (await pacer.period(name))["remaining"] > 0
        assert last["reason"] == ("account_" if has_own_money else "") + "budget_exhausted"
    assert (await account(pacer))["period"]["remaining"] == 0


async def test_a_quiet_campaigns_expired_holds_go_back_to_the_account(pacer):
    await pacer.bid(value_cpm=1e6, campaign="x")
    pacer.travel(61)
    assert (await pacer.bid(value_cpm=1e6, campaign="y"))["bid_cpm"] == 8000


async def test_a_paused_account_stops_its_campaigns(pacer):
    await pacer.ok("PATCH", "/v1/accounts/a", {"paused": True})
    assert (await pacer.bid(campaign="x"))["reason"] == "account_inactive"
    assert (await pacer.get("x"))["status"] == "account_inactive"


async def test_an_account_rolls_at_its_own_midnight(pacer):
    await pacer.ok("PATCH", "/v1/accounts/a", {"timezone": "Asia/Tokyo"})
    await pacer.win(price_cpm=6000, campaign="x")
    pacer.travel(4 * 3600)
    await pacer.win(campaign="x")
    assert (await account(pacer))["period"]["spent"] == 1
    assert (await pacer.period("x"))["spent"] == 7


async def test_the_account_keeps_a_removed_campaigns_spend_and_its_holds_until_they_end(pacer):
    await pacer.bid(campaign="x")
    await pacer.win(campaign="x")
    assert (await pacer.http.delete("/v1/accounts/a")).status_code == 409
    for name in "xy":
        await pacer.ok("DELETE", f"/v1/campaigns/{name}")
    assert (await account(pacer))["period"]["remaining"] == 8
    pacer.travel(61)
    assert (await account(pacer))["period"]["remaining"] == 9
    await pacer.runtime.stepper.finish()
    await pacer.ok("DELETE", "/v1/accounts/a")
    assert await keys_of_budgets(pacer) == []


async def test_a_campaign_made_anew_elsewhere_is_found_again(pacer):
    await pacer.bid(campaign="x")
    await pacer.ok("DELETE", "/v1/campaigns/x")
    await pacer.put("x", daily_budget=1, delivery="asap")
    assert (await pacer.bid(campaign="x"))["bid_cpm"] == 1000


@pytest.mark.parametrize(
    ("campaign", "more", "status"),
    [("z", {"account": "b"}, 422), ("z", {"account": "a", "currency": "EUR"}, 422), ("x", {}, 409)],
)
async def test_an_account_must_exist_match_in_currency_and_stay(pacer, campaign, more, status):
    reply = await pacer.http.put(f"/v1/campaigns/{campaign}", json={"daily_budget": 1, **more})
    assert reply.status_code == status
    assert len((await pacer.ok("GET", "/v1/campaigns"))["campaigns"]) == 2


async def test_the_accounts_own_dual_paces_it_through_the_day(pacer):
    await pacer.ok("PATCH", "/v1/accounts/a", {"daily_budget": 1})
    rng, spent = np.random.default_rng(0), []
    for minute in range(0, 720, 5):
        prices = rng.lognormal(0, 0.7, 50).round(3).tolist()
        ids = [{"campaign_id": "xy"[i % 2], "auction_id": f"{minute}-{i}"} for i in range(50)]
        bids = await pacer.ok("POST", "/v1/bid/batch", [{**i, "value_cpm": 3} for i in ids])
        reports = [
            {**i, "won": (bid["bid_cpm"] or 0) >= price, "price_cpm": price}
            for i, bid, price in zip(ids, bids, prices, strict=True)
        ]
        await pacer.ok("POST", "/v1/spend/batch", reports)
        await pacer.runtime.stepper.finish()
        spent.append((await account(pacer))["period"]["spent"])
        if minute == 360:
            campaign, bid = await pacer.get("x"), await pacer.bid(value_cpm=1, campaign="x")
            assert bid["mu"] == campaign["mu"] + campaign["account_mu"] > 1
        pacer.travel(299)
    assert 0.35 < spent[len(spent) // 2] < 0.7
    assert 0.95 < spent[-1] <= 1
