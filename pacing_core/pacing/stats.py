"""The statistics that estimators share: sums that fade, and ratios that lean on a prior."""

import math
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from pacing_core.pacing.levels import TINY, Floats

_CHANCE_LUMPS = 5

_Sum = TypeVar("_Sum", float, Floats)


def faded(total: _Sum, more: _Sum, memories: float) -> _Sum:
    """A running sum after `more`. What it held falls to 1/e with each memory that has passed."""
    return total * math.exp(-memories) + more


class Sums:
    """A dataclass whose fields are sums that fade together."""

    def add(self, more: Self, memories: float = 0.0) -> None:
        for name, total in vars(self).items():
            setattr(self, name, faded(total, getattr(more, name), memories))


@dataclass
class Amounts(Sums):
    """Sums of amounts that come one at a time, such as prices."""

    count: float = 0.0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, amounts: Floats) -> Self:
        return cls(len(amounts), float(amounts.sum()), float(amounts @ amounts))

    @property
    def mean(self) -> float:
        return self.total / (self.count + TINY)

    @property
    def grain(self) -> float:
        """The amount in which a unit of the total typically came. It says how lumpy they are."""
        return self.squares / (self.total + TINY)


def shrunk(
    seen: Floats | float, planned: Floats | float, weight: Floats | float, grain: Floats | float
) -> Floats:
    """Seen over planned, pulled toward 1 by `weight`. Amounts come in lumps of `grain`.

    A plan may be out by any factor, so the pull fades once it is out by over 2× beyond chance.
    """
    seen, planned, chance = seen + TINY, planned + TINY, _CHANCE_LUMPS * grain
    miss = np.maximum((seen - chance) / planned, planned / (seen + chance))
    weight = weight / np.maximum(miss / 2, 1) ** 2
    ratio: Floats = (seen + weight) / (planned + weight)
    return ratio
