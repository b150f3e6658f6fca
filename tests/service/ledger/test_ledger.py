import asyncio

import pytest

from service.ledger.keys import BudgetRef
from service.ledger.records import digest_of
from tests.harness import worker


@pytest.fixture
async def pacer(pacer):
    """With `asap` μ stays 0, so a bid is the value and amounts are plain to see."""
    await pacer.put(daily_budget=10, delivery="asap")
    return pacer


def balance(period):
    return period["spent"], period["held"], period["remaining"]


async def is_known(pacer, auction):
    return await pacer.redis("HEXISTS", "pacer:{c:c}:ledger", digest_of(auction))


async def test_a_bid_is_the_value_over_one_plus_mu(pacer):
    await pacer.put("paced", daily_budget=1)
    for i in range(30):
        await pacer.bid(f"a{i}", 5, "paced")
        await pacer.win(f"a{i}", 1, "paced")
    await pacer.runtime.stepper.finish()
    reply = await pacer.bid(value_cpm=7, campaign="paced")
    assert reply["mu"] > 0
    assert reply["bid_cpm"] == pytest.approx(7 / (1 + reply["mu"]), abs=1e-6)


async def test_a_win_books_its_price_and_frees_the_rest_of_its_hold(pacer):
    assert await pacer.bid("a", 3000) == {"bid_cpm": 3000, "mu": 0}
    assert balance(await pacer.period()) == (0, 3, 7)
    assert await pacer.win("a", 1250) == "booked"
    assert balance(await pacer.period()) == (1.25, 0, 8.75)


async def test_a_loss_frees_its_hold_and_leaves_nothing_behind(pacer):
    await pacer.bid("a")
    assert await is_known(pacer, "a")
    assert [await pacer.lose("a"), await pacer.lose("a")] == ["released", "duplicate"]
    assert balance(await pacer.period()) == (0, 0, 10)
    assert not await is_known(pacer, "a")
    assert await pacer.redis("ZCARD", "pacer:{c:c}:deadlines") == 1


async def test_asking_again_gives_the_same_bid_and_holds_no_more(pacer):
    first = await pacer.bid("a", 2000)
    assert await pacer.bid("a", 9000) == first
    assert balance(await pacer.period()) == (0, 2, 8)
    await pacer.win("a", 1000)
    assert await pacer.bid("a", 9000) == first
    assert balance(await pacer.period()) == (1, 0, 9)


async def test_seventy_bids_before_any_notice_hold_only_ten_wins_worth(pacer):
    replies = await asyncio.gather(*(pacer.bid() for _ in range(70)))
    assert sum(reply["bid_cpm"] or 0 for reply in replies) == 10_000
    assert [r.get("reason") for r in replies].count("budget_exhausted") == 60
    assert (await pacer.get())["status"] == "budget_held"


async def test_a_new_worker_takes_a_thousand_first_bids_at_once(pacer):
    replies = await asyncio.gather(*(pacer.bid(value_cpm=1) for _ in range(1000)))
    assert {reply["bid_cpm"] for reply in replies} == {1}


async def test_a_bid_is_capped_at_what_is_left_unless_that_is_under_the_floor(pacer):
    await pacer.bid(value_cpm=9500)
    assert (await pacer.bid(floor_cpm=600))["reason"] == "budget_exhausted"
    assert (await pacer.bid(floor_cpm=500))["bid_cpm"] == 500


async def test_floor_maximum_bid_and_zero_value(pacer):
    await pacer.patch(max_bid_cpm=4)
    assert (await pacer.bid(value_cpm=9))["bid_cpm"] == 4
    assert (await pacer.bid(value_cpm=9, floor_cpm=5))["reason"] == "below_floor"
    assert (await pacer.bid(value_cpm=0))["reason"] == "no_value"


@pytest.mark.parametrize("price", [2.13, "2.13"])
async def test_a_thousand_wins_at_2_13_spend_exactly_2_13(pacer, price):
    ids = [{"campaign_id": "c", "auction_id": str(i)} for i in range(1000)]
    await pacer.ok("POST", "/v1/bid/batch", [{**i, "value_cpm": 2.13} for i in ids])
    wins = [{**i, "won": True, "price_cpm": price} for i in ids]
    assert (
        await pacer.ok("POST", "/v1/spend/batch", wins)
        == [{"status": "booked", "amount": "0.00213"}] * 1000
    )
    assert balance(await pacer.period()) == (2.13, 0, 7.87)


async def test_the_largest_budget_still_counts_single_nanos(pacer):
    await pacer.put("big", daily_budget="9999999999999.999999999", delivery="asap")
    await pacer.bid("a", 1e9, "big")
    await pacer.win("a", 0.000001, "big")
    snapshot = await pacer.runtime.budgets.read(BudgetRef("campaign", "big"))
    assert snapshot.left_nanos == 10**22 - 2


