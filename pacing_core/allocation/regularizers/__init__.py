"""Concave rewards r(a) on the average use per request, a, and what the dual side needs of them.

A regularizer acts in two ways: it sets the use to aim for at given duals, and it bounds the duals.
`cap` is the most that may be used per request. It is an argument because re-solving changes it
while r stays the same.
"""

from pacing_core.allocation.regularizers.base import NO_REGULARIZER, Regularizer
from pacing_core.allocation.regularizers.extremes import (
    LoadBalancing,
    MaxMinFairness,
    NegativeMaxLoss,
    SantaClaus,
)
from pacing_core.allocation.regularizers.hinges import AboveTarget, BelowTarget, L1Loss
from pacing_core.allocation.regularizers.smooth import EntropyLoss, SquaredLoss

__all__ = [
    "NO_REGULARIZER",
    "AboveTarget",
    "BelowTarget",
    "EntropyLoss",
    "L1Loss",
    "LoadBalancing",
    "MaxMinFairness",
    "NegativeMaxLoss",
    "Regularizer",
    "SantaClaus",
    "SquaredLoss",
]
