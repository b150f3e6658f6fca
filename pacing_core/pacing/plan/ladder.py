"""The ladder of prices that bids are chosen from, and the best rung to bid."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pacing_core.pacing.bid_rule import Exploration, shading_table
from pacing_core.pacing.levels import TINY, Floats, Indices, all_finite

RUNG = 0.02  # ln of the ratio between neighbouring prices
RUNGS = 512  # a range of 28,000 to 1
WORTH_RUNGS = 4  # rungs per entry of a shading table: the best bid changes slowly with worth
TYPICAL_RUNG = 340

# Dearer impressions draw higher rival bids, so each band of values has a curve of its own. The
# edges are in standard deviations of ln(value), and lean to where the money goes.
_BAND_EDGES = np.array([-0.3, 0.5, 1.3])
BANDS = len(_BAND_EDGES) + 1
BAND_MIDDLES: Floats = np.array([-1.0, 0.1, 0.85, 1.75])
_BAND_DOUBT_ROWS = 100
_DOUBT = 0.05
_DOUBT_RUNGS = 100
_SLIDE = 64  # rungs
_CLOSE = 0.6  # correlation of ln(price) with ln(value)

_HEIGHTS = RUNG * np.arange(RUNGS)
# Worths go past the top price: a rare, very valuable auction calls for a bid that is sure to win.
_WORTHS = RUNG * np.arange(0, RUNGS + 256, WORTH_RUNGS)
_MARGINS = (1 - np.exp(_HEIGHTS - _WORTHS[:, None])).astype(np.float32)  # by worth and bid


@dataclass(eq=False)
class Ladder:
    """The chance that a bid wins, on a grid of prices."""

    chance: Floats  # of winning, by band and rung
    origin: float  # ln of the lowest price
    value_mean: float  # of ln(value)
    value_spread: float
    anchor: float  # `value_mean` when the ladder was built
    slope: float = 0.0  # of ln(price) on ln(value): the whole ladder rises with the value

    def __post_init__(self) -> None:
        self.chance = self.chance.reshape(BANDS, RUNGS)

    @property
    def numbers(self) -> list[float]:
        return [self.origin, self.value_mean, self.value_spread, self.anchor, self.slope]

    @property
    def is_sound(self) -> bool:
        return all_finite(self.chance, *self.numbers)

    @classmethod
    def from_prices(cls, value_cpm: Floats, price_cpm: Floats) -> Self | None:
        """None unless some auction has a positive value and price."""
        priced = (value_cpm > 0) & (price_cpm > 0)
        if not priced.any():
            return None
        values, prices = np.log(value_cpm[priced]), np.log(price_cpm[priced])
        mean, spread = float(values.mean()), float(values.std())
        # A slope smears the cliffs at common floors, so it is used only where it explains much.
        together = float(np.mean((values - mean) * (prices - prices.mean())))
        sloped = (
            len(values) >= _BAND_DOUBT_ROWS and together > _CLOSE * spread * prices.std() + 1e-9
        )
        slope = together / spread**2 if sloped else 0.0
        # Just over the median, which is often a common floor, so that a bid there still beats it.
        origin = float(np.median(prices - slope * (values - mean))) - RUNG * TYPICAL_RUNG + 1e-4
        ladder = cls(np.zeros((BANDS, RUNGS)), origin, mean, spread, mean, slope)
        needed = np.ceil(ladder.place(price_cpm, value_cpm)).clip(0, RUNGS).astype(np.intp)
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
        return cls(np.tile(chance, (BANDS, 1)), origin, value_mean, 0.0, value_mean)

    def for_values_moved(self, shift: float) -> Self:
        """The same curves, where the logarithm of every value is that much higher."""
        return replace(self, value_mean=self.value_mean + shift, anchor=self.anchor + shift)

    def misplaced_rungs(self) -> int:
        """How far to slide: toward prices beyond one end, if the other end has rungs to spare."""
        if self.chance[:, -1].min() < 0.9 and self.chance[:, _SLIDE].max() < 0.1:
            return _SLIDE
        if self.chance[:, 0].max() > 0.1 and self.chance[:, -_SLIDE - _DOUBT_RUNGS].min() > 0.9:
            return -_SLIDE
        return 0

    def slide(self, rungs: int) -> None:
        """The prices that lay beyond the end are guessed to be spread evenly over the new rungs."""
        if rungs > 0:
            kept = self.chance[:, rungs:]
            self.chance = np.hstack([kept, np.linspace(kept[:, -1], 1, rungs, axis=1)])
        else:
            kept = self.chance[:, :rungs]
            self.chance = np.hstack([np.linspace(0, kept[:, 0], -rungs, axis=1), kept])
        self.origin += RUNG * rungs

    def place(self, amount_cpm: Floats, value_cpm: Floats) -> Floats:
        """In rungs above the lowest."""
        return (np.log(np.maximum(amount_cpm, TINY)) - self.origin) / RUNG - self._lift(value_cpm)

    def band(self, value_cpm: Floats) -> Indices:
        edges: Floats = np.exp(self.value_mean + self.value_spread * _BAND_EDGES)
        return edges.searchsorted(value_cpm)

    def tables(self, chance: Floats, mu: float, exploration: Exploration) -> list[bytes]:
        """For each curve, the bids that maximise (worth − bid)·P(win | bid).

        `chance` is by curve, band and rung.
        """
        # The small last term makes a bid high enough to find out, where nothing is expected to win.
        hopeful = _doubted(chance) + 1e-6 * np.exp(4 * (_HEIGHTS - _HEIGHTS[-1]))
        hopeful = hopeful.astype(np.float32)
        value_cpm = np.exp(self.origin + _WORTHS) * (1 + mu)
        lift = np.rint(self._lift(value_cpm) / WORTH_RUNGS).astype(np.intp)
        entry = (np.arange(len(_WORTHS)) - lift).clip(0, len(_WORTHS) - 1)
        bounds = self.band(value_cpm).searchsorted(np.arange(BANDS + 1))
        best = np.zeros((len(chance), len(_WORTHS)), dtype=np.intp)
        for band in np.flatnonzero(np.diff(bounds)):
            own = slice(bounds[band], bounds[band + 1])
            reach = entry[own].max() * WORTH_RUNGS + 1
            surplus = _MARGINS[entry[own], :reach] * hopeful[:, band, None, :reach]
            best[:, own] = surplus.argmax(axis=-1)
        best = (best + lift * WORTH_RUNGS).clip(0, RUNGS - 1)
        return [shading_table(self.origin, RUNG, WORTH_RUNGS, rungs, exploration) for rungs in best]

    def _lift(self, value_cpm: Floats) -> Floats:
        return (np.log(np.maximum(value_cpm, TINY)) - self.anchor) * self.slope / RUNG


def _doubted(chance: Floats) -> Floats:
    """Leaves some chance that the price is up to 7 times what the curve says, so no win is sure."""
    dearer: Floats = chance.cumsum(axis=-1)
    dearer[..., _DOUBT_RUNGS:] -= dearer[..., :-_DOUBT_RUNGS].copy()
    return (1 - _DOUBT) * chance + _DOUBT * dearer / _DOUBT_RUNGS
