"""Objectives, targets and the forecast, through the routes."""

from dataclasses import replace

import numpy as np
import pytest

from pacing_core.backtest.optimum import most_value
from pacing_core.traces.trace import Trace
from service.demo.traffic import simulate_day, to_csv
from tests.harness import run_auctions

MIDNIGHT = "2030-03-04T00:00:00Z"
HISTORY, LIVE = (simulate_day(np.random.default_rng(seed), 4000) for seed in (0, 1))
ALL_PRICES = LIVE.price_cpm.sum() / 1000


async def bought(pacer, day=LIVE, campaign="c", pays_bid=False):
    """Its spend and its value."""
    bids = await run_auctions(pacer, day, campaign, per_batch=25, pays_bid=pays_bid)
    won = bids >= day.price_cpm
    return (bids if pays_bid else day.price_cpm)[won].sum() / 1000, day.value_cpm[won].sum() / 1000


async def start(pacer, trace=HISTORY, **settings):
    pacer.travel_to(MIDNIGHT)
    await pacer.put(**settings)
    if trace:
        await pacer.ok("PUT", "/v1/campaigns/c/trace", content=to_csv(trace))


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"target_roas": 2}, "target_roas"),
        ({"objective": "conversions", "target_roas": 2}, "target_roas"),
        ({"objective": "value", "target_cpa": 2}, "target_cpa"),
        ({"objective": "value", "target_roas": 0}, "target_roas"),
        ({"objective": "value", "target_roas": True}, "target_roas"),
        ({"objective": "clicks"}, "objective"),
    ],
)
async def test_a_target_needs_its_objective(pacer, settings, field):
    reply = await pacer.http.put("/v1/campaigns/c", json={"daily_budget": 1, **settings})
    assert reply.status_code == 422
    assert field in reply.text


@pytest.mark.parametrize(("unit", "trace"), [(1, True), (1e-3, False), (1e3, False)])
async def test_value_spends_a_loose_budget_whatever_the_unit_of_the_values(pacer, unit, trace):
    budget, day = ALL_PRICES * 0.8, replace(LIVE, value_cpm=LIVE.value_cpm * unit)
    await start(pacer, trace and HISTORY, daily_budget=round(budget, 6), objective="value")
    spend, value = await bought(pacer, day)
    assert 0.97 * budget < spend <= budget + 1e-6
    assert value > 0.96 * most_value(day, budget)


@pytest.mark.parametrize("auction", ["second_price", "first_price"])
async def test_a_target_that_binds_leaves_budget_unspent_and_the_status_says_so(pacer, auction):
    target, pays_bid = 2.5, auction == "first_price"
    pacer.travel_to(MIDNIGHT)
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 100})
    settings = {"objective": "value", "target_roas": target, "auction": auction, "account": "a"}
    await start(pacer, daily_budget=50, **settings)
    spend, value = await bought(pacer, pays_bid=pays_bid)
    assert value / spend > 0.98 * target
    assert value > 0.93 * most_value(LIVE, 50, auction, target)
    campaign = await pacer.get()
    assert campaign["target_binds"]
    assert "target_roas" in campaign["status_detail"]
    assert (await pacer.ok("GET", "/v1/campaigns/c/plan"))["plan"][
        "planned_spend"
    ] == pytest.approx(spend, rel=0.2)


async def test_an_accounts_budget_is_spent_on_the_most_value(pacer):
    budget = round(ALL_PRICES / 8, 6)
    pacer.travel_to(MIDNIGHT)
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": budget})
    await start(pacer, daily_budget=50, objective="value", account="a")
    spend, value = await bought(pacer)
    assert 0.97 * budget < spend <= budget + 1e-6
    assert value > 0.93 * most_value(LIVE, budget)


async def test_a_raised_target_is_not_applied_to_the_past(pacer):
    morning, evening = (
        Trace(LIVE.time_s[rows], LIVE.value_cpm[rows], LIVE.price_cpm[rows])
        for rows in (slice(2000), slice(2000, None))
    )
    await start(pacer, daily_budget=50, objective="value", target_roas=1.5)
    await bought(pacer, morning)
    await pacer.patch(target_roas=3)
    won = await run_auctions(pacer, evening, per_batch=25) >= evening.price_cpm
    assert evening.value_cpm[won].sum() / evening.price_cpm[won].sum() == pytest.approx(3, rel=0.08)


async def test_bids_stay_bounded_when_the_budget_cannot_be_spent(pacer):
    await start(pacer, None, daily_budget=1e6, objective="value")
    bids = await run_auctions(pacer, LIVE, per_batch=25)
    assert (bids >= LIVE.price_cpm)[1000:].mean() > 0.95
    assert np.median(bids[-500:]) < 100 * np.median(LIVE.price_cpm)


