"""Chooses the scale of values, so that the level that spends the budget is above 0."""

import math
from dataclasses import replace

import numpy as np

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.estimate.goal import Goal, ScaleMove
from pacing_core.pacing.estimate.values import Values
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.levels import TINY
from pacing_core.pacing.outcomes import Outcomes, OutcomeType, is_type
from pacing_core.pacing.plan import Plan
from pacing_core.pacing.state import PolicyState
from pacing_core.pacing.value_scale import DEAL_SCALE, OPENING_SCALE, at_scale, opening_cpm

_TARGET_HEADROOM = 4  # times the bid that would just meet the target
_MOVE = 0.7  # as a level: ten bins, or about a doubling
_LOW_LEVEL, _HIGH_LEVEL = 0.35, 3.2
_RAISES_PER_PERIOD = 1152
_REQUESTS_PER_RAISE = 5
# Bids stop rising when winning ones average this many times their prices.
_MOST_OVER_PRICES = 30
_OVER_TOP_NEEDED = 1.5  # where a win pays its bid: the most, over what any has lately needed
# With no win to go by, they stop at this mean bid, kept between these shares of the budget.
# The lower share is for currencies of small units, in which this CPM buys nothing.
_MOST_UNTRIED_CPM, _UNTRIED_SHARES = 1000.0, (1e-4, 0.01)
_SHARING = 2  # in an account that binds, they stop when the mean value is this many mean prices
_EXTREME = 1e25  # the ledger keeps a scale in single precision


def follow_objective(
    state: PolicyState, inputs: PacingInputs, plan: Plan | None, outcomes: Outcomes
) -> Outcomes:
    """Moves the state to this step's scale, and shows the goal its outcomes.

    Gives those of requests, at that scale.
    """
    last_step, objective = state.last_step, "deal" if inputs.contract_cpm else inputs.objective
    if objective != (state.goal.objective if state.goal else "profit"):
        state.goal = None if objective == "profit" else Goal(objective)
        state.forecast, state.shader = state.forecast.afresh(), None
        last_step.value_scale = last_step.mu = last_step.settled_mu = last_step.opening_mu = 0.0
    converted = is_type(outcomes, OutcomeType.CONVERTED)
    requests, scale = outcomes[~converted] if converted.any() else outcomes, 1.0
    goal = None if inputs.contract_cpm else state.goal  # a deal has nothing of its own to learn
    if inputs.contract_cpm:
        scale = DEAL_SCALE
    elif goal:
        goal.values.observe(requests)
        scale = _next_scale(state, goal, inputs, plan)
    if scale and scale != last_step.value_scale:
        state.move_to_scale(scale, is_planned=plan is not None)
    requests = at_scale(requests, scale or 1.0, inputs)
    if goal:
        goal.observe(np.append(requests, outcomes[converted]), inputs, last_step.at_s, scale or 1.0)
    return requests


def scaled(rule: BidRule, state: PolicyState, inputs: PacingInputs) -> BidRule:
    if not (scale := state.last_step.value_scale):
        return unscaled_rule(inputs)
    # A deal holds its rate whatever it bids, so a cap on its bids would free no money.
    most_cpm = math.inf if inputs.contract_cpm else rule.max_bid_cpm
    if state.goal and state.goal.values.overpays:  # a higher bid would cost more and win no more
        enough_cpm = _OVER_TOP_NEEDED * state.goal.values.top_needed
        most_cpm = min(most_cpm, max(enough_cpm, opening_cpm(inputs)))
    return replace(rule, value_scale=scale, max_bid_cpm=most_cpm)


def unscaled_rule(inputs: PacingInputs) -> BidRule:
    """With no scale or target, every bid is the same, so that none depends on the values' unit."""
    if inputs.target_return:  # each win meets it
        return BidRule(_TARGET_HEADROOM - 1, value_scale=_TARGET_HEADROOM / inputs.target_return)
    if inputs.contract_cpm or inputs.objective == "profit":
        return BidRule(0.0, value_scale=DEAL_SCALE if inputs.contract_cpm else 1.0)
    return BidRule(0.0, max_bid_cpm=opening_cpm(inputs), value_scale=OPENING_SCALE)


def _next_scale(state: PolicyState, goal: Goal, inputs: PacingInputs, plan: Plan | None) -> float:
    """0 until there is something to go by."""
    scale, values = state.last_step.value_scale, goal.values
    if not scale:
        moved = plan.value_scale if plan else _first_scale(values, inputs)
        goal.last_move.at_s = inputs.now_s
    elif move := _move(goal, scale, math.log1p(state.last_step.mu), inputs):
        moved = scale * math.exp(move)
        goal.last_move = ScaleMove(inputs.now_s, values.all_requests)
    else:
        return scale
    return moved and min(max(moved, 1 / _EXTREME), _EXTREME)


def _first_scale(values: Values, inputs: PacingInputs) -> float:
    if inputs.target_return:
        return _TARGET_HEADROOM / inputs.target_return
    return opening_cpm(inputs) / values.asked.mean if values.asked.total else 0.0


def _move(goal: Goal, scale: float, level: float, inputs: PacingInputs) -> float:
    """By how much all levels should rise, after a step that bid at this one."""
    values, wait_s = goal.values, min(inputs.period.active_s, DAY_S) / _RAISES_PER_PERIOD
    has_tried = values.all_requests >= goal.last_move.all_requests + _REQUESTS_PER_RAISE
    if not has_tried or inputs.now_s < goal.last_move.at_s + wait_s:
        return 0.0
    has_room = scale < _highest_scale(values, inputs)
    if level < _LOW_LEVEL and has_room and not _has_its_share(values, scale, inputs):
        return _MOVE
    return -_MOVE if level > _HIGH_LEVEL else 0.0


def _has_its_share(values: Values, scale: float, inputs: PacingInputs) -> bool:
    """Where the account's budget binds, a higher scale would only crowd out the others."""
    if math.log1p(max(inputs.account_mu, 0)) < _LOW_LEVEL or not values.prices.count:
        return False
    return scale * values.asked.mean > _SHARING * values.prices.mean


def _highest_scale(values: Values, inputs: PacingInputs) -> float:
    if values.prices.total and values.won:
        return _MOST_OVER_PRICES * values.prices.total / values.won
    low_cpm, high_cpm = (share * inputs.budget * 1000 for share in _UNTRIED_SHARES)
    most_cpm = min(inputs.max_bid_cpm or max(_MOST_UNTRIED_CPM, low_cpm), high_cpm)
    return (most_cpm + TINY) / (values.asked.mean + TINY)
