"""The ladder of prices that first-price bids are chosen from, and the best rung to bid."""

import numpy as np

from pacing_core.pacing.levels import LEVELS, TINY, Floats, Indices

RUNG = 0.04  # ln of the ratio between neighbouring prices
RUNGS = 256  # a range of 28,000 to 1
HEIGHTS: Floats = RUNG * np.arange(RUNGS)  # ln of each price over the lowest
_TYPICAL_RUNG = 160
_PRICES = np.exp(HEIGHTS)


def ladder_origin(amounts_cpm: Floats) -> float:
    """ln of the lowest price, for a ladder around these amounts."""
    positive = amounts_cpm[amounts_cpm > 0]
    typical = np.log(np.median(positive)) if len(positive) else 0.0
    # Just over the round figure, so that a bid on that rung beats an equal price after rounding.
    return float(typical - RUNG * _TYPICAL_RUNG + 1e-4)


def place_of(amount_cpm: Floats, origin: float) -> Floats:
    """In rungs above the lowest."""
    return (np.log(np.maximum(amount_cpm, TINY)) - origin) / RUNG


def lowest_winning_rung(price_cpm: Floats, origin: float) -> Indices:
    """RUNGS where none wins."""
    return np.ceil(place_of(price_cpm, origin)).clip(0, RUNGS).astype(np.intp)


def win_chance_of(price_cpm: Floats, origin: float) -> Floats:
    counts = np.bincount(lowest_winning_rung(price_cpm, origin), minlength=RUNGS + 1)
    return counts[:RUNGS].cumsum() / len(price_cpm)


def best_rungs(win_chance: Floats) -> Indices:
    """For an auction worth each rung, the bid that maximises (worth − bid)·P(win | bid)."""
    best: Indices = (_MARGINS * (win_chance + 1e-9).astype(np.float32)).argmax(axis=-1)
    return best


_MARGINS = (1 - _PRICES / _PRICES[:, None]).astype(np.float32)  # by worth and bid


def shaded_spend(value_cpm: Floats, price_cpm: Floats, origin: float, win_chance: Floats) -> Floats:
    """By level: the mean spend of a request when the best bids are made and paid."""
    best = best_rungs(win_chance)
    needed = lowest_winning_rung(price_cpm, origin)
    place = place_of(value_cpm, origin) + 0.5
    spend = np.zeros(len(LEVELS))
    for index, level in enumerate(LEVELS):
        worth = place - level / RUNG
        bid = best[worth.clip(0, RUNGS - 1).astype(np.intp)]
        spend[index] = _PRICES[bid[(bid >= needed) & (worth >= 0)]].sum()
    return spend * float(np.exp(origin)) / 1000 / len(value_cpm)
