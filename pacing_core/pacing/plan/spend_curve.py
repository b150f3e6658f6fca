"""What a plan means for one budget and period, before any live traffic."""

import math
from dataclasses import dataclass

import numpy as np

from pacing_core.pacing.inputs import PacingInputs, Period
from pacing_core.pacing.levels import (
    BINS,
    LEVELS,
    MIN_LEVEL,
    TINY,
    Floats,
    above,
    implied_returns,
    level_returning,
    level_spending,
    spend_at,
)
from pacing_core.pacing.plan.suited import suited
from pacing_core.pacing.plan.surface import FINE_LEVELS, Plan
from pacing_core.pacing.plan.timeline import USUAL_DAY, Timeline
from pacing_core.period import BUCKETS


@dataclass(frozen=True)
class SpendCurve:
    """A plan's μ for one budget, and its spend over time."""

    mu: float
    cumulative_spend: Floats


def spend_curve(
    plan: Plan | None, inputs: PacingInputs, times_s: Floats, from_s: float = -math.inf
) -> SpendCurve:
    """The μ that spends the whole budget on the plan, and the spend by each of `times_s`.

    With `from_s`, the budget is for the rest of the period.
    """
    plan = suited(plan, inputs)
    period, amount, level = inputs.period, inputs.budget, 0.0
    timeline = Timeline(period, plan.fit if plan else "clock")
    cover = timeline.cover(from_s, period.end_s)
    usual = USUAL_DAY if inputs.usual_traffic is None or plan else inputs.usual_traffic
    shape = usual if inputs.policy == "resolve" else np.ones(BUCKETS)
    surface = np.zeros((BUCKETS, BINS))
    if plan:
        surface = plan.spend_above(inputs.auction == "first_price", inputs.max_bid_cpm)
    if plan and (curve := (cover * plan.by_weekday).sum(axis=0) @ surface).any():
        if inputs.delivery != "asap":
            level = max(_planned_level(plan, inputs, curve, amount), 0.0)
        if level == 0 and inputs.min_spend > 0 and inputs.objective == "profit":
            wanted = _planned_level(plan, inputs, curve, inputs.min_spend)
            level = min(max(wanted, MIN_LEVEL), 0.0)
        lowest = _target_level(plan, inputs, curve)
        amount = amount if level > lowest else min(amount, spend_at(curve, lowest or level))
        level = max(level, lowest) if lowest else level
        shape = surface[:, min(int(LEVELS.searchsorted(level, side="right")) - 1, BINS - 1)]
        shape = shape * plan.by_weekday
    if inputs.delivery == "even":
        shape = np.ones(BUCKETS)
    total = float((cover * shape).sum())
    unhurried = inputs.delivery != "asap" or plan is None
    scale = amount / max(total, TINY) if unhurried else 1.0
    spend = timeline.cumulative(shape, np.append(from_s, times_s))
    return SpendCurve(math.expm1(level), ((spend[1:] - spend[0]) * scale).clip(0, inputs.budget))


def expected_traffic(
    plan: Plan | None, period: Period, others: Floats | None = None, send_days: int | None = None
) -> Floats:
    """The relative weight of each local date of the period.

    With no plan it follows `others`, the time zone's week. Where traffic comes in sends, at most
    `send_days` apart, the first date may have one, and only those that are sure to follow count.
    """
    edges_s = np.append(period.day_starts_s, period.end_s)
    if send_days:
        return np.where(np.arange(len(edges_s) - 1) % send_days, 0.0, 1.0)
    if plan is None or not plan.is_sound:
        if others is not None:
            return np.diff(period.cumulative(others, edges_s))
        return np.diff(period.elapsed_by_s(edges_s))
    # Hours missing from the plan keep a little, so that no day of a flight is left with nothing.
    requests = np.maximum(plan.requests, 0.01 * plan.requests.mean()) * plan.by_weekday
    return np.diff(Timeline(period, plan.fit).cumulative(requests, edges_s))


def _target_level(plan: Plan, inputs: PacingInputs, curve: Floats) -> float:
    if not inputs.target_return:
        return 0.0
    yields = plan.yields_at(inputs.auction == "first_price")
    returns = yields.value if yields else implied_returns(curve) / plan.value_scale
    sure = max(math.log(inputs.target_return * plan.value_scale), 0)
    return level_returning(curve, returns, inputs.target_return, sure)


def _planned_level(plan: Plan, inputs: PacingInputs, curve: Floats, amount: float) -> float:
    level = level_spending(curve, amount)
    if inputs.auction == "first_price" or not len(plan.fine_spend) or level >= FINE_LEVELS[-1]:
        return level
    # The fine grid knows only the plan as a whole, so ask it for the matching amount.
    amount *= spend_at(above(plan.spend.sum(axis=0)), level) / spend_at(curve, level)
    fine = above(plan.fine_spend)
    last = min(int((fine > amount * (1 + 1e-6)).sum()) - 1, len(fine) - 2)
    if last < 0:
        return float(FINE_LEVELS[0])
    return float(np.interp(-amount, -fine[last : last + 2], FINE_LEVELS[last : last + 2]))
