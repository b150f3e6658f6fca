"""Budgets with little or no traffic, and the order and cost of steps."""

import asyncio
import time

import pytest

from service import metrics
from service.demo.traffic import to_csv
from service.ledger.keys import BudgetRef
from service.store.cpu_share import BURST_S, CpuShare
from service.store.step_queue import StepQueue
from tests.harness import worker
from tests.service.planning.test_planning import DAY

HOURS = [{"start": "09:00", "end": "12:30"}, {"start": "14:00", "end": "17:00"}]


def steps_so_far():
    return metrics.REGISTRY.get_sample_value("pacer_step_lag_seconds_count")


async def pass_time(pacer, seconds, every_s=600, meanwhile=None):
    """Gives the steps that were taken."""
    before = steps_so_far()
    for _ in range(seconds // every_s):
        pacer.travel(every_s)
        if meanwhile:
            await meanwhile()
        await pacer.runtime.stepper.finish()
        while await pacer.runtime.stepper.step_due():
            pass
    return steps_so_far() - before


def forbid_waiting_for_steps(pacer):
    def hurry(key):  # pytest.fail raises no Exception, and so would leave an auction unanswered
        raise AssertionError("a request waited for a step")

    pacer.runtime.stepper.poke = lambda key: None
    pacer.runtime.stepper.hurry = hurry


async def test_an_idle_campaign_and_its_account_take_one_step_a_day(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"monthly_budget": 900, "timezone": "Asia/Tokyo"})
    await pacer.put(weekly_budget=70, account="a", dayparts=HOURS)
    assert await pass_time(pacer, 86_400) <= 2 * 2
    assert await pass_time(pacer, 3 * 86_400, every_s=7200) == 3 * 2

    forbid_waiting_for_steps(pacer)
    for hours, reason in [(0, None), (1, "outside_daypart"), (2, None), (19, None)]:
        pacer.travel(hours * 3600)
        assert (await pacer.bid(value_cpm=1)).get("reason") == reason


@pytest.mark.parametrize(
    ("changes", "daily_steps"),
    [({}, 1), ({"paused": True}, 1), ({"end": "2030-03-04T12:30:00Z"}, 0)],
)
async def test_a_campaign_gone_quiet_frees_its_holds_and_forgets(pacer, changes, daily_steps):
    key = pacer.runtime.budgets.ledger.keys.named
    ref = BudgetRef("campaign", "c")
    put = {"daily_budget": 100, "frequency_caps": [{"impressions": 3, "hours": 24}]}
    await pacer.ok("POST", "/v1/campaigns/batch", [{"id": "c", "put": put}])
    for n in range(60):
        await pacer.bid(f"a{n}", 1, user_id=f"u{n}")
        if n % 2:
            await pacer.win(f"a{n}", 1)
    await pacer.ok("POST", "/v1/campaigns/batch", [{"id": "c", "patch": changes}])
    assert await pass_time(pacer, 86_400, every_s=1200) <= 12
    await pass_time(pacer, 86_400, every_s=7200)
    assert await pass_time(pacer, 86_400, every_s=7200) == daily_steps
    assert await pacer.redis("LLEN", key(ref, "remembered")) == 0
    assert await pacer.redis("ZRANGE", key(ref, "deadlines"), 0, -1) == [b"pacer"]
    assert await pacer.redis("HLEN", key(ref, "ledger")) < 30


async def test_a_request_ends_the_rest_and_silence_brings_it_back(pacer):
    await pacer.put(daily_budget=1000)
    await pass_time(pacer, 3600)
    await pacer.bid("a", 1)
    await pacer.win("a", 1)
    assert 2 <= await pass_time(pacer, 3600, every_s=300) <= 4
    assert await pass_time(pacer, 3600, every_s=300) == 0


async def test_the_bids_that_end_a_rest_are_not_taken_for_hours_of_traffic(pacer):
    pacer.travel_to("2030-03-04T00:00:00Z")
    await pacer.put(daily_budget=1)
    await pass_time(pacer, 9 * 3600, every_s=3600)
    for tick in range(3):
        ids = [{"campaign_id": "c", "auction_id": f"{tick}-{n}"} for n in range(20)]
        await pacer.ok("POST", "/v1/bid/batch", [i | {"value_cpm": 3} for i in ids])
        await pacer.runtime.stepper.finish()
        wins = [i | {"won": True, "price_cpm": 0.5} for i in ids]
        await pacer.ok("POST", "/v1/spend/batch", wins)
        await pass_time(pacer, 120, every_s=120)
    assert (await pacer.get())["mu"] > 0.5  # at this rate the day would cost 4.5


async def test_requests_to_a_paused_campaign_do_not_step_it_each_time(pacer):
    await pacer.put(daily_budget=10, paused=True)
    await pass_time(pacer, 3600)
    assert await pass_time(pacer, 60, every_s=2, meanwhile=pacer.bid) <= 2


