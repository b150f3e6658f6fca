"""How much of each resource to aim to use per request."""

from dataclasses import dataclass

from pacing_core.allocation.arrays import Floats
from pacing_core.allocation.horizon import (
    fixed_sequence,
    optimal_sequence,
    proportional_sequence,
    upper_bound,
)
from pacing_core.allocation.progress import Progress
from pacing_core.allocation.resolving import Epochs

__all__ = [
    "Remaining",
    "even",
    "fixed_sequence",
    "optimal_sequence",
    "proportional_sequence",
    "upper_bound",
]


def even(progress: Progress) -> Floats:
    """The capacity over the horizon, whatever has been used."""
    return progress.capacity / len(progress.requests)


@dataclass(frozen=True)
class Remaining:
    """What is left over the requests to come, worked out after each request or each epoch."""

    epochs: Epochs | None = None

    def __call__(self, progress: Progress) -> Floats:
        if self.epochs and not self.epochs.just_ended(progress):
            return progress.cap
        return progress.remaining / progress.to_come
