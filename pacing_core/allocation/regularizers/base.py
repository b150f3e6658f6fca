"""What every regularizer provides."""

from dataclasses import dataclass

import numpy as np

from pacing_core.allocation.arrays import Floats, PerResource, checked, dot
from pacing_core.errors import InputError


@dataclass(frozen=True)
class Regularizer:
    """No regularizer, r(a) = 0, and the base of the others."""

    def __post_init__(self) -> None:
        for name, setting in vars(self).items():
            checked(name, setting, 0, minimum=0)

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
