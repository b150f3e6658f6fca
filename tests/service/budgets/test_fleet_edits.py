"""Edits from several places at once, credits, and batches."""

import asyncio

import pytest

from service.store.directory import Entry, Stage
from tests.harness import worker
from tests.service.planning.test_planning import nightly
from tests.service.store.test_managed_redis import LEAST_ACL, as_user, one_shard

C = "/v1/campaigns/c"
WALLET = "/v1/accounts/w"


async def tag(pacer, path=C):
    return (await pacer.http.get(path)).headers["etag"]


async def batch(pacer, items, kind="campaigns"):
    """Each item's status."""
    replies = await pacer.ok("POST", f"/v1/{kind}/batch", items)
    assert [reply["id"] for reply in replies] == [item.get("id") for item in items]
    return [reply.get("error", {"status": 200})["status"] for reply in replies]


async def commands(pacer, action):
    await pacer.runtime.stepper.finish()
    before = (await pacer.redis("INFO", "stats"))["total_commands_processed"]
    await action
    await pacer.runtime.stepper.finish()
    return (await pacer.redis("INFO", "stats"))["total_commands_processed"] - before


async def test_the_tag_changes_with_the_settings_and_not_with_spend_or_days(pacer):
    first = (await pacer.http.put(C, json={"daily_budget": 10})).headers["etag"]
    await pacer.win()
    pacer.travel(86_400)
    await pacer.put(daily_budget=10)
    assert await tag(pacer) == first
    edited = await pacer.http.patch(C, json={"name": "n"}, headers={"If-Match": f'"x", W/{first}'})
    assert first != edited.headers["etag"] == await tag(pacer)
    for method in ("PUT", "PATCH"):
        stale = {"json": {"daily_budget": 1}, "headers": {"If-Match": first}}
        assert (await pacer.http.request(method, C, **stale)).status_code == 412
    assert (await pacer.get())["daily_budget"] == 10


async def test_of_edits_with_one_tag_on_two_workers_exactly_one_lands(pacer, redis_url):
    await pacer.put(daily_budget=10)
    headers = {"If-Match": await tag(pacer)}
    async with worker(redis_url) as other:
        hosts = enumerate([pacer, other] * 4)
        edits = [host.http.patch(C, json={"name": str(n)}, headers=headers) for n, host in hosts]
        statuses = [reply.status_code for reply in await asyncio.gather(*edits)]
    assert sorted(statuses) == [200] + [412] * 7
    assert (await pacer.get())["name"] == str(statuses.index(200))


async def test_null_in_a_patch_clears_what_is_optional_and_leaves_the_rest(pacer):
    await pacer.put(daily_budget=10, paused=True, name="n")
    patched = await pacer.patch(paused=None, name=None)
    assert (patched["paused"], patched["name"]) == (True, None)


async def test_credits_at_once_on_two_workers_each_count_once(pacer, redis_url):
    await pacer.ok("PUT", WALLET, {"total_budget": 20})
    async with worker(redis_url) as other:
        credits = [
            host.ok("PUT", f"{WALLET}/credits/{name}", {"amount": amount})
            for name, amount in {"a": 50, "b": "30.000000001", "c": -5}.items()
            for host in (pacer, other)
        ]
        statuses = [reply["status"] for reply in await asyncio.gather(*credits)]
    assert sorted(statuses) == ["booked"] * 3 + ["duplicate"] * 3
    assert (await pacer.ok("GET", WALLET))["total_budget"] == 95.000000001
    first = await pacer.ok("GET", f"{WALLET}/credits?limit=2")
    rest = await pacer.ok("GET", f"{WALLET}/credits?limit=2&after={first['next']}")
    listed = {credit["id"]: credit["amount"] for credit in first["credits"] + rest["credits"]}
    assert (listed, rest["next"]) == ({"a": 50, "b": 30.000000001, "c": -5}, None)


async def test_a_credit_lets_an_empty_wallets_campaigns_bid_again(pacer):
    await pacer.ok("PUT", WALLET, {"total_budget": 0})
    await pacer.put(daily_budget=10, account="w", delivery="asap")
    assert (await pacer.bid())["reason"] == "account_budget_exhausted"
    await pacer.ok("PUT", f"{WALLET}/credits/first", {"amount": 0.5})
    assert (await pacer.bid())["bid_cpm"] == 500


