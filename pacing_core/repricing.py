"""A stored plan after an edit of the fees. Its trace is gone, so the plan itself is moved."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pacing_core.fees import Fees
from pacing_core.pacing.levels import BINS, LEVELS, TINY, Floats
from pacing_core.pacing.plan.ladder import RUNG, RUNGS, TYPICAL_RUNG, Ladder
from pacing_core.pacing.plan.surface import Plan

_LEAST_SHARE = 1e-3  # of its old cost, for a win that cost nothing but the old fee


def repriced(packed_plan: bytes, old: Fees, new: Fees) -> bytes:
    """Exact for a percentage. A fixed fee is taken as the percentage that it is of a usual win."""
    if old == new or not packed_plan:
        return packed_plan
    plan = Plan.from_bytes(packed_plan)

    def dearer(cost_cpm: Floats) -> Floats:
        return np.maximum(new.cost_cpm(old.price_cpm(cost_cpm)), _LEAST_SHARE * cost_cpm)

    usual_cpm = _usual_cost_cpm(plan)
    factor = float(dearer(np.array(usual_cpm))) / usual_cpm
    # Dearer wins lie at the levels that lower values would.
    moved = plan.at_scale(plan.value_scale / factor)
    prices = moved.prices
    return replace(
        moved,
        spend=moved.spend * factor,
        win_cost=moved.win_cost * factor,
        yields=moved.yields / factor,
        prices=prices
        and replace(prices, edges_cpm=dearer(prices.edges_cpm), mean_cpm=dearer(prices.mean_cpm)),
        ladder=plan.ladder and _repriced_ladder(plan.ladder, dearer),
        value_scale=plan.value_scale,
        scale_free=repriced(plan.scale_free, old, new),
    ).to_bytes()


def _usual_cost_cpm(plan: Plan) -> float:
    """The mean, over the wins that are worth their cost twice: a paced campaign buys those."""
    level_bin = int(LEVELS.searchsorted(math.log(2)))
    if not plan.prices:
        return float(plan.win_cost[level_bin]) * 1000 or 1.0
    wins = plan.prices.wins.reshape(-1, BINS)[:, level_bin:].sum(axis=1) + TINY
    return float(np.average(plan.prices.mean_cpm, weights=wins)) or 1.0


def _repriced_ladder(ladder: Ladder, dearer: Callable[[Floats], Floats]) -> Ladder:
    """The typical price, which is often a common floor, stays on its rung."""
    heights = RUNG * np.arange(RUNGS)
    moved = np.log(dearer(np.exp(ladder.origin + heights)))
    origin = float(moved[TYPICAL_RUNG] - heights[TYPICAL_RUNG])
    chance = np.array([np.interp(origin + heights, moved, row, left=0) for row in ladder.chance])
    stretch = float(moved[TYPICAL_RUNG + 1] - moved[TYPICAL_RUNG]) / RUNG
    return replace(ladder, chance=chance, origin=origin, slope=ladder.slope * stretch)
