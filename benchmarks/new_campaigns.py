"""Campaigns with no plan that bid against each other, on days of several shapes.

    python -m benchmarks.new_campaigns [--weeks FILE]

The policy's own step runs for each campaign, with no service. FILE adds real shapes: a CSV of
region, weekday from 1, hour and share of traffic, under a header.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks import markets
from pacing_core.backtest.replay import UTC
from pacing_core.calendar import day_of, period_between
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, Outcomes, OutcomeType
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
    bidders = [
        Bidder(
            PacingInputs(
                MIDNIGHT_S,
                _DAY,
                day_of(MIDNIGHT_S, UTC),
                budget,
                0,
                0,
                **({} if usual is None else {"usual_traffic": usual}),
            )
        )
        for budget in BUDGETS.values()
    ]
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
