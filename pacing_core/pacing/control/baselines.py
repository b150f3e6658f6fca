"""The policies that the default one is compared with."""

import math
from dataclasses import replace

import numpy as np

from pacing_core.allocation.regularizers import NO_REGULARIZER, AboveTarget, Regularizer
from pacing_core.allocation.updates import FTRL, DualState, GradientDescent
from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.control.budget import aim, min_share, rule_at
from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import MIN_LEVEL, MIN_MU, TINY, spend_at
from pacing_core.pacing.plan.spend_curve import spend_curve

# Gradients are shares of the budget, so these do not depend on the currency. For each 1% of the
# budget spent too soon, FTRL lowers bids by 12% and mirror descent adds 3 to μ.
_FTRL_STEP = 12.0
_DESCENT_STEP = 300.0


def fixed_dual(context: PolicyContext) -> BidRule:
    """The plan's μ, whatever happens."""
    from_s = context.state.last_step.edited_s
    return BidRule(spend_curve(context.supply.plan, _since_edit(context), np.zeros(0), from_s).mu)


def ftrl(context: PolicyContext) -> BidRule:
    """The plan's μ, moved by how far spend is from the plan's curve. Its dual is the level."""
    inputs, plan, last_step = _since_edit(context), context.supply.plan, context.state.last_step
    times_s = np.array([inputs.now_s, inputs.period.end_s])
    planned = spend_curve(plan, inputs, times_s, last_step.edited_s)
    so_far, in_all = planned.cumulative_spend
    due = so_far / in_all if in_all > 0 else context.progress
    start = DualState.at(math.log1p(planned.mu if plan else last_step.opening_mu))
    regularizer = _regularizer(context.inputs, MIN_LEVEL)

    def leader(share: float) -> float:
        # FTRL depends only on the sum of its gradients, so one step stands for all of them.
        wanted = share * context.inputs.budget - last_step.edited_spent
        gradient = np.array([wanted * due - inputs.spent]) / inputs.budget
        return float(FTRL(_FTRL_STEP).step(start, gradient, regularizer).duals[0])

    level = max(leader(1.0), 0.0)
    if level == 0 and context.inputs.spent < context.inputs.min_spend:
        level = min(leader(min_share(context.inputs)), 0.0)
    return rule_at(level)


def mirror_descent(context: PolicyContext) -> BidRule:
    """The last μ, moved by how far the last step's spend was from an even rate."""
    inputs, last_step = context.inputs, context.state.last_step
    last, regularizer = DualState.at(last_step.mu), _regularizer(inputs, MIN_MU)
    passed = max(context.progress - inputs.period.progress(last_step.at_s), 0) * inputs.was_open
    spent = (inputs.spent - last_step.spent) / inputs.budget
    gradient = regularizer.target(last.duals, 1.0) * passed - spent
    mu = GradientDescent(_DESCENT_STEP).step(last, gradient, regularizer).duals[0]
    return rule_at(math.log1p(mu))


def throttle(context: PolicyContext) -> BidRule:
    """Bids the whole value on a random share of requests."""
    return BidRule(0.0, min(aim(context) / max(spend_at(context.spend_to_go, 0.0), TINY), 1.0))


def _since_edit(context: PolicyContext) -> PacingInputs:
    """The budget and the spend as they count from the period's last edit."""
    inputs, before = context.inputs, context.state.last_step.edited_spent
    budget = max(inputs.budget - before, 1e-4 * inputs.budget)
    least = max(inputs.min_spend - before, 0)
    return replace(inputs, budget=budget, spent=inputs.spent - before, min_spend=least)


def _regularizer(inputs: PacingInputs, lowest_dual: float) -> Regularizer:
    """Penalises spend below the minimum. Use is counted in shares of the budget."""
    share = min_share(inputs)
    return AboveTarget(-lowest_dual, share) if share else NO_REGULARIZER
