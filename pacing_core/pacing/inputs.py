"""What a pacing step is told about its budget."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

PolicyName = Literal["resolve", "fixed_dual", "ftrl", "mirror_descent", "throttle"]
Auction = Literal["second_price", "first_price"]
Delivery = Literal["optimal", "even", "asap"]
Fit = Literal["clock", "stretch"]

DEFAULT_POLICY: PolicyName = "resolve"
DAY_S = 86_400


@dataclass(frozen=True)
class Period:
    """The time one budget covers: a local day, or a whole flight of seconds or years.

    Bids are made only in its spans, which are in order, and may be none. No span crosses a local
    midnight or a clock change.
    """

    start_s: float
    end_s: float
    span_start_s: NDArray[np.float64]
    span_end_s: NDArray[np.float64]
    span_clock_s: NDArray[np.float64]  # local time of day at each span's start


@dataclass(frozen=True)
class PacingInputs:
    """Amounts are in units of the currency and belong to the period."""

    now_s: float  # may lie outside the period
    period: Period
    day: int  # ordinal of the local date now running; never decreases
    budget: float
    spent: float
    held: float
    policy: PolicyName = DEFAULT_POLICY
    auction: Auction = "second_price"
    delivery: Delivery = "optimal"
    hold_s: float = 60.0
    min_spend: float = 0.0
    max_bid_cpm: float | None = None
    phase: float = 0.0  # in [0, 1): shifts timed steps, so that campaigns do not all step at once
