"""A plan: what any level would spend at any time. It depends on no budget."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pacing_core.pacing.first_price.ladder import Ladder
from pacing_core.pacing.inputs import Auction, Fit
from pacing_core.pacing.levels import (
    ASSUMED,
    BINS,
    LEVELS,
    TINY,
    Floats,
    above,
    all_finite,
    falling,
)
from pacing_core.pacing.packing import pack, unpack
from pacing_core.period import BUCKETS

_TAG = b"pln1"

# The whole trace is also kept on this finer grid, so that its own μ is known closely.
FINE_STEP = 0.005
FINE_LEVELS: Floats = LEVELS[0] + FINE_STEP * np.arange(1600)

# A bucket's own prices count for half once it has this many wins; until then the day's do.
_TRUSTED_WINS = 20


@dataclass(frozen=True, eq=False)
class Plan:
    """The requests of a day, and what each level would spend on them."""

    rows: int
    fit: Fit
    requests: Floats  # by time bucket; 0 where the source has none
    spend: Floats  # by time bucket and level bin, at second price
    fine_spend: Floats  # by bin of FINE_LEVELS; empty if the source was censored
    win_cost: Floats  # by level: the price of a typical win, as an amount
    first_price_factor: Floats  # by level: spend with shaded bids over spend at second price
    ladder: Ladder | None  # the first-price win curves; None if the source was censored

    def to_bytes(self) -> bytes:
        numbers: list[float] = [self.rows, self.fit == "stretch"]
        arrays = [
            self.requests,
            self.spend,
            self.fine_spend,
            self.win_cost,
            self.first_price_factor,
        ]
        if self.ladder:
            numbers += self.ladder.numbers
            arrays.append(self.ladder.chance)
        return pack(_TAG, numbers, arrays)

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        (rows, stretch, *scale), (requests, spend, fine, cost, factor, *chance) = unpack(
            _TAG, packed
        )
        fit: Fit = "stretch" if stretch else "clock"
        ladder = Ladder(chance[0], *scale) if chance else None
        return cls(
            int(rows), fit, requests, spend.reshape(BUCKETS, BINS), fine, cost, factor, ladder
        )

    @cached_property
    def is_sound(self) -> bool:
        """Whether it can be paced by: it has requests, and no negative or non-finite amount."""
        amounts = self.requests, self.spend, self.fine_spend, self.win_cost, self.first_price_factor
        return (
            all_finite(*amounts)
            and all((amount >= 0).all() for amount in amounts)
            and bool(self.requests.max() > TINY)
            and (self.ladder is None or self.ladder.is_sound)
        )

    @cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(self.spend.astype(np.float32).tobytes(), self.rows % 2**32) + 1

    def spend_above(self, auction: Auction) -> Floats:
        """By time bucket and level: what the source would have spent."""
        return self._as_paid(above(self.spend), auction)

    def request_cost(self, auction: Auction) -> Floats:
        """By time bucket and level: the spend to expect of one request. Always positive."""
        return self._as_paid(self._request_cost, auction)

    def _as_paid(self, spend: Floats, auction: Auction) -> Floats:
        return falling(spend * self.first_price_factor) if auction == "first_price" else spend

    @cached_property
    def _request_cost(self) -> Floats:
        own = above(self.spend)
        pooled = own.sum(axis=0) / self.requests.sum()
        doubt = _TRUSTED_WINS * self.win_cost + TINY
        cost = pooled * (own + doubt) / (np.outer(self.requests, pooled) + doubt)
        cost *= own.sum(axis=0) / np.maximum(self.requests @ cost, TINY)
        # A faint tail, so that live wins at levels the source never reached can be scaled from it.
        return falling(cost) + 1e-4 * max(pooled[0], 1e-12) * ASSUMED
