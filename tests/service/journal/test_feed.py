import asyncio

import pytest

from loadtest.drills.proxy import CuttingProxy
from loadtest.servers import Valkey, cluster, replicated
from service.errors import Unavailable
from service.journal import feed
from service.journal.collector import LEASE_MS, SWEEP_EVERY_MS
from service.ledger.keys import BudgetRef, Keys
from tests.harness import worker
from tests.service.http.test_metrics import scrape
from tests.service.journal.books import assert_adds_up, correct, read_charges, sell_click, win_many
from tests.service.store.test_managed_redis import LEAST_ACL, as_user, one_shard


async def in_feed(pacer):
    """With none of the collecting that the route does first."""
    return (await pacer.runtime.feed.read(None, 1000))[0]


async def tend(pacer):
    await pacer.runtime.collector.renew_lease()
    await pacer.runtime.collector.collect()


async def test_each_kind_of_charge_says_what_it_was_for_and_names_no_user(pacer):
    await pacer.ok("PUT", "/v1/accounts/ann", {"total_budget": 50, "currency": "EUR"})
    await pacer.put("shop", daily_budget=9, billing="click", account="ann", currency="EUR")
    await pacer.put(daily_budget=9, fee_percent=20, timezone="Pacific/Auckland")
    await pacer.bid("é\n1", 5, user_id="secret-user")
    for _ in range(2):
        await pacer.win("é\n1", 2.5)
    await pacer.win("free", 0)
    await sell_click(pacer, "sale", "shop", ad_id="kettle")
    await correct(pacer, "bot", "-0.5", "shop", auction_id="sale", ad_id="kettle", note="a bot")

    charges, _ = await read_charges(pacer)
    shown = ("type", "campaign_id", "account", "auction_id", "ad_id", "amount", "fees", "currency")
    assert [tuple(charge[name] for name in (*shown, "date")) for charge in charges] == [
        ("impression", "c", None, "é\n1", None, "0.003", "0.0005", "USD", "2030-03-05"),
        ("click", "shop", "ann", "sale", "kettle", "0.5", "0", "EUR", "2030-03-04"),
        ("correction", "shop", "ann", "sale", "kettle", "-0.5", "0", "EUR", "2030-03-04"),
    ]
    assert (charges[2]["correction_id"], charges[2]["note"]) == ("bot", "a bot")
    assert all(charge["time"].startswith("2030-03-04T12:0") for charge in charges)
    assert "secret-user" not in str(charges)
    await assert_adds_up(pacer)


async def test_a_reader_gets_each_charge_once_whatever_its_pages(pacer):
    await pacer.put(daily_budget=100)
    none, start = await read_charges(pacer)
    await win_many(pacer, 700)
    first, after = await read_charges(pacer, start, limit=33)
    assert await read_charges(pacer, after) == ([], after)
    await win_many(pacer, 5)
    second, _ = await read_charges(pacer, after)
    assert (none, len(first), len(second)) == ([], 700, 5)
    assert first + second == (await read_charges(pacer))[0]
    await assert_adds_up(pacer)


async def test_a_backlog_of_single_bookings_is_collected_in_order(pacer):
    await pacer.put(daily_budget=100)
    for n in range(450):
        await pacer.win(f"a{n}", 1)
    await pacer.runtime.collector.collect()
    assert [charge.auction_id for charge in await in_feed(pacer)] == [f"a{n}" for n in range(450)]
    assert await pacer.redis("XLEN", "pacer:{0}:outbox") == 0


async def test_a_reader_is_seen_to_fall_behind_and_then_gets_410(pacer, redis_url):
    async with worker(redis_url, journal_size=10) as small:
        await small.put(daily_budget=100)
        await win_many(small, 4)
        after = (await small.ok("GET", "/v1/charges?reader=billing"))["next"]
        await win_many(small, 10)
        await small.runtime.collector.collect()
        read = await scrape(small)
        assert read("journal_unread_charges", reader="billing") == read("journal_size") == [10]
        assert len((await read_charges(small, after))[0]) == 10

        await win_many(small, 1)
        reply = await small.http.get("/v1/charges", params={"after": after})
        assert reply.status_code == 410 and "no longer kept" in reply.text
        assert len((await read_charges(small))[0]) == 10
        small.travel(2 * 86_400)
        assert (await scrape(small))("journal_unread_charges", reader="billing") == []


