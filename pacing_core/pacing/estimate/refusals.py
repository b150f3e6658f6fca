"""Whether holds keep a budget from bidding."""

import math
from dataclasses import dataclass

import numpy as np

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import MIN_MU, Mask
from pacing_core.pacing.outcomes import Outcomes, OutcomeType, amounts, is_type, requests_and_bids
from pacing_core.pacing.stats import faded

_STARVED_SHARE = 0.1  # of requests refused
_STARVED_FOR_S = 600  # beyond a hold's length, since holds that began together end together
_RECENT_REQUESTS = 50


@dataclass
class Refusals:
    """Recent requests, and those that got no bid for want of money."""

    requests: float = 0.0
    refused: float = 0.0
    starved_s: float = 0.0  # how much longer the last sign of starving counts
    # In this period: all requests, and those with no bid for each cause.
    period_requests: float = 0.0
    period_refused: float = 0.0
    period_below_floor: float = 0.0

    def observe(
        self, outcomes: Outcomes, inputs: PacingInputs, from_s: float, rule: BidRule
    ) -> None:
        """`rule` was in force since `from_s`."""
        memories, is_refused = len(outcomes) / _RECENT_REQUESTS, refused(outcomes, inputs, rule)
        self.requests = faded(self.requests, len(outcomes), memories)
        self.refused = faded(self.refused, float(is_refused.sum()), memories)
        self.starved_s = max(self.starved_s - max(inputs.now_s - from_s, 0), 0)
        if self.is_refusing(inputs) or (rule.max_bid_cpm < math.inf and not holds_little(inputs)):
            self.starved_s = inputs.hold_s + _STARVED_FOR_S

        requests, bids = requests_and_bids(outcomes)
        own = outcomes["bid_at_s"] >= inputs.period.start_s
        self.period_requests += float(requests @ own)
        self.period_refused += float(requests @ (own & is_refused))
        if rule.participation == 1:
            self.period_below_floor += float((requests - bids) @ (own & ~is_refused))

    def start_period(self) -> None:
        self.period_requests = self.period_refused = self.period_below_floor = 0.0

    @property
    def refused_share(self) -> float:
        return self.period_refused / (self.period_requests or 1)

    @property
    def below_floor_share(self) -> float:
        return self.period_below_floor / (self.period_requests or 1)

    def is_refusing(self, inputs: PacingInputs) -> bool:
        """Whether bids are being refused because holds have taken what is left."""
        unspent = inputs.budget - inputs.spent
        refusing = self.refused > _STARVED_SHARE * self.requests
        return refusing and unspent > 0.01 * inputs.budget and inputs.held > unspent / 2

    def is_starved(self, inputs: PacingInputs) -> bool:
        """Whether holds have lately kept money unspent, by refusing bids or by capping them."""
        return self.starved_s > 0 and inputs.spent < 0.99 * inputs.budget


def holds_little(inputs: PacingInputs) -> bool:
    return inputs.held < (inputs.budget - inputs.spent) / 8


def refused(outcomes: Outcomes, inputs: PacingInputs, rule: BidRule) -> Mask:
    """The requests that got no bid although the rule had one for them: money was short."""
    if rule.participation < 1:
        return np.zeros(len(outcomes), np.bool_)
    worth_cpm = amounts(outcomes, "value_cpm") / (1 + np.fmax(outcomes["mu"], MIN_MU))
    most_cpm = np.minimum(worth_cpm, min(inputs.max_bid_cpm or math.inf, rule.max_bid_cpm))
    is_wanted: Mask = most_cpm >= np.maximum(amounts(outcomes, "price_cpm"), 1e-6)
    return is_type(outcomes, OutcomeType.NO_BID) & is_wanted
