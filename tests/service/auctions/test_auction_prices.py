"""Rivals, quotes, currencies, products and deals, by example."""

import asyncio
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.outcomes import OUTCOME, OutcomeType
from service.ledger.keys import BudgetRef
from service.ledger.records import digest_of

ASAP = {"daily_budget": 100, "delivery": "asap"}


def ad(campaign, value_cpc, click_rate=0.02, **more):
    return {"campaign_id": campaign, "value_cpc": value_cpc, "click_rate": click_rate, **more}


async def sell(pacer, *candidates, auction_id="a", **more):
    body = {"auction_id": auction_id, "clearing": "second_price", "explain": True}
    return await pacer.ok("POST", "/v1/auction", body | {"candidates": candidates, **more})


def clicks(reply):
    return [(w["campaign_id"], w["price_per_click"]) for w in reply["winners"]]


def reasons(reply):
    return {loser["campaign_id"]: loser["reason"] for loser in reply["losers"]}


@pytest.fixture
async def shop(pacer):
    for name in "xyz":
        await pacer.put(name, billing="click", **ASAP)
    return pacer


async def test_a_rival_that_cannot_pay_for_its_click_sets_no_price(shop):
    await shop.patch("y", daily_budget=0.05)
    reply = await sell(shop, ad("x", 2), ad("y", 1.5), floor_cpm=2)
    assert (clicks(reply), reasons(reply)) == ([("x", 0.1)], {"y": "budget_exhausted"})


async def test_each_of_two_slots_is_billed_what_it_was_quoted(shop):
    await shop.patch("y", daily_budget=0.05)
    reply = await sell(shop, ad("x", 2), ad("y", 1), ad("z", 0.15), slots=2, floor_cpc=0.1)
    assert clicks(reply) == [("x", 0.15), ("z", 0.1)]
    for name, price in clicks(reply):
        assert await shop.click("a", name) == "booked"
        assert (await shop.get(name))["total"]["spent"] == price


async def test_a_rival_whose_money_was_just_held_sets_no_price(pacer):
    for name in "xy":
        await pacer.put(name, **ASAP)
    await pacer.auction({"x": 9, "y": 8}, clearing="second_price")
    await pacer.bid("all of it", 10**6, "y")
    reply = await pacer.auction({"x": 9, "y": 8}, clearing="second_price", floor_cpm=1)
    assert reply["winners"][0]["price_cpm"] == 1
    await pacer.lose("all of it", "y")
    reply = await pacer.auction({"x": 9, "y": 8}, clearing="second_price", floor_cpm=1)
    assert reply["winners"][0]["price_cpm"] == 8


@pytest.mark.parametrize(
    ("values", "more", "price"),
    [
        ((0.9, 0.5), {}, 0.5),
        ((0.9, 0.303), {"price_step": 0.01}, 0.31),
        ((0.9, 0.3), {"price_step": 0.01}, 0.3),
        ((0.308, 0.303), {"price_step": 0.01}, 0.3),
        ((0.9, 0.05), {"floor_cpc": 0.1}, 0.1),
        ((0.5, 0.1), {"clearing": "first_price"}, 0.5),
    ],
)
async def test_a_clicks_price_is_exact_at_any_click_rate(shop, values, more, price):
    for n, rate in enumerate((0.0123457, 1 / 3, 0.07, 0.00001)):
        candidates = (ad(name, value, rate) for name, value in zip("xy", values, strict=True))
        assert clicks(await sell(shop, *candidates, auction_id=str(n), **more)) == [("x", price)]
        assert await shop.click(str(n), "x") == "booked"
    assert (await shop.get("x"))["total"]["spent"] == round(4 * price, 9)


async def test_a_bid_with_no_step_between_it_and_the_floor_loses(shop):
    reply = await sell(shop, ad("x", 0.108), ad("y", 0.09), floor_cpc=0.105, price_step=0.01)
    assert reasons(reply) == {"x": "below_floor", "y": "below_floor"}


