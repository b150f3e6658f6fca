"""What other budgets would buy in one period: from the plan, and what the policy has seen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pacing_core.pacing.control.target import predicted_target
from pacing_core.pacing.estimate.notices import Notices
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import (
    ASSUMED,
    TINY,
    Floats,
    above,
    by_bin,
    implied_returns,
    level_returning,
    level_spending,
    spend_at,
)
from pacing_core.pacing.outcomes import OUTCOME
from pacing_core.pacing.plan.suited import suited
from pacing_core.pacing.plan.surface import Plan
from pacing_core.pacing.state import PolicyState

USUAL_MULTIPLES = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0)  # of a budget, for a curve
_FEW_WINS = 30
_IN_REACH = 0.95  # of spend, under a maximum bid


class Purchase(NamedTuple):
    """What one budget would buy."""

    budget: float
    spend: float
    wins: float
    value: float  # as predicted; a number of conversions where they are the objective
    mu: float
    extrapolated: bool  # it rests on an assumed curve or on few wins


def budget_curve(
    plan: Plan | None, state: bytes | None, inputs: PacingInputs, budgets: Sequence[float]
) -> list[Purchase]:
    """Empty if there is neither a plan nor a win to go by."""
    known = PolicyState.resumed(state, inputs)
    notices, goal, period = known.notices, known.goal, inputs.period
    plan = suited(plan, inputs)
    if not (plan or notices.prices_cpm.total):
        return []
    scale = (known.last_step.value_scale if state else 0) or (plan.value_scale if plan else 1.0)
    plan = plan.at_scale(scale) if plan else None
    known.auctions.observe(np.zeros(0, OUTCOME), inputs)
    first_price = known.auctions.first_price_share
    inputs = replace(inputs, cost_ratio=known.clicks.ratio if known.clicks else 1.0)
    forecast = known.forecast.for_a_whole_period()
    supply = forecast.supply(plan, inputs, first_price)
    spend = forecast.spend(supply, period.start_s, period.end_s, 1.0, notices.win_cost)

    yields = plan.yields_at(first_price) if plan else None
    if plan and yields:
        planned = plan.spend_above(first_price, inputs.max_bid_cpm).sum(axis=0)
        wins, returns = (_for_spend(per_spend, planned, spend) for per_spend in yields)
    else:
        wins, returns = _assumed_wins(notices, plan, spend), implied_returns(spend) / scale
    returns = goal.returns.corrected(returns) if goal else returns
    lowest = 0.0
    if inputs.target_return:
        target = predicted_target(goal, inputs)
        lowest = level_returning(spend, returns, target, max(math.log(target * scale), 0))

    def purchase(budget: float) -> Purchase:
        level = max(level_spending(spend, budget / inputs.cost_ratio), lowest)
        level = lowest if inputs.delivery == "asap" else level
        spent = min(spend_at(spend, level), budget / inputs.cost_ratio)
        won = spent * spend_at(wins, level)
        is_known = plan and won >= _FEW_WINS and _is_known(plan, level, inputs, first_price)
        value = spent * spend_at(returns, level)
        return Purchase(
            budget, spent * inputs.cost_ratio, won, value, math.expm1(level), not is_known
        )

    return [purchase(budget) for budget in budgets]


def _for_spend(per_spend: Floats, planned: Floats, spend: Floats) -> Floats:
    """A yield of the plan, where spend has grown more at some levels than at others.

    A few wins at high levels may have most of the value, and must not grow with the rest.
    """
    in_bin, yielded = by_bin(planned), by_bin(planned * per_spend).clip(0)
    is_planned = in_bin > 1e-9 * planned[0] + TINY
    growth = spend / np.maximum(planned, TINY) * is_planned
    corrected: Floats = np.where(
        planned > TINY,
        above(yielded * growth) / np.maximum(above(in_bin * growth), TINY),
        per_spend,
    )
    return corrected


def _is_known(plan: Plan, level: float, inputs: PacingInputs, first_price: float) -> bool:
    capped, free = (
        spend_at(plan.spend_above(first_price, cap).sum(axis=0), level)
        for cap in (inputs.max_bid_cpm, None)
    )
    return level >= plan.lowest_known_level and capped >= _IN_REACH * free


def _assumed_wins(notices: Notices, plan: Plan | None, spend: Floats) -> Floats:
    """By level, per unit of spend. The mean price is taken to grow as the cube root of spend."""
    if not (notices.wins and notices.prices_cpm.total and notices.recent.bid_cpm):
        return 1 / np.maximum(plan.win_cost if plan else ASSUMED, TINY)
    usual = spend_at(spend, notices.level)
    wins: Floats = 1000 / notices.prices_cpm.mean * (usual / np.maximum(spend, TINY)) ** (1 / 3)
    return wins
