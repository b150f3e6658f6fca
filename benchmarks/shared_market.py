"""Twelve campaigns with no traces share one second-price market, through the HTTP routes.

    python -m benchmarks.shared_market [impressions clicks clicks-half clicks-double] [--flat]

Budgets run from 1 to 16 a day. The last two markets predict half and double the true click rate.
One worker runs in this process, on a real Valkey, and its clock is moved on a minute at a time.
Traffic has the demo's evening peak, which a campaign with no plan does not expect, or is `--flat`.
"""

import argparse
import asyncio
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from pacing_core.pacing.inputs import DAY_S
from service.config import Config
from service.demo.market import MarketDay, simulate_market
from service.demo.traffic import MIDNIGHT_S
from service.http.app import create_app
from service.planning.nightly import Nightly
from service.runtime import Runtime
from service.store.embedded import embedded_server

# The predicted click rate over the true one. None bills by the impression.
MARKETS = {"impressions": None, "clicks": 1.0, "clicks-half": 0.5, "clicks-double": 2.0}
CLICK_RATE = 0.2  # high, so that a few thousand impressions bring a campaign 300 clicks a day
MEAN_CLICK_DELAY_S = 180
_NIGHTLY_AT_S = DAY_S - 1800  # `pacer serve` plans in the hour before midnight
# In the future, so that Redis expires nothing early.
_START_S = datetime(2040, 3, 5, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class Size:
    """How much is simulated."""

    campaigns: int = 12
    days: int = 3
    auctions: int = 24_000  # a day
    tick_s: int = 60
    is_flat: bool = False  # the same traffic in every hour

    @property
    def budgets(self) -> dict[str, float]:
        amounts = np.geomspace(1, 16, self.campaigns).round(2).tolist()
        return {f"c{number}": budget for number, budget in enumerate(amounts, 1)}


@dataclass(frozen=True)
class Result:
    """One campaign's day. `spent` and `unbilled` are shares of its budget."""

    spent: float
    of_best_response: float
    clicks: int
    unbilled: float


class Publisher:
    """Sells each impression by an auction, and reports it and any click."""

    def __init__(
        self,
        runtime: Runtime,
        http: httpx.AsyncClient,
        rng: np.random.Generator,
        prediction: float | None,
    ) -> None:
        self._runtime = runtime
        self._http = http
        self._rng = rng
        self._prediction = prediction
        self._clicks_by_tick: dict[int, list[dict[str, str]]] = defaultdict(list)

    async def call(self, method: str, path: str, body: object = None) -> Any:
        return (await self._http.request(method, path, json=body)).raise_for_status().json()

    async def begin_tick(self, tick: int, tick_s: int) -> None:
        offset_s = _START_S + tick * tick_s + 1 - time.time()
        self._runtime.link.clock_offset_ms = round(offset_s * 1000)
        if clicks := self._clicks_by_tick.pop(tick, None):
            await self.call("POST", "/v1/click/batch", clicks)
        await self._runtime.stepper.finish()
        while await self._runtime.stepper.step_due():
            pass
        if 0 <= tick * tick_s % DAY_S - _NIGHTLY_AT_S < tick_s:
            async for report in Nightly(self._runtime.budgets, due_only=True).run():
                if report.outcome == "failed":
                    raise RuntimeError(f"{report.ref} was not planned: {report.detail}")

    async def sell(self, day: MarketDay, rows: range, tick: int, tick_s: int) -> None:
        ids = {row: f"{tick}-{row}" for row in rows}
        replies = await asyncio.gather(*(self._auction(day.request(r, ids[r])) for r in rows))
        reports = [
            day.record(row, ids[row], winner)
            for row, reply in zip(rows, replies, strict=True)
            for winner in reply["winners"]
        ]
        if reports:
            await self.call("POST", "/v1/spend/batch", reports)
        for report in reports if self._prediction else ():
            if self._rng.random() < CLICK_RATE:
                ticks_late = 1 + int(self._rng.exponential(MEAN_CLICK_DELAY_S) / tick_s)
                click = {name: report[name] for name in ("campaign_id", "auction_id")}
                self._clicks_by_tick[tick + ticks_late].append(click)
        await self._runtime.stepper.finish()

    async def _auction(self, request: dict[str, Any]) -> Any:
        if self._prediction:
            for candidate in request["candidates"]:
                candidate["click_rate"] = CLICK_RATE * self._prediction
                candidate["value_cpm"] *= self._prediction  # a click's worth times that rate
        return await self.call("POST", "/v1/auction", request)


async def run(redis_url: str, market: str, size: Size, seed: int) -> list[list[Result]]:
    """By day and campaign."""
    rng, budgets = np.random.default_rng(seed), size.budgets
    days = [simulate_market(rng, budgets, size.auctions, size.is_flat) for _ in range(size.days)]
    runtime = Runtime(Config(key_prefix=f"{market}-{seed}"), redis_url)
    transport = httpx.ASGITransport(create_app(runtime))
    try:
        async with httpx.AsyncClient(transport=transport, base_url="http://pacer") as http:
            publisher = Publisher(runtime, http, rng, MARKETS[market])
            await publisher.begin_tick(0, size.tick_s)
            billing = "click" if MARKETS[market] else "impression"
            for name, budget in budgets.items():
                settings = {"daily_budget": budget, "billing": billing}
                await publisher.call("PUT", f"/v1/campaigns/{name}", settings)
            await _play(publisher, days, size.tick_s)
            paths = (f"/v1/campaigns/{name}/spend" for name in budgets)
            booked = [(await publisher.call("GET", path))["days"] for path in paths]
    finally:
        await runtime.close()
    return [
        [
            Result(
                spent=booked[column][number]["spent"] / budget,
                of_best_response=day.share_of_best_response(column, budget),
                clicks=booked[column][number]["clicks"],
                unbilled=booked[column][number]["unbilled"] / budget,
            )
            for column, budget in enumerate(budgets.values())
        ]
        for number, day in enumerate(days)
    ]


async def _play(publisher: Publisher, days: list[MarketDay], tick_s: int) -> None:
    ticks = round(DAY_S / tick_s)
    for number, day in enumerate(days):
        edges = day.time_s.searchsorted(MIDNIGHT_S + tick_s * np.arange(ticks + 1)).tolist()
        for place in range(ticks):
            tick = number * ticks + place
            await publisher.begin_tick(tick, tick_s)
            await publisher.sell(day, range(edges[place], edges[place + 1]), tick, tick_s)
    for late in range(3600 // tick_s):  # for the last clicks
        await publisher.begin_tick(len(days) * ticks + late, tick_s)


def table(market: str, size: Size, results: list[list[Result]]) -> str:
    formats = {"spent": ".2%", "of_best_response": ".4f"}
    if MARKETS[market]:
        formats = {"spent": ".2%", "unbilled": ".2%", "clicks": ".0f"}
    columns = {
        f"Day {day + 1}: {name.replace('_', ' ')}": ([getattr(r, name) for r in results[day]], form)
        for day in sorted({0, size.days - 1})
        for name, form in formats.items()
    }
    rows = [[f"Budget ({market})", *columns], ["---"] * (len(columns) + 1)]
    for place, budget in enumerate(size.budgets.values()):
        rows.append(
            [f"{budget:g}", *(f"{cells[place]:{form}}" for cells, form in columns.values())]
        )
    for label, summary in (("Mean", np.mean), ("Least", np.min), ("Most", np.max)):
        rows.append([label, *(f"{summary(cells):{form}}" for cells, form in columns.values())])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("markets", nargs="*", default=list(MARKETS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--days", type=int, choices=range(1, 31), default=Size.days, metavar="N")
    parser.add_argument("--flat", action="store_true", help="the same traffic in every hour")
    args = parser.parse_args()
    if unknown := set(args.markets) - set(MARKETS):
        parser.error(f"no market {unknown.pop()!r}: choose from {', '.join(MARKETS)}")
    size = Size(days=args.days, is_flat=args.flat)
    with tempfile.TemporaryDirectory() as folder, embedded_server(Path(folder)) as redis_url:
        for market in dict.fromkeys(args.markets):
            results = asyncio.run(run(redis_url, market, size, args.seed))
            print(table(market, size, results), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
