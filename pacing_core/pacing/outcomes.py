"""What became of each bid request: all that a policy learns from."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

MAX_SEGMENTS = 32  # named ones, numbered from 1; 0 is the campaign as a whole


class OutcomeType(IntEnum):
    WON = 0
    LOST = 1
    EXPIRED = 2  # no notice came within the hold
    NO_BID = 3  # asked within active hours, but throttled, under the floor or out of money
    LATE = 4  # a win whose bid is forgotten: only its price is known, and its time is the notice's


# The ledger writes these very bytes, so the layout is part of the stored format. NaN is unknown.
OUTCOME = np.dtype(
    [
        ("bid_at_s", "<f8"),
        ("value_cpm", "<f4"),
        ("bid_cpm", "<f4"),
        ("mu", "<f4"),  # in force at the bid, the account's included
        ("price_cpm", "<f4"),  # paid on a win; on a loss, the clearing price
        ("min_to_win_cpm", "<f4"),
        ("type", "u1"),
        ("segment", "u1"),
    ]
)

Outcomes = NDArray[np.void]  # of dtype OUTCOME, in the order they became known
