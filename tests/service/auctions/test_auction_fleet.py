"""Auctions among many campaigns, on several workers, and on a Redis that is in trouble."""

import asyncio
from collections import Counter

import numpy as np
import pytest

from loadtest.servers import Valkey, cluster
from pacing_core.pacing.outcomes import OUTCOME
from service.auctions import cached_rules, change_feed
from service.ledger import holds, rules
from service.metrics import REGISTRY
from tests.harness import worker

ASAP = {"daily_budget": 100, "delivery": "asap"}
SALE = {"clearing": "second_price", "floor_cpm": 1, "explain": True}


def sold(reply):
    return [(winner["campaign_id"], winner["price_cpm"]) for winner in reply["winners"]]


def left_out():
    return REGISTRY.get_sample_value("pacer_candidates_left_out_total")


async def create(pacer, names, **settings):
    for name in names:
        await pacer.put(name, **ASAP | settings)


async def until(check):
    async with asyncio.timeout(20):
        while not await check():
            await asyncio.sleep(0.01)


def count_trips(pacer):
    """A list that gets the script of each round trip on the bid path."""
    trips, primaries = [], pacer.runtime.link._primaries
    run = primaries.run

    def counted(shard, script, calls, wait_replicas):
        trips.append(script)
        return run(shard, script, calls, wait_replicas)

    primaries.run = counted
    return trips


async def commands(pacer, work):
    await pacer.redis("CONFIG", "RESETSTAT")
    await work
    stats = await pacer.redis("INFO", "commandstats")
    return Counter({name.removeprefix("cmdstat_"): stat["calls"] for name, stat in stats.items()})


@pytest.fixture
def server(tmp_path):
    with Valkey(tmp_path) as server:
        yield server


@pytest.fixture
def long_lived(monkeypatch):
    """Rules last as they do among very many campaigns, so that only the feed renews them."""
    monkeypatch.setattr(cached_rules, "_REREADS_PER_S", 1e-9)


@pytest.mark.parametrize("slots", [1, 5])
async def test_capped_candidates_cost_a_few_round_trips(pacer, long_lived, slots):
    values = {f"c{n}": 100 - n for n in range(50)}
    await create(pacer, values, frequency_caps=[{"impressions": 1, "hours": 1}])
    await create(pacer, "xy")
    for name in values:
        await pacer.bid(campaign=name, user_id="u")
    pacer.runtime.stepper.poke = lambda *_: None  # so that no rule needs reading again
    await pacer.runtime.stepper.finish()
    await pacer.runtime.rules.of([[*values, "x", "y"]])
    trips = count_trips(pacer)
    reply = await pacer.auction(values | {"x": 9, "y": 8}, slots=slots, user_id="u", **SALE)
    trips = [script for script in trips if script is not rules._TELL]  # no auction waits for it
    assert sold(reply) == [("x", 8), ("y", 1)][:slots]
    assert len(trips) <= 6  # perhaps a late step's rule, three checks, the award and the hold


@pytest.mark.parametrize(("value", "expected"), [(9, ("a", 8)), (2, ("b", 2))])
@pytest.mark.parametrize("is_known", [True, False])
async def test_a_stall_changes_no_winner_and_no_price(server, value, expected, is_known):
    async with worker(server.url) as pacer:
        await create(pacer, "ab")
        await pacer.auction({"a": 1, "b": 1} if is_known else {"a": 1})
        await pacer.patch("b", name="its cached rule is now out of date")
        before = left_out()
        with server.paused():
            auction = asyncio.create_task(pacer.auction({"a": value, "b": 8}, **SALE))
            await asyncio.sleep(0.35)
        assert (sold(await auction), left_out()) == ([expected], before)


@pytest.mark.parametrize("stall_s", [0.35, 0.9])
@pytest.mark.parametrize(
    "limit", [{"daily_budget": 0.008}, {"frequency_caps": [{"impressions": 1, "hours": 1}]}]
)
async def test_a_stall_lets_no_empty_or_capped_rival_set_a_price(pacer, limit, stall_s):
    await create(pacer, "ac")
    await create(pacer, "b", **limit)
    await pacer.bid(None, 8, "b", user_id="u")
    primaries = pacer.runtime.link._primaries
    run = primaries.run

    async def stall_one_check(shard, script, calls, wait_replicas):
        if script is holds._CHECK:
            primaries.run = run
            await asyncio.sleep(stall_s)
        return await run(shard, script, calls, wait_replicas)

    primaries.run = stall_one_check
    reply = await pacer.auction({"a": 9, "b": 8, "c": 3}, user_id="u", **SALE)
    assert (sold(reply), primaries.run) == ([("a", 3)], run)


async def test_a_hold_that_timed_out_keeps_its_slot_and_price_once_redis_answers(pacer):
    await create(pacer, "ab")
    link = pacer.runtime.link
    run = link._primaries.run

    async def lose_one_reply(shard, script, calls, wait_replicas):
        replies = await run(shard, script, calls, wait_replicas)
        if script is holds._HOLD:
            link._primaries.run = run
            raise TimeoutError
        return replies

    link._primaries.run = lose_one_reply
    assert sold(await pacer.auction({"a": 9, "b": 8}, **SALE)) == [("a", 8)]
    assert link._primaries.run is run
    assert [(await pacer.period(name))["held"] for name in "ab"] == [0.008, 0]


