"""What a campaign's clicks really cost, beside what their predicted rates made it expect."""

import math
import struct
from typing import NamedTuple

import numpy as np

from pacing_core.money import NANOS_PER_UNIT
from pacing_core.pacing.outcomes import OUTCOME, OutcomeType, amounts, is_type
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import Snapshot

# In shares of the period's budget: how much spend the predictions count for, and is remembered.
_TRUST = 0.03
_MEMORY = 1.0
_LAYOUT = struct.Struct("<ddd")


class ClickCosts(NamedTuple):
    """Recent sums, in units of the currency."""

    expected: float  # the prices of the impressions won
    billed: float
    all_spent: float  # as of the last step

    def ratio(self, budget: float) -> float:
        trust = max(_TRUST * budget, 1e-9)
        return (self.billed + trust) / (self.expected + trust)

    def to_bytes(self) -> bytes:
        return _LAYOUT.pack(*self)


def click_costs(
    snapshot: Snapshot, settings: CampaignSettings, budget: float, counts_spend: bool
) -> ClickCosts | None:
    """As of this step. Spend since the last one does not count where it may be a correction."""
    if settings.billing != "click":
        return None
    spent, stored = snapshot.spent_nanos / NANOS_PER_UNIT, snapshot.fields.get("click_costs")
    last = ClickCosts(*_LAYOUT.unpack(stored)) if stored else ClickCosts(0, 0, spent)
    outcomes = np.frombuffer(snapshot.outcomes, OUTCOME)
    won = is_type(outcomes, OutcomeType.WON, OutcomeType.LATE)
    expected = float(amounts(outcomes, "price_cpm")[won].sum()) / 1000
    billed = max(spent - last.all_spent, 0)
    if not counts_spend:
        return last._replace(all_spent=spent)
    kept = math.exp(-expected * last.ratio(budget) / max(_MEMORY * budget, 1e-9))
    return ClickCosts(last.expected * kept + expected, last.billed * kept + billed, spent)
