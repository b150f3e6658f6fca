"""Regularizers on the least or the most used resource."""

from dataclasses import dataclass

import numpy as np

from pacing_core.allocation.arrays import Floats, PerResource, dot, one_hot
from pacing_core.allocation.regularizers.base import Regularizer
from pacing_core.errors import InputError


@dataclass(frozen=True)
class MaxMinFairness(Regularizer):
    """r(a) = weight · min(a / rate), over the resources whose rate is positive."""

    weight: float
    rate: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        if not np.any(self.rate):
            raise InputError(f"{type(self).__name__} needs at least one resource to be fair to")

    def _shares(self, use: Floats) -> Floats:
        counted = self.rate > 0
        return np.where(counted, use / np.where(counted, self.rate, 1.0), np.inf)

    def value(self, use: Floats) -> Floats:
        worst: Floats = self._shares(use).min(axis=-1)
        return self.weight * worst

    def slope(self, use: Floats) -> Floats:
        worst = one_hot(self._shares(use).argmin(axis=-1), use.shape[-1])
        return self.weight * worst / dot(worst, self.rate)[..., None]

    def target(self, duals: Floats, cap: PerResource) -> Floats:
        full = super().target(duals, cap)
        return np.where(duals < 0, self.rate * self._shares(full).min(-1, keepdims=True), full)

    def project(self, duals: Floats, metric: PerResource = 1.0) -> Floats:
        # The set is Σ rate·subsidy ≤ weight, where a subsidy is a dual's negative part.
        counted = self.rate > 0
        rate = np.where(counted, self.rate, 1.0)
        subsidy = np.where(counted, np.maximum(-duals, 0.0), 0.0)
        level = np.maximum(_water_level(subsidy, rate, metric, self.weight), 0.0)
        kept: Floats = np.maximum(subsidy - level * rate / metric, 0.0)
        return np.maximum(duals, 0.0) - kept


class SantaClaus(MaxMinFairness):
    """r(a) = weight · the least reward of any agent.

    An agent's reward is written as the use of a resource too large to run out. `agents` is true
    for those resources.
    """

    def __init__(self, weight: float, agents: Floats) -> None:
        super().__init__(weight, np.asarray(agents, dtype=bool).astype(np.float64))


@dataclass(frozen=True)
class LoadBalancing(Regularizer):
    """r(a) = weight · (1 − max(a / rate))."""

    weight: float
    rate: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        if not np.all(self.rate):
            raise InputError(f"{type(self).__name__} needs every rate to be positive")

    def value(self, use: Floats) -> Floats:
        busiest: Floats = (use / self.rate).max(axis=-1)
        return self.weight * (1 - busiest)

    def slope(self, use: Floats) -> Floats:
        busiest = one_hot((use / self.rate).argmax(axis=-1), use.shape[-1])
        return -self.weight * busiest / self.rate

    def target(self, duals: Floats, cap: PerResource) -> Floats:
        # Lower the top load for as long as the resources at it are worth less than the weight.
        full = super().target(duals, cap)
        order = np.argsort(-full / self.rate, axis=-1)
        worth = np.take_along_axis(duals * self.rate, order, -1).cumsum(axis=-1)
        lowered = (worth[..., :-1] < self.weight).sum(axis=-1, keepdims=True)
        load = np.take_along_axis(full / self.rate, np.take_along_axis(order, lowered, -1), -1)
        return np.minimum(full, self.rate * load)

    def project(self, duals: Floats, metric: PerResource = 1.0) -> Floats:
        # The set is duals ≥ 0 with rate·duals ≥ weight.
        level = np.minimum(_water_level(duals, self.rate, metric, self.weight), 0.0)
        return np.maximum(duals - level * self.rate / metric, 0.0)

    def project_by_entropy(self, duals: Floats) -> Floats:
        return duals * np.maximum(self.weight / dot(duals, self.rate), 1.0)[..., None]


class NegativeMaxLoss(LoadBalancing):
    """r(a) = −weight · max(a / rate): load balancing less a constant."""

    def value(self, use: Floats) -> Floats:
        return super().value(use) - self.weight


def _water_level(heights: Floats, rate: Floats, metric: PerResource, total: float) -> Floats:
    """The level at which Σ rate · max(heights − level·rate/metric, 0) equals `total`."""
    order = np.argsort(-heights * metric / rate, axis=-1)
    volume = np.take_along_axis(heights * rate, order, -1).cumsum(axis=-1)
    width = np.take_along_axis(np.zeros_like(heights) + rate**2 / metric, order, -1).cumsum(-1)
    level: Floats = ((volume - total) / width).max(axis=-1, keepdims=True)
    return level
