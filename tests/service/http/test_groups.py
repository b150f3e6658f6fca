"""Requests that arrive together share a task. None may suffer for another."""

import asyncio
import json

from loadtest.servers import cluster
from service.auctions.messages import BidReply, BidRequest
from service.http.fast import MOST_WAITING_REQUESTS, FastRoute
from service.ledger.keys import BudgetRef, Keys
from tests.harness import worker


class Asker:
    def __init__(self, answer):
        self._route = FastRoute("/v1/bid", "", BidRequest, BidReply, answer)

    def __call__(self, campaign="c", auction="a", base_url="", **more):
        body = {"campaign_id": campaign, "auction_id": auction, "value_cpm": 2, **more}
        reply = asyncio.get_running_loop().create_future()
        self._route.take(
            json.dumps(body).encode(),
            base_url,
            lambda status, text: reply.set_result((status, json.loads(text))),
        )
        return reply


async def test_each_request_gets_its_own_reply(pacer):
    names = [f"c{n}" for n in range(5)]
    for name in names:
        await pacer.put(name, daily_budget=100, delivery="asap")
    ask = Asker(pacer.runtime.bidder.bid)
    asked = [ask([*names, "nobody"][n % 6], str(n), value_cpm=n + 1) for n in range(600)]
    bids = [reply.get("bid_cpm") for _, reply in await asyncio.gather(*asked)]
    assert bids == [None if n % 6 == 5 else n + 1 for n in range(600)]


async def test_notice_urls_name_the_host_that_each_request_came_to(pacer):
    await pacer.put(daily_budget=100)
    ask, hosts = Asker(pacer.runtime.bidder.bid), ["http://a", "http://b", "http://a"]
    replies = await asyncio.gather(*(ask(base_url=host, notice_urls=True) for host in hosts))
    assert [reply["burl"].partition("/v1")[0] for _, reply in replies] == hosts


async def test_a_campaign_that_waits_for_a_step_delays_no_other(pacer):
    for name in ("stale", "fresh"):
        await pacer.put(name, daily_budget=100)
        await pacer.lose("none", name)  # so that the worker knows where its keys are
    await pacer.runtime.stepper.finish()
    pacer.travel(3 * 86_400)
    await pacer.patch("fresh", daily_budget=200)
    may_step = asyncio.Event()

    async def step_later(key):
        await may_step.wait()
        await pacer.runtime.budgets.step(pacer.runtime.budgets.ledger.keys.owner(key))

    pacer.runtime.stepper.register(b"ledger", step_later)
    ask = Asker(pacer.runtime.bidder.bid)
    stale, fresh = ask("stale"), ask("fresh")
    assert (await fresh)[0] == 200 and not stale.done()
    may_step.set()
    assert (await stale)[1]["bid_cpm"] > 0


async def test_a_shard_that_hangs_delays_no_other(tmp_path):
    with cluster(tmp_path) as shards:
        async with worker(shards.primaries[0].url) as pacer:
            by_shard = {}
            for name in "abcdefgh":
                await pacer.put(name, daily_budget=100)
                await pacer.bid(campaign=name)
                by_shard[shards.owner(Keys().ledger(BudgetRef("campaign", name)))] = name
            (hung, slow_name), (_, quick_name), *_ = by_shard.items()
            ask = Asker(pacer.runtime.bidder.bid)
            with hung.paused():
                slow, quick = ask(slow_name), ask(quick_name)
                assert (await quick)[0] == 200 and not slow.done()
            await slow


async def test_a_fault_fails_only_the_requests_that_are_still_unanswered():
    async def answer_one(requests, base_url, deliver):
        deliver(1, {"bid_cpm": 1})
        raise RuntimeError("a bug")

    ask = Asker(answer_one)
    assert [status for status, _ in await asyncio.gather(ask(), ask(), ask())] == [500, 200, 500]


async def test_past_the_limit_a_request_is_shed_and_later_ones_are_served(pacer):
    await pacer.put(daily_budget=100)
    ask = Asker(pacer.runtime.bidder.bid)
    waiting = [ask(auction=str(n)) for n in range(MOST_WAITING_REQUESTS)]
    assert await ask() == (503, {"detail": "overloaded; it is safe to try again"})
    assert {status for status, _ in await asyncio.gather(*waiting)} == {200}
    assert (await ask())[0] == 200
