"""Campaigns with no plan that bid against each other, on days of several shapes.

    python -m benchmarks.new_campaigns [--weeks FILE]

The policy's own step runs for each campaign, with no service. FILE adds real shapes: a CSV of
region, weekday from 1, hour and share of traffic, under a header.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks import markets
from pacing_core.backtest.replay import UTC
from pacing_core.calendar import day_of, period_between
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, Outcomes, OutcomeType
from pacing_core.pacing.plan.from_others import DayTraffic, common_week
from pacing_core.pacing.step import step
from pacing_core.period import DAY_S
from pacing_core.simulated_ledger import outcome_log
from service.demo.market import FLOOR_CPM, MarketDay, simulate_market
from service.demo.traffic import MIDNIGHT_S

CAMPAIGNS, AUCTIONS, TICK_S = 5, 16_000, 60
BUDGETS = {f"c{n}": budget for n, budget in enumerate(np.geomspace(1, 8, CAMPAIGNS).tolist())}
_DAY = period_between(MIDNIGHT_S, MIDNIGHT_S + DAY_S, UTC)


class Bidder:
    """One campaign, stepped when the service would step it."""

    def __init__(self, inputs: PacingInputs) -> None:
        self.inputs, self.spent = inputs, 0.0
        self.outcomes: list[Outcomes] = []
        self.taken = step(None, inputs, None, np.zeros(0, OUTCOME))

    def bids_cpm(self, now_s: float, value_cpm: Floats) -> Floats:
        if self.outcomes and self.taken.is_due(now_s, self.spent - self.inputs.spent, 0):
            self.inputs = replace(self.inputs, now_s=now_s, spent=self.spent)
            self.taken = step(self.taken.state, self.inputs, None, np.concatenate(self.outcomes))
            self.outcomes = []
        left_cpm = (self.inputs.budget - self.spent) * 1000
        return np.minimum(value_cpm / (1 + self.taken.rule.mu), max(left_cpm, 0))


def played(day: MarketDay, usual: Floats | None) -> float:
    """The campaigns' mean share of their best response."""
    inputs = PacingInputs(MIDNIGHT_S, _DAY, day_of(MIDNIGHT_S, UTC), 0, 0, 0, usual_traffic=usual)
    bidders = [Bidder(replace(inputs, budget=budget)) for budget in BUDGETS.values()]
    edges = day.time_s.searchsorted(np.arange(MIDNIGHT_S, _DAY.end_s + 1, TICK_S))
    for rows in map(slice, edges[:-1], edges[1:]):
        if len(time_s := day.time_s[rows]):
            values = day.value_cpm[rows].T
            bids = np.array(
                [b.bids_cpm(time_s[0], v) for b, v in zip(bidders, values, strict=True)]
            )
            second, first = np.maximum(np.sort(bids, axis=0)[-2:], FLOOR_CPM)
            prices = np.where(bids == first, second, first)
            day.to_beat_cpm[rows] = prices.T
            for column, bidder in enumerate(bidders):
                won, price_cpm = bids[column] > prices[column], prices[column]
                won &= bidder.spent + (price_cpm * won).cumsum() / 1000 <= bidder.inputs.budget
                bidder.spent += float(price_cpm @ won) / 1000
                day.utility[column] += float((values[column] - price_cpm) @ won) / 1000
                log = outcome_log(
                    np.where(won, OutcomeType.WON, OutcomeType.LOST),
                    bid_at_s=time_s,
                    ended_s=time_s,
                    value_cpm=values[column],
                    bid_cpm=bids[column],
                    price_cpm=price_cpm,
                    mu=bidder.taken.rule.mu,
                    value_scale=1,
                    auction=AuctionType.SECOND_PRICE,
                )
                bidder.outcomes.append(log)
    return float(np.mean([day.share_of_best_response(*c) for c in enumerate(BUDGETS.values())]))


def market(random: Generator, by_hour: Floats) -> MarketDay:
    day = simulate_market(random, BUDGETS, AUCTIONS)
    day.time_s = markets.times_s(random, by_hour, AUCTIONS)
    return day


def shown(random: Generator, by_hour: Floats) -> Floats | None:
    """The week that the service learns from a few other campaigns on a day of that shape."""
    sizes = np.geomspace(500, 8000, CAMPAIGNS)
    seen = random.poisson(np.outer(sizes, by_hour / by_hour.sum())).astype(np.float64)
    sunday = day_of(MIDNIGHT_S, UTC) - 1
    return common_week([DayTraffic(n, sunday, row, np.ones(24)) for n, row in enumerate(seen)])


def shapes(weeks: Path | None, regions: int) -> Iterator[tuple[str, Floats, Floats]]:
    """A name, and the traffic by hour of one day and of the next."""
    yield "The same in every hour", np.ones(24), np.ones(24)
    yield "An evening peak", markets.EVENING_PEAK, markets.EVENING_PEAK
    yield "Nights 26 times quieter", markets.DEEP_NIGHTS, markets.DEEP_NIGHTS
    if weeks:
        rows, random = np.loadtxt(weeks, delimiter=",", skiprows=1), np.random.default_rng(0)
        for region in random.choice(np.unique(rows[:, 0]), regions, replace=False):
            own, weekday = rows[rows[:, 0] == region], random.integers(6)
            week = own[np.lexsort((own[:, 2], own[:, 1])), 3].reshape(7, 24)
            yield f"Region {region:.0f}, weekday {weekday + 2}", week[weekday], week[weekday + 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--weeks", type=Path)
    parser.add_argument("--regions", type=int, default=5)
    arguments, random = parser.parse_args(), np.random.default_rng(100)
    print("| Traffic | The service's first day | After it has seen a day |\n|---|---|---|")
    for name, before, by_hour in shapes(arguments.weeks, arguments.regions):
        first, later = (played(market(random, by_hour), u) for u in (None, shown(random, before)))
        print(f"| {name} | {first:.3f} | {later:.3f} |", flush=True)


if __name__ == "__main__":
    main()
