"""Accounts that are not paced: wallets, and those that only group."""

import pytest


async def account(pacer, **settings):
    return await pacer.ok("PUT", "/v1/accounts/a", settings)


async def shown(pacer):
    return await pacer.ok("GET", "/v1/accounts/a")


async def test_a_wallet_is_a_hard_limit_over_all_days_that_never_lowers_a_bid(pacer):
    await account(pacer, total_budget=2.5)
    await pacer.put(daily_budget=100, account="a", delivery="asap")
    for day in range(2):
        assert await pacer.bid(f"day-{day}") == {"bid_cpm": 1000, "mu": 0}
        await pacer.win(f"day-{day}")
        pacer.travel(40 * 86_400)
    wallet = await shown(pacer)
    assert (wallet["balance"], wallet["period"]["remaining"], wallet["mu"]) == (0.5, 0.5, 0)
    assert (await pacer.bid("last"))["bid_cpm"] == 500
    await pacer.win("last", 500)
    assert (await pacer.bid())["reason"] == "account_budget_exhausted"
    assert (await shown(pacer))["status_detail"] == "The wallet is empty."


async def test_a_group_limits_nothing_but_sums_and_pauses_its_campaigns(pacer):
    group = await account(pacer)
    assert (group["status"], group["limits"], group["period"]["budget"]) == ("active", [], None)
    for name in "cd":
        await pacer.put(name, daily_budget=3, account="a", delivery="asap")
        assert (await pacer.bid("x", 3000, name))["bid_cpm"] == 3000
        await pacer.win("x", 2000, name)
    assert (await shown(pacer))["total"] == {"spent": 4, "held": 0}
    await pacer.ok("PATCH", "/v1/accounts/a", {"paused": True})
    assert (await pacer.bid())["reason"] == "account_inactive"


async def test_a_budget_given_to_a_group_counts_what_it_has_spent_and_can_be_taken_off(pacer):
    await account(pacer)
    await pacer.put(daily_budget=10, account="a", delivery="asap")
    await pacer.win(price_cpm=2000)
    await account(pacer, daily_budget=2)
    assert (await pacer.bid())["reason"] == "account_budget_exhausted"
    await account(pacer)
    assert (await pacer.bid())["bid_cpm"] == 1000


@pytest.mark.parametrize("settings", [{}, {"total_budget": 5}])
async def test_a_campaign_still_needs_a_budget_that_can_be_paced(pacer, settings):
    assert (await pacer.http.put("/v1/campaigns/c", json=settings)).status_code == 422
