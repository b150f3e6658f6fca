"""What the loop tells its target and its dual update after each request."""

from dataclasses import dataclass

import numpy as np

from pacing_core.allocation.applications import Requests
from pacing_core.allocation.arrays import Floats
from pacing_core.allocation.regularizers import Regularizer


@dataclass
class Progress:
    """What an update may know part-way through a run."""

    requests: Requests  # only the first `seen` may be looked at
    capacity: Floats
    regularizer: Regularizer
    rng: np.random.Generator
    seen: int
    remaining: Floats
    cap: Floats  # the most to use per request, as the target last set it
    wanted: Floats  # expected use of the last decision, whether or not it fitted

    @property
    def to_come(self) -> int:
        return max(len(self.requests) - self.seen, 1)
