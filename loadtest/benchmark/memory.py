"""Bytes in Redis, a soak with no notices, and the longest script."""

import asyncio
import time
from collections.abc import Iterator

from loadtest.benchmark import open_loop, wrk
from loadtest.benchmark.bench import Bench, Effort, bench
from loadtest.benchmark.campaigns import install_plans, make_plans
from loadtest.benchmark.report import Figure, amount
from loadtest.servers import wait_for
from service.fields import MAX_BATCH
from service.ledger.keys import BudgetRef, Keys
from service.store.format import index_key

AUCTIONS = 100_000
SOAK_CAMPAIGNS = 4
SOAK_PER_S = 4000
PILE = 200_000


def _keys_bytes(pacer: Bench, group: str, campaigns: int, *names: str) -> float:
    refs = [BudgetRef("campaign", f"{group}-{n}") for n in range(campaigns)]
    keys = [Keys().named(ref, name) for ref in refs for name in names]
    return sum(pacer.redis.memory_usage(key, samples=0) or 0 for key in keys)


def _send(pacer: Bench, route: str, campaign: str, auctions: int, **fields: object) -> None:
    """A field that is `@` gets the auction's number."""
    for first in range(0, auctions, MAX_BATCH):
        items = [
            {"campaign_id": campaign, "auction_id": str(n)}
            | {name: str(n) if value == "@" else value for name, value in fields.items()}
            for n in range(first, first + MAX_BATCH)
        ]
        pacer.call("POST", f"/v1/{route}/batch", items)


def _sizes(pacer: Bench, plans: list[bytes]) -> Iterator[Figure]:
    campaigns = 20
    for group, auction in {"second": "second_price", "first": "first_price"}.items():
        pacer.create(group, campaigns, auction=auction)
        pacer.warm_up(group, campaigns)
        for label in ("", " and a plan"):
            if label:
                asyncio.run(install_plans(pacer.redis_url, group, campaigns, plans))
            size = _keys_bytes(pacer, group, campaigns, "ledger", "history") / campaigns
            yield amount(f"A {group}-price campaign with traffic{label}", size, "bytes")

    sizes = {}
    for label, group, report in (
        ("An open hold", "held", None),
        ("A remembered win", "won", {"won": True, "price_cpm": 1}),
        ("A reported loss", "lost", {"won": False}),
    ):
        pacer.create(group, 1)
        _send(pacer, "bid", f"{group}-0", AUCTIONS, value_cpm=2.5)
        if report:
            _send(pacer, "spend", f"{group}-0", AUCTIONS, **report)
        size = _keys_bytes(pacer, group, 1, "ledger", "deadlines", "remembered")
        yield amount(label, size / AUCTIONS, "bytes")
        sizes[group] = size
    feed = index_key(Keys().prefix, "journal")
    size = pacer.redis.memory_usage(feed, samples=0) or 0
    yield amount("A charge in the journal", size / pacer.redis.llen(feed), "bytes")
    caps = [{"impressions": 3, "hours": 24}]
    pacer.create("capped", 1, frequency_caps=caps)
    _send(pacer, "bid", "capped-0", AUCTIONS, value_cpm=2.5, user_id="@")
    _send(pacer, "spend", "capped-0", AUCTIONS, won=True, price_cpm=1)
    size = _keys_bytes(pacer, "capped", 1, "ledger", "deadlines", "remembered")
    yield amount("A capped user with one impression", (size - sizes["won"]) / AUCTIONS, "bytes")


def _soak(pacer: Bench, seconds: int) -> Iterator[Figure]:
    """At a steady rate, since a faster moment would hold more."""
    pacer.create("soak", SOAK_CAMPAIGNS, hold_seconds=1)
    samples: list[tuple[float, float]] = []

    def sample() -> None:
        time.sleep(0.2)
        info = pacer.redis.info("memory")
        samples.append((info["used_memory"], pacer.worker.memory_info().rss))

    open_loop.measure(pacer.port, wrk.bids("soak", SOAK_CAMPAIGNS), SOAK_PER_S, seconds, sample)
    third = len(samples) // 3
    expired = pacer.metric("pacer_expired_holds_total")
    yield amount(f"Holds that expired in a soak of {seconds} s", expired, "")
    for name, sizes in zip(("Redis", "Worker"), zip(*samples, strict=True), strict=True):
        growth = max(sizes[2 * third :]) / max(sizes[third : 2 * third])
        yield amount(f"{name}'s peak memory, last third / middle third", growth, "")


def _longest_script(pacer: Bench) -> Iterator[Figure]:
    """Holds pile up in one campaign and expire at once; a campaign with as many is deleted."""
    pacer.call("PUT", "/v1/accounts/pile", {"daily_budget": 1_000_000})
    pacer.create("pile", 1)
    pacer.create("doomed", 1, account="pile")
    pacer.redis.config_set("slowlog-log-slower-than", 500)
    pacer.redis.config_set("slowlog-max-len", 100_000)
    started_s = time.monotonic()
    _send(pacer, "bid", "doomed-0", PILE, value_cpm=2.5)
    # Long enough for none to expire while they are placed. Nothing looks until all have.
    hold_s = 1.2 * (time.monotonic() - started_s)
    _send(pacer, "bid", "pile-0", PILE, value_cpm=2.5, hold_seconds=hold_s)
    time.sleep(hold_s)
    pacer.call("POST", "/v1/bid", {"campaign_id": "pile-0", "auction_id": "next", "value_cpm": 0})
    wait_for(
        "the pile to expire", lambda: not pacer.call("GET", "/v1/campaigns/pile-0")["total"]["held"]
    )
    pacer.call("DELETE", "/v1/campaigns/doomed-0")
    times_ms = sorted(entry["duration"] / 1000 for entry in pacer.redis.slowlog_get(100_000))
    yield amount(f"Longest command with {PILE:,} holds piled up", times_ms[-1], "ms")
    yield amount("99th percentile of those over 0.5 ms", times_ms[len(times_ms) * 99 // 100], "ms")


def memory(effort: Effort) -> Iterator[Figure]:
    with bench(effort.folder / "soak") as pacer:
        yield from _soak(pacer, 3 * effort.rounds * effort.seconds)
    with bench(effort.folder / "sizes") as pacer:
        yield from _sizes(pacer, make_plans(effort.folder, 1))
        yield from _longest_script(pacer)