async def test_a_credit_that_is_refused_changes_nothing(pacer):
    await pacer.put(daily_budget=10, total_budget=20)
    await pacer.put("no-total", daily_budget=10)
    for path, amount, status in [
        (f"{C}/credits/a", 5, 200),
        (f"{C}/credits/a", "5.00", 200),
        (f"{C}/credits/a", 6, 409),
        (f"{C}/credits/b", -26, 422),
        ("/v1/campaigns/no-total/credits/a", 5, 409),
        ("/v1/campaigns/nobody/credits/a", 5, 404),
    ]:
        assert (await pacer.http.put(path, json={"amount": amount})).status_code == status
    assert (await pacer.get())["total_budget"] == 25
    assert len((await pacer.ok("GET", f"{C}/credits"))["credits"]) == 1


async def test_a_batch_applies_in_order_and_a_bad_item_fails_no_other(pacer):
    accounts = [{"id": "w", "put": {"total_budget": 5}}, {"id": "x", "put": {"billing": "click"}}]
    assert await batch(pacer, accounts, "accounts") == [200, 422]
    items = [
        {"id": "c", "put": {"daily_budget": 1, "account": "w", "delivery": "asap"}},
        {"id": "c", "patch": {"daily_budget": 2}},
        {"id": "c", "patch": {"account": None}},
        {"id": "c", "patch": {"daily_budget": None}},
        {"id": "d", "patch": {}},
        {"id": "d", "put": {"daily_budget": 1, "account": "x"}},
        {"id": "d", "put": {"daily_budget": 1, "account": "w", "currency": "EUR"}},
        {"id": "d"},
        {"put": {"daily_budget": 1}},
        {"id": "batch", "put": {"daily_budget": 1}},
    ]
    assert await batch(pacer, items) == [200, 200, 409, 422, 404, 422, 422, 422, 422, 200]
    assert (await pacer.bid(value_cpm=9000))["bid_cpm"] == 2000
    assert (await pacer.get("batch"))["status"] == "active"
    assert await pacer.runtime.budgets.directories["campaign"].count() == 2
    assert await batch(pacer, [{"id": "w", "patch": {"currency": "EUR"}}], "accounts") == [422]
    assert (await pacer.http.post("/v1/campaigns/batch", json=[{}] * 1001)).status_code == 422


@pytest.mark.parametrize(
    "settings",
    [
        {"monthly_budget": 300, "billing": "click", "max_cpc": 0.01},
        {"daily_budget": 10, "objective": "value", "auction": "first_price"},
        {"total_budget": 10, "end": "2030-04-01T00:00:00Z", "contract_cpm": 8},
        {"daily_budget": 10, "dayparts": [{"start": "20:00", "end": "22:00"}]},
    ],
)
async def test_a_batch_makes_the_same_campaign_as_a_put(pacer, settings):
    settings = settings | {"start": "2030-03-01T00:00:00Z"}
    single = await pacer.put("single", **settings)
    await batch(pacer, [{"id": "c", "put": settings}])
    assert await pacer.get() | {"planned_spend": 0} == single | {"id": "c", "planned_spend": 0}
    bids = [await pacer.bid("a", 5, name, click_rate=0.1) for name in ("c", "single")]
    assert bids[0] == bids[1]


