"""Helpers that tests of the service share."""

import os
import shutil
import time
from contextlib import asynccontextmanager
from datetime import datetime
from itertools import count

import httpx
import numpy as np
import pytest

from loadtest.servers import wait_for
from service.config import Config
from service.http.app import create_app
from service.runtime import Runtime

NOON = "2030-03-04T12:00:00+00:00"  # a Monday


class Pacer:
    """One worker in this process, on a real server, with a clock that the test sets."""

    def __init__(self, runtime, http):
        self.runtime = runtime
        self.http = http
        self._auctions = count()

    def travel_to(self, moment):
        offset_s = datetime.fromisoformat(moment).timestamp() - time.time()
        self.runtime.link.clock_offset_ms = round(offset_s * 1000) + 5

    def travel(self, seconds):
        self.runtime.link.clock_offset_ms += round(seconds * 1000)

    async def ok(self, method, path, body=None, **options):
        reply = await self.http.request(method, path, json=body, **options)
        assert reply.is_success, (reply.status_code, reply.text)
        return reply.json() if reply.content else None

    async def put(self, campaign="c", **settings):
        return await self.ok("PUT", f"/v1/campaigns/{campaign}", settings)

    async def patch(self, campaign="c", **changes):
        return await self.ok("PATCH", f"/v1/campaigns/{campaign}", changes)

    async def get(self, campaign="c"):
        return await self.ok("GET", f"/v1/campaigns/{campaign}")

    async def period(self, campaign="c"):
        return (await self.get(campaign))["period"]

    async def spent_by_day(self, campaign="c"):
        days = (await self.ok("GET", f"/v1/campaigns/{campaign}/spend"))["days"]
        return {day["date"]: day["spent"] for day in days}

    async def bid(self, auction_id=None, value_cpm=1000, campaign="c", **more):
        auction = auction_id or f"auction-{next(self._auctions)}"
        body = {"campaign_id": campaign, "auction_id": auction, "value_cpm": value_cpm, **more}
        return await self.ok("POST", "/v1/bid", body)

    async def win(self, auction=None, price_cpm=1000, campaign="c", **more):
        """With no auction it books a late win: the short way to spend `price_cpm` / 1000."""
        auction = auction or f"auction-{next(self._auctions)}"
        return await self._spend(campaign, auction, won=True, price_cpm=price_cpm, **more)

    async def lose(self, auction, campaign="c", **more):
        return await self._spend(campaign, auction, won=False, **more)

    async def click(self, auction, campaign="c"):
        body = {"campaign_id": campaign, "auction_id": auction}
        return (await self.ok("POST", "/v1/click", body))["status"]

    async def auction(self, values_cpm, auction_id=None, **more):
        """The reply, with the auction's id beside it."""
        auction_id = auction_id or f"auction-{next(self._auctions)}"
        candidates = [{"campaign_id": name, "value_cpm": v} for name, v in values_cpm.items()]
        body = {"auction_id": auction_id, "candidates": candidates, **more}
        return await self.ok("POST", "/v1/auction", body) | {"auction_id": auction_id}

    async def _spend(self, campaign, auction, **fields):
        body = {"campaign_id": campaign, "auction_id": auction, **fields}
        return (await self.ok("POST", "/v1/spend", body))["status"]

    async def redis(self, *command):
        async with self.runtime.link.session() as redis:
            return await redis.execute_command(*command)


@asynccontextmanager
async def worker(redis_url, **config):
    runtime = Runtime(Config(**config), redis_url)
    transport = httpx.ASGITransport(create_app(runtime))
    try:
        async with httpx.AsyncClient(transport=transport, base_url="http://pacer") as http:
            pacer = Pacer(runtime, http)
            pacer.travel_to(NOON)
            yield pacer
    finally:
        await runtime.close()


def eventually(check, timeout_s=30):
    """Polls until `check` gives something true, and returns that."""
    return wait_for("it to come true", check, timeout_s)


def system_tool(name):
    """The path of a program that pip cannot install. In CI none may be missing."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


async def run_auctions(pacer, day, campaign="c", per_batch=50, pays_bid=False):
    """Plays a trace of one day from the worker's present, and gives the bids."""
    bids, at_s = [], day.time_s[0]
    for first in range(0, len(day), per_batch):
        rows = range(first, min(first + per_batch, len(day)))
        pacer.travel(day.time_s[first] - at_s)
        at_s, stamp = day.time_s[first], next(pacer._auctions)
        ids = [{"campaign_id": campaign, "auction_id": f"{stamp}-{row}"} for row in rows]
        asked = [{**i, "value_cpm": day.value_cpm[row]} for i, row in zip(ids, rows, strict=True)]
        bids += [reply["bid_cpm"] or 0 for reply in await pacer.ok("POST", "/v1/bid/batch", asked)]
        reports = [
            {**i, "won": True, "price_cpm": bids[row] if pays_bid else day.price_cpm[row]}
            if bids[row] >= day.price_cpm[row]
            else {**i, "won": False}
            for i, row in zip(ids, rows, strict=True)
        ]
        await pacer.ok("POST", "/v1/spend/batch", reports)
        await pacer.runtime.stepper.finish()
    return np.array(bids)