async def test_products_share_a_campaigns_cap_and_do_not_raise_each_others_price(shop):
    await shop.patch("x", frequency_caps=[{"impressions": 2, "hours": 1}])
    products = [ad("x", 0.9 - n / 10, ad_id=f"a, b {n}") for n in range(3)]
    reply = await sell(shop, *products, ad("y", 0.2), slots=3, user_id="u")
    assert clicks(reply) == [("x", 0.2), ("x", 0.2), ("y", 0)]
    assert [winner.get("ad_id") for winner in reply["winners"]] == ["a, b 0", "a, b 1", None]
    assert reply["losers"] == [
        {"campaign_id": "x", "ad_id": "a, b 2", "reason": "frequency_capped"}
    ]
    again = await sell(shop, ad("y", 0.2), *products[::-1], slots=3, user_id="u")
    assert again["winners"] == reply["winners"]


@pytest.mark.parametrize(("currency", "winner"), [(None, "pounds"), ("KRW", "won")])
async def test_only_one_currency_competes(pacer, currency, winner):
    for name, code in {"won": "KRW", "pounds": "GBP", "pence": "GBP"}.items():
        await pacer.put(name, currency=code, **ASAP)
    values = {"won": 4000, "pounds": 6, "pence": 1, "nobody": 1}
    reply = await pacer.auction(values, currency=currency, explain=True)
    assert reply["winners"][0]["campaign_id"] == winner
    assert reasons(reply)["pounds" if currency else "won"] == "wrong_currency"
    assert reasons(reply)["nobody"] == "unknown_campaign"


async def test_throttled_campaigns_draw_apart_and_as_their_bids_do(pacer, monkeypatch):
    monkeypatch.setattr(BidRule, "participation", property(lambda _: 0.5, lambda *_: None))
    for name in "xyz":
        await pacer.put(name, **ASAP)
        await pacer.runtime.budgets.step(BudgetRef("campaign", name))
    ids, values = [str(n) for n in range(400)], dict.fromkeys("xyz", 1)
    replies = await asyncio.gather(*(pacer.auction(values, i, slots=3, test=True) for i in ids))
    entered = {}
    for name in "xyz":
        entered[name] = np.array([name in str(reply["winners"]) for reply in replies])
        bids = [{"campaign_id": name, "auction_id": i, "value_cpm": 1, "test": True} for i in ids]
        replies_to_bids = await pacer.ok("POST", "/v1/bid/batch", bids)
        assert [bool(bid["bid_cpm"]) for bid in replies_to_bids] == entered[name].tolist()
    for first, second in combinations(entered.values(), 2):
        assert (first & second).mean() == pytest.approx(0.25, abs=0.07)


@pytest.mark.parametrize("clearing", ["exchange", "second_price", "first_price"])
@pytest.mark.parametrize("billing", ["impression", "click"])
@pytest.mark.parametrize(("delay_s", "rivals"), [(0, 1), (70, 1), (0, 0)])
async def test_a_repeat_gets_the_same_answer_however_far_it_has_got(
    pacer, clearing, billing, delay_s, rivals
):
    await pacer.put("x", billing=billing, auction="first_price", **ASAP)
    await pacer.put("y", **ASAP)
    candidates = [ad("x", 0.5), ad("y", 0.2 * rivals)]
    first = await sell(pacer, *candidates, clearing=clearing)
    pacer.travel(delay_s)
    price_cpm = first["winners"][0].get("price_cpm", 2 * rivals)
    await pacer.win("a", price_cpm, "x", click_rate=0.02)
    assert await sell(pacer, *candidates, clearing=clearing) == first
    await pacer.click("a", "x")
    await pacer.patch("x", paused=True)
    assert (await sell(pacer, *candidates, clearing=clearing))["winners"] == first["winners"]
    assert [(await pacer.period(name))["held"] for name in "xy"] == [0, 0]


async def test_a_deal_needs_no_value_pays_its_rate_and_learns_what_it_had_to_beat(pacer):
    pacer.runtime.stepper.poke = lambda *_: None
    await pacer.put("deal", daily_budget=100, contract_cpm=8, max_bid_cpm=6, delivery="asap")
    await pacer.put("x", **ASAP)
    winners = []
    for value in (3, 7):
        rival = {"campaign_id": "x", "value_cpm": value}
        reply = await sell(pacer, {"campaign_id": "deal"}, rival, auction_id=str(value))
        winners += [(w["campaign_id"], w["bid_cpm"], w["price_cpm"]) for w in reply["winners"]]
    assert winners == [("deal", 6, 8), ("x", 7, 6)]
    assert await pacer.win("3", None, "deal") == "booked"
    assert (await pacer.get("deal"))["total"] == {"spent": 0.008, "held": 0}
    won, lost = np.frombuffer(await pacer.redis("GET", "pacer:{c:deal}:outcomes"), OUTCOME)
    assert won[["type", "bid_cpm", "price_cpm", "min_to_win_cpm"]].item() == (
        OutcomeType.WON,
        6,
        8,
        3,
    )
    assert lost[["type", "bid_cpm", "price_cpm"]].item() == (OutcomeType.LOST, 6, 7)


