"""Every real charge is booked once, wherever its campaign has gone and however late it comes."""

import pytest

from tests.harness import worker


async def call(pacer, url, price_cpm, more=""):
    url = url.replace("${AUCTION_PRICE}", str(price_cpm))
    return (await pacer.http.get(url + more)).status_code


async def account(pacer):
    return (await pacer.ok("GET", "/v1/accounts/a"))["period"]


@pytest.fixture
async def burl(pacer):
    """Of a bid of 8 by a campaign that is then deleted from its account of 10."""
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 10})
    for name in ("c", "sibling"):
        await pacer.put(name, daily_budget=10, account="a", delivery="asap")
    url = (await pacer.bid("big", 8000, notice_urls=True))["burl"]
    await pacer.ok("DELETE", "/v1/campaigns/c")
    return url


async def test_an_account_keeps_the_hold_of_a_deleted_campaign_and_books_it_once(pacer, burl):
    assert (await pacer.bid(value_cpm=10_000, campaign="sibling"))["bid_cpm"] == 2000
    assert [await call(pacer, burl, 8000) for _ in range(2)] == [204, 204]
    assert await pacer.win("big", 8000) == "duplicate"
    assert ((await account(pacer))["spent"], (await account(pacer))["held"]) == (8, 2)


@pytest.mark.parametrize("home", [{"account": "a"}, {}])
@pytest.mark.parametrize("by_url", [True, False])
async def test_a_deleted_campaigns_win_is_not_its_namesakes(pacer, burl, home, by_url):
    await pacer.put(daily_budget=10, **home)
    await (call(pacer, burl, 8000) if by_url else pacer.win("big", 8000))
    assert await pacer.win("unheard of", 1000) == "late"
    assert (await pacer.period())["spent"] == 1
    assert (await account(pacer))["spent"] == (9 if home else 8)


async def test_a_deleted_campaign_leaves_nothing_once_no_notice_can_come(pacer, burl):
    pacer.travel(6 * 3600)
    await pacer.runtime.stepper.step_due()
    await call(pacer, burl, 7000)
    pacer.travel(7 * 3600)
    await pacer.runtime.stepper.step_due()
    assert await pacer.redis("KEYS", "*:c#*") == await pacer.redis("KEYS", "*deleted") == []
    assert await call(pacer, burl, 7000) == 204
    assert (await pacer.ok("GET", "/v1/accounts/a"))["total"] == {"spent": 7, "held": 0}


async def test_a_url_books_nothing_on_a_new_campaign_or_account_of_the_same_id(pacer, burl):
    await pacer.put("alone", daily_budget=10)
    own = (await pacer.bid(campaign="alone", notice_urls=True))["burl"]
    for path in ("campaigns/alone", "campaigns/sibling", "accounts/a"):
        await pacer.ok("DELETE", f"/v1/{path}")
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 10})
    await pacer.put("alone", daily_budget=10)
    await pacer.put("c", daily_budget=10, account="a")
    assert [await call(pacer, url, 1) for url in (own, burl)] == [204, 204]
    assert (await pacer.period("alone"))["spent"] == (await account(pacer))["spent"] == 0


async def test_an_expired_hold_is_not_given_out_again_however_many_wait_for_a_sweep(pacer):
    await pacer.put(daily_budget=200, delivery="asap")
    asked = [{"campaign_id": "c", "auction_id": str(n), "value_cpm": 1000} for n in range(200)]
    await pacer.ok("POST", "/v1/bid/batch", asked[:-1])
    await pacer.bid("199", hold_seconds=61)
    pacer.runtime.stepper.poke = lambda key: None
    pacer.travel(62)
    assert (await pacer.bid("199"))["bid_cpm"] == 1000
    assert (await pacer.period())["held"] == 1


