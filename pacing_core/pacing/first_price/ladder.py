"""The ladder of prices that bids are chosen from, and the best rung to bid."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pacing_core.pacing.levels import TINY, Floats, Indices

RUNG = 0.02  # ln of the ratio between neighbouring prices
RUNGS = 512  # a range of 28,000 to 1
WORTH_RUNGS = 4  # rungs per entry of a shading table: the best bid changes slowly with worth
TYPICAL_RUNG = 340

# Dearer impressions draw higher rival bids, so each band of values has a curve of its own. The
# edges are in standard deviations of ln(value), and lean to where the money goes.
_BAND_EDGES = np.array([-0.3, 0.5, 1.3])
BANDS = len(_BAND_EDGES) + 1
_BAND_DOUBT_ROWS = 100

_HEIGHTS = RUNG * np.arange(RUNGS)
_WORTHS = _HEIGHTS[::WORTH_RUNGS]
_MARGINS = (1 - np.exp(_HEIGHTS - _WORTHS[:, None])).astype(np.float32)  # by worth and bid


@dataclass(eq=False)
class Ladder:
    origin: float  # ln of the lowest price
    value_mean: float  # of ln(value)
    value_spread: float
    chance: Floats  # of winning, by band and rung

    def __post_init__(self) -> None:
        self.chance = self.chance.reshape(BANDS, RUNGS)

    @classmethod
    def from_prices(cls, value_cpm: Floats, price_cpm: Floats) -> Self | None:
        """None unless some values and some prices are positive."""
        if not (value_cpm.any() and price_cpm.any()):
            return None
        logs = np.log(value_cpm[value_cpm > 0])
        # Just over the median, which is often a common floor, so that a bid there still beats it.
        origin = math.log(np.median(price_cpm[price_cpm > 0])) - RUNG * TYPICAL_RUNG + 1e-4
        ladder = cls(origin, float(logs.mean()), float(logs.std()), np.zeros((BANDS, RUNGS)))
        needed = np.ceil(ladder.place(price_cpm)).clip(0, RUNGS).astype(np.intp)
        cell = ladder.band(value_cpm) * (RUNGS + 1) + needed
        counts = np.bincount(cell, minlength=BANDS * (RUNGS + 1)).reshape(BANDS, -1).cumsum(axis=1)
        blended = counts + counts.sum(axis=0) * _BAND_DOUBT_ROWS / len(cell)
        ladder.chance = blended[:, :-1] / blended[:, -1:]
        return ladder

    @classmethod
    def guessed(cls, value_mean: float) -> Self:
        """Prices spread widely around half the typical value."""
        origin = value_mean - math.log(2) - RUNG * TYPICAL_RUNG
        chance = 1 / (1 + np.exp(-1.5 * (_HEIGHTS - RUNG * TYPICAL_RUNG)))
        return cls(origin, value_mean, 0.0, np.tile(chance, (BANDS, 1)))

    def place(self, amount_cpm: Floats) -> Floats:
        """In rungs above the lowest."""
        return (np.log(np.maximum(amount_cpm, TINY)) - self.origin) / RUNG

    def band(self, value_cpm: Floats) -> Indices:
        edges: Floats = np.exp(self.value_mean + self.value_spread * _BAND_EDGES)
        return edges.searchsorted(value_cpm)

    def best_rungs(self, chance: Floats, mu: float) -> Indices:
        """By curve and worth: the bid that maximises (worth − bid)·P(win | bid).

        `chance` is by curve, band and rung.
        """
        # Where nothing is expected to win, the slope makes the bid high enough to find out.
        hopeful = (chance + 1e-6 * np.exp(4 * (_HEIGHTS - _HEIGHTS[-1]))).astype(np.float32)
        bands = self.band(np.exp(self.origin + _WORTHS) * (1 + mu))
        bounds = bands.searchsorted(np.arange(BANDS + 1))
        best = np.zeros((len(chance), len(_WORTHS)), dtype=np.intp)
        for band in range(BANDS):
            worths, reach = slice(bounds[band], bounds[band + 1]), bounds[band + 1] * WORTH_RUNGS
            if reach:
                surplus = _MARGINS[worths, :reach] * hopeful[:, band, None, :reach]
                best[:, worths] = surplus.argmax(axis=-1)
        return best
