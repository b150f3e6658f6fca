import asyncio
from collections import Counter

import numpy as np
import pytest

from loadtest.servers import cluster
from pacing_core.pacing.outcomes import OUTCOME, OutcomeType
from service.auctions import cached_rules
from service.ledger.keys import BudgetRef, Keys
from tests.harness import worker

VALUES = {"x": 5000, "y": 3000, "z": 2000}


@pytest.fixture
async def pacer(pacer):
    for name in VALUES:
        await pacer.put(name, daily_budget=100, delivery="asap")
    return pacer


def slots(reply):
    return [(w["campaign_id"], w["bid_cpm"], w.get("price_cpm")) for w in reply["winners"]]


def reasons(reply):
    return {loser["campaign_id"]: loser["reason"] for loser in reply["losers"]}


async def held(pacer):
    return [(await pacer.period(name))["held"] for name in VALUES]


@pytest.mark.parametrize(
    ("clearing", "prices", "holds"),
    [
        ("exchange", [None, None], [5, 3, 0]),
        ("second_price", [3000, 2500], [3, 2.5, 0]),
        ("first_price", [5000, 3000], [5, 3, 0]),
    ],
)
async def test_only_the_winners_hold_money_and_only_their_price(pacer, clearing, prices, holds):
    reply = await pacer.auction(VALUES, clearing=clearing, slots=2, floor_cpm=2500, explain=True)
    assert slots(reply) == [("x", 5000, prices[0]), ("y", 3000, prices[1])]
    assert reasons(reply) == {"z": "below_floor"}
    assert await held(pacer) == holds


async def test_a_winner_bound_for_a_first_price_exchange_is_shaded(pacer):
    (winner,) = (await pacer.auction(VALUES, auction="first_price"))["winners"]
    assert winner["campaign_id"] == "x"
    assert 0 < winner["bid_cpm"] < 5000


async def test_campaigns_of_one_account_do_not_raise_each_others_price(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 100})
    for name in "ab":
        await pacer.put(name, daily_budget=10, account="a", delivery="asap")
    reply = await pacer.auction({"a": 9000, "b": 8000, "z": 2000}, clearing="second_price", slots=3)
    assert slots(reply) == [("a", 9000, 2000), ("b", 8000, 2000), ("z", 2000, 0)]
    assert await pacer.win(reply["auction_id"], 0, "z") == "booked"


@pytest.mark.parametrize(
    ("edit", "reason"), [({"paused": True}, "paused"), ({"daily_budget": 0}, "budget_exhausted")]
)
async def test_a_winner_that_another_host_has_just_stopped_is_passed_over(
    pacer, redis_url, monkeypatch, edit, reason
):
    monkeypatch.setattr(cached_rules, "_REREADS_PER_S", 1e-9)
    await pacer.auction(VALUES, test=True)
    async with worker(redis_url) as other:
        other.runtime.budgets.on_commit = lambda ref: None  # so the cached rule stays as it was
        await other.patch("x", **edit)
    reply = await pacer.auction(VALUES | {"nobody": 9999}, clearing="second_price", explain=True)
    assert slots(reply) == [("y", 3000, 2000)]
    assert reasons(reply) == {"x": reason, "z": "outbid", "nobody": "unknown_campaign"}
    assert await held(pacer) == [0, 2, 0]


async def test_concurrent_auctions_never_hold_more_than_a_budget(pacer):
    await pacer.patch("x", daily_budget=10)
    replies = await asyncio.gather(
        *(pacer.auction(VALUES, clearing="first_price") for _ in range(20))
    )
    assert Counter(slots(reply)[0][0] for reply in replies) == {"x": 2, "y": 18}


async def test_a_repeat_on_another_host_gets_the_same_winner_and_holds_no_more(pacer, redis_url):
    await pacer.patch("x", daily_budget=4)
    first = await pacer.auction(VALUES, "a", clearing="second_price")
    async with worker(redis_url) as other:
        assert await other.auction(VALUES, "a", clearing="second_price") == first
        assert await held(pacer) == [3, 0, 0]
        await other.win("a", 3000, "x")
        assert await other.auction(VALUES, "a", clearing="second_price") == first
    assert await held(pacer) == [0, 0, 0]


async def test_a_repeat_after_the_hold_has_ended_holds_again(pacer):
    first = await pacer.auction(VALUES, "a")
    pacer.travel(61)
    assert await pacer.auction(VALUES, "a") == first
    assert await held(pacer) == [5, 0, 0]


async def test_ties_are_shared(pacer):
    tied = dict.fromkeys(VALUES, 1)
    replies = await asyncio.gather(*(pacer.auction(tied) for _ in range(300)))
    assert min(Counter(slots(reply)[0][0] for reply in replies)[name] for name in tied) > 70


async def test_a_winners_url_books_at_most_its_price_and_a_test_nothing(pacer):
    for test in (True, False):
        reply = await pacer.auction(VALUES, clearing="second_price", notice_urls=True, test=test)
        await pacer.ok("GET", reply["winners"][0]["burl"])
    assert (await pacer.get("x"))["total"] == {"spent": 3, "held": 0}


async def test_losers_learn_of_each_request_and_its_price_with_few_writes(pacer):
    pacer.runtime.stepper.poke = lambda key: None
    values = {"x": 5, "y": 3, "z": 2}
    await pacer.redis("CONFIG", "RESETSTAT")
    await asyncio.gather(*(pacer.auction(values, clearing="second_price") for _ in range(600)))
    await pacer.get("z")
    assert (await pacer.redis("INFO", "commandstats"))["cmdstat_append"]["calls"] < 30
    told = np.frombuffer(await pacer.redis("GET", "pacer:{c:z}:outcomes"), OUTCOME)
    assert len(told) < 150  # a weighted sample
    assert told["weight"].sum() == pytest.approx(600)
    assert set(told[["type", "value_cpm", "price_cpm"]].tolist()) == {(OutcomeType.LOST, 2, 5)}


async def test_a_shard_that_is_down_fails_no_other_candidate(tmp_path):
    with cluster(tmp_path) as shards:
        async with worker(shards.primaries[0].url) as pacer:
            values = {f"c{n}": 100 - n for n in range(8)}
            for name in values:
                await pacer.put(name, daily_budget=100, delivery="asap")
            owners = {n: shards.owner(Keys().ledger(BudgetRef("campaign", n))) for n in values}
            assert len((await pacer.auction(values, slots=8))["winners"]) == 8
            owners["c0"].kill()
            alive = [name for name in values if owners[name] is not owners["c0"]]
            for _ in range(5):
                pacer.travel(0.6)
                reply = await pacer.auction(values, explain=True)
                assert (slots(reply)[0][0], reasons(reply)["c0"]) == (alive[0], "unavailable")


@pytest.mark.parametrize(
    ("more", "field"),
    [
        ({"candidates": [{"campaign_id": "x", "value_cpm": 1}] * 2}, "candidates"),
        (
            {"candidates": [{"campaign_id": str(n), "value_cpm": 1} for n in range(501)]},
            "candidates",
        ),
        ({"slots": 21}, "slots"),
        ({"auction": "fixed_price"}, "floor_cpm"),
        ({"auction": "first_price", "clearing": "second_price"}, "auction"),
    ],
)
async def test_a_bad_auction_is_refused_by_its_field(pacer, more, field):
    reply = await pacer.http.post("/v1/auction", json={"auction_id": "a", "candidates": [], **more})
    assert (reply.status_code, reply.json()["detail"][0]["loc"][-1]) == (422, field)


async def test_no_candidates_make_no_winners(pacer):
    assert (await pacer.auction({}))["winners"] == []