async def test_a_redis_that_does_not_answer_gets_503_and_is_counted(server):
    async with worker(server.url) as pacer:
        await create(pacer, "ab")
        await pacer.auction({"a": 1, "b": 1})
        before, candidates = left_out(), [{"campaign_id": n, "value_cpm": 2} for n in "ab"]
        with server.paused():
            body = {"auction_id": "stalled", "candidates": candidates, **SALE}
            assert (await pacer.http.post("/v1/auction", json=body)).status_code == 503
        assert left_out() > before
        assert sold(await pacer.auction({"a": 9, "b": 8}, **SALE)) == [("a", 8)]


async def test_full_memory_gets_503_whoever_else_is_paused(server):
    async with worker(server.url) as pacer:
        await create(pacer, "a")
        await create(pacer, "b", paused=True)
        server("CONFIG", "SET", "maxmemory", 1)
        candidates = [{"campaign_id": name, "value_cpm": 2} for name in "ab"]
        body = {"auction_id": "full", "candidates": candidates}
        assert (await pacer.http.post("/v1/auction", json=body)).status_code == 503
        server("CONFIG", "SET", "maxmemory", 0)
        assert (await pacer.ok("POST", "/v1/auction", body))["winners"][0]["campaign_id"] == "a"


async def test_auctions_at_once_share_out_the_last_money(pacer):
    values = {f"c{n}": 1000 - n for n in range(30)}
    await create(pacer, values, daily_budget=1)
    sale = {"clearing": "first_price", "floor_cpm": 900}
    replies = await asyncio.gather(*(pacer.auction(values, **sale) for _ in range(30)))
    assert sorted(name for reply in replies for name, _ in sold(reply)) == sorted(values)


async def edits_reach(pacer, other):
    """Each edit makes a candidate win that the ranking would never have looked at again."""
    await other.ok("PUT", "/v1/accounts/acme", {"daily_budget": 100, "paused": True})
    await create(other, "x")
    await create(other, "y", paused=True)
    await create(other, "z", account="acme")

    async def wins(name):
        pacer.travel(1)
        reply = await pacer.auction({"x": 1, "y": 2, "z": 3}, test=True)
        return reply["winners"][0]["campaign_id"] == name

    assert await wins("x")
    await other.patch("y", paused=False)
    await until(lambda: wins("y"))
    await other.ok("PATCH", "/v1/accounts/acme", {"paused": False})
    await until(lambda: wins("z"))


async def test_edits_of_campaigns_and_accounts_reach_another_worker(pacer, redis_url, long_lived):
    async with worker(redis_url) as other:
        await edits_reach(pacer, other)


async def test_edits_reach_another_worker_on_cluster(tmp_path, long_lived):
    with cluster(tmp_path) as shards:
        url = shards.primaries[0].url
        async with worker(url) as pacer, worker(url) as other:
            await edits_reach(pacer, other)


@pytest.mark.parametrize("mishap", ["lost", "trimmed", "emptied"])
async def test_an_edit_arrives_though_the_feed_fails(pacer, redis_url, monkeypatch, mishap):
    if mishap != "lost":
        monkeypatch.setattr(cached_rules, "_REREADS_PER_S", 1e-9)
    monkeypatch.setattr(change_feed, "MOST_KEPT", 2)
    async with worker(redis_url) as other:
        await create(other, "x", paused=True)
    assert not (await pacer.auction({"x": 1}))["winners"]
    async with worker(redis_url) as other:
        if mishap == "emptied":
            await other.redis("FLUSHALL")
        if mishap != "trimmed":
            other.runtime.budgets.on_commit = lambda ref: None
        await create(other, "x")
    async with worker(redis_url) as other:
        await create(other, "abc")
    pacer.travel(1.1)
    assert (await pacer.auction({"x": 1}))["winners"]


async def test_rules_are_read_once_and_cheaply(pacer, long_lived):
    values = {f"c{n}": 100 - n for n in range(60)}
    await create(pacer, values)
    await pacer.runtime.stepper.finish()
    first = await commands(pacer, pacer.auction(values, test=True))
    assert first.total() < 1.5 * len(values)
    pacer.travel(2)
    later = await commands(pacer, pacer.auction(values, test=True, **SALE))
    assert later.total() < 0.5 * len(values)


