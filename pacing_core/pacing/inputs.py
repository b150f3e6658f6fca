"""What a pacing step is told about its budget."""

import math
from dataclasses import dataclass, field
from typing import Literal

from pacing_core.errors import InputError
from pacing_core.pacing.levels import Floats
from pacing_core.period import DAY_S as DAY_S
from pacing_core.period import Period as Period

PolicyName = Literal["resolve", "fixed_dual", "ftrl", "mirror_descent", "throttle"]
Auction = Literal["second_price", "first_price"]
Delivery = Literal["optimal", "even", "asap"]
Holds = Literal["full", "expected"]
Objective = Literal["profit", "value", "conversions"]
Fit = Literal["clock", "stretch"]

DEFAULT_POLICY: PolicyName = "resolve"
LEAST_TARGET, MOST_TARGET = 1e-9, 1e13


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
    holds: Holds = "full"
    was_open: bool = True  # False if it could not bid since the last step, as when paused
    # How many holds make up `held`. Without it, a loss that gets no notice is counted only when its
    # hold expires, which misleads the forecast where holds are long.
    open_bids: int | None = None
    # Under `conversions`, a value's CPM is the conversions expected of a thousand impressions.
    objective: Objective = "profit"
    target_return: float | None = None  # the least value, or conversions, per unit of spend
    flight_end_s: float = math.inf  # until when the target is counted
    cost_ratio: float = 1.0  # what is billed for each unit of the amounts above, as by the click
    account_mu: float = 0.0  # bids go by this where it is above the campaign's own
    contract_cpm: float | None = None  # a deal's rate
    conversion_window_s: float | None = None  # no conversion comes later after its impression
    # By the click, the amounts above are what is billed, and a win's price is its expected cost.
    bills_clicks: bool = False
    spare: float = 0.0  # how far the user's own limits let clicks pass the period's budget
    total_spent: float = 0.0  # in all periods
    was_corrected: bool = False  # spend since the last step may not all be clicks
    # By weekday and half hour: the traffic that other campaigns of its time zone have shown.
    usual_traffic: Floats | None = field(default=None, compare=False)


def target_return(objective: Objective, roas: float | None, cpa: float | None) -> float | None:
    """Either target in one form. Refuses one that is not the objective's."""
    for name, target, needed in (
        ("target_roas", roas, "value"),
        ("target_cpa", cpa, "conversions"),
    ):
        if target is not None and objective != needed:
            raise InputError(f"{name} needs the objective {needed}")
        if target is not None and not LEAST_TARGET <= target <= MOST_TARGET:
            raise InputError(f"{name} must be from {LEAST_TARGET:g} to {MOST_TARGET:g}")
    return 1 / cpa if cpa else roas
