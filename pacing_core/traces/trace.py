"""A log of auctions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Trace:
    """At least one auction, in order of time. Amounts are finite and not negative."""

    time_s: NDArray[np.float64]  # Unix time
    value_cpm: NDArray[np.float64]
    price_cpm: NDArray[np.float64]  # the highest competing bid
    # In a bidder's own log a lost auction's price is unknown: `price_cpm` then holds the bid, which
    # the price was above, and this is true. None where every price is known.
    outbid: NDArray[np.bool_] | None = None
    sample_rate: float = 1.0  # the share of all auctions that the log kept

    def __len__(self) -> int:
        return len(self.time_s)
