"""What a win costs: fees, deals, sales, products and the price of a click."""

import random
from decimal import Decimal

import numpy as np
import pytest

from pacing_core.money import cost_of, nanos_to_text, price_for
from pacing_core.pacing.outcomes import OUTCOME
from service.ledger.records import TERMS, TERMS_FIELD, digest_of
from service.metrics import REGISTRY
from tests.service.journal.books import read_charges

FEES = {"fee_percent": 20, "fee_cpm": 0.25}
LEDGER = "pacer:{c:c}:ledger"


@pytest.fixture
async def pacer(pacer):
    await pacer.put(daily_budget=100, delivery="asap")
    return pacer


async def report(pacer, path, auction, **fields):
    body = {"campaign_id": "c", "auction_id": auction, **fields}
    return await pacer.ok("POST", f"/v1/{path}", body)


async def sell(pacer, auction, floor_cpm=2, **candidate):
    candidates = [{"campaign_id": "c", "value_cpm": 30, **candidate}]
    body = {"auction_id": auction, "candidates": candidates, "floor_cpm": floor_cpm}
    reply = await pacer.ok("POST", "/v1/auction", body | {"clearing": "second_price"})
    return reply["winners"]


async def today(pacer):
    return (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"][-1]


async def forget_holds(pacer):
    pacer.travel(120)
    await pacer.get()


async def test_a_bid_holds_and_books_its_whole_cost_and_the_policy_sees_only_that(pacer):
    await pacer.patch(**FEES)
    assert (await pacer.bid("a", 6.25))["bid_cpm"] == 5
    assert (await pacer.period())["held"] == 0.00625
    await pacer.win("a", 2, min_to_win_cpm=1)
    (outcome,) = np.frombuffer(await pacer.redis("GET", "pacer:{c:c}:outcomes"), OUTCOME)
    logged = [outcome[f"{name}_cpm"] for name in ("value", "bid", "price", "min_to_win")]
    assert logged == pytest.approx([6.25, 6.25, 2.65, 1.45])
    assert ((await today(pacer))["spent"], (await today(pacer))["fees"]) == (0.00265, 0.00065)


async def test_floors_and_the_highest_bid_are_prices_without_fees(pacer):
    await pacer.patch(**FEES, max_bid_cpm=4)
    assert (await pacer.bid(value_cpm=100))["bid_cpm"] == 4
    assert (await pacer.bid(value_cpm=2.65, floor_cpm=2))["bid_cpm"] == 2
    assert (await pacer.bid(value_cpm=2.64, floor_cpm=2))["reason"] == "below_floor"
    assert (await pacer.bid(value_cpm=0.25))["reason"] == "no_value"
    fixed = await pacer.bid(value_cpm=9, floor_cpm=1.234567, auction="fixed_price")
    assert fixed["bid_cpm"] == 1.234567


async def test_the_ledger_and_its_twin_bid_the_highest_price_whose_cost_fits(pacer):
    chance = random.Random(0)
    for percent in (0.1, 17.5, 20, 333):
        await pacer.patch(fee_percent=percent, fee_cpm=0.013)
        values = [chance.randrange(20_000, 10**7) for _ in range(100)]
        asked = [
            {"campaign_id": "c", "auction_id": str(v), "value_cpm": v / 10**6, "test": True}
            for v in values
        ]
        fees = percent / 100, 13_000
        for value, reply in zip(
            values, await pacer.ok("POST", "/v1/bid/batch", asked), strict=True
        ):
            bid = round(reply["bid_cpm"] * 10**6)
            assert bid == price_for(value, *fees)
            assert cost_of(bid, *fees) <= value < cost_of(bid + 1, *fees)


async def test_the_last_bid_is_cut_so_that_its_fee_fits_too(pacer):
    await pacer.patch(**FEES, daily_budget=0.00265)
    assert (await pacer.bid("a"))["bid_cpm"] == 2
    await pacer.win("a", 2)
    assert (await pacer.period())["remaining"] == 0


async def test_a_deal_needs_no_value_or_price_and_never_books_more_than_is_owed(pacer):
    await pacer.patch(contract_cpm=8, daily_budget=0.02)
    for auction in ("late", "too late"):
        assert (await pacer.bid(auction, None))["bid_cpm"]
    assert (await pacer.period())["held"] == 0.016
    assert (await pacer.bid(value_cpm=None))["reason"] == "budget_exhausted"
    pacer.travel(120)
    burl = (await pacer.bid("by url", None, notice_urls=True))["burl"]
    await pacer.ok("GET", burl.replace("${AUCTION_PRICE}", "1"))
    assert await report(pacer, "spend", "late", won=True) == {"status": "late", "amount": "0.008"}
    assert await report(pacer, "spend", "too late", won=True) == {"status": "unbilled"}
    day = await today(pacer)
    assert (day["spent"], day["unbilled"], day["wins"]) == (0.016, 0.008, 3)


@pytest.mark.parametrize("reported_cpm", [None, 0.5, 25])
@pytest.mark.parametrize(("billing", "spent"), [("impression", 0.002), ("click", 0.1)])
async def test_a_sale_is_billed_its_quote_whatever_is_reported(pacer, billing, spent, reported_cpm):
    def misquoted():
        return REGISTRY.get_sample_value("pacer_odd_wins_total", {"kind": "misquoted"})

    before = misquoted()
    await pacer.patch(billing=billing)
    await sell(pacer, "a", click_rate=0.02)
    assert await pacer.win("a", reported_cpm) == "booked"
    await pacer.click("a")
    assert (await pacer.period())["spent"] == spent
    assert misquoted() - before == (reported_cpm is not None)


async def test_a_win_that_nobody_has_priced_is_refused_and_can_be_sent_again(pacer):
    await pacer.bid("a")
    body = {"campaign_id": "c", "auction_id": "a", "won": True}
    refused = await pacer.http.post("/v1/spend", json=body)
    assert (refused.status_code, refused.json()["detail"][0]["loc"][-1]) == (422, "price_cpm")
    assert await pacer.win("a", 2) == "booked"


async def test_a_free_sale_is_repeated_as_it_was_sold(pacer):
    winners = await sell(pacer, "a", floor_cpm=0)
    assert await report(pacer, "spend", "a", won=True) == {"status": "booked"}
    assert await sell(pacer, "a", floor_cpm=0) == winners
    assert (await read_charges(pacer))[0] == []


async def test_a_sale_holds_its_whole_price_also_with_expected_holds(pacer):
    await pacer.patch(holds="expected")
    terms = TERMS.unpack(await pacer.redis("HGET", LEDGER, TERMS_FIELD))._replace(hold_share=0.05)
    await pacer.redis("HSET", LEDGER, TERMS_FIELD, TERMS.pack(terms))
    await sell(pacer, "a")
    assert (await pacer.period())["held"] == 0.002
    await pacer.bid(value_cpm=2)
    assert (await pacer.period())["held"] == pytest.approx(0.0021, rel=1e-3)


async def test_only_sales_are_remembered_once_lost_and_only_for_the_window(pacer):
    async def remembered():
        auctions = ("lost", "never shown", "shown late")
        return [a for a in auctions if await pacer.redis("HEXISTS", LEDGER, digest_of(a))]

    await pacer.bid("lost", click_rate=0.1, user_id="u")
    await sell(pacer, "never shown")
    await sell(pacer, "shown late")
    await forget_holds(pacer)
    assert await remembered() == ["never shown", "shown late"]
    pacer.travel(3 * 3600)
    assert await pacer.win("shown late", None) == "late"
    pacer.travel(4 * 3600)
    await pacer.get()
    assert await remembered() == ["shown late"]
    assert await pacer.win("shown late", 2) == "duplicate"


async def test_each_ad_has_its_own_hold_click_charge_and_place_in_a_cap(pacer):
    await pacer.patch(billing="click", frequency_caps=[{"impressions": 2, "hours": 1}])
    more = {"click_rate": 0.01, "user_id": "u", "notice_urls": True}
    bids = [await pacer.bid("a", n, ad_id=f"ad {n}", **more) for n in (1, 2, 3)]
    assert [bid["bid_cpm"] for bid in bids] == [1, 2, None]
    assert await report(pacer, "click", "a", ad_id="ad 1") == {"status": "booked", "amount": "0.1"}
    await pacer.ok("GET", bids[1]["click_url"])
    assert await pacer.click("a") == "unknown"
    charges = [(c["auction_id"], c["ad_id"], c["amount"]) for c in (await read_charges(pacer))[0]]
    assert charges == [("a", "ad 1", "0.1"), ("a", "ad 2", "0.2")]


async def test_a_signed_url_carries_the_longest_ids_to_the_journal(pacer):
    auction, ad = "\U0001f6d2" * 256, "\U0001f45f" * 128
    await pacer.put("c" * 64, daily_budget=1, delivery="asap", billing="click", **FEES)
    more = {"ad_id": ad, "click_rate": 0.5, "user_id": "u", "notice_urls": True}
    await pacer.ok("GET", (await pacer.bid(auction, 4, "c" * 64, **more))["click_url"])
    (charge,), _ = await read_charges(pacer)
    assert (charge["auction_id"], charge["ad_id"], charge["amount"]) == (auction, ad, "0.008")


@pytest.mark.parametrize("settings", [{}, FEES])
@pytest.mark.parametrize(("value_cpc", "max_cpc"), [(0.5, None), (7.77, 0.5)])
async def test_forty_clicks_at_50_cents_cost_exactly_20(pacer, settings, value_cpc, max_cpc):
    await pacer.patch(billing="click", daily_budget=20, max_cpc=max_cpc, **settings)
    chance = random.Random(1)
    for auction in map(str, range(40)):
        rate = chance.uniform(0.001, 0.05)
        bid = await pacer.bid(auction, None, value_cpc=value_cpc, click_rate=rate)
        assert bid["price_per_click"] == 0.5
        await pacer.win(auction, bid["bid_cpm"])
        assert (await report(pacer, "click", auction))["amount"] == "0.5"
    assert (await pacer.period())["remaining"] == 0


@pytest.mark.parametrize("nanos", [0, 1, -1, 10**9, 10**11, -1_400_000_000, 2 * 10**15 + 10])
def test_an_amounts_text_is_exact_and_plain(nanos):
    assert nanos_to_text(nanos) == f"{Decimal(nanos).scaleb(-9).normalize():f}"


async def test_campaigns_that_are_throttled_enter_different_auctions(pacer):
    entered = []
    for name in "cde":
        await pacer.put(name, daily_budget=100, delivery="asap")
        key = f"pacer:{{c:{name}}}:ledger"
        terms = TERMS.unpack(await pacer.redis("HGET", key, TERMS_FIELD))
        await pacer.redis("HSET", key, TERMS_FIELD, TERMS.pack(terms._replace(participation=0.3)))
        asked = [
            {"campaign_id": name, "auction_id": str(n), "value_cpm": 1, "test": True}
            for n in range(1000)
        ]
        entered.append([bool(r["bid_cpm"]) for r in await pacer.ok("POST", "/v1/bid/batch", asked)])
    assert np.mean(entered, axis=1) == pytest.approx([0.3] * 3, abs=0.05)
    assert np.corrcoef(entered) == pytest.approx(np.eye(3), abs=0.1)
