"""What an objective adds to a pacing step, before and after the policy chooses μ."""

import math
from dataclasses import replace

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.goals.goal import Goal
from pacing_core.pacing.goals.scale import OPENING_SCALE, at_scale, opening_cpm
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import implied_returns
from pacing_core.pacing.outcomes import Outcomes
from pacing_core.pacing.plan import Plan
from pacing_core.pacing.state import PolicyState


def prepare(
    state: PolicyState,
    inputs: PacingInputs,
    plan: Plan | None,
    outcomes: Outcomes,
    converted: Outcomes,
) -> Outcomes:
    """Moves the state to this step's scale and counts the results. Gives the outcomes at it."""
    last_step, before = state.last_step, state.goal
    state.goal = goal = Goal.for_objective(before, inputs.objective)
    if goal is not before:  # values may have another unit now
        state.forecast, state.shader = state.forecast.afresh(), None
        last_step.value_scale = last_step.mu = last_step.settled_mu = last_step.opening_mu = 0.0
    scale: float | None = 1.0
    if goal:
        goal.search.observe(outcomes)
        if last_step.value_scale:
            scale = goal.search.moved(last_step.value_scale, last_step.mu, inputs)
        else:
            scale = plan.value_scale if plan else goal.search.first(inputs)
            goal.search.moved_s = inputs.now_s
    if scale and scale != last_step.value_scale:
        state.move_to_scale(scale, is_planned=plan is not None)
    outcomes = at_scale(outcomes, scale or 1.0, inputs)
    if goal:
        goal.observe(outcomes, converted, inputs, last_step.at_s, scale or 1.0)
    return outcomes


def kept_to_target(rule: BidRule, context: PolicyContext) -> BidRule:
    """The rule, with a higher μ if its own would miss the target."""
    inputs, state, plan = context.inputs, context.state, context.supply.plan
    if not (state.goal and inputs.target_return) or context.horizon < 1e-12:
        return rule
    scale, spend = state.last_step.value_scale, context.spend_to_go
    yields = plan.yields_at(state.auctions.first_price_share) if plan else None
    returns = yields.value if yields else implied_returns(spend) / scale
    level = state.goal.lowest_level(inputs, spend, returns, scale, has_plan=plan is not None)
    return replace(rule, mu=max(rule.mu, math.expm1(level)))


def scaled(rule: BidRule, value_scale: float, inputs: PacingInputs) -> BidRule:
    """With no scale yet, every bid is the same, so that none depends on the values' unit."""
    if value_scale:
        return replace(rule, value_scale=value_scale)
    return BidRule(0.0, max_bid_cpm=opening_cpm(inputs), value_scale=OPENING_SCALE)
