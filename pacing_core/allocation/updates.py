"""Rules that move the duals against a gradient: target use minus actual use.

A rule holds only settings. All it remembers is in a `DualState` of plain arrays, which can be
stored and resumed.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pacing_core.allocation.arrays import Floats, PerResource, dot
from pacing_core.allocation.progress import Progress
from pacing_core.allocation.regularizers import NO_REGULARIZER, Regularizer
from pacing_core.errors import InputError

__all__ = ["FTRL", "Adagrad", "Adam", "GradientDescent", "MultiplicativeWeights"]

_TINY = 1e-100  # keeps a divisor above zero, whatever the units


class DualState(NamedTuple):
    """The duals, and what their update rule remembers."""

    duals: Floats
    drift: Floats  # FTRL: the unprojected point minus the duals. Adam: the mean gradient
    squares: Floats  # Adagrad and Adam: the sum or mean of squared gradients
    steps: int

    @classmethod
    def at(cls, duals: ArrayLike) -> "DualState":
        start = np.array(duals, dtype=np.float64, ndmin=1)
        return cls(start, np.zeros_like(start), np.zeros_like(start), 0)


@dataclass(frozen=True)
class GradientRule(ABC):
    """An update that moves the duals by a gradient."""

    step_size: PerResource

    def __post_init__(self) -> None:
        size = np.asarray(self.step_size)
        if not (np.isfinite(size) & (size > 0)).all():
            raise InputError(f"step_size must be positive and finite: {size}")

    def step(
        self, state: DualState, gradient: Floats, regularizer: Regularizer = NO_REGULARIZER
    ) -> DualState:
        return self._move(state._replace(steps=state.steps + 1), gradient, regularizer)

    def learn(self, state: DualState, progress: Progress) -> DualState:
        target = progress.regularizer.target(state.duals, progress.cap)
        return self.step(state, target - progress.wanted, progress.regularizer)

    @abstractmethod
    def _move(self, state: DualState, gradient: Floats, regularizer: Regularizer) -> DualState: ...


def _descend(duals: Floats, gradient: Floats, size: PerResource, within: Regularizer) -> Floats:
    # Unequal step sizes need the matching distance, or the projection moves the optimum.
    return within.project(duals - size * gradient, 1 / size)


@dataclass(frozen=True)
class GradientDescent(GradientRule):
    """Projected gradient descent. Step t has the size step_size / (weights · t^decay).

    With `weights` the squared rates, this is the weighted form.
    """

    weights: PerResource = 1.0
    decay: float = 0.0

    def _move(self, state: DualState, gradient: Floats, regularizer: Regularizer) -> DualState:
        size = self.step_size / (self.weights * state.steps**self.decay)
        return state._replace(duals=_descend(state.duals, gradient, size, regularizer))


@dataclass(frozen=True)
class MultiplicativeWeights(GradientRule):
    """Mirror descent by entropy, with use counted in multiples of `rate`. Duals start positive.

    With a finite `max_reward`, this is the projected form: rate·duals stays below it.
    """

    rate: PerResource = 1.0
    max_reward: float = math.inf

    def _move(self, state: DualState, gradient: Floats, regularizer: Regularizer) -> DualState:
        if state.duals.min() <= 0:
            raise InputError("multiplicative weights needs positive starting duals")
        # Bounded both ways: a dual that reached zero or infinity could never come back.
        logs = np.log(state.duals) - self.step_size * gradient / self.rate
        duals = np.exp(np.clip(logs, math.log(_TINY), -math.log(_TINY)))
        duals *= np.minimum(self.max_reward / dot(duals, self.rate), 1.0)[..., None]
        return state._replace(duals=regularizer.project_by_entropy(duals))


@dataclass(frozen=True)
class FTRL(GradientRule):
    """Follow the regularized leader: project start − step_size · (the sum of all gradients).

    Unlike gradient descent, it remembers how far past a bound the gradients have pushed.
    """

    max_dual: float = math.inf

    def _move(self, state: DualState, gradient: Floats, regularizer: Regularizer) -> DualState:
        leader = state.duals + state.drift - self.step_size * gradient
        duals = np.minimum(regularizer.project(leader, 1 / self.step_size), self.max_dual)
        return state._replace(duals=duals, drift=leader - duals)


@dataclass(frozen=True)
class Adagrad(GradientRule):
    """Each resource's step shrinks with its own gradients. `step_size` is in units of the dual."""

    def _move(self, state: DualState, gradient: Floats, regularizer: Regularizer) -> DualState:
        squares = state.squares + gradient**2
        duals = _descend(state.duals, gradient, self.step_size / _root(squares), regularizer)
        return state._replace(duals=duals, squares=squares)


@dataclass(frozen=True)
class Adam(GradientRule):
    """Steps along the running mean gradient. `step_size` is in units of the dual."""

    mean_memory: float = 0.9
    square_memory: float = 0.999

    def _move(self, state: DualState, gradient: Floats, regularizer: Regularizer) -> DualState:
        mean = self.mean_memory * state.drift + (1 - self.mean_memory) * gradient
        squares = self.square_memory * state.squares + (1 - self.square_memory) * gradient**2
        size = self.step_size / _root(squares / (1 - self.square_memory**state.steps))
        duals = _descend(state.duals, mean / (1 - self.mean_memory**state.steps), size, regularizer)
        return DualState(duals, mean, squares, state.steps)


def _root(squares: Floats) -> Floats:
    return np.sqrt(np.maximum(squares, _TINY))
