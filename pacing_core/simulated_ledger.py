"""The service's ledger in memory, for `Pacer` and the backtest."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pacing_core.money import NANOS_PER_UNIT
from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, Outcomes, OutcomeType


@dataclass
class SimulatedLedger:
    """One period's money, in nanos."""

    budget: float  # what is paced, which may be a day's share of a longer budget
    limit: float  # the most that the user's own limits let the period spend
    spent: float = 0
    held: float = 0
    open_bids: int = 0

    def hold(
        self, wanted: float, rule: BidRule, least: float = 0, click_rate: float = 0
    ) -> tuple[float, float]:
        """Cuts a bid to what can be paid. Gives the bid and what it holds, or 0 for both."""
        left = self.budget - self.spent - self.held
        bid = wanted if wanted < left else left
        if click_rate:
            bid = min(bid, (self.limit - self.spent) * click_rate)
        if bid <= 0 or bid < least:
            return 0, 0
        held = bid if rule.hold_share == 1 else math.ceil(rule.hold_for(bid, left))
        self.held += held
        self.open_bids += 1
        return bid, held

    def release(self, held: float) -> None:
        self.open_bids -= held > 0
        self.held = self.held - held if self.open_bids else 0

    def bill_click(self, price: float) -> None:
        """Only a limit that the user set refuses it."""
        if self.spent + price <= self.limit:
            self.spent += price

    def told(self, inputs: PacingInputs, now_s: float) -> PacingInputs:
        """The inputs of a step at that time."""
        spent, held = self.spent / NANOS_PER_UNIT, self.held / NANOS_PER_UNIT
        return replace(inputs, now_s=now_s, spent=spent, held=held)


def outcome_log(
    ending: NDArray[np.integer],
    *,
    bid_at_s: ArrayLike,
    ended_s: ArrayLike,
    value_cpm: Floats,
    bid_cpm: Floats,
    price_cpm: Floats,
    mu: ArrayLike,
    value_scale: ArrayLike,
    auction: ArrayLike,
    segment: ArrayLike = 0,
    min_to_win_cpm: ArrayLike = np.nan,
) -> Outcomes:
    """What the ledger logs of requests that ended so. Of a late win it knows only the price."""
    late = ending == OutcomeType.LATE.value
    has_no_bid = late | (ending == OutcomeType.NO_BID.value)
    log = np.zeros(len(ending), OUTCOME)
    log["type"], log["segment"], log["auction"], log["weight"] = ending, segment, auction, 1
    log["mu"], log["value_scale"], log["price_cpm"] = mu, value_scale, price_cpm
    log["bid_at_s"] = np.where(late, ended_s, bid_at_s)
    log["value_cpm"] = np.where(late, np.nan, np.multiply(value_cpm, value_scale))
    log["bid_cpm"] = np.where(has_no_bid, np.nan, bid_cpm)
    log["delay_s"] = np.where(has_no_bid, np.nan, np.subtract(ended_s, bid_at_s))
    is_first_price = log["auction"] == AuctionType.FIRST_PRICE.value
    log["min_to_win_cpm"] = np.where(is_first_price, min_to_win_cpm, np.nan)
    return log


def conversion_outcome(at_s: float, value: float, delay_s: float | None) -> Outcomes:
    """What the ledger logs of a conversion. A negative value is a refund."""
    log = np.zeros(1, OUTCOME)
    log["type"], log["bid_at_s"], log["value_cpm"] = OutcomeType.CONVERTED, at_s, value * 1000
    log["delay_s"] = np.nan if delay_s is None else delay_s
    return log
