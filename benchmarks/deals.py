"""Deals beside auction demand, through the HTTP routes of a worker on a real Valkey.

python -m benchmarks.deals [ROW...] [--seed 100]
"""

import argparse
import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks import markets
from benchmarks.selling import own_server, seller
from pacing_core.pacing.levels import Floats
from pacing_core.period import DAY_S
from service.demo.traffic import MIDNIGHT_S

_RATES_CPM = (8, 3, 20)  # of the first deal, the second and the third


def weekly(random: Generator, days: int, auctions: int) -> Floats:
    return markets.times_s(random, np.resize(markets.weekly_shape(random), days * 24), auctions)


def newsletters(random: Generator, days: int, auctions: int) -> Floats:
    """On Tuesdays and Fridays."""
    sent = np.flatnonzero(np.isin(np.arange(days) % 7, (1, 4)))
    return markets.sends(random, sent, auctions // len(sent)).time_s


@dataclass(frozen=True)
class Flight:
    """Two buyers bid on each impression. The deals are owed these shares of all."""

    owed: tuple[float, ...] = (1 / 3,)
    days: int = 7
    auctions: int = 12_000
    traffic: Callable[[Generator, int, int], Floats] = weekly
    delivery: str = "optimal"
    clearing: str = "first_price"
    floor_cpm: float = 0.0
    tick_s: int = 900


ROWS = {
    "week": Flight(),
    "day": Flight(days=1, tick_s=180),
    "second-price": Flight(clearing="second_price"),
    "half-unsold": Flight(floor_cpm=6),
    "three-deals": Flight(owed=(0.2, 0.1, 0.1)),
    "even": Flight(delivery="even"),
    "newsletters": Flight(days=28, traffic=newsletters, tick_s=1800),
    "newsletters-even": Flight(days=28, traffic=newsletters, tick_s=1800, delivery="even"),
    "oversold": Flight(owed=(1.3,)),
}


class Result(NamedTuple):
    """How a flight went."""

    delivered: list[float]  # of what each deal is owed
    revenue: float  # from the buyers, over the most that full delivery leaves
    warned_on_days: list[int]  # at whose end a deal's status said that it cannot be delivered


async def run(redis_url: str, flight: Flight, seed: int) -> Result:
    random = np.random.default_rng(seed)
    time_s = flight.traffic(random, flight.days, flight.auctions)
    time_s = time_s[time_s < MIDNIGHT_S + flight.days * DAY_S]
    bids_cpm = random.lognormal(1.5, 0.6, len(time_s)) * random.lognormal(0, 0.4, (2, len(time_s)))
    owed = {f"deal{n}": round(share * len(time_s)) for n, share in enumerate(flight.owed)}
    values: dict[str, Floats | None] = {"a": bids_cpm[0], "b": bids_cpm[1], **dict.fromkeys(owed)}
    winners, revenue, warned = [], 0.0, []
    async with seller(redis_url) as shop:
        end = datetime.fromtimestamp(await shop.midnight_s() + flight.days * DAY_S, UTC)
        for buyer in "ab":
            await shop.call(
                "PUT", f"/v1/campaigns/{buyer}", {"daily_budget": 1e6, "delivery": "asap"}
            )
        for (name, count), rate_cpm in zip(owed.items(), _RATES_CPM, strict=False):
            deal = {"contract_cpm": rate_cpm, "total_budget": count * rate_cpm / 1000}
            deal_flight = {"end": end.isoformat(), "delivery": flight.delivery}
            await shop.call("PUT", f"/v1/campaigns/{name}", deal | deal_flight)
        per_day = DAY_S // flight.tick_s
        for day in range(flight.days):
            ticks = range(day * per_day, (day + 1) * per_day)
            request = {"clearing": flight.clearing, "floor_cpm": flight.floor_cpm}
            sales = await shop.sell_all(time_s, values, ticks, flight.tick_s, **request)
            winners += sales.winner.tolist()
            revenue += sales.price_cpm[(sales.winner == "a") | (sales.winner == "b")].sum()
            deals = [await shop.call("GET", f"/v1/campaigns/{name}") for name in owed]
            warned += [day + 1] * any("deliver" in deal["status_detail"] for deal in deals)

    price_cpm = bids_cpm.max(axis=0) if flight.clearing == "first_price" else bids_cpm.min(axis=0)
    price_cpm = np.maximum(price_cpm, flight.floor_cpm) * (bids_cpm.max(axis=0) >= flight.floor_cpm)
    possible = np.sort(price_cpm)[sum(owed.values()) :].sum()
    delivered = [winners.count(name) / count for name, count in owed.items()]
    return Result(delivered, revenue / possible if possible else np.nan, warned)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", help=f"default: all of {', '.join(ROWS)}")
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    print("| Row | Delivered | Auction revenue over the possible | Warned on days |")
    print("|---|---|---|---|")
    with own_server() as redis_url:
        for name in arguments.rows or ROWS:
            result = asyncio.run(run(redis_url, ROWS[name], arguments.seed))
            delivered = ", ".join(f"{share:.2%}" for share in result.delivered)
            warned = ", ".join(map(str, result.warned_on_days))
            print(f"| {name} | {delivered} | {result.revenue:.3f} | {warned} |", flush=True)


if __name__ == "__main__":
    main()
