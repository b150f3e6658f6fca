"""A seeded, simulated market in which campaigns bid against each other."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.pacing.inputs import DAY_S
from pacing_core.pacing.levels import Floats
from pacing_core.traces.trace import Trace
from service.demo.traffic import MIDNIGHT_S, arrival_times_s

FLOOR_CPM = 0.01
_VALUE_OVER_PRICE = 2.5  # about what the budgets leave room for, so that each of them binds
_TASTE_WIDTH = 4  # in audiences: the distance at which a campaign's values have fallen to 1/e


@dataclass
class MarketDay:
    """A day of second-price auctions in which every campaign is a candidate, and their results."""

    campaign_ids: list[str]
    time_s: Floats
    value_cpm: Floats  # by auction and campaign
    to_beat_cpm: Floats = field(init=False)  # the same: the best of the other bids, or the floor
    utility: Floats = field(init=False)  # by campaign

    def __post_init__(self) -> None:
        self.to_beat_cpm = np.full(self.value_cpm.shape, FLOOR_CPM)
        self.utility = np.zeros(len(self.campaign_ids))

    def request(self, row: int, auction_id: str) -> dict[str, Any]:
        candidates = [
            {"campaign_id": name, "value_cpm": value_cpm}
            for name, value_cpm in zip(self.campaign_ids, self.value_cpm[row].tolist(), strict=True)
        ]
        terms = {"clearing": "second_price", "floor_cpm": FLOOR_CPM}
        return {"auction_id": auction_id, "candidates": candidates, **terms}

    def record(self, row: int, auction_id: str, winner: dict[str, Any]) -> dict[str, Any]:
        """Gives the spend report."""
        column, price_cpm = self.campaign_ids.index(winner["campaign_id"]), winner["price_cpm"]
        self.to_beat_cpm[row] = winner["bid_cpm"]
        self.to_beat_cpm[row, column] = price_cpm
        self.utility[column] += (self.value_cpm[row, column] - price_cpm) / 1000
        names = {"campaign_id": winner["campaign_id"], "auction_id": auction_id}
        return names | {"won": True, "price_cpm": price_cpm}

    def share_of_best_response(self, column: int, budget: float) -> float:
        """Its utility, over the most that it could have had against the bids the others made."""
        faced = Trace(self.time_s, self.value_cpm[:, column], self.to_beat_cpm[:, column])
        return float(self.utility[column] / hindsight_optimum(faced, budget))


def simulate_market(
    rng: np.random.Generator, budgets: dict[str, float], auctions: int, is_flat: bool = False
) -> MarketDay:
    """Each campaign likes one audience best, and the larger budgets are after the dearer ones."""
    count = len(budgets)
    audience = rng.integers(count, size=(auctions, 1))
    usual_cpm = 1000 * np.array(list(budgets.values())) * count / auctions
    liking = np.exp(-np.abs(audience - np.arange(count)) / _TASTE_WIDTH)
    chance = np.exp(rng.normal(0, 0.4, (auctions, 1)) + rng.normal(0, 0.5, (auctions, count)))
    value_cpm = _VALUE_OVER_PRICE * usual_cpm[audience] * liking * chance
    time_s = arrival_times_s(rng, auctions)
    if is_flat:  # the same traffic in every hour
        time_s = MIDNIGHT_S + np.sort(rng.uniform(0, DAY_S, auctions))
    return MarketDay(list(budgets), time_s, value_cpm.round(4))
