"""A deal pays its rate for each win, and is ranked by the lowest bid that will deliver it."""

import numpy as np

from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.levels import spend_at
from pacing_core.pacing.outcomes import Outcomes, OutcomeType, amounts, is_type
from pacing_core.period import DAY_S, WEEK_S

_LEAST_NEEDED = 1e-6  # of the rate, for a slot that nobody else wants
_EARLY = 0.25  # of the period: until then, or for a week, its traffic is not well known
_LEAST_SHORTFALL = 0.01


def at_the_rate(outcomes: Outcomes, rate_cpm: float, max_bid_cpm: float | None) -> Outcomes:
    """As second-price auctions whose price is the rate, so that the policy needs no other model.

    The value and the bid grow with the price, which keeps the level at which each is won.
    """
    is_win = is_type(outcomes, OutcomeType.WON, OutcomeType.LATE)
    needed_cpm, price_cpm = outcomes["min_to_win_cpm"], outcomes["price_cpm"]
    needed_cpm = np.where(is_win | np.isfinite(needed_cpm), needed_cpm, price_cpm)
    # A win that does not tell what was needed counts as one that paid its bid.
    needed_cpm = np.where(is_win & np.isnan(needed_cpm), outcomes["bid_cpm"], needed_cpm)
    factor = np.nan_to_num(rate_cpm / np.maximum(needed_cpm, _LEAST_NEEDED * rate_cpm), nan=1)
    in_reach = amounts(outcomes, "price_cpm") <= (max_bid_cpm or np.inf)
    moved = outcomes.copy()
    moved["value_cpm"] *= factor * (is_win | in_reach)
    moved["bid_cpm"] *= factor
    moved["price_cpm"] = np.where(is_win | np.isfinite(needed_cpm), rate_cpm, np.nan)
    moved["min_to_win_cpm"] = np.nan
    return moved


def shortfall(context: PolicyContext) -> float:
    """The share of a deal's budget that even its highest bids are forecast to leave undelivered."""
    inputs, state, period = context.inputs, context.state, context.inputs.period
    if not (inputs.contract_cpm and inputs.budget):
        return 0.0
    forecast, elapsed_s = state.forecast, period.elapsed_s(inputs.now_s)
    is_early = context.progress < _EARLY and elapsed_s < WEEK_S
    if is_early and not (
        context.supply.plan or (forecast.traffic.has_begun and elapsed_s >= DAY_S)
    ):
        return 0.0
    to_come, left = 0.0, 1 - context.progress
    if left > 0:
        win_cost = state.notices.win_cost
        spend = forecast.spend(context.supply, inputs.now_s, period.end_s, left, win_cost)
        to_come = spend_at(spend, 0.0)
    if is_early and elapsed_s >= DAY_S:  # a lull may be the wait for a newsletter's second send
        requests = float(forecast.sends.by_day.sum()) * left / context.progress
        to_come = max(to_come, requests * inputs.contract_cpm / 1000)
    short = 1 - (inputs.spent + inputs.held + to_come) / inputs.budget
    return float(short) if short >= _LEAST_SHORTFALL else 0.0
