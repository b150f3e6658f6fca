"""How a campaign's values, in their own unit, compare with the prices that it meets."""

from dataclasses import dataclass, field

import numpy as np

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
