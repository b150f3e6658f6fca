"""Records a data directory of the current format: python -m tests.service.store.formats.record

Run it once, in the commit that brings a new format version. Old snapshots stay as they are.
"""

import asyncio
import json
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from service.demo.traffic import simulate_day, to_csv
from service.planning.nightly import Nightly
from service.store.embedded import embedded_server
from service.store.format import FORMAT_VERSION
from tests.harness import run_auctions, worker

LAST_MOMENT = "2030-03-05T23:58:00Z"
PATHS = [
    "/v1/accounts/acme",
    "/v1/accounts/wallet",
    "/v1/accounts/wallet/credits",
    "/v1/allocators/deals",
    "/v1/campaigns/member/corrections",
    *(
        f"/v1/campaigns/{c}{part}"
        for c in ("traced", "member", "shaded", "clicked", "converting", "seller", "deal")
        for part in ("", "/spend", "/changes")
    ),
]


async def fill(redis_url):
    day = simulate_day(np.random.default_rng(0), 1500)
    flight = {"total_budget": 9, "end": "2030-03-20T00:00:00Z"}
    async with worker(redis_url) as pacer:
        pacer.travel_to("2030-03-04T00:00:00Z")
        await pacer.ok("PUT", "/v1/accounts/acme", {"daily_budget": 5, "timezone": "Asia/Tokyo"})
        hours = [{"start": "06:00", "end": "24:00"}]
        await pacer.put("member", daily_budget=0.3, account="acme", dayparts=hours, **flight)
        await pacer.put("traced", daily_budget=0.4, name="Frühling", currency="EUR")
        await pacer.put("shaded", auction="first_price", max_bid_cpm=9, **flight)
        await pacer.ok("PUT", "/v1/campaigns/traced/trace", content=to_csv(day))
        await run_auctions(pacer, day, "member", per_batch=100)
        await fill_format_2(pacer, day)
        pacer.travel_to("2030-03-05T08:00:00Z")
        await run_auctions(pacer, simulate_day(np.random.default_rng(1), 100), "shaded", 100, True)

        pacer.travel_to(LAST_MOMENT)
        async for report in Nightly(pacer.runtime.budgets).run():
            assert report.outcome != "failed"
        correction = {"date": "2030-03-04", "amount": 0.01}
        await pacer.ok("PUT", "/v1/campaigns/member/corrections/one", correction)
        bids = {}
        for name in ("traced", "member", "shaded"):
            await pacer.bid("won", 5, name)
            await pacer.win("won", 0.01, name)
            more = {"hold_seconds": 600, "notice_urls": True, "segment": "top"}
            bids[name] = await pacer.bid("open", 5, name, **more)
        await pacer.bid("shown", 5, "clicked", click_rate=0.1, user_id="u")
        await pacer.win("shown", 1, "clicked")
        await fill_format_3(pacer)
        await pacer.ok("PUT", "/v1/allocators/deals", {"capacities": {"a": 5}, "horizon": 50})
        options = [{"id": "x", "reward": 2, "uses": {"a": 1.5}}]
        request = {"allocator_id": "deals", "request_id": "r", "options": options}
        choice = await pacer.ok("POST", "/v1/allocate", request)
        await pacer.runtime.stepper.finish()
        await pacer.win("last", 0.01, "traced")
        await pacer.redis("BGREWRITEAOF")
        while (await pacer.redis("INFO"))["aof_rewrite_in_progress"]:
            await asyncio.sleep(0.05)
        await pacer.redis("CONFIG", "SET", "appendonly", "no")  # reading tidies the ledgers
        replies = {path: await pacer.ok("GET", path) for path in PATHS}
    return {"at": LAST_MOMENT, "replies": replies, "bids": bids, "allocation": [request, choice]}


async def fill_format_2(pacer, day):
    caps = [{"impressions": 1, "hours": 24}]
    await pacer.put("clicked", weekly_budget=7, billing="click", frequency_caps=caps)
    goal = {"objective": "value", "target_roas": 3, "holds": "expected"}
    await pacer.put("converting", monthly_budget=30, **goal)
    await pacer.ok("PUT", "/v1/campaigns/converting/trace", content=to_csv(day))
    await run_auctions(pacer, simulate_day(np.random.default_rng(2), 100), "converting", 100)
    conversion = {"campaign_id": "converting", "conversion_id": "order", "value": 0.5}
    await pacer.ok("POST", "/v1/conversion", conversion)
    await pacer.patch("converting", name="Edited")


async def fill_format_3(pacer):
    await pacer.ok("PUT", "/v1/accounts/wallet", {"total_budget": 0})
    await pacer.ok("PUT", "/v1/accounts/wallet/credits/paid", {"amount": 20})
    selling = {"billing": "click", "max_cpc": 0.8, "fee_percent": 10, "delivery": "asap"}
    await pacer.put("seller", daily_budget=5, account="wallet", **selling)
    await pacer.put("deal", daily_budget=1, contract_cpm=8, delivery="asap")
    product = {"campaign_id": "seller", "value_cpc": 1, "click_rate": 0.02}
    candidates = [product | {"ad_id": "red"}, product | {"ad_id": "blue"}, {"campaign_id": "deal"}]
    sale = {"auction_id": "sale", "clearing": "second_price", "slots": 3, "floor_cpc": 0.3}
    await pacer.ok("POST", "/v1/auction", sale | {"candidates": candidates})
    click = {"campaign_id": "seller", "auction_id": "sale", "ad_id": "red"}
    await pacer.ok("POST", "/v1/click", click)
    await pacer.ok("GET", "/v1/charges")  # those so far are in the feed, and later ones are not yet


def without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    name = Path(__file__).parent / f"v{FORMAT_VERSION}"
    with tempfile.TemporaryDirectory() as folder:
        with embedded_server(Path(folder)) as url:
            expected = asyncio.run(fill(url))
        with tarfile.open(name.with_suffix(".tar.gz"), "x:gz") as archive:
            files = "valkey/appendonlydir"
            archive.add(Path(folder, files), files, filter=without_owner)
    name.with_suffix(".json").write_text(json.dumps(expected, indent=1) + "\n")
