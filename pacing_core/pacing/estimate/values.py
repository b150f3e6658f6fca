"""How a campaign's values, in their own unit, compare with the prices that it meets."""

from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.levels import Floats
from pacing_core.pacing.outcomes import Outcomes, OutcomeType, amounts, is_type
from pacing_core.pacing.stats import Amounts, faded
from pacing_core.pacing.value_scale import unscaled_cpm

_MEMORY = 500  # requests, or wins


@dataclass
class Values:
    """Recent CPMs. Values are as the caller gave them."""

    asked: Amounts = field(default_factory=Amounts)  # the values of requests
    prices: Amounts = field(default_factory=Amounts)  # of the wins that had one
    won: float = 0.0  # the value of those wins
    overpaid: float = 0.0  # how many of them were told that a lower price would have won
    top_needed: float = 0.0  # the most that it took to win
    all_requests: float = 0.0  # which does not fade

    def observe(self, outcomes: Outcomes) -> None:
        value_cpm, price_cpm = unscaled_cpm(outcomes), amounts(outcomes, "price_cpm")
        asked = Amounts.of(value_cpm[value_cpm > 0])
        self.asked.add(asked, asked.count / _MEMORY)
        self.all_requests += asked.count
        wins = is_type(outcomes, OutcomeType.WON) & (price_cpm > 0)
        memories = np.count_nonzero(wins) / _MEMORY
        self.prices.add(Amounts.of(price_cpm[wins]), memories)
        self.won = faded(self.won, float(value_cpm[wins].sum()), memories)
        overpaid = wins & (outcomes["min_to_win_cpm"] < outcomes["price_cpm"])
        self.overpaid = faded(self.overpaid, float(overpaid.sum()), memories)
        top_needed = float(_least_needed_cpm(outcomes).max(initial=0))
        self.top_needed = max(faded(self.top_needed, 0.0, asked.count / _MEMORY), top_needed)

    @property
    def overpays(self) -> bool:
        """Whether wins pay their bids, and tell what they needed."""
        return self.overpaid > self.prices.count / 2


def _least_needed_cpm(outcomes: Outcomes) -> Floats:
    """What each request is known to have taken to win. A loss took more than its bid."""
    lost_cpm = np.maximum(amounts(outcomes, "price_cpm"), amounts(outcomes, "bid_cpm"))
    lost = is_type(outcomes, OutcomeType.LOST, OutcomeType.EXPIRED, OutcomeType.NO_BID)
    told = np.isfinite(outcomes["min_to_win_cpm"])
    return np.where(told, amounts(outcomes, "min_to_win_cpm"), lost_cpm * lost)
