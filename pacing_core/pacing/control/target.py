"""Raises the level where the budget's own would miss a target of return."""

import math
from dataclasses import replace

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.estimate.goal import Goal
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.levels import LEVELS, TINY, implied_returns, level_returning

_SETTLING_S = 7 * DAY_S  # the time in which earlier periods' lead or lag is used up
_LEAST_WINS = 3  # with no plan, before bids go above those that are sure to meet the target
_NEAR_TARGET = 1.03
_MARGIN_DEVIATIONS = 0.3  # of the value to come


def kept_to_target(rule: BidRule, context: PolicyContext) -> BidRule:
    """The rule, with a higher μ if its own would miss the target."""
    goal = context.state.goal
    if not (goal and context.inputs.target_return) or context.horizon < 1e-12:
        return rule
    return replace(rule, mu=max(rule.mu, math.expm1(_lowest_level(goal, context))))


def target_binds(context: PolicyContext, wanted: BidRule, allowed: BidRule) -> bool:
    """Not while no requests come, since that is then why the budget goes unspent."""
    state, goal = context.state, context.state.goal
    if not (goal and state.forecast.traffic.has_begun) or state.activity.is_silent:
        return False
    # A period's last minutes may bid freely, to use up a small lead over the target.
    is_near = (
        goal.results.period.lead_over(_NEAR_TARGET * predicted_target(goal, context.inputs)) < 0
    )
    return allowed.mu > wanted.mu or (not wanted.mu and is_near)


def predicted_target(goal: Goal | None, inputs: PacingInputs) -> float:
    """The return that the predictions must show for the real one to meet the target."""
    correction = goal.conversions.correction if goal else 1.0
    return (inputs.target_return or 0) * inputs.cost_ratio / correction


def _lowest_level(goal: Goal, context: PolicyContext) -> float:
    inputs, state, plan = context.inputs, context.state, context.supply.plan
    scale, period, target = (
        state.last_step.value_scale,
        inputs.period,
        predicted_target(goal, inputs),
    )
    # From here up, each win meets the target by itself.
    sure = max(math.log(target * scale), 0)
    if not plan and goal.returns.values.count < _LEAST_WINS:
        return sure
    spend = context.spend_to_go
    yields = plan.yields_at(state.auctions.first_price_share) if plan else None
    returns = yields.value if yields else implied_returns(spend) / scale
    returns = goal.returns.corrected(
        goal.returns.as_paid(returns, scale), is_planned=plan is not None
    )
    # A higher level only gives up gains, unless it also lowers what wins pay.
    most_gainful = float(LEVELS[(spend * (returns - target)).argmax()])
    highest = sure + goal.returns.unshaded_share * max(most_gainful - sure, 0)

    settling_s = min(inputs.flight_end_s - period.start_s, _SETTLING_S)
    share = min((period.end_s - period.start_s) / max(settling_s, TINY), 1)
    lead = goal.results.period.lead_over(target) + share * goal.results.earlier.lead_over(target)
    margin = _MARGIN_DEVIATIONS * math.sqrt(goal.returns.values.grain)
    return level_returning(spend, returns, target, highest, lead, margin)
