"""`objective: value` on simulated days, where a win pays its bid.

python -m benchmarks.first_price [--seeds 5] [--first-seed 100] [--trace | --sales]

On an exchange it is set against a shader that knows the win curves. `--sales` has pacer sell.
"""

import argparse
import asyncio
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from benchmarks import markets
from benchmarks.pacing_quality import Case, no_trace, with_trace
from benchmarks.selling import own_server, seller
from pacing_core.pacing.levels import Floats
from pacing_core.traces.trace import Trace

_BUDGET_SHARES = (1 / 32, 1 / 8, 1 / 2)  # of what all of a day's auctions cost


@dataclass(frozen=True)
class Market:
    """ln(price) is normal about a line in ln(value), so the win curves are known exactly."""

    value_spread: float
    slope: float
    price_spread: float
    typical_cpm: float = 2.0

    def day(self, random: Generator, days_later: int = 0) -> Trace:
        time_s = markets.day(random, days_later).time_s
        value = random.lognormal(0, self.value_spread, len(time_s))
        luck = random.lognormal(0, self.price_spread, len(time_s))
        return Trace(time_s, value, self.typical_cpm * value**self.slope * luck)

    def most_value(self, day: Trace, budget: float) -> float:
        """Of the best bids for each worth, at the one multiplier that just spends the budget."""
        surprises = np.linspace(-6, 6, 2000)  # of ln(price), in standard deviations
        density = np.exp(-(surprises**2) / 2) / np.sqrt(2 * np.pi)
        bids = np.exp(self.price_spread * surprises)  # over the median price
        worths = bids * (1 + self.price_spread * ndtr(surprises) / density)  # that each suits
        median_cpm = self.typical_cpm * day.value_cpm**self.slope

        def bids_cpm(log_multiplier: float) -> Floats:
            worth = np.exp(log_multiplier) * day.value_cpm / median_cpm
            best_cpm: Floats = median_cpm * np.interp(worth, worths, bids)
            return best_cpm

        low, high = -20.0, 20.0
        while high - low > 1e-4:
            bid_cpm = bids_cpm(middle := (low + high) / 2)
            fits = bid_cpm[bid_cpm >= day.price_cpm].sum() / 1000 <= budget
            low, high = (middle, high) if fits else (low, middle)
        return float(day.value_cpm[bids_cpm(low) >= day.price_cpm].sum()) / 1000


MARKETS = {
    "usual": Market(0.65, 0.35, 0.6),
    "wide values": Market(1.2, 0.2, 0.8, typical_cpm=12),
    "close prices": Market(0.6, 0.6, 0.3, typical_cpm=0.5),
}


def shares(market: Market, seed: int, has_trace: bool = False) -> list[float]:
    """Of the knowing shader's value, for each budget."""
    random, found = np.random.default_rng(seed), []
    history, live = market.day(random, -7), market.day(random)
    for share in _BUDGET_SHARES:
        case = Case(history, live, share * live.price_cpm.sum() / 1000)
        run = with_trace if has_trace else no_trace
        result = run(case, auction="first_price", objective="value")
        found.append(result.value / market.most_value(live, case.budget))
    return found


class Sold(NamedTuple):
    """What one campaign got of a day of first-price sales."""

    share: float  # of the impressions
    mean_price_cpm: float
    return_on_spend: float


async def sold(
    redis_url: str, day: Trace, has_rival: bool, tick_s: int = 300, **settings: Any
) -> Sold:
    """With a loose budget and a floor of 2. A rival bids the day's prices."""
    values: dict[str, Floats | None] = {"own": day.value_cpm}
    if has_rival:
        values["rival"] = day.price_cpm
    async with seller(redis_url) as shop:
        loose = {"daily_budget": len(day) / 5}  # a CPM of 200 for every impression
        await shop.call("PUT", "/v1/campaigns/own", loose | {"objective": "value"} | settings)
        await shop.call("PUT", "/v1/campaigns/rival", loose | {"delivery": "asap"})
        ticks, request = range(86_400 // tick_s), {"clearing": "first_price", "floor_cpm": 2}
        sales = await shop.sell_all(day.time_s, values, ticks, tick_s, **request)
    won = sales.winner == "own"
    paid_cpm = sales.price_cpm[won]
    return Sold(won.mean(), paid_cpm.mean(), day.value_cpm[won].sum() / paid_cpm.sum())


def print_sales(seeds: range) -> None:
    print("| Campaign | Seed | Won | Mean price | Return |\n|---|---|---|---|---|")
    with own_server() as redis_url:
        for seed in seeds:
            day = markets.day(np.random.default_rng(seed), auctions=3000)
            rich = Trace(day.time_s, 4 * day.value_cpm, day.price_cpm)
            for name, run in (
                ("Alone", sold(redis_url, day, has_rival=False)),
                ("Target of 4, with a rival", sold(redis_url, rich, True, target_roas=4)),
            ):
                share, price_cpm, returned = asyncio.run(run)
                cells = f"{share:.1%} | {price_cpm:.2f} | {returned:.3f}"
                print(f"| {name} | {seed} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--trace", action="store_true", help="plan from another day")
    parser.add_argument("--sales", action="store_true", help="through /v1/auction")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    if arguments.sales:
        print_sales(seeds)
        return
    print("| Market: mean / worst | Budget of 1/32 | 1/8 | 1/2 |\n|---|---|---|---|")
    for name, market in MARKETS.items():
        found = np.array([shares(market, seed, arguments.trace) for seed in seeds]).T
        cells = " | ".join(f"{row.mean():.3f} / {row.min():.3f}" for row in found)
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
