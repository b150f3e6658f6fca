"""Sells simulated impressions by `/v1/auction`, through one worker whose clock is moved on."""

import asyncio
import tempfile
import uuid
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import numpy as np
from numpy.typing import NDArray

from benchmarks.shared_market import Publisher
from pacing_core.pacing.levels import Floats
from service.config import Config
from service.demo.traffic import MIDNIGHT_S
from service.http.app import create_app
from service.runtime import Runtime
from service.store.embedded import embedded_server

_AT_ONCE = 50  # auctions, between which steps may be taken


class Sales(NamedTuple):
    """By impression."""

    winner: NDArray[np.object_]  # a campaign's id, or None
    price_cpm: Floats


@contextmanager
def own_server() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, embedded_server(Path(folder)) as redis_url:
        yield redis_url


@asynccontextmanager
async def seller(redis_url: str) -> AsyncIterator["Seller"]:
    """With no campaigns, at a Monday's midnight."""
    runtime = Runtime(Config(key_prefix=uuid.uuid4().hex), redis_url)
    transport = httpx.ASGITransport(create_app(runtime))
    try:
        async with httpx.AsyncClient(transport=transport, base_url="http://pacer") as http:
            made = Seller(runtime, http, np.random.default_rng(0), None)
            await made.begin_tick(0, 1)
            yield made
    finally:
        await runtime.close()


class Seller(Publisher):
    """Keeps what each impression was sold for."""

    async def midnight_s(self) -> float:
        """The last one, by the worker's clock."""
        now_s = await self._runtime.link.now_s()
        return now_s - now_s % 86_400

    async def sell_all(
        self,
        time_s: Floats,
        values_cpm: Mapping[str, Floats | None],
        ticks: range,
        tick_s: int,
        **request: Any,
    ) -> Sales:
        """The impressions of those ticks. A candidate with no values is a deal."""
        sales = Sales(np.full(len(time_s), None), np.zeros(len(time_s)))

        async def sell(row: int) -> list[dict[str, Any]]:
            candidates = [
                {"campaign_id": name} | ({} if values is None else {"value_cpm": values[row]})
                for name, values in values_cpm.items()
            ]
            body = {"auction_id": str(row), "candidates": candidates, **request}
            for winner in (await self.call("POST", "/v1/auction", body))["winners"]:
                sales.winner[row], sales.price_cpm[row] = winner["campaign_id"], winner["price_cpm"]
                return [{"campaign_id": winner["campaign_id"], "auction_id": str(row), "won": True}]
            return []

        for tick in ticks:
            await self.begin_tick(tick, tick_s)
            first, last = time_s.searchsorted(MIDNIGHT_S + tick_s * np.array([tick, tick + 1]))
            for start in range(first, last, _AT_ONCE):
                won = await asyncio.gather(*map(sell, range(start, min(start + _AT_ONCE, last))))
                if reports := [report for reports in won for report in reports]:
                    await self.call("POST", "/v1/spend/batch", reports)
                await self._runtime.stepper.finish()
        return sales
