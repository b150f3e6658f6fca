"""The factor that turns values in any unit into money.

Buying the most value for a budget takes the same bids as buying the most profit, if values are
large enough for the budget to bind. So values are multiplied by a scale that keeps μ above 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.levels import MIN_MU, TINY, Floats
from pacing_core.pacing.outcomes import Outcomes, OutcomeType, amounts, is_type

# Until one value has been seen, this lifts every bid to a flat opening bid.
OPENING_SCALE = 2.0**30
_OPENING_CPM = 1.0
_OPENING_SHARE = 1e-4  # of the budget, if that is less
_TARGET_HEADROOM = 4  # times the bid that would just meet the target

_MOVE = 0.7  # as a level: ten bins, or about a doubling
_LOW_LEVEL, _HIGH_LEVEL = 0.35, 3.2
_RAISES_PER_PERIOD = 1152
_REQUESTS_PER_RAISE = 5
_RECENT = 500  # wins, or requests
# Bids stop rising when winning ones average this many times their prices.
_MOST_OVER_PRICES = 30
# With no win to go by, they stop at this mean bid, kept between these shares of the budget.
# The lower share is for currencies of small units, in which this CPM buys nothing.
_MOST_UNTRIED_CPM, _UNTRIED_SHARES = 1000.0, (1e-4, 0.01)
_SHARING = 2  # in an account that binds, they stop when the mean value is this many mean prices
_EXTREME = 1e25  # the ledger keeps a scale in single precision


@dataclass
class ScaleSearch:
    """What recent values and prices say about moving the scale. Sums are of unscaled CPMs."""

    requests: float = 0.0
    asked: float = 0.0
    won: float = 0.0
    paid: float = 0.0
    wins: float = 0.0
    moved_s: float = 0.0
    requests_since: float = 0.0

    def observe(self, outcomes: Outcomes) -> None:
        value_cpm, price_cpm = unscaled_cpm(outcomes), amounts(outcomes, "price_cpm")
        count = int(np.count_nonzero(value_cpm))
        kept = math.exp(-count / _RECENT)
        self.requests, self.requests_since = (
            self.requests * kept + count,
            self.requests_since + count,
        )
        self.asked = self.asked * kept + float(value_cpm.sum())
        wins = is_type(outcomes, OutcomeType.WON) & (price_cpm > 0)
        kept = math.exp(-wins.sum() / _RECENT)
        self.won = self.won * kept + float(value_cpm[wins].sum())
        self.paid = self.paid * kept + float(price_cpm[wins].sum())
        self.wins = self.wins * kept + float(wins.sum())

    def first(self, inputs: PacingInputs) -> float | None:
        """For a campaign with no plan. None until there is something to go by."""
        if inputs.target_return:
            return _within_range(_TARGET_HEADROOM / inputs.target_return)
        if not self.asked:
            return None
        return _within_range(opening_cpm(inputs) * self.requests / self.asked)

    def moved(self, scale: float, mu: float, inputs: PacingInputs) -> float:
        """The scale for the next step, after one that bid with this scale and μ."""
        wait_s = min(inputs.period.active_s, DAY_S) / _RAISES_PER_PERIOD
        if self.requests_since < _REQUESTS_PER_RAISE or inputs.now_s < self.moved_s + wait_s:
            return scale
        level, room = math.log1p(mu), math.log(self._ceiling(inputs) / scale)
        is_landing = (
            inputs.period.progress(inputs.now_s) > 0.9 or inputs.spent > 0.9 * inputs.budget
        )
        if level < _LOW_LEVEL and room > 0 and not self._has_its_share(scale, inputs):
            move = _MOVE
        elif (level > _HIGH_LEVEL and not is_landing) or (self.paid and room + level < -2 * _MOVE):
            move = -_MOVE
        else:
            return scale
        self.moved_s, self.requests_since = inputs.now_s, 0.0
        return _within_range(scale * math.exp(move))

    def _has_its_share(self, scale: float, inputs: PacingInputs) -> bool:
        """Where the account's budget binds, a higher scale would only crowd out the others."""
        if math.log1p(max(inputs.account_mu, 0)) < _LOW_LEVEL or not self.wins:
            return False
        return scale * self.asked / (self.requests + TINY) > _SHARING * self.paid / self.wins

    def _ceiling(self, inputs: PacingInputs) -> float:
        if self.paid and self.won:
            return _MOST_OVER_PRICES * self.paid / self.won
        low_cpm, high_cpm = (share * inputs.budget * 1000 for share in _UNTRIED_SHARES)
        most_cpm = min(inputs.max_bid_cpm or max(_MOST_UNTRIED_CPM, low_cpm), high_cpm)
        return (most_cpm * self.requests + TINY) / (self.asked + TINY)


def opening_cpm(inputs: PacingInputs) -> float:
    return max(min(_OPENING_CPM, _OPENING_SHARE * inputs.budget * 1000), 1e-6)


def unscaled_cpm(outcomes: Outcomes) -> Floats:
    """The values as the caller gave them, with 0 for unknown."""
    value_cpm: Floats = np.fmax(outcomes["value_cpm"] / _scales(outcomes), 0)
    return np.fmin(value_cpm, 1e12)


def at_scale(outcomes: Outcomes, scale: float, inputs: PacingInputs) -> Outcomes:
    """As if the same bids had been made with this scale, and so with another μ."""
    scales = outcomes["value_scale"]
    if (scales == np.float32(scale)).all():
        return outcomes
    moved, value_cpm = outcomes.copy(), unscaled_cpm(outcomes) * scale
    mu = (1 + outcomes["mu"].astype(np.float64)) * scale / _scales(outcomes) - 1
    mu = np.where(scales == OPENING_SCALE, value_cpm / opening_cpm(inputs) - 1, mu)
    moved["value_cpm"], moved["mu"] = np.fmin(value_cpm, 1e30), mu.clip(MIN_MU, 1e30)
    moved["value_scale"] = scale
    return moved


def as_money(outcomes: Outcomes) -> Outcomes:
    """For an account, whose μ divides its campaigns' values after they have been scaled."""
    if (outcomes["value_scale"] == 1).all():
        return outcomes
    moved, is_opening = outcomes.copy(), outcomes["value_scale"] == OPENING_SCALE
    moved["value_cpm"][is_opening] = (moved["bid_cpm"] * (1 + moved["mu"]))[is_opening]
    moved["value_scale"] = 1
    return moved


def _scales(outcomes: Outcomes) -> Floats:
    scales = outcomes["value_scale"].astype(np.float64)
    return np.where(scales > 0, scales, 1.0)


def _within_range(scale: float) -> float:
    return min(max(scale, 1 / _EXTREME), _EXTREME)
