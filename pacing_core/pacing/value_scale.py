"""The factor that turns values in any unit into money, as outcomes carry it.

Buying the most value for a budget takes the same bids as buying the most profit, if values are
large enough for the budget to bind. So values are multiplied by a scale that keeps μ above 0.
"""

import numpy as np

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import MIN_MU, Floats
from pacing_core.pacing.outcomes import Outcomes

# A deal values each impression at its rate, and so bids at most this many times the rate.
DEAL_SCALE = 32.0
# Until one value has been seen, this lifts every bid to a flat opening bid.
OPENING_SCALE = 2.0**30
_OPENING_CPM = 1.0
_OPENING_SHARE = 1e-4  # of the budget, if that is less


def opening_cpm(inputs: PacingInputs) -> float:
    return max(min(_OPENING_CPM, _OPENING_SHARE * inputs.budget * 1000), 1e-6)


def unscaled_cpm(outcomes: Outcomes) -> Floats:
    """The values as the caller gave them, with 0 for unknown."""
    value_cpm: Floats = np.fmax(outcomes["value_cpm"] / _scales(outcomes), 0)
    return np.fmin(value_cpm, 1e12)


def at_scale(outcomes: Outcomes, scale: float, inputs: PacingInputs) -> Outcomes:
    """As if the same bids had been made with this scale, and so with another μ."""
    scales = outcomes["value_scale"]
    if (scales == np.float32(scale)).all():
        return outcomes
    moved, value_cpm = outcomes.copy(), unscaled_cpm(outcomes) * scale
    mu = (1 + outcomes["mu"].astype(np.float64)) * scale / _scales(outcomes) - 1
    mu = np.where(scales == OPENING_SCALE, value_cpm / opening_cpm(inputs) - 1, mu)
    moved["value_cpm"], moved["mu"] = np.fmin(value_cpm, 1e30), mu.clip(MIN_MU, 1e30)
    moved["value_scale"] = scale
    return moved


def as_money(outcomes: Outcomes) -> Outcomes:
    """For an account, whose μ divides its campaigns' values after they have been scaled."""
    if (outcomes["value_scale"] == 1).all():
        return outcomes
    moved, is_opening = outcomes.copy(), outcomes["value_scale"] == OPENING_SCALE
    moved["value_cpm"][is_opening] = (moved["bid_cpm"] * (1 + moved["mu"]))[is_opening]
    moved["value_scale"] = 1
    return moved


def _scales(outcomes: Outcomes) -> Floats:
    scales = outcomes["value_scale"].astype(np.float64)
    return np.where(scales > 0, scales, 1.0)
