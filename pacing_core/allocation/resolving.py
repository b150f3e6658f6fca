"""Dual updates that solve the dual problem again on the requests seen so far.

The paper keeps two duals, one for the capacity and one for the regularizer. Only their sum decides
anything, and minimising over the split gives the regularizer's conjugate with the use capped at
the remaining rate, so one dual is kept here.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from pacing_core.allocation.applications import Index
from pacing_core.allocation.progress import Progress
from pacing_core.allocation.updates import DualState, GradientDescent, GradientRule
from pacing_core.errors import InputError

__all__ = ["Epochs", "Resolve", "Restart"]

# Steps shrink this much later than the solution settles, so that they still follow it along
# directions in which the dual function is this much flatter than along its steepest.
_CONDITION = 30


@dataclass(frozen=True)
class Epochs:
    """Each epoch leaves `ratio` of the requests that were to come, so there are O(log T)."""

    ratio: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < self.ratio < 1:
            raise InputError(f"the epoch ratio must lie between 0 and 1: {self.ratio}")

    def just_ended(self, progress: Progress) -> int:
        """The length of the epoch that the last request ended, or 0."""
        return _lengths_by_end(len(progress.requests), self.ratio).get(progress.seen, 0)


@lru_cache(maxsize=16)
def _lengths_by_end(horizon: int, ratio: float) -> dict[int, int]:
    count = math.ceil(math.log(horizon) / -math.log(ratio))
    ends = sorted({horizon - math.ceil(ratio**epoch * horizon) for epoch in range(1, count + 1)})
    return {end: end - start for start, end in zip([0, *ends], ends, strict=False)}


@dataclass(frozen=True)
class Resolve:
    """Re-solve by gradient descent from the last solution, after each request or each epoch.

    An iteration reads `batch` past requests drawn at random, or all of them. Set `step_size` near
    the inverse curvature of the dual function. It is scaled by how far the solution can have
    moved since the last solve, which gives the accuracy the paper asks for at a fixed cost.
    """

    step_size: float
    iterations: int = 8
    batch: int | None = None
    epochs: Epochs | None = None

    def __post_init__(self) -> None:
        if self.iterations < 1 or (self.batch is not None and self.batch < 1):
            raise InputError("iterations and batch must be at least 1")

    def learn(self, state: DualState, progress: Progress) -> DualState:
        fresh = self.epochs.just_ended(progress) if self.epochs else 1
        if not fresh:
            return state
        moved = fresh / progress.seen
        if (progress.cap != progress.capacity / len(progress.requests)).any():
            moved += fresh / progress.to_come  # a target that adapts moves the solution too
        rule = GradientDescent(self.step_size * min(_CONDITION * moved, 1.0))
        path = []
        for _ in range(self.iterations):
            wanted = progress.requests.decide(self._sample(progress), state.duals).use.mean(axis=0)
            gradient = progress.regularizer.target(state.duals, progress.cap) - wanted
            state = rule.step(state, gradient, progress.regularizer)
            path.append(state.duals)
        settled = path[len(path) // 2 :]
        return DualState.at(sum(settled) / len(settled))

    def _sample(self, progress: Progress) -> Index:
        if self.batch is None or progress.seen <= self.batch:
            return slice(progress.seen)
        return progress.rng.integers(progress.seen, size=self.batch)


@dataclass(frozen=True)
class Restart:
    """One gradient step a request, by a rule that forgets its past at the end of each epoch."""

    rule: GradientRule
    epochs: Epochs = Epochs()

    def learn(self, state: DualState, progress: Progress) -> DualState:
        if self.epochs.just_ended(progress):
            state = DualState.at(state.duals)
        return self.rule.learn(state, progress)
