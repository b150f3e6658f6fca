"""Spend as a function of the level, ln(1+μ).

A bid of v/(1+μ) wins a second-price auction exactly when ln(value/price) is at least the level.
So spend binned by ln(value/price) and summed from the right is what each level would spend.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

MIN_MU = -0.5  # a minimum spend never bids more than twice the value
MIN_LEVEL = math.log1p(MIN_MU)

# Lower edges of the bins: 7% apart up to μ = 32, then ever wider up to μ = 10⁹.
LEVELS: Floats = np.concatenate([np.arange(-10, 50) * 0.07, 3.5 + np.geomspace(1, 41, 20) * 0.43])
LEVELS[60:] -= 0.43
BINS = len(LEVELS)
MAX_LEVEL = float(LEVELS[-1])

# Where nothing is known, bids 1% higher are taken to spend 1.5% more. That is midway between only
# paying more for the same wins (1) and facing evenly spread prices (2).
ELASTICITY = 1.5
TINY = 1e-30


def all_finite(*amounts: Floats | float) -> bool:
    return bool(np.isfinite(np.concatenate(amounts, axis=None)).all())


def assumed_spend(level: Floats) -> Floats:
    return np.exp(-ELASTICITY * level)


def above(by_bin: Floats) -> Floats:
    """Sums from the right along the last axis."""
    return by_bin[..., ::-1].cumsum(axis=-1)[..., ::-1]


def by_bin(summed: Floats) -> Floats:
    """The inverse of `above`."""
    parts = summed.copy()
    parts[..., :-1] -= summed[..., 1:]
    return parts


def falling(curve: Floats) -> Floats:
    """The least curve over this one that never rises with the level."""
    return np.maximum.accumulate(curve[..., ::-1], axis=-1)[..., ::-1]


ASSUMED = assumed_spend(LEVELS)
ASSUMED_BY_BIN = by_bin(ASSUMED)
_WORTH_BY_BIN = np.exp(LEVELS + np.minimum(np.diff(LEVELS, append=np.inf) / 2, 0.5))


def level_of(value_cpm: Floats, price_cpm: Floats) -> Floats:
    """The highest level that wins each auction."""
    return np.log(np.maximum(value_cpm, TINY) / np.maximum(price_cpm, TINY))


def bin_of(level: Floats) -> Indices:
    """-1 for auctions that no allowed bid wins."""
    return LEVELS.searchsorted(level, side="right") - 1


def spend_at(curve: Floats, level: float) -> float:
    return math.exp(np.interp(level, LEVELS, np.log(np.maximum(curve, TINY))))


def level_spending(curve: Floats, amount: float) -> float:
    """The level at which a falling curve spends the amount, or the end of the range."""
    logs = np.log(np.maximum(curve[::-1], TINY))
    return float(np.interp(math.log(max(amount, 2 * TINY)), logs, LEVELS[::-1]))


def implied_returns(spend: Floats) -> Floats:
    """By level: value per unit of spend. What is first won at level L is worth its cost × e^L."""
    returns: Floats = above(by_bin(spend) * _WORTH_BY_BIN) / np.maximum(spend, TINY)
    return np.maximum(returns, np.exp(LEVELS))


def level_returning(
    spend: Floats,
    returns: Floats,
    target: float,
    highest: float,
    lead: float = 0,
    margin: float = 0,
) -> float:
    """The lowest level from 0 at which lead + value is at least target × spend + margin × √value.

    `highest` if none up to that is.
    """
    levels = np.linspace(0, highest, 256)
    spent, value = (
        np.exp(np.interp(levels, LEVELS, np.log(np.maximum(curve, TINY))))
        for curve in (spend, spend * returns)
    )
    enough = lead + value - target * spent - margin * np.sqrt(value) >= 0
    return float(levels[enough.argmax()]) if enough.any() else highest


@lru_cache(maxsize=32)
def bins_moved(shift: float) -> Floats:
    """By old bin and new: where amounts go when all levels rise by `shift`, or fall off the end."""
    widths = np.append(np.diff(LEVELS), 1e-6)[:, None]
    moved = by_bin((1 - (LEVELS - shift - LEVELS[:, None]) / widths).clip(0, 1))
    return np.where(moved > 1e-6, moved, 0)