async def test_no_auction_waits_for_a_rule_that_has_only_aged(pacer, redis_url, monkeypatch):
    monkeypatch.setattr(cached_rules, "_REREADS_PER_S", 0.1)
    monkeypatch.setattr(cached_rules.random, "random", lambda: 0.5)  # a lifetime of 10 s
    async with worker(redis_url) as other:
        await create(other, "x", paused=True)
    assert not (await pacer.auction({"x": 1}))["winners"]
    async with worker(redis_url) as other:
        other.runtime.budgets.on_commit = lambda ref: None
        await create(other, "x")
    pacer.travel(11)
    assert not (await pacer.auction({"x": 1}))["winners"]

    async def is_read_again():
        return (await pacer.auction({"x": 1}))["winners"]

    async with asyncio.timeout(3):  # before it is so old that an auction would wait
        await until(is_read_again)


async def test_idle_campaigns_rules_cost_few_commands_at_midnight(pacer, long_lived):
    values = {f"c{n}": 100 - n for n in range(40)}
    await create(pacer, values)
    await pacer.auction(values, test=True)
    pacer.travel_to("2030-03-05T00:00:01Z")
    used = await commands(pacer, pacer.auction(values, test=True))
    assert used.total() < 3 * len(values)


async def test_midnight_renews_rules_with_no_step(pacer, long_lived):
    await create(pacer, "xy", daily_budget=1)
    await pacer.win(None, 1000, "x")
    await pacer.runtime.stepper.finish()
    assert sold(await pacer.auction({"x": 9, "y": 8}, **SALE)) == [("y", 1)]
    pacer.travel_to("2030-03-05T00:00:01Z")
    assert sold(await pacer.auction({"x": 9, "y": 8}, **SALE)) == [("x", 8)]


async def test_a_rival_whose_total_is_spent_sets_no_price_after_midnight(pacer, long_lived):
    await create(pacer, "x")
    await create(pacer, "y", total_budget=1)
    await pacer.win(None, 1000, "y")
    await pacer.runtime.stepper.finish()
    pacer.travel_to("2030-03-05T00:00:01Z")
    for reply in await asyncio.gather(*(pacer.auction({"x": 9, "y": 8}, **SALE) for _ in range(4))):
        assert sold(reply) == [("x", 1)]
        assert reply["losers"] == [{"campaign_id": "y", "reason": "budget_exhausted"}]


async def test_a_refund_brings_back_a_campaign_that_had_run_out(pacer, long_lived):
    await create(pacer, "x", daily_budget=1)
    await pacer.win(None, 1000, "x")
    await pacer.runtime.stepper.finish()
    assert sold(await pacer.auction({"x": 9}, **SALE)) == []
    await pacer.ok("PUT", "/v1/campaigns/x/corrections/r", {"date": "2030-03-04", "amount": -0.5})
    assert sold(await pacer.auction({"x": 9}, **SALE)) == [("x", 1)]


async def test_after_days_of_outage_only_those_near_the_top_wait_for_a_step(pacer, long_lived):
    values = {f"c{n}": 100 - n for n in range(20)}
    await create(pacer, values)
    await pacer.runtime.stepper.finish()
    pacer.runtime.stepper.poke = lambda *_: None
    stepped = []
    pacer.runtime.budgets.on_commit = lambda ref: stepped.append(ref.id)
    pacer.travel(10 * 86_400)
    assert sold(await pacer.auction(values, **SALE)) == [("c0", 99)]
    await pacer.runtime.stepper.finish()
    assert set(stepped) == {"c0", "c1"}


async def test_a_campaign_that_only_loses_is_stepped_with_all_its_losses(pacer):
    await create(pacer, "xy")
    stepped = []
    on_commit = pacer.runtime.budgets.on_commit
    pacer.runtime.budgets.on_commit = lambda ref: (stepped.append(ref.id), on_commit(ref))
    await asyncio.gather(*(pacer.auction({"x": 9, "y": 1}, **SALE) for _ in range(150)))
    pacer.travel(3600)

    async def has_learnt():
        return "y" in stepped and not await pacer.redis("STRLEN", "pacer:{c:y}:outcomes")

    await until(has_learnt)
    (day,) = (await pacer.ok("GET", "/v1/campaigns/y/spend"))["days"]
    assert (day["requests"], day["bids"]) == (150, 150)


async def test_a_worker_that_stops_tells_what_it_has(pacer, redis_url):
    await create(pacer, "xy")
    async with worker(redis_url) as other:
        other.runtime.stepper.poke = lambda *_: None
        for _ in range(5):
            await other.auction({"x": 9, "y": 1}, **SALE)
    told = np.frombuffer(await pacer.redis("GET", "pacer:{c:y}:outcomes"), OUTCOME)
    assert told["weight"].sum() == 5


async def test_a_full_cache_still_gives_right_answers(pacer, redis_url, monkeypatch):
    await create(pacer, [f"c{n}" for n in range(30)])
    monkeypatch.setattr(cached_rules, "MOST_BYTES", 10 * cached_rules.BYTES_EACH)
    async with worker(redis_url) as small:
        for first in [*range(0, 27, 2)] * 2:
            values = {f"c{first + n}": 9 - n for n in range(4)}
            assert sold(await small.auction(values, **SALE)) == [(f"c{first}", 8)]
        assert small.runtime.rules.by_id.keys() == {f"c{n}" for n in range(20, 30)}
