"""Kinds of request, each with its best decision at given duals, in closed form.

In every array the first axis is the request. Axes of independent trials may follow it.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pacing_core.allocation.arrays import Floats, checked, dot, one_hot
from pacing_core.errors import InputError

__all__ = ["Assortments", "Auctions", "Divisible", "Options", "ProportionalMatching"]

Index: TypeAlias = int | slice | NDArray[np.intp]
NOTHING = -1  # the action that picks no option


class Decision(NamedTuple):
    """The best action for each request at given duals, with what it earns and uses."""

    action: NDArray[Any]
    reward: Floats
    use: Floats


class Requests(ABC):
    """A sequence of requests. `shape` is (requests, *trials, resources)."""

    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def decide(self, index: Index, duals: Floats) -> Decision:
        """The actions that maximise expected reward − duals·use, whatever capacity is left."""

    def realise(self, index: int, decision: Decision, rng: np.random.Generator) -> Decision:
        """What the decision earns and uses once chance has had its say."""
        return decision


class Options(Requests):
    """An online linear program: take one option of each request, or none. The action is its index.

    `rewards` is (requests, options) and `uses` (requests, options, resources). Without `uses`,
    option j takes one unit of resource j. Pad short requests with options of negative reward.
    """

    def __init__(self, rewards: ArrayLike, uses: ArrayLike | None = None) -> None:
        self.rewards = checked("rewards", rewards, 2)
        self.uses = None if uses is None else _uses_for(self.rewards, uses)
        resources = (self.rewards if self.uses is None else self.uses).shape[-1]
        self.shape = (*self.rewards.shape[:-1], resources)

    def decide(self, index: Index, duals: Floats) -> Decision:
        rewards = self.rewards[index]
        uses = None if self.uses is None else self.uses[index]
        gains = rewards - (duals if uses is None else _costs(uses, duals))
        choice = np.where(gains.max(axis=-1) > 0, gains.argmax(axis=-1), NOTHING)
        taken = one_hot(choice, gains.shape[-1])
        use = taken if uses is None else _total_use(taken, uses)
        return Decision(choice, dot(taken, rewards), use)


class Divisible(Requests):
    """Take a fraction x of each item, for rewards·x − curvature·x². The action is x.

    `rewards` is (requests, items) and `uses` (requests, items, resources).
    """

    def __init__(self, rewards: ArrayLike, uses: ArrayLike, curvature: ArrayLike = 0.0) -> None:
        self.rewards = checked("rewards", rewards, 2)
        self.uses = _uses_for(self.rewards, uses)
        self.curvature = _spread("curvature", checked("curvature", curvature, 0, 0), self.rewards)
        self.shape = (*self.rewards.shape[:-1], self.uses.shape[-1])

    def decide(self, index: Index, duals: Floats) -> Decision:
        rewards, uses, curvature = self.rewards[index], self.uses[index], self.curvature[index]
        gains = rewards - _costs(uses, duals)
        taken = np.clip(gains / np.maximum(2 * curvature, 1e-100), 0.0, 1.0)
        return Decision(taken, dot(taken, rewards - curvature * taken), _total_use(taken, uses))


class Auctions(Requests):
    """Second-price auctions under one budget. The action is the bid, value / (1 + dual)."""

    def __init__(self, values: ArrayLike, prices: ArrayLike) -> None:
        self.values = checked("values", values, minimum=0)
        self.prices = _spread("prices", checked("prices", prices, minimum=0), self.values)
        self.shape = (*self.values.shape, 1)

    def decide(self, index: Index, duals: Floats) -> Decision:
        values, prices = self.values[index], self.prices[index]
        bids = values / np.maximum(1 + duals[..., 0], 1e-100)  # at −1 and below, any price pays
        won = bids >= prices
        return Decision(bids, won * (values - prices), (won * prices)[..., None])


class ProportionalMatching(Requests):
    """Match at random, for the reward plus `entropy_weight` times the entropy of the draw.

    `rewards` is (requests, resources). The action is the resource drawn.
    """

    def __init__(self, rewards: ArrayLike, entropy_weight: float) -> None:
        self.rewards = checked("rewards", rewards, 2)
        self.entropy_weight = float(checked("entropy_weight", entropy_weight, 0, 1e-100))
        self.shape = self.rewards.shape

    def decide(self, index: Index, duals: Floats) -> Decision:
        scores = (self.rewards[index] - duals) / self.entropy_weight
        top = np.maximum(scores.max(axis=-1), 0.0)
        odds = np.exp(np.maximum(scores - top[..., None], -700))  # subnormals are slow
        total = odds.sum(axis=-1) + np.exp(-top)
        chances = odds / total[..., None]
        gain = self.entropy_weight * (top + np.log(total))
        return Decision(chances, gain + dot(chances, duals), chances)

    def realise(self, index: int, decision: Decision, rng: np.random.Generator) -> Decision:
        drawn = _draw(decision.use, rng)
        use = one_hot(drawn, self.shape[-1])
        return Decision(drawn, decision.reward + dot(use - decision.use, self.rewards[index]), use)


class Assortments(Requests):
    """Show a set of products to a customer who buys by multinomial logit. The action is its mask.

    `revenues` and `attractions` (e^utility; buying nothing has 1) are (requests, products).
    """

    def __init__(self, revenues: ArrayLike, attractions: ArrayLike) -> None:
        self.attractions = checked("attractions", attractions, 2, 0)
        self.revenues = _spread("revenues", checked("revenues", revenues), self.attractions)
        self.shape = self.attractions.shape

    def decide(self, index: Index, duals: Floats) -> Decision:
        # The best set holds the products whose margin beats the best set's expected margin.
        margins = self.revenues[index] - duals
        attractions = np.broadcast_to(self.attractions[index], margins.shape)
        order = np.argsort(-margins, axis=-1)
        earned = np.take_along_axis(margins * attractions, order, -1).cumsum(axis=-1)
        drawn = np.take_along_axis(attractions, order, -1).cumsum(axis=-1)
        best = (earned / (1 + drawn)).max(axis=-1, keepdims=True)
        shown = (margins >= best) & (margins > 0) & (attractions > 0)
        chances = shown * attractions / (1 + dot(attractions, shown)[..., None])
        return Decision(shown, dot(chances, self.revenues[index]), chances)

    def realise(self, index: int, decision: Decision, rng: np.random.Generator) -> Decision:
        sold = one_hot(_draw(decision.use, rng), self.shape[-1])
        return Decision(decision.action, dot(sold, self.revenues[index]), sold)


def _costs(uses: Floats, duals: Floats) -> Floats:
    return (uses @ duals[..., None])[..., 0]


def _total_use(taken: Floats, uses: Floats) -> Floats:
    return (taken[..., None, :] @ uses)[..., 0, :]


def _draw(chances: Floats, rng: np.random.Generator) -> NDArray[np.intp]:
    passed = chances.cumsum(axis=-1) > rng.random((*chances.shape[:-1], 1))
    return np.where(passed[..., -1], passed.argmax(axis=-1), NOTHING)


def _uses_for(rewards: Floats, uses: ArrayLike) -> Floats:
    array = checked("uses", uses, minimum=0)
    if array.shape[:-1] != rewards.shape:
        raise InputError(
            f"uses has shape {array.shape}: it needs that of rewards, {rewards.shape}, "
            "and a last axis of resources"
        )
    return array


def _spread(name: str, array: Floats, like: Floats) -> Floats:
    try:
        return np.broadcast_to(array, like.shape)
    except ValueError as error:
        raise InputError(
            f"{name} has shape {array.shape}, which does not fit {like.shape}"
        ) from error
