"""What real integrations bring, through the routes."""

import asyncio

import numpy as np
import pytest

from pacing_core.pacing.outcomes import OUTCOME, AuctionType, OutcomeType

MIDNIGHT = "2030-03-04T00:00:00Z"


async def last_outcome(pacer):
    return np.frombuffer(await pacer.redis("GET", "pacer:{c:c}:outcomes"), OUTCOME)[-1]


async def play(pacer, campaigns, hours, per_tick=20, tick_s=600, reports_losses=True, value_cpm=9):
    """A second-price market whose prices are around 2."""
    rng = np.random.default_rng(0)
    for tick in range(hours * 3600 // tick_s):
        stamp = next(pacer._auctions)
        ids = [
            {"campaign_id": c, "auction_id": f"{stamp}-{i}"}
            for c in campaigns
            for i in range(per_tick)
        ]
        bids = await pacer.ok("POST", "/v1/bid/batch", [i | {"value_cpm": value_cpm} for i in ids])
        prices = rng.lognormal(0.7, 0.7, len(ids)).round(3).tolist()
        reports = [
            i | {"won": bid["bid_cpm"] >= price, "price_cpm": price}
            for i, bid, price in zip(ids, bids, prices, strict=True)
            if bid["bid_cpm"] and (reports_losses or bid["bid_cpm"] >= price)
        ]
        await pacer.ok("POST", "/v1/spend/batch", reports)
        await pacer.runtime.stepper.finish()
        pacer.travel(tick_s - (tick == 0))
        await pacer.runtime.stepper.step_due()


@pytest.mark.parametrize(
    ("report", "in_url", "told"),
    [
        ({}, "${AUCTION_LOSS}", OutcomeType.LOST),
        ({"loss_code": 102}, "102", OutcomeType.LOST),
        ({"loss_code": 100}, "100", OutcomeType.LOST),
        ({"loss_code": 205}, "205", OutcomeType.UNTESTED),
        ({"sent": False}, "2", OutcomeType.UNTESTED),
    ],
)
async def test_only_being_outbid_is_evidence_about_prices(pacer, report, in_url, told):
    await pacer.put(daily_budget=10)
    pacer.runtime.stepper.poke = lambda key: None
    await pacer.bid("a")
    assert await pacer.lose("a", **report) == "released"
    assert (await last_outcome(pacer))["type"] == told
    lurl = (await pacer.bid(value_cpm=7, notice_urls=True))["lurl"]
    await pacer.ok(
        "GET", lurl.replace("${AUCTION_LOSS}", in_url).replace("${AUCTION_MIN_TO_WIN}", "8")
    )
    assert (await last_outcome(pacer))[["type", "value_cpm", "min_to_win_cpm"]].tolist() == (
        told,
        7,
        8,
    )
    assert (await pacer.period())["held"] == 0


@pytest.mark.parametrize("more", [{"sent": False}, {"loss_code": 102}])
async def test_a_win_that_also_says_it_lost_is_refused(pacer, more):
    report = {"campaign_id": "c", "auction_id": "a", "won": True, "price_cpm": 1, **more}
    assert (await pacer.http.post("/v1/spend", json=report)).json()["detail"][0]["loc"][-1] in more


async def test_a_request_names_its_own_auction_type(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    pacer.runtime.stepper.poke = lambda key: None
    assert (await pacer.bid("a", 8, auction="first_price"))["bid_cpm"] < 8
    await pacer.lose("a")
    assert (await last_outcome(pacer))["auction"] == AuctionType.FIRST_PRICE
    assert (await pacer.bid(value_cpm=8, auction="fixed_price", floor_cpm=3))["bid_cpm"] == 3
    assert (await pacer.bid(value_cpm=2, auction="fixed_price", floor_cpm=3))[
        "reason"
    ] == "below_floor"
    assert (await pacer.bid(value_cpm=1e5, auction="fixed_price", floor_cpm=2e4))["bid_cpm"] is None


async def test_expected_holds_spend_what_full_holds_starve_and_the_status_says_so(pacer):
    pacer.travel_to("2030-03-04T20:00:00Z")
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 10})
    for holds in ("full", "expected"):
        await pacer.put(holds, daily_budget=0.1, hold_seconds=3600, holds=holds, account="a")
    market = {"per_tick": 100, "tick_s": 120, "reports_losses": False, "value_cpm": 0.7}
    await play(pacer, ["full", "expected"], 3, **market)
    full, expected = await pacer.get("full"), await pacer.get("expected")
    assert full["period"]["spent"] < 0.04 < expected["period"]["spent"] <= 0.1
    assert expected["period"]["held"] < 0.02  # its open bids come to 1.7
    assert "holds to expected" in full["status_detail"]
    assert expected["status_detail"] == "Bidding."
    account = (await pacer.ok("GET", "/v1/accounts/a"))["period"]
    store = pacer.runtime.budgets
    refs = [
        await store.find("account", "a"),
        *await store.find_many("campaign", ["full", "expected"]),
    ]
    of_account, *of_campaigns = (read.today.open_bids for read in await store.read_many(refs))
    assert of_account == sum(of_campaigns) > 0
    assert account["held"] == pytest.approx(full["period"]["held"] + expected["period"]["held"])