async def test_a_win_is_booked_once_until_long_after_its_hold(pacer):
    await pacer.bid("a")
    statuses = await asyncio.gather(*(pacer.win("a") for _ in range(5)))
    assert sorted(statuses) == ["booked"] + ["duplicate"] * 4
    pacer.travel(6 * 3600)
    await pacer.get()
    assert [await pacer.win("a"), await pacer.lose("a")] == ["duplicate"] * 2
    pacer.travel(120)
    assert balance(await pacer.period()) == (1, 0, 9)
    assert not await is_known(pacer, "a")


async def test_each_hold_expires_at_its_own_time(pacer):
    await pacer.bid("interstitial", 4000, hold_seconds=1800)
    await pacer.bid("web", 6000)
    pacer.travel(61)
    assert (await pacer.bid(value_cpm=9000, hold_seconds=5))["bid_cpm"] == 6000
    pacer.travel(1700)
    assert balance(await pacer.period()) == (0, 4, 6)
    assert await pacer.win("interstitial") == "booked"


@pytest.mark.parametrize("swept", [True, False])
async def test_a_win_after_its_hold_is_booked_late_and_any_overspend_shows(pacer, swept):
    await pacer.bid("a", 10_000)
    pacer.travel(61)
    if swept:
        await pacer.get()
    assert [await pacer.win("a", 8000), await pacer.win("a", 8000)] == ["late", "duplicate"]
    assert await pacer.win("never-bid", 3000) == "late"
    period = await pacer.period()
    assert (*balance(period), period["overspent"]) == (11, 0, -1, 1)
    assert (await pacer.bid())["reason"] == "budget_exhausted"


async def test_a_price_above_the_bid_is_real_money(pacer):
    await pacer.bid("a", 1000)
    assert await pacer.win("a", 1500) == "booked"
    assert balance(await pacer.period()) == (1.5, 0, 8.5)


async def test_a_pile_of_expired_holds_is_released_a_little_at_a_time(pacer):
    for batch in range(3):
        bids = [
            {"campaign_id": "c", "auction_id": f"{batch}-{i}", "value_cpm": 1} for i in range(1000)
        ]
        await pacer.ok("POST", "/v1/bid/batch", bids)
    await pacer.runtime.stepper.finish()
    pacer.runtime.stepper.poke = lambda key: None
    pacer.travel(61)
    await pacer.bid(value_cpm=1)
    assert 2800 < await pacer.redis("ZCARD", "pacer:{c:c}:deadlines") < 3000
    assert (await pacer.period())["held"] == 0.001


async def test_test_traffic_holds_and_books_nothing(pacer):
    assert (await pacer.bid("a", test=True))["bid_cpm"] == 1000
    assert await pacer.win("a", test=True) == "ignored"
    assert balance(await pacer.period()) == (0, 0, 10)


async def test_auction_ids_are_any_text_and_belong_to_one_campaign(pacer):
    await pacer.put("other", daily_budget=10)
    odd = "pacer {x}\x00\r\n😀"
    assert [await pacer.win(odd), await pacer.win(odd, campaign="other")] == ["late", "late"]
    assert await pacer.win("pacer") == "late"


async def test_two_hosts_share_one_budget(pacer, redis_url):
    async with worker(redis_url) as other:
        bids = [host.bid(f"a{i}") for i, host in enumerate([pacer, other] * 50)]
        assert sum(bool(reply["bid_cpm"]) for reply in await asyncio.gather(*bids)) == 10


@pytest.mark.parametrize("key", ["ledger", "deadlines"])
async def test_lost_keys_are_an_error_and_never_a_fresh_budget(pacer, key):
    await pacer.win()
    await pacer.runtime.stepper.finish()
    await pacer.redis("DEL", f"pacer:{{c:c}}:{key}")
    assert (await pacer.http.get("/v1/campaigns/c")).status_code == 503
    bid = {"campaign_id": "c", "auction_id": "a", "value_cpm": 1}
    reply = await pacer.http.post("/v1/bid", json=bid)
    assert reply.status_code == 503
    assert "missing from Redis" in reply.text
    assert (await pacer.http.put("/v1/campaigns/c", json={"daily_budget": 10})).status_code == 409
    assert (await pacer.ok("GET", "/v1/campaigns"))["lost"] == ["c"]
    await pacer.ok("DELETE", "/v1/campaigns/c")
    await pacer.put(daily_budget=9)
    assert (await pacer.bid())["bid_cpm"] > 0


async def test_losing_the_directory_keeps_the_spend(pacer):
    await pacer.win()
    assert await pacer.redis("DEL", "pacer:{index}:campaign:register")
    assert (await pacer.put(daily_budget=10))["period"]["spent"] == 1


async def test_flushed_scripts_are_loaded_again(pacer):
    await pacer.bid("a")
    await pacer.redis("SCRIPT FLUSH")
    assert await pacer.win("a") == "booked"
    assert len((await pacer.ok("GET", "/v1/campaigns"))["campaigns"]) == 1
