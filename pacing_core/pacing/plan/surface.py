"""A plan: what any level would spend at any time. It depends on no budget."""

import math
import struct
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pacing_core.pacing.inputs import Fit, Objective
from pacing_core.pacing.levels import (
    ASSUMED,
    ASSUMED_BY_BIN,
    BINS,
    ELASTICITY,
    LEVELS,
    TINY,
    Floats,
    above,
    all_finite,
    bins_moved,
    falling,
)
from pacing_core.pacing.packing import pack, unpack
from pacing_core.pacing.plan.ladder import Ladder
from pacing_core.period import BUCKETS

_TAG, _FIRST_TAG = b"pln2", b"pln1"

# The whole trace is also kept on this finer grid, so that its own μ is known closely.
FINE_STEP = 0.005
FINE_LEVELS: Floats = LEVELS[0] + FINE_STEP * np.arange(1600)

# A bucket's own prices count for half once it has this many wins; until then the day's do.
_TRUSTED_WINS = 20


_LENGTH = struct.Struct("<I")


class Yields(NamedTuple):
    """By level: what a unit of spend buys. Values are unscaled."""

    wins: Floats
    value: Floats


@dataclass(frozen=True, eq=False)
class PriceMix:
    """A source's winnable auctions by price, which shows what a maximum bid puts out of reach."""

    edges_cpm: Floats
    wins: Floats  # by band of price, which includes its upper edge, and level bin
    mean_cpm: Floats  # by band

    def reach(self, max_bid_cpm: float, paid: Floats) -> Floats:
        """By level: the share of spend in reach. `paid` is spend over that at second price."""
        low, high = self.edges_cpm[:-1], self.edges_cpm[1:]
        inside = (max_bid_cpm - low) / np.maximum(high - low, TINY)
        # The edges are stored in single precision, and a common price may be the maximum bid.
        under = np.where(max_bid_cpm >= high * (1 - 1e-6), 1, inside.clip(0, 1))
        wins = above(self.wins.reshape(-1, BINS))
        kept = np.minimum((under * self.mean_cpm) @ wins * paid, under @ wins * max_bid_cpm)
        whole = self.mean_cpm @ wins * paid
        share: Floats = np.where(whole > 0, kept / np.maximum(whole, TINY), 1).clip(1e-3, 1)
        return share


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
    # By weekday and time bucket: traffic over `requests`. One row stands for every weekday.
    by_weekday: Floats = field(default_factory=lambda: np.ones((1, BUCKETS)))
    prices: PriceMix | None = None  # None if the source was censored
    sample_rate: float = 1.0  # of the source; the amounts above are scaled up already
    # A Yields at second price and one at first; empty if the source was censored.
    yields: Floats = field(default_factory=lambda: np.zeros(0))
    lowest_known_level: float = float(LEVELS[0])  # under it, spend is assumed
    value_scale: float = 1.0  # by which the source's values were multiplied
    # The same trace's packed plan at the scale that suits its prices, whatever its values' unit.
    scale_free: bytes = b""

    def to_bytes(self) -> bytes:
        numbers: list[float] = [self.rows, self.fit == "stretch", self.sample_rate]
        numbers += [self.lowest_known_level, self.value_scale]
        arrays = [self.requests, self.spend, self.fine_spend, self.win_cost]
        arrays += [self.first_price_factor, self.by_weekday, self.yields]
        arrays += vars(self.prices).values() if self.prices else [np.zeros(0)] * 3
        if self.ladder:
            numbers += self.ladder.numbers
            arrays.append(self.ladder.chance)
        return pack(_TAG, numbers, arrays) + self.scale_free + _LENGTH.pack(len(self.scale_free))

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        scale_free = b""
        if packed.startswith(_TAG):
            end = len(packed) - _LENGTH.size
            start = max(end - _LENGTH.unpack_from(packed, end)[0], len(_TAG))
            packed, scale_free = packed[:start], packed[start:end]
        numbers, arrays = unpack(_TAG, packed, [_FIRST_TAG])
        if packed.startswith(_FIRST_TAG):
            numbers[2:2] = [1.0, float(LEVELS[0]), 1.0]
            arrays[5:5] = [np.ones(BUCKETS), *[np.zeros(0)] * 4]
        rows, stretch, sample_rate, lowest_known_level, value_scale, *scale = numbers
        requests, spend, fine, cost, factor, by_weekday, yields, *rest = arrays
        edges, wins, means, *chance = rest
        return cls(
            rows=int(rows),
            fit="stretch" if stretch else "clock",
            requests=requests,
            spend=spend.reshape(BUCKETS, BINS),
            fine_spend=fine,
            win_cost=cost,
            first_price_factor=factor,
            ladder=Ladder(chance[0], *scale) if chance else None,
            by_weekday=by_weekday.reshape(-1, BUCKETS),
            prices=PriceMix(edges, wins, means) if len(edges) else None,
            sample_rate=sample_rate,
            yields=yields,
            lowest_known_level=lowest_known_level,
            value_scale=value_scale,
            scale_free=scale_free,
        )

    @cached_property
    def is_sound(self) -> bool:
        """Whether it can be paced by: it has requests, and no negative or non-finite amount."""
        amounts = [self.requests, self.spend, self.fine_spend, self.win_cost, self.by_weekday]
        amounts += [self.first_price_factor, *(vars(self.prices).values() if self.prices else ())]
        flat = np.concatenate([amount.ravel() for amount in (*amounts, self.yields)])
        return (
            all_finite(flat)
            and bool(flat.min() >= 0)
            and 0 < self.value_scale < math.inf
            and bool(self.requests.max() > TINY)
            and 0 < self.sample_rate <= 1
            and (self.ladder is None or self.ladder.is_sound)
        )

    @cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(self.spend.astype(np.float32).tobytes(), self.rows % 2**32) + 1

    def suited_to(self, objective: Objective) -> "Plan":
        """Profit needs values in money. The other objectives need only their ratios."""
        return self.at_scale(1.0) if objective == "profit" else self._unpacked_scale_free or self

    def at_scale(self, value_scale: float) -> "Plan":
        """As if the source's values had been multiplied by that."""
        if value_scale == self.value_scale:
            return self
        if value_scale not in self._rescaled:
            self._rescaled.clear()
            self._rescaled[value_scale] = self._moved(value_scale)
        return self._rescaled[value_scale]

    def yields_at(self, first_price_share: float) -> Yields | None:
        if not len(self.yields):
            return None
        second, first = self.yields.reshape(2, 2, BINS)
        return Yields(*(second + first_price_share * (first - second)))

    @cached_property
    def _unpacked_scale_free(self) -> "Plan | None":
        plan = Plan.from_bytes(self.scale_free) if self.scale_free else None
        return plan if plan and plan.is_sound else None

    @cached_property
    def _rescaled(self) -> dict[float, "Plan"]:
        return {}

    def _moved(self, value_scale: float) -> "Plan":
        shift = math.log(value_scale / self.value_scale)
        moved = bins_moved(round(shift, 9))

        def by_level(curves: Floats) -> Floats:
            rows = curves.reshape(-1, BINS)
            return np.array([np.interp(LEVELS - shift, LEVELS, row) for row in rows]).ravel()

        spend, prices = self.spend @ moved, self.prices
        if prices:
            prices = replace(prices, wins=(prices.wins.reshape(-1, BINS) @ moved).ravel())
        else:  # a record's lowest levels are assumed, and so are those under them
            unseen = ASSUMED_BY_BIN * (LEVELS[0] + shift - 1e-6 > LEVELS) / ASSUMED[0]
            spend += np.outer(self.spend.sum(axis=1), unseen * math.exp(ELASTICITY * shift))
        return replace(
            self,
            spend=spend,
            fine_spend=np.zeros(0),
            win_cost=by_level(self.win_cost),
            first_price_factor=by_level(self.first_price_factor),
            ladder=self.ladder.for_values_moved(shift) if self.ladder else None,
            prices=prices,
            yields=by_level(self.yields),
            lowest_known_level=self.lowest_known_level + shift,
            value_scale=value_scale,
            scale_free=b"",
        )

    def spend_above(self, first_price_share: float, max_bid_cpm: float | None) -> Floats:
        """By time bucket and level: what the source would have spent."""
        return self._as_paid(above(self.spend), first_price_share, max_bid_cpm)

    def request_cost(self, first_price_share: float, max_bid_cpm: float | None) -> Floats:
        """By time bucket and level: the spend to expect of one request. Always positive."""
        return self._as_paid(self._request_cost, first_price_share, max_bid_cpm)

    def _as_paid(
        self, spend: Floats, first_price_share: float, max_bid_cpm: float | None
    ) -> Floats:
        paid = 1 + first_price_share * (self.first_price_factor - 1)
        if max_bid_cpm and self.prices:
            paid = paid * self.prices.reach(max_bid_cpm, paid)
        return spend if (paid == 1).all() else falling(spend * paid)

    @cached_property
    def _request_cost(self) -> Floats:
        own = above(self.spend)
        pooled = own.sum(axis=0) / self.requests.sum()
        doubt = _TRUSTED_WINS * self.win_cost / self.sample_rate + TINY
        cost = pooled * (own + doubt) / (np.outer(self.requests, pooled) + doubt)
        cost *= own.sum(axis=0) / np.maximum(self.requests @ cost, TINY)
        # A faint tail, so that live wins at levels the source never reached can be scaled from it.
        return falling(cost) + 1e-4 * max(pooled[0], 1e-12) * ASSUMED