async def test_a_batch_edit_of_a_running_campaign_binds_at_once_and_keeps_its_money(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    await pacer.win()
    await pacer.bid("open")
    for changes, bid_cpm in [({"max_bid_cpm": 7}, 7), ({"paused": True}, None)]:
        await pacer.runtime.stepper.finish()
        assert await batch(pacer, [{"id": "c", "patch": changes}]) == [200]
        assert (await pacer.bid())["bid_cpm"] == bid_cpm
    assert await pacer.win("open") == "booked"
    assert (await pacer.period())["spent"] == 2
    assert len((await pacer.ok("GET", f"{C}/changes"))["changes"]) == 2


async def test_batches_and_patches_at_once_all_land(pacer, redis_url):
    names = [f"c{n}" for n in range(10)]
    puts = [{"id": name, "put": {"daily_budget": 1}} for name in names]
    async with worker(redis_url) as other:
        assert await asyncio.gather(batch(pacer, puts), batch(other, puts)) == [[200] * 10] * 2
        await asyncio.gather(
            batch(pacer, [{"id": name, "patch": {"name": "n"}} for name in names]),
            batch(other, [{"id": name, "patch": {"daily_budget": 2}} for name in names]),
            other.patch("c0", paused=True),
        )
    listed = (await pacer.ok("GET", "/v1/campaigns"))["campaigns"]
    assert [(c["name"], c["daily_budget"]) for c in listed] == [("n", 2)] * 10
    assert listed[0]["paused"]


async def test_the_list_of_an_account_has_only_its_campaigns(pacer):
    await batch(pacer, [{"id": name, "put": {}} for name in "ab"], "accounts")
    owners = {"w": "a", "z": "a", "x": "b", "y": "a", "v": None, "u": "a"}
    await batch(
        pacer, [{"id": n, "put": {"daily_budget": 1, "account": a}} for n, a in owners.items()]
    )
    await pacer.bid(campaign="u")
    await pacer.ok("DELETE", "/v1/campaigns/u")
    first = await pacer.ok("GET", "/v1/campaigns?account=a&limit=2")
    rest = await pacer.ok("GET", f"/v1/campaigns?account=a&limit=2&after={first['next']}")
    assert [[c["id"] for c in page["campaigns"]] for page in (first, rest)] == [["w", "y"], ["z"]]
    assert rest["next"] is None
    assert (await pacer.ok("GET", "/v1/campaigns?account=nobody"))["campaigns"] == []


async def test_a_patch_costs_the_same_in_a_large_account_as_in_a_small_one(pacer):
    counts = []
    for name, size in {"small": 10, "large": 1000}.items():
        await pacer.ok("PUT", f"/v1/accounts/{name}", {"daily_budget": 100})
        put = {"daily_budget": 1, "account": name}
        await batch(pacer, [{"id": f"{name}{n}", "put": put} for n in range(size)])
        counts.append(await commands(pacer, pacer.patch(f"{name}0", daily_budget=2)))
    assert counts[1] <= 1.2 * counts[0]


async def test_an_account_of_an_earlier_release_gets_its_campaigns_summaries(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 100})
    await batch(pacer, [{"id": n, "put": {"daily_budget": 1, "account": "a"}} for n in "xy"])
    key = "pacer:{a:a}:members"
    summaries = await pacer.redis("HGETALL", key)
    await pacer.redis("DEL", key)
    await pacer.ok("PATCH", "/v1/accounts/a", {"name": "n"})
    assert await pacer.redis("HGETALL", key) == summaries != {}


async def test_batches_credits_and_the_nightly_job_work_on_cluster_with_the_least_acl(tmp_path):
    with one_shard(tmp_path) as server:
        async with worker(as_user(server, *LEAST_ACL)) as pacer:
            accounts = [{"id": n, "put": {"daily_budget": 9, "total_budget": 9}} for n in "ab"]
            assert await batch(pacer, accounts, "accounts") == [200] * 2
            owners = {"x": "a", "y": "b", "z": None}
            puts = [{"id": n, "put": {"daily_budget": 1, "account": a}} for n, a in owners.items()]
            patches = [{"id": name, "patch": {"daily_budget": 2}} for name in owners]
            assert await batch(pacer, puts + patches) == [200] * 6
            await pacer.ok("PUT", "/v1/accounts/a/credits/first", {"amount": 1})
            await pacer.win(campaign="x")
            await pacer.runtime.stepper.finish()
            pacer.travel_to("2030-03-04T23:10:00Z")
            assert {*await nightly(pacer, due_only=True)} == {"x", "a"}
            await pacer.ok("DELETE", "/v1/campaigns/x")


async def test_no_failed_creation_keeps_its_id(pacer, monkeypatch):
    directory = pacer.runtime.budgets.directories["campaign"]
    refused = [
        await pacer.http.put(C, json={"daily_budget": 1, "end": "2020-01-01T00:00:00Z"}),
        await pacer.http.put(C, json={"daily_budget": 1}, headers={"If-Match": "*"}),
    ]
    with monkeypatch.context() as broken:
        broken.setattr("service.budgets.store.advance", lambda *_: 1 / 0)
        refused.append(await pacer.http.put(C, json={"daily_budget": 1}))
    assert [reply.status_code for reply in refused] == [422, 412, 500]
    assert await directory.entries(["c"]) == [None]

    await directory.swap("c", None, Entry(Stage.CREATING, "gone"))  # as a worker that died left it
    assert (await pacer.put(daily_budget=1))["account"] is None