async def test_conversions_take_a_rate_and_the_others_a_value(pacer):
    await pacer.put(daily_budget=100, objective="conversions", target_cpa=20)
    await pacer.put("other", daily_budget=100)
    rate, value = {"conversion_rate": 2e-4}, {"value_cpm": 4}

    async def ask(campaign, fields):
        body = {"campaign_id": campaign, "auction_id": "a", **fields}
        return await pacer.http.post("/v1/bid", json=body)

    assert (await ask("c", rate)).json()["bid_cpm"] == pytest.approx(4, rel=1e-3)
    for campaign, fields, named in [
        ("c", value, "conversion_rate"),
        ("other", rate, "value_cpm"),
        ("c", rate | value, "conversion_rate"),
        ("c", {}, "value_cpm"),
    ]:
        reply = await ask(campaign, fields | {"auction_id": "b"})
        assert (reply.status_code, reply.json()["detail"][0]["loc"][-1]) == (422, named)
    assert (await pacer.period("other"))["held"] == 0


async def test_an_auction_ranks_rates_beside_values_and_the_wrong_kind_fails_no_other(pacer):
    for name in ("c", "mistaken"):
        await pacer.put(name, daily_budget=100, objective="conversions", target_cpa=20)
    await pacer.put("other", daily_budget=100, delivery="asap")
    candidates = [
        {"campaign_id": "c", "conversion_rate": 2e-4},
        {"campaign_id": "other", "value_cpm": 3},
        {"campaign_id": "mistaken", "value_cpm": 9},
    ]
    body = {"auction_id": "a", "clearing": "second_price", "explain": True}
    reply = await pacer.ok("POST", "/v1/auction", body | {"candidates": candidates})
    (winner,) = reply["winners"]
    assert (winner["campaign_id"], winner["price_cpm"]) == ("c", 3)
    assert winner["bid_cpm"] == pytest.approx(4, rel=1e-3)
    assert [loser["reason"] for loser in reply["losers"]] == ["outbid", "wrong_value"]
    refused = await pacer.http.post(
        "/v1/auction", json=body | {"candidates": [{"campaign_id": "c"}]}
    )
    assert refused.status_code == 422


async def test_the_forecast_says_what_another_budget_would_buy(pacer):
    budget = round(ALL_PRICES / 8, 6)
    await start(pacer, None, daily_budget=budget / 2)
    assert (await pacer.http.get("/v1/campaigns/c/forecast")).status_code == 409
    await pacer.ok("PUT", "/v1/campaigns/c/trace", content=to_csv(LIVE))
    said = await pacer.ok("GET", f"/v1/campaigns/c/forecast?budget={budget}")
    assert not said["extrapolated"]
    assert [point["wins"] for point in said["curve"]] == sorted(p["wins"] for p in said["curve"])
    await pacer.patch(daily_budget=budget)
    spend, value = await bought(pacer)
    wins = (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"][0]["wins"]
    assert [said["spend"], said["wins"], said["value"]] == pytest.approx(
        [spend, wins, value], rel=0.05
    )


async def test_a_forecast_with_no_trace_says_that_it_extrapolates(pacer):
    await start(pacer, None, daily_budget=round(ALL_PRICES / 8, 6))
    await bought(pacer)
    assert (await pacer.ok("GET", "/v1/campaigns/c/forecast?budget=50"))["extrapolated"]
    for budget in ("-1", "nan", "inf", "lots"):
        assert (
            await pacer.http.get(f"/v1/campaigns/c/forecast?budget={budget}")
        ).status_code == 422
    assert (await pacer.ok("GET", "/v1/campaigns/c/forecast?budget=0"))["spend"] == 0


async def test_value_campaigns_in_any_unit_share_an_account_with_one_that_buys_profit(pacer):
    budget, units = round(ALL_PRICES / 4, 6), {"profit": 1, "small": 1e-3, "large": 1e3}
    pacer.travel_to(MIDNIGHT)
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": budget})
    for name in units:
        objective = "profit" if name == "profit" else "value"
        await pacer.put(name, daily_budget=50, objective=objective, account="a")
    for rows in np.split(np.arange(len(LIVE)), 80):
        pacer.travel(max(LIVE.time_s[rows[0]] - LIVE.time_s[max(rows[0] - 50, 0)], 0))
        for name, unit in units.items():
            some = Trace(LIVE.time_s[rows], LIVE.value_cpm[rows] * unit, LIVE.price_cpm[rows])
            await run_auctions(pacer, some, name)
    spent = [(await pacer.period(name))["spent"] / budget for name in units]
    assert 0.97 < sum(spent) < 1 + 1e-9
    assert min(spent) > 0.1, spent


async def test_a_target_is_not_blamed_while_no_requests_come(pacer):
    await start(pacer, None, daily_budget=50, objective="value", target_roas=2.5)
    binds = [(await pacer.get())["target_binds"]]
    await bought(pacer, Trace(LIVE.time_s[:500], LIVE.value_cpm[:500], LIVE.price_cpm[:500]))
    for idle_s in (0, 600, 600, 8 * 3600):
        pacer.travel(idle_s)
        await pacer.runtime.stepper.step_due()
        binds.append((await pacer.get())["target_binds"])
    assert binds == [False, True, True, True, False]
