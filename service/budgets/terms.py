"""The few numbers that the ledger needs for a bid, packed as store/lua/ledger.lua reads them."""

import struct
from typing import NamedTuple, Self

_LAYOUT = struct.Struct("<ddddddffIB")


class Terms(NamedTuple):
    valid_until_ms: float
    # The next pacing step is due at the first of these three.
    step_at_ms: float
    step_at_spent_nanos: float
    step_at_outcome_bytes: float
    max_bid_nanos: float
    hold_ms: float
    mu: float
    participation: float
    day: int
    closed: int  # a BidStatus, or 0 while open

    def to_bytes(self) -> bytes:
        return _LAYOUT.pack(*self)

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        return cls(*_LAYOUT.unpack(packed))