@pytest.mark.parametrize("new_charges", [0, 3, 5, 8, 15])
async def test_a_place_in_a_lost_journal_gets_410_and_no_id_comes_again(
    pacer, redis_url, new_charges
):
    async with worker(redis_url, journal_size=10) as small:
        await small.put(daily_budget=100)
        await win_many(small, 5)
        old, after = await read_charges(small)
        await small.redis("FLUSHALL")
        await small.put(daily_budget=100)
        await win_many(small, new_charges)
        reply = await small.http.get("/v1/charges", params={"after": after})
        assert reply.status_code == 410 and "emptied" in reply.text
        assert not {c["id"] for c in old} & {c["id"] for c in (await read_charges(small))[0]}


@pytest.mark.parametrize("after", ["x", "5", "-1-", "1-zz", "9" * 30 + "-", "٣-"])
async def test_a_place_that_pacer_never_gave_is_refused(pacer, after):
    assert (await pacer.http.get("/v1/charges", params={"after": after})).status_code == 422


async def test_size_0_writes_nothing(pacer, redis_url):
    async with worker(redis_url, journal_size=0) as off:
        await off.put(daily_budget=100)
        await win_many(off, 3)
        await correct(off, "x", 1)
        assert (await read_charges(off))[0] == []
        assert (await off.get())["total"]["spent"] == 1.006
    assert await pacer.redis("KEYS", "*outbox") == []


@pytest.mark.parametrize("account", [None, "ann"])
async def test_a_deleted_campaigns_charges_still_come(pacer, account):
    await pacer.ok("PUT", "/v1/accounts/ann", {"total_budget": 50})
    await pacer.put(daily_budget=9, account=account)
    await pacer.bid("open", 5)
    await pacer.win("early", 2)
    await pacer.ok("DELETE", "/v1/campaigns/c")
    if account:
        await pacer.win("open", 3)
    found = [(c["campaign_id"], c["account"], c["amount"]) for c in (await read_charges(pacer))[0]]
    assert found == [("c", account, "0.002"), ("c", account, "0.003")][: 2 if account else 1]


async def test_two_collectors_and_one_that_stops_halfway_add_nothing_twice(pacer, redis_url):
    await pacer.put(daily_budget=100)
    await win_many(pacer, 20)
    append = pacer.runtime.feed.append

    async def append_and_fail(bookings):
        await append(bookings)
        raise Unavailable("the reply was lost")

    pacer.runtime.feed.append = append_and_fail
    with pytest.raises(Unavailable):
        await pacer.runtime.collector.collect()
    pacer.runtime.feed.append = append
    await win_many(pacer, 20)
    async with worker(redis_url) as other:
        await asyncio.gather(tend(pacer), tend(other))
    assert len({charge.id for charge in await in_feed(pacer)}) == len(await in_feed(pacer)) == 40


async def book_and_die(url, names):
    async with worker(url) as killed:
        await tend(killed)
        for name in names:
            await killed.put(name, daily_budget=9)
            await killed.win(campaign=name)
        await killed.ok("DELETE", f"/v1/campaigns/{names[0]}")


async def test_on_a_cluster_a_killed_workers_charges_are_found_once_its_lease_lapses(tmp_path):
    names = [f"c{n}" for n in range(12)]
    with cluster(tmp_path) as shards:
        url = as_user(shards.primaries[0], *LEAST_ACL)
        for node in shards.primaries[1:]:
            as_user(node, *LEAST_ACL)
        async with worker(url) as other:
            await tend(other)
            await book_and_die(url, names)
            assert await in_feed(other) == []
            other.travel(2 * LEASE_MS / 1000)
            await tend(other)
            assert sorted(charge.campaign_id for charge in await in_feed(other)) == sorted(names)

            # A shard that is down keeps back only its own.
            ledgers = {name: Keys().ledger(BudgetRef("campaign", name)) for name in names[1:]}
            down = shards.primaries[2]  # it has the first outbox
            assert down is not shards.owner(b"pacer:{index}:journal")
            up = [name for name, key in ledgers.items() if shards.owner(key) is not down]
            for name in ledgers:
                await other.win(campaign=name)
            down.kill()
            with pytest.raises(Unavailable):
                await other.runtime.collector.sweep()
            assert sorted(c.campaign_id for c in (await in_feed(other))[len(names) :]) == sorted(up)


