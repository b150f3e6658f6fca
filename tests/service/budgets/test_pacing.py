"""Whole days of auctions through the routes, the ledger and the steps."""

from dataclasses import replace

import numpy as np
import pytest

from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.backtest.replay import UTC, replay
from pacing_core.pacing.plan import plan_from_trace
from service.budgets import policy
from service.demo.traffic import simulate_day, to_csv
from service.ledger.keys import BudgetRef
from tests.harness import run_auctions

RNG = np.random.default_rng(1)
HISTORY, LIVE = simulate_day(RNG, 6000), simulate_day(RNG, 6000, price_shock=1.3)
BUDGET = 1.5


async def start_day(pacer, **settings):
    pacer.travel_to("2030-03-04T00:00:00Z")
    await pacer.put(**{"daily_budget": BUDGET, **settings})
    return await pacer.ok("PUT", "/v1/campaigns/c/trace", content=to_csv(HISTORY))


@pytest.mark.parametrize("auction", ["second_price", "first_price"])
async def test_the_service_does_as_well_as_its_backtest(pacer, auction):
    await start_day(pacer, auction=auction)
    bids = await run_auctions(pacer, LIVE, pays_bid=auction == "first_price")
    won = bids >= LIVE.price_cpm
    paid = (bids if auction == "first_price" else LIVE.price_cpm)[won]
    backtest = replay(LIVE, BUDGET, plan=plan_from_trace(HISTORY, "clock", UTC), auction=auction)
    utility = (LIVE.value_cpm[won] - paid).sum() / 1000
    assert utility == pytest.approx(backtest.utility, rel=0.03)
    assert utility > 0.95 * hindsight_optimum(LIVE, BUDGET, auction)

    progress = await pacer.ok("GET", "/v1/campaigns/c/plan")
    actual = [point["spend"] for point in progress["actual"]]
    assert len(actual) > 100
    assert actual == sorted(actual)
    assert 0.97 * BUDGET < actual[-1] == pytest.approx(paid.sum() / 1000)
    assert actual[-1] <= BUDGET == pytest.approx(progress["planned"][-1]["spend"])


async def test_a_burst_of_fifty_times_the_traffic_does_not_overspend(pacer):
    await start_day(pacer, daily_budget=0.2)
    burst = replace(LIVE, time_s=LIVE.time_s[0] + (LIVE.time_s - LIVE.time_s[0]) / 50)
    await run_auctions(pacer, burst, per_batch=500)
    assert 0 < (await pacer.period())["spent"] <= 0.2


async def test_a_minimum_spend_lifts_bids_above_value_but_never_above_the_maximum(pacer):
    await start_day(pacer, daily_budget=100, min_spend=90, max_bid_cpm=5)
    low, high = await pacer.bid(value_cpm=1), await pacer.bid(value_cpm=4.9)
    assert -1 < low["mu"] < 0
    assert (low["bid_cpm"] > 1, high["bid_cpm"]) == (True, 5)


async def test_a_first_price_bid_is_shaded_but_meets_a_floor_it_can_afford(pacer):
    await start_day(pacer, daily_budget=1000, auction="first_price")
    assert (await pacer.bid(value_cpm=20))["bid_cpm"] < 12
    assert (await pacer.bid(value_cpm=20, floor_cpm=15))["bid_cpm"] == 15
    assert (await pacer.bid(value_cpm=20, floor_cpm=21))["reason"] == "below_floor"
    await pacer.patch(auction="second_price")
    assert (await pacer.bid(value_cpm=20))["bid_cpm"] == 20


async def test_each_segment_learns_its_own_prices_and_their_number_is_bounded(pacer):
    await start_day(pacer, daily_budget=1000, auction="first_price")
    rng, by_step = np.random.default_rng(0), {"cheap": [], "dear": []}
    for batch in range(20):
        for segment, usual_cpm in [("cheap", 0.5), ("dear", 6)]:
            ids = [{"campaign_id": "c", "auction_id": f"{segment}{batch}-{i}"} for i in range(100)]
            asked = [{**i, "value_cpm": 12, "segment": segment} for i in ids]
            bids = [reply["bid_cpm"] for reply in await pacer.ok("POST", "/v1/bid/batch", asked)]
            prices = (usual_cpm * rng.lognormal(0, 0.2, 100)).tolist()
            reports = [
                {**i, "won": bid >= price, "price_cpm": bid if bid >= price else None}
                | {"min_to_win_cpm": price}
                for i, bid, price in zip(ids, bids, prices, strict=True)
            ]
            await pacer.ok("POST", "/v1/spend/batch", reports)
            await pacer.runtime.budgets.step(BudgetRef("campaign", "c"))
            by_step[segment].append(np.median(bids))
        pacer.travel(60)
    # The median, since a segment far from its campaign dips for a step now and then.
    assert np.median(by_step["cheap"][5:]) < 2 < 5 < np.median(by_step["dear"][5:])
    for i in range(50):
        assert (await pacer.bid(value_cpm=1, segment=f"placement {i}"))["bid_cpm"] > 0
    assert await pacer.redis("HGET", "pacer:{c:c}:ledger", "segments") == b"32"


async def test_a_policy_that_fails_starts_afresh_and_edits_still_work(pacer, monkeypatch):
    await pacer.put(daily_budget=1)
    real_step = policy.step

    def fails_on_old_state(state, *rest):
        return real_step(None, *rest) if state is None else 1 / 0

    monkeypatch.setattr(policy, "step", fails_on_old_state)
    assert (await pacer.patch(paused=True))["status"] == "paused"
