"""Twelve campaigns with no traces share one second-price market, through the HTTP routes.

    python -m benchmarks.shared_market [impressions clicks clicks-half clicks-double] [--flat]

Budgets run from 1 to 16 a day. The last two markets predict half and double the true click rate.
One worker runs in this process, on a real Valkey, and its clock is moved on a minute at a time.
Traffic has the demo's evening peak, or is `--flat`, or has `--deep-nights`. With `--renewed`, each
day has new campaigns, which know only what the service has learnt from the earlier ones.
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

from benchmarks import markets
from pacing_core.pacing.inputs import DAY_S
from pacing_core.pacing.levels import Floats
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
    by_hour: Floats | None = None  # a day's traffic; by default the demo's
    is_renewed: bool = False  # each day has new campaigns

    def budgets(self, day: int = 0) -> dict[str, float]:
        amounts = np.geomspace(1, 16, self.campaigns).round(2).tolist()
        first = 1 + day * self.campaigns * self.is_renewed
        return {f"c{number}": budget for number, budget in enumerate(amounts, first)}

    def market(self, rng: np.random.Generator, day: int) -> MarketDay:
        market = simulate_market(rng, self.budgets(day), self.auctions)
        if self.by_hour is not None:
            market.time_s = markets.times_s(rng, self.by_hour, self.auctions)
        return market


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
    rng = np.random.default_rng(seed)
    days = [size.market(rng, day) for day in range(size.days)]
    runtime = Runtime(Config(key_prefix=f"{market}-{seed}"), redis_url)
    transport = httpx.ASGITransport(create_app(runtime))
    try:
        async with httpx.AsyncClient(transport=transport, base_url="http://pacer") as http:
            publisher = Publisher(runtime, http, rng, MARKETS[market])
            await _play(publisher, days, size, "click" if MARKETS[market] else "impression")
            return [await _results(publisher, day, size, n) for n, day in enumerate(days)]
    finally:
        await runtime.close()


async def _results(publisher: Publisher, day: MarketDay, size: Size, number: int) -> list[Result]:
    date, results = datetime.fromtimestamp(_START_S + number * DAY_S, UTC).date().isoformat(), []
    for column, (name, budget) in enumerate(size.budgets(number).items()):
        days = (await publisher.call("GET", f"/v1/campaigns/{name}/spend"))["days"]
        booked = next(row for row in days if row["date"] == date)
        share = day.share_of_best_response(column, budget)
        results.append(
            Result(booked["spent"] / budget, share, booked["clicks"], booked["unbilled"] / budget)
        )
    return results


async def _play(publisher: Publisher, days: list[MarketDay], size: Size, billing: str) -> None:
    tick_s, ticks = size.tick_s, round(DAY_S / size.tick_s)
    for number, day in enumerate(days):
        await publisher.begin_tick(number * ticks, tick_s)
        for name, budget in size.budgets(number).items() if size.is_renewed or not number else ():
            settings = {"daily_budget": budget, "billing": billing}
            await publisher.call("PUT", f"/v1/campaigns/{name}", settings)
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
    for place, budget in enumerate(size.budgets().values()):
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
    parser.add_argument("--renewed", action="store_true", help="new campaigns each day")
    shapes = {"--flat": np.ones(24), "--deep-nights": markets.DEEP_NIGHTS}
    for flag, by_hour in shapes.items():
        parser.add_argument(flag, dest="by_hour", action="store_const", const=by_hour)
    args = parser.parse_args()
    if unknown := set(args.markets) - set(MARKETS):
        parser.error(f"no market {unknown.pop()!r}: choose from {', '.join(MARKETS)}")
    size = Size(days=args.days, by_hour=args.by_hour, is_renewed=args.renewed)
    with tempfile.TemporaryDirectory() as folder, embedded_server(Path(folder)) as redis_url:
        for market in dict.fromkeys(args.markets):
            results = asyncio.run(run(redis_url, market, size, args.seed))
            print(table(market, size, results), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
