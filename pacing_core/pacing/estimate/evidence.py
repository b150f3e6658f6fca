"""What a batch of outcomes shows about spend at each level.

A request bid at some level reveals whether every higher level would have won, and at what price.
It says nothing of lower levels, unless the loss notice carries the clearing price.
"""

from dataclasses import dataclass

import numpy as np

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.estimate.refusals import refused
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import (
    ASSUMED,
    ASSUMED_BY_BIN,
    BINS,
    MAX_LEVEL,
    MIN_MU,
    TINY,
    Floats,
    Indices,
    assumed_spend,
    bin_of,
    level_of,
)
from pacing_core.pacing.outcomes import (
    AuctionType,
    Outcomes,
    OutcomeType,
    amounts,
    is_auction,
    is_type,
)
from pacing_core.pacing.plan.record import Tally
from pacing_core.pacing.stats import faded

_OUT_OF_MONEY = 1e-3  # of the budget
_RECENT_LOSSES = 500
_PRICED_CERTAINTY = 0.75


class Evidence:
    """One step's outcomes, as requests and as spend at each level."""

    def __init__(
        self, outcomes: Outcomes, inputs: PacingInputs, last: BidRule, expired: float
    ) -> None:
        """`last` is the rule that was in force. `expired` is the amount bid on expired holds that
        no late win has claimed yet; the attribute is the same after these outcomes.
        """
        won, late = is_type(outcomes, OutcomeType.WON), is_type(outcomes, OutcomeType.LATE)
        lost = is_type(outcomes, OutcomeType.LOST, OutcomeType.EXPIRED)
        first = is_auction(outcomes, AuctionType.FIRST_PRICE)
        fixed = is_auction(outcomes, AuctionType.FIXED_PRICE)
        weight = amounts(outcomes, "weight")
        price_cpm, bid_cpm = amounts(outcomes, "price_cpm"), amounts(outcomes, "bid_cpm")
        mu = np.where(late, last.mu, outcomes["mu"].astype(np.float64))
        level = np.minimum(np.log1p(np.fmax(mu, MIN_MU)), MAX_LEVEL)
        # At second price, the minimum to win is the price that a loser would have paid.
        min_to_win_cpm = amounts(outcomes, "min_to_win_cpm")
        price_cpm = np.where(lost & (min_to_win_cpm > 0), min_to_win_cpm, price_cpm)
        own_level = level_of(amounts(outcomes, "value_cpm"), price_cpm)
        self.time_s = np.fmin(outcomes["bid_at_s"], inputs.now_s)
        self.requests = weight * ~late

        # Late wins are the cost of requests counted earlier, as far as expired holds explain them.
        expired += bid_cpm[is_type(outcomes, OutcomeType.EXPIRED)].sum() / 1000
        late_spend = price_cpm[late].sum() / 1000
        explained = min(expired / late_spend, 1) if late_spend else 0
        self.expired = float(expired - explained * late_spend)

        # No bid under a floor is a loss at that level. No bid for want of money shows nothing.
        no_bid = is_type(outcomes, OutcomeType.NO_BID)
        under_floor = no_bid & (price_cpm > 0) & (own_level < level)
        broke = inputs.budget - inputs.spent <= _OUT_OF_MONEY * inputs.budget
        unbid = no_bid & ~refused(outcomes, inputs, last)
        if last.participation < 1 or broke:
            unbid = under_floor
        self._shown = weight * (won | lost | unbid)
        self._bin = bin_of(level)
        self._past = (ASSUMED[self._bin] - assumed_spend(level)) / ASSUMED_BY_BIN[self._bin]

        # A winner that paid its bid would pay another price at another level: assume the usual.
        paid_bid = won & ~fixed & (price_cpm >= bid_cpm * 0.9999)
        self._paid_bid = (paid_bid + late * explained) * price_cpm / 1000 / assumed_spend(level)

        passed_deal = under_floor & fixed
        priced = (lost & (price_cpm > 0) & ~first & ~fixed) | passed_deal
        self.losses = float(weight[lost | passed_deal].sum())
        self.priced_share = float(weight[priced].sum() / (self.losses + TINY))
        in_reach = priced & (own_level < level) & (price_cpm <= (inputs.max_bid_cpm or np.inf))
        self._spend_bin = bin_of(np.where(won, np.maximum(own_level, level), own_level))
        counted = ((won & ~paid_bid) | in_reach) & (self._spend_bin >= 0)
        self._spend = np.where(counted, weight * price_cpm / 1000, 0)

    def tally(self, row: Indices, rows: int) -> Tally:
        """Sums by each outcome's row; outcomes in row `rows` are left out."""
        size = (rows + 1) * BINS

        def summed(level_bin: Indices, weight: Floats) -> Floats:
            sums = np.bincount(row * BINS + level_bin, weight, size).astype(np.float64, copy=False)
            return sums.reshape(-1, BINS)[:rows]

        def from_level_up(weight: Floats) -> Floats:
            next_bin = np.minimum(self._bin + 1, BINS - 1)
            later = weight * self._past
            return summed(self._bin, weight - later) + summed(next_bin, later)

        revealed = from_level_up(self._shown)
        if self.priced_share:
            everywhere = revealed.sum(axis=1) * self.priced_share
            revealed *= 1 - self.priced_share
            revealed[:, 0] += everywhere
        spend = summed(np.maximum(self._spend_bin, 0), self._spend)
        if self._paid_bid.any():
            spend += from_level_up(self._paid_bid).cumsum(axis=1) * ASSUMED_BY_BIN
        requests = np.bincount(row, self.requests, rows + 1)[:rows].astype(np.float64)
        return Tally(requests, revealed, spend)


@dataclass
class Losses:
    """What lost bids have shown of the market."""

    expired: float = 0.0  # bid on expired holds, and not yet reported as won
    priced_share: float = 0.0  # of recent losses: told the price that would have won

    def observe(self, outcomes: Outcomes, inputs: PacingInputs, last: BidRule) -> Evidence:
        evidence = Evidence(outcomes, inputs, last, self.expired)
        self.expired = min(evidence.expired, inputs.budget)
        change = self.priced_share - evidence.priced_share
        self.priced_share = faded(change, evidence.priced_share, evidence.losses / _RECENT_LOSSES)
        return evidence

    @property
    def doubt(self) -> float:
        """From 1 down to a quarter, as losses show their prices and so what every level spends.

        It shortens the memory of costs and the aim over the budget. Campaigns that set each
        other's prices need both, or they run out together before the end.
        """
        return 1 - _PRICED_CERTAINTY * self.priced_share
