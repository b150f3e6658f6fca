"""The best that could have been done knowing the whole trace."""

from typing import NamedTuple

import numpy as np

from pacing_core.pacing.inputs import Auction
from pacing_core.pacing.levels import Floats, Mask
from pacing_core.traces.trace import Trace


class Solution(NamedTuple):
    """The best fixed μ in hindsight, and what it buys."""

    mu: float
    utility: float
    spend: float


class _Ranked(NamedTuple):
    """The auctions worth winning, best first. Amounts are per win."""

    ratio: Floats  # of value to price
    value: Floats
    price: Floats


def hindsight_optimum(trace: Trace, budget: float, auction: Auction = "second_price") -> float:
    """Second price: the fractional knapsack. First price: the best fixed multiplier of value."""
    if auction == "first_price":
        return best_multiplier(trace, budget).utility
    return knapsack(trace, budget).utility


def most_value(
    trace: Trace, budget: float, auction: Auction = "second_price", target_roas: float | None = None
) -> float:
    """Second price: the fractional knapsack. First price: the best fixed multiplier of value."""
    ratio, value, price = _best_first(trace, None, least_ratio=0)
    won, target = value.cumsum(), target_roas or 0.0
    if auction == "first_price":
        allowed = _last_of_ties(ratio) & (won <= budget * ratio) & (ratio >= target)
        return float(won[allowed].max(initial=0))
    spend = price.cumsum()
    whole = int(((spend <= budget * (1 + 1e-12)) & (won >= target * spend)).sum())
    if whole == len(won):
        return float(value.sum())
    got, spent = float(value[:whole].sum()), float(price[:whole].sum())
    more = budget - spent
    if ratio[whole] < target:
        more = min(more, (got - target * spent) / (target - ratio[whole]))
    return float(got + more * ratio[whole])


def knapsack(trace: Trace, budget: float, weight: Floats | None = None) -> Solution:
    """Buys in order of value over price. μ is set by the first auction that does not fit.

    This is Algorithm 3 of "Robust Budget Pacing with a Single Sample".
    """
    ratio, value, price = _best_first(trace, weight)
    spend = price.cumsum()
    # An auction that fits exactly must not be turned away by the sum's rounding.
    whole = int(spend.searchsorted(budget * (1 + 1e-12), side="right"))
    utility = float((value[:whole] - price[:whole]).sum())
    if whole == len(spend):
        return Solution(0.0, utility, float(price.sum()))
    mu = float(ratio[whole] - 1)
    return Solution(mu, utility + mu * (budget - float(price[:whole].sum())), budget)


def best_multiplier(trace: Trace, budget: float) -> Solution:
    """The best bid v/(1+μ) with one μ throughout, when the winner pays its bid."""
    ratio, value, _ = _best_first(trace, None)
    # Between two auctions' ratios a higher bid wins nothing more, so only those need trying.
    last_of_ties = _last_of_ties(ratio)
    ratio, won_value = ratio[last_of_ties], value.cumsum()[last_of_ties]
    spend = won_value / ratio
    utility = np.where(spend <= budget, won_value - spend, 0)
    if not utility.any():
        return Solution(0.0, 0.0, 0.0)
    best = int(utility.argmax())
    return Solution(float(ratio[best] - 1), float(utility[best]), float(spend[best]))


def _last_of_ties(ratio: Floats) -> Mask:
    return np.append(ratio[1:] != ratio[:-1], True)[: len(ratio)]


def _best_first(trace: Trace, weight: Floats | None, least_ratio: float = 1) -> _Ranked:
    rows = np.flatnonzero(
        (trace.value_cpm >= least_ratio * trace.price_cpm) & (trace.value_cpm > 0)
    )
    with np.errstate(divide="ignore", over="ignore"):
        ratio = trace.value_cpm[rows] / trace.price_cpm[rows]
    order = ratio.argsort()[::-1]
    ratio, rows = ratio[order], rows[order]
    scale = 1 / 1000 if weight is None else weight[rows] / 1000
    return _Ranked(ratio, trace.value_cpm[rows] * scale, trace.price_cpm[rows] * scale)