async def test_deals_that_outbid_all_other_demand_share_it(pacer):
    pacer.runtime.stepper.poke = lambda *_: None
    for name, most in {"high": 7, "middle": 6, "low": 2}.items():
        await pacer.put(name, contract_cpm=8, max_bid_cpm=most, **ASAP)
    await pacer.put("x", **ASAP)
    values = {"high": None, "middle": None, "low": None, "x": 3}
    replies = await asyncio.gather(*(pacer.auction(values, test=True) for _ in range(200)))
    wins = Counter(reply["winners"][0]["campaign_id"] for reply in replies)
    assert wins == pytest.approx({"high": 100, "middle": 100}, abs=25)


@pytest.mark.parametrize("clearing", ["exchange", "second_price", "first_price"])
async def test_extreme_numbers_fail_nobody(shop, clearing):
    candidates = [ad("x", 10**6, 3e-308), ad("y", 10**6, 1e-15), ad("z", 10**6, 1)]
    reply = await sell(shop, *candidates, clearing=clearing, slots=3)
    assert [name for name, _ in clicks(reply)] == ["z"]
    assert clicks(reply)[0][1] <= 100


async def test_an_award_of_format_2_is_still_repeated(pacer):
    for name in "xy":
        await pacer.put(name, **ASAP)
    digest = digest_of("a")
    await pacer.redis("SET", b"pacer:{x:%d}:%s" % (digest[0] % 32, digest), "y 3000000 2000000")
    reply = await pacer.auction({"x": 9, "y": 3}, "a", clearing="second_price")
    assert reply["winners"] == [{"campaign_id": "y", "bid_cpm": 3, "mu": 0, "price_cpm": 2}]


async def test_null_means_not_given(shop):
    request = "clearing slots explain floor_cpm floor_cpc price_step slots_per_account currency"
    request += " auction hold_seconds segment user_id notice_urls test"
    candidate = ad("x", 0.5) | dict.fromkeys(["ad_id", "value_cpm", "conversion_rate"])
    reply = await sell(shop, candidate, **dict.fromkeys(request.split()))
    assert reply == {
        "winners": [{"campaign_id": "x", "bid_cpm": 10, "mu": 0, "price_per_click": 0.5}]
    }


@pytest.mark.parametrize(
    ("candidates", "more", "words"),
    [
        ([ad("x", 1)], {"floor_cpc": 0.1}, "no effect"),
        ([ad("x", 1)], {"price_step": 0.01}, "no effect"),
        ([ad("x", 1, ad_id="p")] * 2, {}, "more than once"),
        ([ad("x", 1, ad_id=""), ad("x", 2)], {}, "more than once"),
        ([ad("x", 1, None)], {}, "click_rate"),
        ([ad("x", 1, value_cpm=2)], {}, "value_cp"),
        ([{"campaign_id": "x", "click_rate": 0.1}], {}, "is needed"),
    ],
)
async def test_a_bad_auction_says_why_and_fails_no_other(shop, candidates, more, words):
    body = {"auction_id": "bad", "candidates": candidates, **more}
    bad, good = await asyncio.gather(
        shop.http.post("/v1/auction", json=body), sell(shop, ad("y", 1))
    )
    assert (bad.status_code, clicks(good)) == (422, [("y", 0)])
    assert words in bad.text


@pytest.mark.parametrize("auction", ["second_price", "first_price"])
async def test_a_repeat_after_a_late_report_has_its_price_per_click(pacer, auction):
    await pacer.put(daily_budget=10, delivery="asap", billing="click", auction=auction)
    candidate = {"campaign_id": "c", "value_cpc": 0.5, "click_rate": 0.0137}
    asked = {"auction_id": "a", "candidates": [candidate]}
    first = await pacer.ok("POST", "/v1/auction", asked)
    pacer.travel(61)
    await pacer.get()
    assert await pacer.win("a", 2, click_rate=0.0137) == "late"
    assert await pacer.ok("POST", "/v1/auction", asked) == first
