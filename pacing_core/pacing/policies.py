"""The policies: each turns what is known now into μ."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pacing_core.allocation.regularizers import NO_REGULARIZER, AboveTarget, Regularizer
from pacing_core.allocation.updates import FTRL, DualState, GradientDescent
from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.inputs import DAY_S, PacingInputs, PolicyName
from pacing_core.pacing.levels import (
    BINS,
    LEVELS,
    MAX_LEVEL,
    MIN_LEVEL,
    MIN_MU,
    TINY,
    Floats,
    level_spending,
    spend_at,
)
from pacing_core.pacing.spend_curve import spend_curve
from pacing_core.pacing.state import PolicyState
from pacing_core.pacing.traffic import Supply

_EVEN_HORIZON = 1 / 48  # of the period, or of a day if that is less
_EVEN_MENDING = 1 / 3  # of that horizon: the time in which a departure from the rate is made up
_FIRST_LOOK = 0.004  # of the budget: bid at full value until then, to see all prices once

# Money left at the end is lost, while a small excess is mended by later steps. So aim over by this
# share, and by this many standard deviations of the spend to come.
_AIM_OVER = 0.02
_AIM_OVER_DEVIATIONS = 0.25
_MIN_SPEND_MARGIN = 0.01

_CLIFF = 3  # the fall in spend over one bin; in a market it is about 1.1
_CLIFF_LEAD = 0.01  # of the budget: the lead that takes the level to the top of its bin

# Gradients are shares of the budget, so these do not depend on the currency. For each 1% of the
# budget spent too soon, FTRL lowers bids by 12% and mirror descent adds 3 to μ.
_FTRL_STEP = 12.0
_DESCENT_STEP = 300.0


@dataclass(frozen=True)
class PolicyContext:
    """All that a policy may look at in one step."""

    inputs: PacingInputs
    state: PolicyState  # its `last_step` is not yet this one
    supply: Supply

    @cached_property
    def progress(self) -> float:
        return self.inputs.period.progress(self.inputs.now_s)

    @cached_property
    def horizon(self) -> float:
        """How far ahead to look, as a share of the period."""
        if self.inputs.delivery == "even":
            ahead = _EVEN_HORIZON * DAY_S / max(self.inputs.period.active_s, DAY_S)
            return min(1 - self.progress, ahead)
        return 1 - self.progress

    @cached_property
    def spend_to_go(self) -> Floats:
        """By level: the rest of the period's spend, if all of it goes like the horizon."""
        timeline, now_s, horizon = self.supply.timeline, self.inputs.now_s, self.horizon
        until_s = timeline.period.time_after((self.progress + horizon) * timeline.period.active_s)
        win_cost = self.state.last_step.win_cost
        spend = self.state.forecast.spend(self.supply, now_s, until_s, horizon, win_cost)
        return spend * (1 - self.progress) / horizon

    @cached_property
    def _even_correction(self) -> float:
        """The factor on the even rate that soon undoes the last steps' departure from it.

        A longer shortfall, such as an outage's, is spread over the rest of the period instead.
        """
        inputs, last_step = self.inputs, self.state.last_step
        before = inputs.period.progress(last_step.at_s)
        rate = max(1 - last_step.spent / inputs.budget, TINY) / max(1 - before, TINY)
        lull = float(self.state.forecast.traffic.lull_s[0]) / inputs.period.active_s
        mended = rate * max(_EVEN_MENDING * self.horizon, 3 * lull)
        lead = last_step.lead + (inputs.spent - last_step.spent) / inputs.budget
        lead -= rate * (self.progress - before) * inputs.was_open
        last_step.lead = min(max(lead, -mended), 2 * mended)
        return max(1 - last_step.lead / mended, 0.1)

    @property
    def since_edit(self) -> PacingInputs:
        """The budget and the spend as they count from the period's last edit."""
        inputs, before = self.inputs, self.state.last_step.edited_spent
        budget = max(inputs.budget - before, 1e-4 * inputs.budget)
        least = max(inputs.min_spend - before, 0)
        return replace(inputs, budget=budget, spent=inputs.spent - before, min_spend=least)

    @property
    def min_share(self) -> float:
        """Of the budget: what to aim for so as not to end just under the minimum spend."""
        return min(self.inputs.min_spend * (1 + _MIN_SPEND_MARGIN) / self.inputs.budget, 1)

    def regularizer(self, lowest_dual: float) -> Regularizer:
        """Penalises spend below the minimum. Use is counted in shares of the budget."""
        return AboveTarget(-lowest_dual, self.min_share) if self.min_share else NO_REGULARIZER

    def aim(self, share: float) -> float:
        """What to spend from now on in order to end at that share of the budget."""
        budget = self.inputs.budget
        left = max(share * budget - self.inputs.spent, 1e-4 * budget)
        if self.inputs.delivery == "even" and self.horizon < 1 - self.progress:
            return left * (self._even_correction if share == 1 else 1)
        if self.state.last_step.first_price_share > 0.9:
            # The best auctions are bid about the same at any μ, so an excess is slow to mend.
            return left
        deviation = math.sqrt(left * self.state.last_step.win_cost)
        over = left * _AIM_OVER + _AIM_OVER_DEVIATIONS * deviation
        return left + over * self.state.last_step.doubt


