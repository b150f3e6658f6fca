"""Seeded, simulated days of auctions."""

from datetime import UTC, datetime

import numpy as np

from pacing_core.pacing.inputs import DAY_S
from pacing_core.pacing.levels import Floats
from pacing_core.traces.trace import Trace

MIDNIGHT_S = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
SHOCK_FROM_HOUR = 15

# Quiet at night, with a bump at lunch and a peak in the evening.
_BY_HOUR = np.array([4, 3, 2, 2, 2, 3, 4, 6, 8, 8, 8, 9, 11, 10, 8, 8, 9, 10, 12, 14, 15, 13, 9, 6])


def arrival_times_s(rng: np.random.Generator, auctions: int) -> Floats:
    hour = np.sort(rng.choice(24, auctions, p=_BY_HOUR / _BY_HOUR.sum()) + rng.random(auctions))
    return MIDNIGHT_S + hour * DAY_S / 24


def simulate_day(rng: np.random.Generator, auctions: int, price_shock: float = 1.0) -> Trace:
    """Others bid more for what we value more. From mid-afternoon prices are `price_shock` times."""
    time_s = arrival_times_s(rng, auctions)
    quality = rng.normal(0, 0.5, auctions)
    value = 4 * np.exp(quality + rng.normal(0, 0.4, auctions))
    price = 2 * np.exp(0.6 * quality + rng.normal(0, 0.6, auctions))
    price[time_s >= MIDNIGHT_S + 3600 * SHOCK_FROM_HOUR] *= price_shock
    return Trace(time_s, value.round(4), price.round(4))


def to_csv(trace: Trace) -> bytes:
    rows = zip(trace.time_s, trace.value_cpm, trace.price_cpm, strict=True)
    lines = (f"{at_s:.3f},{value},{price}\n" for at_s, value, price in rows)
    return ("timestamp,value,price\n" + "".join(lines)).encode()