async def test_shards_behind_one_endpoint_are_swept_by_a_worker_that_never_booked(tmp_path):
    with one_shard(tmp_path) as node, CuttingProxy(node.port) as endpoint:
        endpoint.hides_cluster = True
        await book_and_die(endpoint.url, ["a", "b"])
        async with worker(endpoint.url) as other:
            await tend(other)
            assert len(await in_feed(other)) == 2


async def test_a_charge_that_no_lease_covers_is_found_within_a_minute(pacer, redis_url):
    await tend(pacer)
    async with worker(redis_url) as unknown:
        await unknown.put(daily_budget=9)
        await unknown.win()
    for _ in range(SWEEP_EVERY_MS // 2000 + 1):
        pacer.travel(2)
        await tend(pacer)
    assert len(await in_feed(pacer)) == 1


async def test_the_feed_gets_no_charge_that_the_replicas_lack(tmp_path):
    with replicated(tmp_path) as (primary, replica):
        async with worker(primary.url, wait_replicas=1) as strict:
            await strict.put(daily_budget=9)
            await tend(strict)
            with replica.paused():
                win = {"campaign_id": "c", "auction_id": "a", "won": True, "price_cpm": 1}
                assert (await strict.http.post("/v1/spend", json=win)).status_code == 503
                with pytest.raises(Unavailable):
                    await strict.runtime.collector.collect()
                assert await in_feed(strict) == []
            assert len((await read_charges(strict))[0]) == 1


async def test_charges_are_collected_while_memory_is_full(tmp_path):
    with Valkey(tmp_path) as server:
        async with worker(server.url) as pacer:
            await pacer.put(daily_budget=9)
            server("CONFIG", "SET", "maxmemory", 1)
            await pacer.win()
            page = await pacer.ok("GET", "/v1/charges?reader=export")
            assert len(page["charges"]) == 1
            await pacer.ok("DELETE", "/v1/campaigns/c")


async def test_the_latest_charges_of_one_campaign_or_account(pacer, monkeypatch):
    monkeypatch.setattr(feed, "_SEARCHED_PER_CALL", 7)
    await pacer.ok("PUT", "/v1/accounts/ann", {"total_budget": 50})
    await pacer.put(daily_budget=9, account="ann")
    await pacer.put("c2", daily_budget=9, account="ann")

    async def latest(*ref):
        await pacer.runtime.collector.collect()
        return [charge.auction_id for charge in await pacer.runtime.feed.latest(BudgetRef(*ref))]

    for n in range(25):
        await pacer.win(f"mine{n}", 1)
        await pacer.win(f"other{n}", 1, "c2")
        wanted = [f"mine{m}" for m in range(n, -1, -1)][: feed.LATEST]
        if n % 11 == 2:
            assert await latest("campaign", "c", "ann") == wanted
    assert (await latest("account", "ann"))[:3] == ["other24", "mine24", "other23"]
    assert await latest("campaign", "c") == []
    await pacer.redis("FLUSHALL")
    assert await latest("campaign", "c", "ann") == []


async def test_the_read_key_reads_the_books_and_the_bid_key_does_not(pacer, redis_url):
    await pacer.put(daily_budget=9)
    paths = ["/v1/charges", "/v1/report", "/v1/campaigns/c/corrections", "/internal/journal"]
    paths += ["/internal/journal/days?first=2030-03-01&last=2030-03-04"]
    async with worker(redis_url, api_key="api", read_key="read", bid_key="bid") as keyed:
        for key, status in (("read", 200), ("bid", 403)):
            headers = {"authorization": f"Bearer {key}"}
            for path in paths:
                assert (await keyed.http.get(path, headers=headers)).status_code == status
            for path in ("/internal/journal/c/charges", "/internal/journal/c/corrections"):
                assert (await keyed.http.post(path, headers=headers)).status_code == 403
