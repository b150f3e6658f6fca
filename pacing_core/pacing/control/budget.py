"""The default policy: the level whose forecast spend is what is left of the budget."""

import math

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.control.even import even_correction
from pacing_core.pacing.control.schedule import SPEND_PER_STEP
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import BINS, LEVELS, MAX_LEVEL, MIN_LEVEL, level_spending

_FIRST_LOOK = 0.004  # of the budget: bid at full value until then, to see all prices once

# Money left at the end is lost, while a small excess is mended by later steps. So aim over by this
# share, and by this many standard deviations of the spend to come.
_AIM_OVER = 0.02
_AIM_OVER_DEVIATIONS = 0.25
_AIM_OVER_CLICK_DEVIATIONS = 0.5
_DEAL_AHEAD = 0.02  # of the budget: a deal is owed, so it aims to finish that much early
_MIN_SPEND_MARGIN = 0.01

_CLIFF = 3  # the fall in spend over one bin; in a market it is about 1.1
_CLIFF_LEAD = 0.01  # of the budget: the lead that takes the level to the top of its bin


def resolve(context: PolicyContext) -> BidRule:
    """A positive level aims at the budget, and a negative one at the minimum spend."""
    inputs, state, amount = context.inputs, context.state, aim(context)
    level = max(_level_spending(context, amount), 0.0)
    if level == 0 and inputs.spent < inputs.min_spend:
        least = amount if min_share(inputs) == 1 else aim(context, min_share(inputs))
        level = min(max(_level_spending(context, least), MIN_LEVEL), 0.0)
    if context.supply.plan is None and state.last_step.mu <= 0:
        looking = inputs.spent + inputs.held < _FIRST_LOOK * inputs.budget
        if (looking and level > 0) or not state.forecast.traffic.has_begun:
            return BidRule(0.0)
    return _thinned(context, level, amount) if _thins(context) and level > 0 else rule_at(level)


def aim(context: PolicyContext, share: float = 1.0) -> float:
    """What to spend from now on in order to end at that share of the budget."""
    inputs, state = context.inputs, context.state
    left = max(share * inputs.budget - inputs.spent, 1e-4 * inputs.budget)
    if context.is_even and context.horizon < 1 - context.progress:
        return left * (even_correction(context) if share == 1 else 1)
    if inputs.contract_cpm:
        return left + _DEAL_AHEAD * inputs.budget
    if state.auctions.first_price_share > 0.9:
        # The best auctions are bid about the same at any μ, so an excess is slow to mend.
        return left
    deviation = math.sqrt(left * state.notices.win_cost)
    over = (left * _AIM_OVER + _AIM_OVER_DEVIATIONS * deviation) * state.losses.doubt
    if state.clicks and not inputs.spare:
        # No later day can make up for bad luck. Bills of a step's spend are of many clicks.
        click = max(state.clicks.grain / inputs.cost_ratio - SPEND_PER_STEP * inputs.budget, 0)
        over += _AIM_OVER_CLICK_DEVIATIONS * math.sqrt(left * click)
    return left + over


def min_share(inputs: PacingInputs) -> float:
    """Of the budget: what to aim for so as not to end just under the minimum spend."""
    return min(inputs.min_spend * (1 + _MIN_SPEND_MARGIN) / inputs.budget, 1)


def rule_at(level: float) -> BidRule:
    return BidRule(math.expm1(min(level, MAX_LEVEL)))


def _level_spending(context: PolicyContext, amount: float) -> float:
    inputs, state, curve = context.inputs, context.state, context.spend_to_go
    level = level_spending(curve, amount)
    edge = _edge_above(level)
    if curve[edge - 1] <= curve[edge] * _CLIFF or level < 0 or _thins(context):
        return level
    # So many auctions have nearly one ratio of value to price that the forecast cannot place the
    # level among them. Feedback does, stepping on and off the cliff if it has to.
    last_step = state.last_step
    passed = context.supply.share_passed(last_step.at_s, inputs.now_s)
    due = max(inputs.budget - last_step.spent, 0) * passed * (1 + _AIM_OVER)
    lead = state.leads.cliff + (inputs.spent - last_step.spent - due) / inputs.budget
    state.leads.cliff = lead = min(max(lead, -2 * _CLIFF_LEAD), 2 * _CLIFF_LEAD)
    # Just past either edge of the bin, so that a cliff on the edge itself is passed too.
    offset = min(max(lead / (_CLIFF_LEAD * (1 - context.progress)), -1.01), 1.01)
    return float(LEVELS[edge] - (LEVELS[edge] - LEVELS[edge - 1]) / 2 * (1 - offset))


def _thins(context: PolicyContext) -> bool:
    """Where the plan does not say when spend is due, feedback has nothing to go by."""
    return context.inputs.delivery == "even" or context.state.forecast.goes_by_sends(context.supply)


def _thinned(context: PolicyContext, level: float, amount: float) -> BidRule:
    """On a cliff μ buys all or nothing, so an even rate comes from bidding on a share."""
    curve, edge = context.spend_to_go, _edge_above(level)
    if curve[edge - 1] <= curve[edge] * _CLIFF or curve[edge] > amount / 2:
        return rule_at(level)
    return BidRule(max(math.expm1(LEVELS[edge - 1] - 1e-4), 0), min(amount / curve[edge - 1], 1))


def _edge_above(level: float) -> int:
    return min(int(LEVELS.searchsorted(level, side="right")), BINS - 1)
