"""Pacing by the click: what clicks really cost, beside what their predicted rates promised.

Clicks are few and come by chance, so the policy paces the expected cost of the impressions won.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import TINY
from pacing_core.pacing.outcomes import Outcomes, OutcomeType, amounts, is_type
from pacing_core.pacing.stats import Amounts, faded, shrunk

# In bills, of which each is a click, or a step's clicks where they are many.
_TRUSTED_BILLS = 10  # that the predicted rates count for
_MEMORY_BILLS = 200


@dataclass
class Clicks:
    """Recent sums, in units of the currency."""

    expected: float = 0.0  # the prices of the impressions won
    billed: Amounts = field(default_factory=Amounts)
    total_spent: float | None = None  # as of the last step
    # What this period would have been billed with no luck, good or bad.
    period_start_s: float | None = None
    period_due: float = 0.0

    def observe(self, outcomes: Outcomes, inputs: PacingInputs) -> None:
        won = is_type(outcomes, OutcomeType.WON, OutcomeType.LATE)
        prices = amounts(outcomes, "price_cpm") * won / 1000
        billed = 0.0 if self.total_spent is None else inputs.total_spent - self.total_spent
        self.total_spent, start_s = inputs.total_spent, inputs.period.start_s
        if self.period_start_s != start_s:
            self.period_start_s, self.period_due = start_s, inputs.spent
        elif inputs.was_corrected:
            self.period_due += billed
        else:
            self.period_due += self.ratio * float(prices @ (outcomes["bid_at_s"] >= start_s))
        if not inputs.was_corrected:
            expected = float(prices.sum())
            memories = expected * self.ratio / (_MEMORY_BILLS * self.grain) if self.grain else 0.0
            self.expected = faded(self.expected, expected, memories)
            self.billed.add(Amounts.of(np.array([billed] if billed > 0 else [])), memories)

    @property
    def grain(self) -> float:
        return self.billed.grain

    @property
    def ratio(self) -> float:
        """What is billed for each unit of expected cost."""
        # Until a click comes, one may well cost as much as all that was expected.
        grain = self.grain or self.expected
        return float(shrunk(self.billed.total, self.expected, _TRUSTED_BILLS * grain, grain))

    def in_expected_cost(self, inputs: PacingInputs) -> PacingInputs:
        """The inputs in the unit of the wins' prices, with luck shared among all the days to come.

        The rest of the period keeps the share of what is left that it would have had with no luck.
        """
        ratio, left = self.ratio, inputs.budget - inputs.spent
        if inputs.spare > 0 and inputs.delivery != "asap":
            planned = max(inputs.budget - self.period_due, 0)
            left = (left + inputs.spare) * planned / (planned + inputs.spare + TINY)
        return replace(
            inputs,
            budget=inputs.budget / ratio,
            spent=(inputs.budget - left) / ratio,
            min_spend=inputs.min_spend / ratio,
            cost_ratio=ratio,
        )
