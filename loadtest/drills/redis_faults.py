"""One Redis server misbehaves."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path

from loadtest.caller import Caller
from loadtest.drills.proxy import CuttingProxy
from loadtest.drills.traffic import CLIENTS, Traffic, Verdict, Win
from loadtest.servers import Valkey, expect, pacer, wait_for
from service.fields import MAX_BATCH
from service.ledger.keys import BudgetRef, Keys
from service.local import LocalService
from service.store.batcher import MOST_WAITING_ITEMS

# With `appendfsync everysec`, Redis puts off a write for this long while an fsync is under way.
EVERYSEC_WINDOW_S = 2.0
MOST_FLOODS = 5


@contextmanager
def _under_load(
    folder: Path, wins: int, *settings: str
) -> Iterator[tuple[Valkey, LocalService, Traffic]]:
    with (
        Valkey(folder, settings) as redis,
        pacer(folder, "--redis-url", redis.url) as service,
        Traffic(service.port, wins) as traffic,
    ):
        traffic.flow()
        yield redis, service, traffic


def _kill_and_restart(redis: Valkey, traffic: Traffic) -> None:
    redis.kill()
    traffic.await_more(503)
    redis.start()
    traffic.flow()


def kill_redis(folder: Path, wins: int) -> Verdict:
    """kill -9 of Redis with `appendfsync everysec`: only its last two seconds may be lost."""
    with _under_load(folder, wins) as (redis, _, traffic):
        killed_s = time.monotonic()
        _kill_and_restart(redis, traffic)
        return traffic.reconcile(may_lose_from_s=killed_s - EVERYSEC_WINDOW_S)


def kill_redis_strict(folder: Path, wins: int) -> Verdict:
    """kill -9 of Redis with `appendfsync always`."""
    with _under_load(folder, wins, "appendfsync always") as (redis, _, traffic):
        _kill_and_restart(redis, traffic)
        return traffic.reconcile()


def pause_redis(folder: Path, wins: int) -> Verdict:
    """SIGSTOP of Redis, which later runs the calls that pacer has given up on."""
    with _under_load(folder, wins) as (redis, _, traffic):
        with redis.paused():
            traffic.await_more(503, 2 * CLIENTS)
        traffic.flow()
        return traffic.reconcile()


def flush_scripts(folder: Path, wins: int) -> Verdict:
    """SCRIPT FLUSH, three times, and no request fails."""
    with _under_load(folder, wins) as (redis, _, traffic):
        for _attempt in range(3):
            redis("SCRIPT", "FLUSH")
            traffic.flow()
        verdict = traffic.reconcile()
    expect(not verdict.refused, f"{verdict.refused} requests were refused")
    return verdict


def fill_memory(folder: Path, wins: int) -> Verdict:
    """Redis is over `maxmemory`: bids stop, and wins are still booked."""
    with _under_load(folder, wins) as (redis, service, traffic):
        caller, auction = Caller(service.port), {"campaign_id": "open-0", "auction_id": "held"}
        caller.insist("POST", "/v1/bid", auction | {"value_cpm": 1})
        redis("CONFIG", "SET", "maxmemory", 1)
        traffic.await_more(503)
        status, reply = caller.call("POST", "/v1/bid", _bid("open-0"))
        expect(status == 503 and "out of memory" in reply["detail"], f"a bid got {reply}")
        report = auction | {"won": True, "price_cpm": 0.5}
        status, reply = caller.call("POST", "/v1/spend", report)
        expect(reply.get("status") == "booked", f"a win got {reply}")
        traffic.wins.append(Win(report, time.monotonic()))
        redis("CONFIG", "SET", "maxmemory", 0)
        traffic.flow()
        return traffic.reconcile()


def cut_replies(folder: Path, wins: int) -> Verdict:
    """The connection is cut after a script has run and before its reply."""
    with (
        Valkey(folder) as redis,
        CuttingProxy(redis.port) as proxy,
        pacer(folder, "--redis-url", proxy.url) as service,
        Traffic(service.port, wins) as traffic,
    ):
        # Keys that only a settlement or a step's read, a step's commit, and any script name.
        for proxy.cut_after, cuts in ((b":remembered", 20), (b":history", 4), (b":ledger", 20)):
            proxy.cuts_left = cuts
            wait_for("the cuts", lambda: proxy.cuts_left <= 0)
            traffic.flow()
        return traffic.reconcile()


def lose_keys(folder: Path, wins: int) -> Verdict:
    """Campaigns lose their balances, their deadlines or every key, on a server that may evict."""
    risky = "maxmemory-policy allkeys-lru", "appendonly no"
    with _under_load(folder, wins, *risky) as (redis, service, traffic):
        caller = Caller(service.port)
        losses = {
            "open-0": [Keys().ledger(BudgetRef("campaign", "open-0"))],
            "open-2": [Keys().named(BudgetRef("campaign", "open-2"), "deadlines")],
            "open-3": Keys().own(BudgetRef("campaign", "open-3")),
        }
        for name, keys in losses.items():
            redis("DEL", *keys)
            for method, path, body, wanted in (
                ("GET", f"/v1/campaigns/{name}", None, 503),
                ("PUT", f"/v1/campaigns/{name}", {"daily_budget": 1}, 409),
                ("POST", "/v1/bid", _bid(name), 503),
            ):
                status, reply = caller.call(method, path, body)
                is_loud = status == wanted and "missing from Redis" in reply["detail"]
                expect(is_loud, f"without {keys}, {method} {path} got {status}: {reply}")
            traffic.left_out.add(name)
        traffic.flow()
        log = service.log_file.read_text()
        for words in ("may evict keys", "no persistence", "balances are missing"):
            expect(words in log, f"the log never says {words!r}")
        return traffic.reconcile()


def _bid(campaign: str) -> dict[str, object]:
    return {"campaign_id": campaign, "auction_id": "probe", "value_cpm": 1}


def overload(folder: Path, wins: int) -> Verdict:
    """While Redis stalls, more bids arrive than a worker will queue: the rest are shed."""
    with _under_load(folder, wins) as (redis, service, traffic):
        # All that waits fails after a second. A busy machine may not have filled the queue by then.
        floods = (_flood_during_a_stall(redis, service) for _ in range(MOST_FLOODS))
        statuses = next((statuses for statuses, shed in floods if shed), [])
        expect(statuses, "nothing was shed")
        expect(200 in statuses, "nothing was served")
        traffic.flow()
        return traffic.reconcile()


def _flood_during_a_stall(redis: Valkey, service: LocalService) -> tuple[list[int], int]:
    """Returns each batch's status, and how many were shed."""
    flood = [_bid("open-0") | {"auction_id": str(n), "test": True} for n in range(MAX_BATCH)]
    callers = [Caller(service.port) for _ in range(3 * MOST_WAITING_ITEMS // MAX_BATCH)]
    with ThreadPoolExecutor(len(callers)) as pool, redis.paused():
        calls = [pool.submit(c.call, "POST", "/v1/bid/batch", flood) for c in callers]
        next(as_completed(calls))
    replies = [call.result() for call in calls]
    shed = sum(status == 503 and "overloaded" in reply["detail"] for status, reply in replies)
    return [status for status, _ in replies], shed
