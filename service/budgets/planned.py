"""The plan's spend over the hours after a step, since an idle budget's next step is far off."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.plan import Plan, spend_curve

_POINTS = 13  # of a stretch, which is about a day long at most
_TICK_S = 300  # the planned spend moves this often, so that two readings in a row agree

# Shares of the period's budget, so that an edit with no step leaves them about right.
STRETCH = np.dtype([("from_s", "<f8"), ("length_s", "<f4"), ("shares", "<f4", _POINTS)])
_NOTHING = np.array((0, 1, 0), STRETCH).tobytes()


def planned_stretch(plan: Plan | None, inputs: PacingInputs, until_s: float | None) -> bytes:
    """From the inputs' time on. The ledger's field `planned` is today's, and perhaps tomorrow's."""
    length_s = max((until_s or 0) - inputs.now_s, 1)
    times_s = inputs.now_s + np.linspace(0, length_s, _POINTS)
    shares = spend_curve(plan, inputs, times_s).cumulative_spend / (inputs.budget or 1)
    return np.array((inputs.now_s, length_s, shares), STRETCH).tobytes()


def two_stretches(fields: dict[str, bytes], budget: float) -> bytes:
    """A ledger's. One that has had no step has planned nothing."""
    stored = fields.get("planned", _NOTHING)
    if stored is _NOTHING and "planned_spend" in fields:  # a step before format 3 left only this
        stored = np.array((0, 1, float(fields["planned_spend"]) / (budget or 1)), STRETCH).tobytes()
    return stored[: STRETCH.itemsize] + stored[-STRETCH.itemsize :]


def planned_spend(fields: dict[str, bytes], now_s: float, budget: float) -> float:
    if "planned" not in fields:
        return float(fields.get("planned_spend", 0))
    pair = np.frombuffer(two_stretches(fields, budget), STRETCH)
    return float(f"{planned_shares(pair[np.newaxis], now_s)[0] * budget:.7g}")


def planned_shares(pairs: NDArray[Any], now_s: float) -> NDArray[np.float64]:
    """For each pair of stretches. Past the end of both, it is the last."""
    rows = np.arange(len(pairs))
    stretches = pairs[rows, (pairs["from_s"][:, 1] <= now_s).astype(np.intp)]
    passed_s = (now_s - stretches["from_s"]) // _TICK_S * _TICK_S
    place = (passed_s / stretches["length_s"]).clip(0, 1) * (_POINTS - 1)
    before = np.minimum(place.astype(np.intp), _POINTS - 2)
    first, second = stretches["shares"][rows, before], stretches["shares"][rows, before + 1]
    shares: NDArray[np.float64] = first + (second - first) * (place - before)
    return shares
