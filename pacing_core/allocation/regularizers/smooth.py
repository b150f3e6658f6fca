"""Strictly concave regularizers."""

from dataclasses import dataclass

import numpy as np

from pacing_core.allocation.arrays import Floats, PerResource, dot
from pacing_core.allocation.regularizers.base import Regularizer
from pacing_core.errors import InputError


@dataclass(frozen=True)
class _Smooth(Regularizer):
    """A regularizer defined on a ≥ 0 only, so that its conjugate is finite everywhere."""

    weight: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight == 0:
            raise InputError(f"{type(self).__name__} needs a positive weight")

    def project(self, duals: Floats, metric: PerResource = 1.0) -> Floats:
        return duals


@dataclass(frozen=True)
class SquaredLoss(_Smooth):
    """r(a) = −weight · Σ (a − centre)²."""

    centre: PerResource

    def value(self, use: Floats) -> Floats:
        return dot((use - self.centre) ** 2, -self.weight)

    def slope(self, use: Floats) -> Floats:
        slope: Floats = -2 * self.weight * (use - self.centre)
        return slope

    def target(self, duals: Floats, cap: PerResource) -> Floats:
        use: Floats = np.clip(self.centre + duals / (2 * self.weight), 0.0, cap)
        return use


@dataclass(frozen=True)
class EntropyLoss(_Smooth):
    """r(a) = weight · the entropy of the chances a + floor and of the chance left over."""

    floor: float = 0.0

    def _chances(self, use: Floats) -> Floats:
        assigned = use + self.floor
        left = 1 - assigned.sum(axis=-1, keepdims=True)
        chances: Floats = np.concatenate([assigned, left], axis=-1)
        return chances.clip(1e-15)

    def value(self, use: Floats) -> Floats:
        chances = self._chances(use)
        return -self.weight * dot(chances, np.log(chances))

    def slope(self, use: Floats) -> Floats:
        logs: Floats = np.log(self._chances(use))
        return self.weight * (logs[..., -1:] - logs[..., :-1])

    def target(self, duals: Floats, cap: PerResource) -> Floats:
        # Each chance is e^score times the one left over, within its bounds: bisect on that one.
        if self.floor * duals.shape[-1] >= 1:
            raise InputError("the floors of EntropyLoss must add up to less than 1")
        scores = duals / self.weight
        high = np.zeros_like(scores[..., :1])
        low = -np.maximum(scores.max(axis=-1, keepdims=True), 0.0) - 40
        for _ in range(60):
            log_left = (low + high) / 2
            chances = np.exp(np.minimum(scores + log_left, 0.0))
            use: Floats = np.clip(chances - self.floor, 0.0, cap)
            over = np.exp(log_left) + (use + self.floor).sum(axis=-1, keepdims=True) > 1
            low, high = np.where(over, low, log_left), np.where(over, log_left, high)
        return use
