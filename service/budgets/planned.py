"""The plan's spend over the hours after a step, since an idle budget's next step is far off."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.plan import Plan, spend_curve

POINTS = 13  # of a stretch, which is at most a day long
STRETCH = np.dtype([("from_s", "<f8"), ("length_s", "<f4"), ("values", "<f4", POINTS)])

_TICK_S = 300  # values move this often, so that two readings in a row agree

Stretches = NDArray[Any]


def planned_stretch(plan: Plan | None, inputs: PacingInputs, until_s: float | None) -> bytes:
    """From the inputs' time on. The ledger's field `planned` is one of these, or two in a row."""
    length_s = max((until_s or 0) - inputs.now_s, 1)
    times_s = inputs.now_s + np.linspace(0, length_s, POINTS)
    spend = spend_curve(plan, inputs, times_s).cumulative_spend
    return np.array((inputs.now_s, length_s, spend), STRETCH).tobytes()


def stretches_from(fields: dict[str, bytes], now_s: float) -> Stretches:
    """A ledger's stretch that has this time, and any that follows."""
    if "planned" not in fields:  # before format 3, a step left only the spend planned by then
        return np.array([(now_s, 1, float(fields["planned_spend"]))], STRETCH)
    stored = np.frombuffer(fields["planned"], STRETCH)
    return stored[-1:] if stored[-1]["from_s"] <= now_s else stored


def planned_spend(fields: dict[str, bytes], now_s: float) -> float:
    return float(values_at(stretches_from(fields, now_s)[:1], now_s)[0])


def values_at(stretches: Stretches, now_s: float) -> NDArray[np.float64]:
    """Each stretch's value. Past its end, that is its last."""
    passed_s = (now_s - stretches["from_s"]) // _TICK_S * _TICK_S
    place = (passed_s / stretches["length_s"]).clip(0, 1) * (POINTS - 1)
    before, rows = np.minimum(place.astype(np.intp), POINTS - 2), np.arange(len(stretches))
    first, second = stretches["values"][rows, before], stretches["values"][rows, before + 1]
    values: NDArray[np.float64] = first + (second - first) * (place - before)
    return values
