"""Regularizers that treat each resource alone, with one bend."""

from dataclasses import dataclass

import numpy as np

from pacing_core.allocation.arrays import Floats, PerResource, dot
from pacing_core.allocation.regularizers.base import Regularizer


@dataclass(frozen=True)
class BelowTarget(Regularizer):
    """Keeps use below a threshold: r(a) = Σ weight · (rate − max(a, threshold))."""

    weight: PerResource
    threshold: PerResource
    rate: PerResource

    def value(self, use: Floats) -> Floats:
        return dot(self.rate - np.maximum(use, self.threshold), self.weight)

    def slope(self, use: Floats) -> Floats:
        return np.where(use > self.threshold, -self.weight, 0.0)

    def target(self, duals: Floats, cap: PerResource) -> Floats:
        return np.where(duals < self.weight, np.minimum(self.threshold, cap), cap)


@dataclass(frozen=True)
class AboveTarget(Regularizer):
    """Penalises use that falls below a threshold: r(a) = Σ weight · min(a, threshold).

    This is a minimum delivery or spend. Duals go down to −weight.
    """

    weight: PerResource
    threshold: PerResource

    def value(self, use: Floats) -> Floats:
        return dot(np.minimum(use, self.threshold), self.weight)

    def slope(self, use: Floats) -> Floats:
        return np.where(use < self.threshold, self.weight, 0.0)

    def target(self, duals: Floats, cap: PerResource) -> Floats:
        return np.where(duals < 0, np.minimum(self.threshold, cap), cap)

    def project(self, duals: Floats, metric: PerResource = 1.0) -> Floats:
        return np.maximum(duals, -self.weight)


@dataclass(frozen=True)
class L1Loss(Regularizer):
    """r(a) = −weight · Σ |a|."""

    weight: float

    def value(self, use: Floats) -> Floats:
        return dot(np.abs(use), -self.weight)

    def slope(self, use: Floats) -> Floats:
        return np.where(use < 0, self.weight, -self.weight)

    def target(self, duals: Floats, cap: PerResource) -> Floats:
        return np.where(duals < self.weight, 0.0, cap)

    def project(self, duals: Floats, metric: PerResource = 1.0) -> Floats:
        return np.maximum(duals, -self.weight)
