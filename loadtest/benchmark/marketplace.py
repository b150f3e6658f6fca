"""Sellers with wallets, billed by the click, whose popularity follows a power law."""

import asyncio
import struct
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from loadtest.benchmark.bench import LEFT_OUT, STEPS, Bench, Effort, bench
from loadtest.benchmark.report import Figure, amount
from loadtest.benchmark.shoppers import CANDIDATES, Served, Shoppers
from loadtest.servers import expect

SIZES = 10_000, 100_000
CAMPAIGNS_PER_SELLER = 5
ZONE = "Etc/Greenwich"
_DAY_S = 86_400


def set_midnight(zones: Path, at_s: int) -> None:
    """Writes a ZONE with its midnight then. A service finds it by PYTHONTZPATH, on first use."""
    offset_s = (_DAY_S // 2 - at_s) % _DAY_S - _DAY_S // 2
    counts = struct.pack(">6I", 0, 0, 0, 0, 1, 4)  # RFC 8536: one type, and four bytes of its name
    (zones / ZONE).parent.mkdir(parents=True, exist_ok=True)
    (zones / ZONE).write_bytes(
        b"TZif" + bytes(16) + counts + struct.pack(">iBB", offset_s, 0, 0) + b"LMT\0"
    )


def _open_shops(pacer: Bench, zones: Path, popularity: list[float], lead_s: int) -> int:
    """Gives the campaigns' midnight, which is at least `lead_s` after they are all there."""
    sellers = -(-len(popularity) // CAMPAIGNS_PER_SELLER)
    wallets = [{"id": f"seller-{n}", "put": {"total_budget": 100_000}} for n in range(sellers)]
    pacer.send_batches("accounts", wallets[:1])  # a worker's first request is slow
    began_s = time.monotonic()
    pacer.send_batches("accounts", wallets)
    # A campaign takes up to about twice as long to create as a wallet.
    creation_s = 2 * CAMPAIGNS_PER_SELLER * (time.monotonic() - began_s)
    midnight_s = round(time.time() + creation_s) + lead_s
    set_midnight(zones, midnight_s)
    shared = {
        "billing": "click",
        "timezone": ZONE,
        "frequency_caps": [{"impressions": 3, "hours": 24}],
    }
    campaigns = [
        {
            "id": f"c-{n}",
            "put": shared
            | {"account": f"seller-{n % sellers}", "daily_budget": round(5 + 2000 * share)},
        }
        for n, share in enumerate(popularity)
    ]
    pacer.send_batches("campaigns", campaigns)
    return midnight_s


def _latency(label: str, served: list[Served]) -> Figure:
    expect(served, f"{label}: no auction was served")
    quantiles_ms = 1000 * np.quantile([each.latency_s for each in served], [0.5, 0.99, 1])
    return Figure(
        f"{label}: p50, p99, longest", ", ".join(f"{q:.1f}" for q in quantiles_ms) + " ms"
    )


def _market(folder: Path, campaigns: int, seconds: int) -> Iterator[Figure]:
    popularity, zones = [1 / rank for rank in range(1, campaigns + 1)], folder / "zones"
    with bench(folder, env={"PYTHONTZPATH": str(zones)}) as pacer:
        empty_bytes = pacer.redis.info("memory")["used_memory"]
        midnight_s = _open_shops(pacer, zones, popularity, lead_s=3 * seconds)
        idle_bytes = pacer.redis.info("memory")["used_memory"] - empty_bytes
        shoppers = Shoppers(pacer.port, [f"c-{n}" for n in range(campaigns)], popularity)
        asyncio.run(shoppers.play(seconds / 2))  # the worker reads the rules
        top_per_s = len(asyncio.run(shoppers.play(seconds))) / seconds
        expect(time.time() < midnight_s, "midnight came before the steady load began")
        steady = asyncio.run(shoppers.play(midnight_s + seconds - time.time(), top_per_s / 2))

        yield Figure(f"{campaigns:,} campaigns", "")
        yield amount("  Auctions of 50 for 4 slots, with their reports", top_per_s, "/s")
        yield _latency("  At half that rate", [s for s in steady if s.due_s < midnight_s])
        yield _latency(
            "  The same just after midnight", [s for s in steady if s.due_s >= midnight_s]
        )
        yield amount("  Requests and reports refused", shoppers.refused, "")
        for label, series in {
            "Candidates left out": LEFT_OUT,
            "Listings shown": 'pacer_notices_total{outcome="booked"}',
            "Clicks billed": 'pacer_clicks_total{outcome="booked"}',
            "Pacing steps": STEPS,
        }.items():
            yield amount(f"  {label}", pacer.metric(series), "")
        days = pacer.call("GET", "/v1/campaigns/c-0/spend")["days"]
        expect(len(days) == 2, "the campaigns did not pass a midnight")
        yield amount("  Worker's memory", pacer.worker.memory_info().rss / 1e6, "MB")
        yield amount("  Redis's memory before any traffic", idle_bytes / 1e6, "MB")
        used_bytes = pacer.redis.info("memory")["used_memory"] - empty_bytes
        yield amount("  Redis's memory at the end", used_bytes / 1e6, "MB")


def marketplace(effort: Effort) -> Iterator[Figure]:
    for size in SIZES:
        campaigns = max(round(size * effort.scale), CANDIDATES)
        yield from _market(effort.folder / str(size), campaigns, 10 * effort.seconds)
