"""When the next step is due."""

import math

from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.inputs import PacingInputs

STEPS_PER_PERIOD = 288
LONGEST_WAIT_S = 600.0
OUTCOMES_PER_STEP = 4096
SPEND_PER_STEP = 0.005  # of the budget


def next_step_s(context: PolicyContext) -> float:
    inputs, period = context.inputs, context.inputs.period
    now_s, elapsed_s = inputs.now_s, period.elapsed_s(inputs.now_s)
    left_s, latest_s = period.active_s - elapsed_s, now_s + LONGEST_WAIT_S
    if left_s <= 0:
        return max(min(period.end_s, latest_s), now_s + 1e-3) if now_s < period.end_s else latest_s
    interval_s = min(period.active_s / STEPS_PER_PERIOD, LONGEST_WAIT_S)
    watched_s = context.state.forecast.traffic.first_watched_s
    if context.supply.plan is None and watched_s is not None:
        # A rate measured over a moment is good for about as long again.
        latest_s = min(latest_s, now_s + max(watched_s, interval_s / 64))
    tick = math.floor(elapsed_s / interval_s - inputs.phase + 0.01) + 1 + inputs.phase
    return max(min(period.time_after(tick * interval_s), latest_s), now_s + 1e-3)


def spend_per_step(inputs: PacingInputs) -> float:
    """Less as the budget runs out."""
    usual, left = SPEND_PER_STEP * inputs.budget, inputs.budget - inputs.spent
    return max(min(usual, left / 4 if left > 0 else math.inf), usual / 16, 1e-9)
