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

    def __len__(self) -> int:
        return len(self.time_s)
