"""Concave rewards r(a) on the average use per request, a, and what the dual side needs of them.

A regularizer acts in two ways: it sets the use to aim for at given duals, and it bounds the duals.
`cap` is the most that may be used per request. It is an argument because re-solving changes it
while r stays the same.
"""

from dataclasses import dataclass

import numpy as np

from pacing_core.allocation.arrays import Floats, PerResource, dot
from pacing_core.errors import InputError


@dataclass(frozen=True)
class Regularizer:
    """No regularizer, r(a) = 0, and the base of the others."""

    def __post_init__(self) -> None:
        weight = np.asarray(getattr(self, "weight", 0.0))
        if not (np.isfinite(weight) & (weight >= 0)).all():
            raise InputError(f"a regularizer's weight must be finite and not negative: {weight}")

    def value(self, use: Floats) -> Floats:
        return np.zeros(use.shape[:-1])

    def slope(self, use: Floats) -> Floats:
        """A supergradient of r."""
        return np.zeros_like(use)

    def target(self, duals: Floats, cap: PerResource) -> Floats:
        """The a ≤ cap that maximises r(a) + duals·a, for duals that `project` leaves alone."""
        return np.zeros_like(duals) + cap

    def conjugate(self, duals: Floats, cap: PerResource) -> Floats:
        """That maximum, r*(−duals)."""
        use = self.target(duals, cap)
        return self.value(use) + dot(duals, use)

    def project(self, duals: Floats, metric: PerResource = 1.0) -> Floats:
        """The nearest duals with a finite conjugate, by the distance Σ metric·difference²."""
        return np.maximum(duals, 0.0)

    def project_by_entropy(self, duals: Floats) -> Floats:
        """The same for positive duals, by relative entropy."""
        if self.project(-np.ones_like(duals)).min() < 0:
            raise InputError(
                f"{type(self).__name__} needs negative duals, which multiplicative weights "
                "cannot reach: use a gradient rule"
            )
        return duals


NO_REGULARIZER = Regularizer()


@dataclass(frozen=True)
class MaxMinFairness(Regularizer):
    """r(a) = weight · min(a / rate), over the resources whose rate is positive."""

    weight: float
    rate: Floats

    def _shares(self, use: Floats) -> Floats:
        counted = self.rate > 0
        return np.where(counted, use / np.where(counted, self.rate, 1.0), np.inf)

    def value(self, use: Floats) -> Floats:
        worst: Floats = self._shares(use).min(axis=-1)
        return self.weight * worst

    def slope(self, use: Floats) -> Floats:
        worst = _one_hot(self._shares(use).argmin(axis=-1), use)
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
        return np.maximum(duals, 0.0) - np.maximum(subsidy - level * rate / metric, 0.0)


class SantaClaus(MaxMinFairness):
    """r(a) = weight · the least reward of any agent.

    An agent's reward is written as the use of a resource too large to run out. `agents` is true
    for those resources.
    """

    def __init__(self, weight: float, agents: Floats) -> None:
        super().__init__(weight, np.asarray(agents, dtype=bool).astype(np.float64))


@dataclass(frozen=True)
class LoadBalancing(Regularizer):
    """r(a) = weight · (1 − max(a / rate)). Every rate is positive."""

    weight: float
    rate: Floats

    def value(self, use: Floats) -> Floats:
        busiest: Floats = (use / self.rate).max(axis=-1)
        return self.weight * (1 - busiest)

    def slope(self, use: Floats) -> Floats:
        return -self.weight * _one_hot((use / self.rate).argmax(axis=-1), use) / self.rate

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


def _one_hot(index: object, like: Floats) -> Floats:
    hot: Floats = (np.arange(like.shape[-1]) == np.asarray(index)[..., None]).astype(np.float64)
    return hot


def _water_level(heights: Floats, rate: Floats, metric: PerResource, total: float) -> Floats:
    """The level at which Σ rate · max(heights − level·rate/metric, 0) equals `total`."""
    order = np.argsort(-heights * metric / rate, axis=-1)
    volume = np.take_along_axis(heights * rate, order, -1).cumsum(axis=-1)
    width = np.take_along_axis(np.zeros_like(heights) + rate**2 / metric, order, -1).cumsum(-1)
    level: Floats = ((volume - total) / width).max(axis=-1, keepdims=True)
    return level