async def test_a_campaign_that_only_loses_at_its_highest_bids_steps_seldom(pacer):
    async def lose():
        await pacer.bid(value_cpm=1, floor_cpm=2)

    await pacer.put(daily_budget=10)
    assert await pass_time(pacer, 4 * 3600, every_s=120, meanwhile=lose) <= 8  # not 48
    before = steps_so_far()
    await pacer.win()
    await pacer.runtime.stepper.finish()
    assert steps_so_far() == before + 1


@pytest.mark.parametrize("outage_s", [15 * 60, 20 * 3600])
async def test_a_fleet_needs_no_step_to_cross_midnight(pacer, redis_url, outage_s):
    pacer.travel_to("2030-03-04T23:48:00Z")
    await pacer.ok("POST", "/v1/accounts/batch", [{"id": "a", "put": {"daily_budget": 50}}])
    settings = {"account": "a", "weekly_budget": 70, "delivery": "asap"}
    items = [{"id": f"c{n}", "put": settings} for n in range(20)]
    await pacer.ok("POST", "/v1/campaigns/batch", items)
    await pacer.win(price_cpm=500, campaign="c19")
    await pacer.runtime.stepper.finish()
    async with worker(redis_url) as restarted:
        restarted.travel_to("2030-03-04T23:48:00Z")
        restarted.travel(outage_s)
        forbid_waiting_for_steps(restarted)
        reply = await restarted.auction({f"c{n}": 1 + n for n in range(20)}, "first")
        assert [(w["campaign_id"], w["bid_cpm"]) for w in reply["winners"]] == [("c19", 20)]
        whole_day = await restarted.bid(value_cpm=10**6, campaign="c0")
        assert whole_day["bid_cpm"] == pytest.approx(70_000 / 6)


async def test_a_charge_that_no_step_has_seen_does_not_hold_up_the_next_day(pacer):
    pacer.travel_to("2030-03-04T23:48:00Z")
    await pacer.ok("PUT", "/v1/accounts/a", {"weekly_budget": 140})
    await pacer.put(account="a", weekly_budget=70, delivery="asap")
    forbid_waiting_for_steps(pacer)
    await pacer.win(price_cpm=1000)
    pacer.travel(3600)
    reply = await pacer.auction({"c": 2})
    assert [winner["campaign_id"] for winner in reply["winners"]] == ["c"]
    assert (await pacer.period())["budget"] == pytest.approx(69 / 6)


async def test_a_campaign_that_ran_out_opens_the_next_day_with_a_usable_rule(pacer):
    await pacer.put(daily_budget=1)
    for i in range(30):
        await pacer.bid(f"a{i}", 50)
        await pacer.win(f"a{i}", 2)
        await pass_time(pacer, 20, every_s=20)
    settled_mu = (await pacer.get())["mu"]
    await pacer.win(price_cpm=1000)
    await pass_time(pacer, 60, every_s=60)
    forbid_waiting_for_steps(pacer)
    pacer.travel(86_400)
    assert (await pacer.bid())["mu"] < 2 * settled_mu


async def test_a_plan_from_the_evening_before_opens_the_day_at_its_own_mu(pacer):
    pacer.travel_to("2030-03-04T21:00:00Z")
    await pacer.put(daily_budget=0.2)
    await pacer.ok("PUT", "/v1/campaigns/c/trace", content=to_csv(DAY))
    pacer.travel_to("2030-03-05T00:00:01Z")
    forbid_waiting_for_steps(pacer)
    opening_mu = (await pacer.bid(value_cpm=1))["mu"]
    plan = (await pacer.ok("GET", "/v1/campaigns/c/plan"))["plan"]
    assert opening_mu == pytest.approx(plan["mu"], rel=0.1)


async def test_a_queued_step_is_dropped_once_another_worker_has_taken_it(pacer, redis_url):
    await pacer.put(daily_budget=10)
    await pacer.win()
    await pacer.runtime.stepper.finish()
    key = pacer.runtime.budgets.ledger.keys.ledger(BudgetRef("campaign", "c"))
    version = await pacer.redis("HGET", key, "version")
    async with worker(redis_url) as other:
        other.runtime.stepper.poke(key)
        await other.runtime.stepper.finish()
    assert await pacer.redis("HGET", key, "version") == version


def test_the_steps_that_are_asked_for_most_go_first():
    queue, order = StepQueue(), []
    for key in b"old new busy busy hot hot hot hot hot".split():
        queue.add(key)
    while queue:
        order.append(queue.most_urgent())
        queue.take(order[-1])
    assert order == b"hot busy old new".split()


async def test_steps_are_charged_for_their_own_work_and_wait_while_in_debt():
    def work(cpu_s):
        until_s = time.thread_time() + cpu_s
        while time.thread_time() < until_s:
            pass

    async def step():
        work(0.005)
        await asyncio.sleep(0)

    share = CpuShare()
    task = asyncio.create_task(share.metered(step()))
    await asyncio.sleep(0)
    work(0.05)  # a bid's, while the step waits
    await task
    assert 0.005 <= BURST_S - share.credit_s < 0.05

    share.credit_s = -60
    resting = asyncio.create_task(share.rest())
    await asyncio.sleep(0)
    assert not resting.done()
    resting.cancel()
