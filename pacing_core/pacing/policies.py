"""The policies: each turns what is known now into μ."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.levels import (
    MAX_LEVEL,
    MIN_LEVEL,
    MIN_MU,
    TINY,
    Floats,
    level_spending,
    spend_at,
)
from pacing_core.pacing.outlook import outlook
from pacing_core.pacing.situation import DAY_S, PolicyName, Situation
from pacing_core.pacing.state import State
from pacing_core.pacing.traffic import Supply, T

_EVEN_HORIZON = 1 / 48  # of the period, or of a day if that is less
_AIM_OVER = T("AIM", 0.02)
_FTRL_STEP = 12
_MIRROR_STEP = 12
_MAX_MU = math.expm1(MAX_LEVEL)


@dataclass(frozen=True)
class Moment:
    situation: Situation
    state: State  # its marks are still those of the last step
    supply: Supply

    @property
    def horizon(self) -> float:
        """How far ahead to look, as a share of the period."""
        timeline = self.supply.timeline
        left = 1 - timeline.progress(self.situation.now_s)
        if self.situation.delivery == "even":
            return min(left, _EVEN_HORIZON * DAY_S / max(timeline.active_s, DAY_S))
        return left

    def spend_to_go(self) -> Floats:
        """By level: the rest of the period's spend if it goes like the time up to the horizon."""
        timeline, now_s, horizon = self.supply.timeline, self.situation.now_s, self.horizon
        now = timeline.progress(now_s)
        until_s = timeline.moment_after((now + horizon) * timeline.active_s)
        win_cost = self.state.marks.win_cost
        spend = self.state.forecast.spend(self.supply, now_s, until_s, horizon, win_cost)
        return spend * (1 - now) / max(horizon, TINY)


def resolve(moment: Moment) -> BidRule:
    """The μ whose forecast spend is what is left of the budget."""
    situation = moment.situation
    curve = moment.spend_to_go()
    left = max(situation.budget - situation.spent, 1e-4 * situation.budget)
    aim = (
        left * (1 + _AIM_OVER)
        + T("HELD", 0) * situation.held
        + T("GR", 0.25) * math.sqrt(left * moment.state.marks.win_cost)
    )
    level = max(level_spending(curve, aim), 0.0)
    short = situation.min_spend - situation.spent
    if level == 0 and short > 0 and moment.state.marks.outcomes:
        level = min(max(level_spending(curve, short * (1 + _AIM_OVER)), MIN_LEVEL), 0.0)
    return BidRule(math.expm1(level))


def fixed_dual(moment: Moment) -> BidRule:
    return BidRule(outlook(moment.supply.plan, moment.situation, np.zeros(0)).mu)


def ftrl(moment: Moment) -> BidRule:
    situation, plan = moment.situation, moment.supply.plan
    planned = outlook(plan, situation, np.array([situation.now_s]))
    start = planned.mu if plan else moment.state.marks.opening_mu
    ahead = (situation.spent - planned.cumulative_spend[0]) / situation.budget
    return BidRule(min(max(start + _FTRL_STEP * (1 + start) * ahead, 0), _MAX_MU))


def mirror_descent(moment: Moment) -> BidRule:
    situation, marks, timeline = moment.situation, moment.state.marks, moment.supply.timeline
    due = timeline.progress(situation.now_s) - timeline.progress(marks.at_s)
    ahead = (situation.spent - marks.spent) / situation.budget - due
    level = math.log1p(max(marks.mu, MIN_MU)) + _MIRROR_STEP * ahead
    return BidRule(math.expm1(min(max(level, 0), MAX_LEVEL)))


def throttle(moment: Moment) -> BidRule:
    """Bids the whole value on a random share of requests."""
    left = max(moment.situation.budget - moment.situation.spent, 0) * (1 + _AIM_OVER)
    return BidRule(0.0, min(left / spend_at(moment.spend_to_go(), 0.0), 1.0))


POLICIES: dict[PolicyName, Callable[[Moment], BidRule]] = {
    "resolve": resolve,
    "fixed_dual": fixed_dual,
    "ftrl": ftrl,
    "mirror_descent": mirror_descent,
    "throttle": throttle,
}
