"""What a step hands to the ledger: everything needed to turn a value into a bid."""

import struct
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pacing_core.pacing.levels import TINY, Floats, Indices

# A shading table holds, for each worth, the rung of a ladder of prices to bid, as two bytes. Its
# header is ln of the lowest price, ln of the ratio between rungs, the same between the worths of
# neighbouring entries, and the exploration. service/store/lua/bid_rule.lua reads the same bytes.
_TABLE_HEADER = struct.Struct("<dddfff")
_UNDER_LADDER = 0.5  # the best share to bid against evenly spread prices


class Exploration(NamedTuple):
    share: float  # of bids
    # ln of the factors between which those bids are moved
    lowest: float
    highest: float


@dataclass(frozen=True)
class BidRule:
    mu: float
    participation: float = 1.0
    shading: dict[int, bytes] = field(default_factory=dict)  # by segment; 0 is the fallback

    def bids_cpm(
        self, value_cpm: Floats, draw: Floats, segment: NDArray[np.uint8] | None = None
    ) -> Floats:
        """The ledger's bids before any floor or cap; 0 is no bid. Draws are uniform in [0, 1)."""
        bid_cpm = worth_cpm = value_cpm / (1 + self.mu)
        if self.shading:
            bid_cpm = shade(self.shading[0], worth_cpm, draw)
            for number in self.shading.keys() - {0} if segment is not None else ():
                own = segment == number
                bid_cpm[own] = shade(self.shading[number], worth_cpm[own], draw[own])
        return np.where(draw < self.participation, bid_cpm, 0.0)


def shading_table(
    origin: float, rung: float, entry_rungs: int, choices: Indices, exploration: Exploration
) -> bytes:
    header = _TABLE_HEADER.pack(origin, rung, rung * entry_rungs, *exploration)
    return header + choices.astype("<u2").tobytes()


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