async def test_the_loss_url_of_an_earlier_bid_does_not_free_a_later_one(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    lurl = (await pacer.bid("a", notice_urls=True))["lurl"]
    pacer.travel(61)
    await pacer.bid("a")
    await call(pacer, lurl, "")
    assert (await pacer.period())["held"] == 1


async def test_a_url_books_for_six_hours_and_is_counted_once_after_that(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    in_time, too_late = [(await pacer.bid(notice_urls=True))["burl"] for _ in range(2)]
    for url, wait_s in ((in_time, 6 * 3600), (too_late, 120)):
        pacer.travel(wait_s)
        assert [await call(pacer, url, 700) for _ in range(2)] == [204, 204]
    campaign = await pacer.get()
    assert campaign["total"]["spent"] == 0.7
    assert campaign["expired_notices"] == {"count": 1, "amount": 0.7}


async def test_a_win_reported_after_a_loss_is_remembered_while_its_url_is_valid(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    burl = (await pacer.bid("a", notice_urls=True, hold_seconds=4 * 3600))["burl"]
    await pacer.lose("a")
    await pacer.win("a")
    pacer.travel(9 * 3600)
    await pacer.get()
    await call(pacer, burl, 1000)
    assert (await pacer.get())["total"]["spent"] == 1


@pytest.mark.parametrize("added", ["&section=audit", "&price=AUDIT", "&loss=0", "&loss=audit"])
async def test_what_an_exchange_adds_to_a_url_voids_no_win(pacer, added):
    await pacer.put(daily_budget=10, delivery="asap")
    await call(pacer, (await pacer.bid(notice_urls=True))["burl"], 500, added)
    assert (await pacer.period())["spent"] == 0.5


async def test_a_price_in_the_wrong_unit_is_an_estimate(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    await call(pacer, (await pacer.bid(value_cpm=4, notice_urls=True))["burl"], 2_130_000)
    (day,) = (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"]
    assert (day["spent"], day["estimated_spend"], day["estimated_wins"]) == (0.004, 0.004, 1)


@pytest.mark.parametrize("new_signs_first", [True, False])
async def test_replicas_take_each_others_urls_after_redis_comes_back_empty(
    pacer, redis_url, new_signs_first
):
    await pacer.put(daily_budget=10, delivery="asap")
    await pacer.bid(notice_urls=True)
    await pacer.redis("FLUSHALL")
    async with worker(redis_url) as new:
        await new.put(daily_budget=10, delivery="asap")
        hosts = [new, pacer] if new_signs_first else [pacer, new]
        urls = [
            (await host.bid(f"by {i}", notice_urls=True))["burl"] for i, host in enumerate(hosts)
        ]
        assert [
            await call(host, url, 1000) for host, url in zip(hosts[::-1], urls, strict=True)
        ] == [204, 204]
    assert (await pacer.period())["spent"] == 2


async def test_a_campaign_with_no_total_never_runs_out_of_ledger(pacer):
    await pacer.put(daily_budget=10**12, currency="VND", delivery="asap")
    for day in range(4, 8):
        correction = {"date": f"2030-03-0{day}", "amount": "999999999999.999999999"}
        await pacer.ok("PUT", f"/v1/campaigns/c/corrections/{day}", correction)
        assert (await pacer.bid(str(day)))["bid_cpm"] == 0.000001
        await pacer.win(str(day), 0.000001)
        assert (await pacer.bid())["reason"] == "budget_exhausted"
        pacer.travel(86_400)
    assert (await pacer.get())["total"] == {"spent": 4 * 10**12, "held": 0}


async def test_services_with_different_prefixes_share_nothing(pacer, redis_url):
    await pacer.put(daily_budget=10)
    await pacer.runtime.stepper.finish()
    keys = set(await pacer.redis("KEYS", "*"))
    async with worker(redis_url, key_prefix="staging") as other:
        await other.ok("PUT", "/v1/accounts/a", {"daily_budget": 10})
        await other.put(daily_budget=5, account="a")
        await call(other, (await other.bid(notice_urls=True))["burl"], 1)
        await other.ok("PUT", "/v1/allocators/l", {"capacities": {"r": 1}, "horizon": 9})
        await other.ok(
            "POST", "/v1/allocate", {"allocator_id": "l", "request_id": "1", "options": []}
        )
        other.travel(700)
        assert await other.runtime.stepper.step_due() >= 2
        await other.ok("DELETE", "/v1/campaigns/c")
    assert {key.partition(b":")[0] for key in set(await pacer.redis("KEYS", "*")) - keys} == {
        b"staging"
    }
    assert (await pacer.period())["remaining"] == 10
