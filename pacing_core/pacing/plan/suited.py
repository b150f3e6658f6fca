"""A stored plan, as a campaign's objective or its deal needs it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import BINS, LEVELS, by_bin
from pacing_core.pacing.plan.surface import Plan
from pacing_core.pacing.value_scale import DEAL_SCALE


def suited(plan: Plan | None, inputs: PacingInputs) -> Plan | None:
    """None for one that is not sound."""
    if not (plan and plan.is_sound):
        return None
    plan = plan.suited_to(inputs.objective)
    return _for_deal(plan, inputs.contract_cpm) if inputs.contract_cpm else plan


@lru_cache(maxsize=32)
def _for_deal(plan: Plan, contract_cpm: float) -> Plan:
    """A deal bids the same on every request, so of a trace only the times and prices count."""
    if not plan.prices:  # it is from the deal's own record
        return plan
    under = np.append(0, plan.prices.wins.reshape(-1, BINS).sum(axis=1).cumsum())
    bids_cpm = contract_cpm * DEAL_SCALE * np.exp(-LEVELS)
    won = np.interp(bids_cpm, plan.prices.edges_cpm, under / under[-1], left=0)
    return replace(
        plan,
        spend=np.outer(plan.requests, by_bin(won)) * contract_cpm / 1000,
        fine_spend=np.zeros(0),
        win_cost=np.full(BINS, contract_cpm / 1000),
        prices=None,
        yields=np.zeros(0),
        value_scale=DEAL_SCALE,
    )
