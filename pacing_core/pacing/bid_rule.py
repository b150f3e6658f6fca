"""What a step hands to the ledger: everything needed to turn a value into a bid."""

import math
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pacing_core.pacing.levels import TINY, Floats, Indices
from pacing_core.pacing.outcomes import AuctionType

# A shading table holds, for each worth, the rung of a ladder of prices to bid, as two bytes. Its
# header is ln of the lowest price, ln of the ratio between rungs, the same between the worths of
# neighbouring entries, and the exploration. The ledger's Lua reads the same bytes.
_TABLE_HEADER = struct.Struct("<dddfff")
_MOST_MU = 1e30
_UNDER_LADDER = 0.5  # the best share to bid against evenly spread prices


class Exploration(NamedTuple):
    """How some first-price bids are moved at random, to keep learning."""

    share: float  # of bids
    # ln of the factors between which those bids are moved
    lowest: float
    highest: float


@dataclass(frozen=True)
class BidRule:
    """The numbers that price and hold every bid until the next step."""

    mu: float
    participation: float = 1.0
    shading: dict[int, bytes] = field(default_factory=dict)  # by segment; 0 is the fallback
    hold_share: float = 1.0  # of a bid, held while much is left
    max_bid_cpm: float = math.inf  # the policy's own cap, beside the campaign's
    value_scale: float = 1.0  # multiplies each value first

    @property
    def is_sound(self) -> bool:
        """Whether every bid and hold that it gives is a finite amount."""
        return (
            -1 < self.mu < _MOST_MU
            and 0 <= self.participation <= 1
            and 0 < self.hold_share <= 1
            and self.max_bid_cpm > 0
            and 0 < self.value_scale < _MOST_MU
            and all(map(_is_sound_table, self.shading.values()))
        )

    def hold_for(self, bid: float, left: float) -> float:
        """What a bid holds, in the unit of both arguments. The ledger rounds it up.

        The share rises to the whole as the bid nears all that is left.
        """
        return bid if bid >= left else bid * math.pow(self.hold_share, 1 - bid / left)

    def bids_cpm(
        self,
        value_cpm: Floats,
        draw: Floats,
        segment: NDArray[np.uint8] | None = None,
        auction: NDArray[np.uint8] | None = None,
        fixed_cpm: Floats | None = None,
    ) -> Floats:
        """The ledger's bids before a floor or the campaign's caps; 0 is no bid.

        Draws are uniform in [0, 1). Without `auction`, all are at first price if there is shading.
        `fixed_cpm` is the price of the requests whose price is fixed.
        """
        worth_cpm = value_cpm * self.value_scale / (1 + self.mu)
        bid_cpm = worth_cpm.copy()
        first = np.full(len(draw), bool(self.shading))
        if auction is not None:
            first = auction == AuctionType.FIRST_PRICE.value
        if first.any():
            table = self.shading.get(0, BLIND_SHADING)
            bid_cpm[first] = shade(table, worth_cpm[first], draw[first])
            for number in self.shading.keys() - {0} if segment is not None else ():
                own = first & (segment == number)
                bid_cpm[own] = shade(self.shading[number], worth_cpm[own], draw[own])
        bid_cpm = np.minimum(bid_cpm, self.max_bid_cpm)
        if auction is not None and fixed_cpm is not None:
            taken_cpm = np.where(bid_cpm >= fixed_cpm, fixed_cpm, 0.0)
            bid_cpm = np.where(auction == AuctionType.FIXED_PRICE.value, taken_cpm, bid_cpm)
        return np.where(draw < self.participation, bid_cpm, 0.0)


def shading_table(
    origin: float, rung: float, entry_rungs: int, choices: Indices, exploration: Exploration
) -> bytes:
    header = _TABLE_HEADER.pack(origin, rung, rung * entry_rungs, *exploration)
    return header + choices.astype("<u2").tobytes()


def _is_sound_table(table: bytes) -> bool:
    if len(table) < _TABLE_HEADER.size + 2:
        return False
    origin, rung, entry, *exploration = _TABLE_HEADER.unpack_from(table)
    return entry > 0 and all(map(math.isfinite, (origin, rung, entry, *exploration)))


# For when nothing is known: every worth lies under this ladder.
BLIND_SHADING = shading_table(100.0, 1.0, 1, np.zeros(1, np.intp), Exploration(0, 0, 0))


def shade(table: bytes, worth_cpm: Floats, draw: Floats) -> Floats:
    origin, rung, entry, explore, low, high = _TABLE_HEADER.unpack_from(table)
    choices = np.frombuffer(table, "<u2", offset=_TABLE_HEADER.size)
    place = np.floor((np.log(np.maximum(worth_cpm, TINY)) - origin) / entry + 0.5).astype(np.intp)
    log_bid = origin + rung * choices[place.clip(0, len(choices) - 1)].astype(np.float64)
    exploring = draw < explore
    log_bid[exploring] += low + (high - low) * draw[exploring] / explore
    return np.where(place < 0, worth_cpm * _UNDER_LADDER, np.minimum(np.exp(log_bid), worth_cpm))