def resolve(context: PolicyContext) -> BidRule:
    """The μ whose forecast spend is what is left of the budget."""
    inputs = context.inputs
    rule = _solved(context, lambda share: _level_for(context, share))
    if context.supply.plan is None and context.state.last_step.mu <= 0:
        looking = inputs.spent + inputs.held < _FIRST_LOOK * inputs.budget
        if (looking and rule.mu > 0) or not context.state.forecast.traffic.has_begun:
            return BidRule(0.0)
    return _thinned(context, rule) if inputs.delivery == "even" and rule.mu > 0 else rule


def _thinned(context: PolicyContext, rule: BidRule) -> BidRule:
    """On a cliff μ buys all or nothing, so an even rate comes from bidding on a share."""
    curve, aim = context.spend_to_go, context.aim(1.0)
    edge = _edge_above(math.log1p(rule.mu))
    if curve[edge - 1] <= curve[edge] * _CLIFF or curve[edge] > aim / 2:
        return rule
    return BidRule(max(math.expm1(LEVELS[edge - 1] - 1e-4), 0), min(aim / curve[edge - 1], 1))


def _edge_above(level: float) -> int:
    return min(int(LEVELS.searchsorted(level, side="right")), BINS - 1)


def _level_for(context: PolicyContext, share: float) -> float:
    inputs, last_step, curve = context.inputs, context.state.last_step, context.spend_to_go
    level = level_spending(curve, context.aim(share))
    edge = _edge_above(level)
    width = LEVELS[edge] - LEVELS[edge - 1]
    if curve[edge - 1] <= curve[edge] * _CLIFF or level < 0 or inputs.delivery == "even":
        return level
    # So many auctions have nearly one ratio of value to price that the forecast cannot place the
    # level among them. Feedback does, stepping on and off the cliff if it has to.
    passed = context.supply.share_passed(last_step.at_s, inputs.now_s)
    due = max(inputs.budget - last_step.spent, 0) * passed * (1 + _AIM_OVER)
    lead = last_step.lead + (inputs.spent - last_step.spent - due) / inputs.budget
    last_step.lead = min(max(lead, -2 * _CLIFF_LEAD), 2 * _CLIFF_LEAD)
    # Just past either edge of the bin, so that a cliff on the edge itself is passed too.
    offset = min(max(last_step.lead / (_CLIFF_LEAD * (1 - context.progress)), -1.01), 1.01)
    return float(LEVELS[edge] - width / 2 * (1 - offset))


def fixed_dual(context: PolicyContext) -> BidRule:
    """The plan's μ, whatever happens."""
    from_s = context.state.last_step.edited_s
    return BidRule(spend_curve(context.supply.plan, context.since_edit, np.zeros(0), from_s).mu)


def ftrl(context: PolicyContext) -> BidRule:
    """The plan's μ, moved by how far spend is from the plan's curve. Its dual is the level."""
    inputs, plan, last_step = context.since_edit, context.supply.plan, context.state.last_step
    times_s = np.array([inputs.now_s, inputs.period.end_s])
    planned = spend_curve(plan, inputs, times_s, last_step.edited_s)
    so_far, in_all = planned.cumulative_spend
    due = so_far / in_all if in_all > 0 else context.progress
    start = DualState.at(math.log1p(planned.mu if plan else last_step.opening_mu))

    def leader(share: float) -> float:
        # FTRL depends only on the sum of its gradients, so one step stands for all of them.
        wanted = share * context.inputs.budget - last_step.edited_spent
        gradient = np.array([wanted * due - inputs.spent]) / inputs.budget
        return float(
            FTRL(_FTRL_STEP).step(start, gradient, context.regularizer(MIN_LEVEL)).duals[0]
        )

    return _solved(context, leader)


def mirror_descent(context: PolicyContext) -> BidRule:
    """The last μ, moved by how far the last step's spend was from an even rate."""
    inputs, last_step, regularizer = (
        context.inputs,
        context.state.last_step,
        context.regularizer(MIN_MU),
    )
    last = DualState.at(last_step.mu)
    passed = max(context.progress - context.inputs.period.progress(last_step.at_s), 0)
    passed *= inputs.was_open
    spent = (inputs.spent - last_step.spent) / inputs.budget
    gradient = regularizer.target(last.duals, 1.0) * passed - spent
    mu = GradientDescent(_DESCENT_STEP).step(last, gradient, regularizer).duals[0]
    return _rule_at(math.log1p(mu))


def throttle(context: PolicyContext) -> BidRule:
    """Bids the whole value on a random share of requests."""
    return BidRule(0.0, min(context.aim(1.0) / max(spend_at(context.spend_to_go, 0.0), TINY), 1.0))


def _solved(context: PolicyContext, level_for: Callable[[float], float]) -> BidRule:
    """A positive level aims at the budget and a negative one at the minimum spend."""
    level = max(level_for(1.0), 0.0)
    if level == 0 and context.inputs.spent < context.inputs.min_spend:
        wanted = np.array([level_for(context.min_share)])
        level = min(context.regularizer(MIN_LEVEL).project(wanted)[0], 0.0)
    return _rule_at(level)


def _rule_at(level: float) -> BidRule:
    return BidRule(math.expm1(min(level, MAX_LEVEL)))


POLICIES: dict[PolicyName, Callable[[PolicyContext], BidRule]] = {
    "resolve": resolve,
    "fixed_dual": fixed_dual,
    "ftrl": ftrl,
    "mirror_descent": mirror_descent,
    "throttle": throttle,
}
