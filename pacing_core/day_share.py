"""Shares a total budget between the days of a flight."""

import numpy as np
from numpy.typing import NDArray

from pacing_core.period import Period


def first_day_share(
    amount: float,
    daily_cap: float,
    flight: Period,
    day_traffic: NDArray[np.float64],
    until_s: float,
) -> float:
    """What the days before `until_s` get when `amount` follows traffic and no day passes the cap.

    What a busy day cannot take under its cap goes to the quieter ones.
    """
    is_first = flight.day_starts_s < until_s
    first = float(day_traffic[is_first].sum())
    if first <= 0 or amount <= 0:
        return 0.0
    days = np.append(day_traffic[~is_first], first)
    days = np.sort(days[days > 0])[::-1]
    # With the k busiest days at the cap, the others get this much per unit of traffic.
    rates = (amount - daily_cap * np.arange(len(days))) / np.cumsum(days[::-1])[::-1]
    return min(daily_cap, first * float(rates.max()))