SHORT = {"start": MIDNIGHT, "end": "2030-03-05T00:00:00Z"}
MONTH = {"total_budget": 0.6, "end": "2030-04-03T00:00:00Z"}
OFFICE = {"dayparts": [{"start": "09:00", "end": "17:00"}]}


@pytest.mark.parametrize(
    ("account", "campaign", "spend"),
    [
        (MONTH, {"total_budget": 0.4, **SHORT}, 0.4),
        (MONTH, {"total_budget": 5, **SHORT}, 0.6),
        ({"daily_budget": 0.3}, {"daily_budget": 5, **OFFICE}, 0.3),
    ],
)
async def test_an_account_lets_a_campaign_spend_in_the_time_that_it_has(
    pacer, account, campaign, spend
):
    pacer.travel_to(MIDNIGHT)
    await pacer.ok("PUT", "/v1/accounts/a", account)
    await pacer.put(account="a", **campaign)
    from_hour, hours, tick_s = (9, 8, 200) if "dayparts" in campaign else (0, 24, 600)
    pacer.travel(from_hour * 3600)
    await play(pacer, ["c"], hours // 2, tick_s=tick_s)
    assert 0.3 * spend < (await pacer.get())["total"]["spent"] < 0.7 * spend
    await play(pacer, ["c"], hours // 2, tick_s=tick_s)
    assert 0.98 * spend <= (await pacer.get())["total"]["spent"] <= spend


async def test_an_account_does_not_spread_a_short_flights_share_over_a_long_siblings_month(pacer):
    pacer.travel_to(MIDNIGHT)
    await pacer.ok("PUT", "/v1/accounts/a", MONTH)
    await pacer.put(account="a", total_budget=0.4, **SHORT)
    await pacer.put("long", account="a", **MONTH | {"total_budget": 0.3})
    await play(pacer, ["c", "long"], 24)
    assert 0.3 < (await pacer.get())["total"]["spent"] <= 0.4


async def test_a_late_start_can_have_its_first_day_prorated(pacer):
    settings = {"daily_budget": 24, "start": "2030-03-04T18:00:00Z"}
    assert (await pacer.put("whole", **settings))["period"]["budget"] == 24
    assert (await pacer.put(prorate_first_day=True, **settings))["period"]["budget"] == 6
    pacer.travel(86_400)
    assert (await pacer.period())["budget"] == 24


@pytest.mark.parametrize(("clearing", "budget"), [("exchange", 0.12), ("first_price", 0.5)])
async def test_campaigns_that_mostly_lose_to_each_other_pace_their_budgets(pacer, clearing, budget):
    pacer.travel_to("2030-03-04T10:00:00Z")
    rng, names = np.random.default_rng(0), "abcde"
    for name in names:
        await pacer.put(name, total_budget=budget, end="2030-03-04T16:00:00Z")

    async def sell(values_cpm, rival_cpm):
        reply = await pacer.auction(dict(zip(names, values_cpm, strict=True)), clearing=clearing)
        for winner in reply["winners"]:
            price_cpm = winner.get("price_cpm", rival_cpm)
            report = pacer.win if winner["bid_cpm"] >= price_cpm else pacer.lose
            await report(reply["auction_id"], campaign=winner["campaign_id"], price_cpm=price_cpm)

    async def spent_after_three_hours():
        for _ in range(60):
            values, rivals = (
                rng.lognormal(1, 0.5, (12, 5)).tolist(),
                rng.lognormal(0, 0.5, 12).tolist(),
            )
            await asyncio.gather(*map(sell, values, rivals))
            await pacer.runtime.stepper.finish()
            pacer.travel(179)
            await pacer.runtime.stepper.step_due()
        return np.array([(await pacer.period(name))["spent"] for name in names]) / budget

    half, whole = await spent_after_three_hours(), await spent_after_three_hours()
    assert 0.4 < half.min() <= half.max() < 0.7
    assert 0.98 < whole.min() <= whole.max() <= 1
